"""Passes that are expected, and so share an earlier one's reading."""

import pickle
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdcate._arrays import Floats
from hdcate._input.blocks import Labels, Shard
from hdcate._input.design import Design
from hdcate._input.streaming.partitions import Chunk, shards_in

# Weights that come from a pass over fewer terms are summed in another order.
_ROUNDING = 1e-11


@dataclass
class _Rider:
    design: Design
    labels: Labels
    task: Callable[[Shard], Any]
    answers: deque[Any] | None = None  # once a whole pass has been read

    def is_for(self, design: Design, labels: Labels, task: Callable[[Shard], Any]) -> bool:
        # Tasks are plain values, since they may be sent to other processes.
        if design is not self.design or pickle.dumps(task) != pickle.dumps(self.task):
            return False
        return all(map(_are_equal, vars(labels).values(), vars(self.labels).values()))


class Riders:
    def __init__(self) -> None:
        self._by_kind: dict[type, _Rider] = {}

    @property
    def waiting(self) -> list[_Rider]:
        return [rider for rider in self._by_kind.values() if rider.answers is None]

    def add(self, kind: type, design: Design, labels: Labels, task: Callable[[Shard], Any]) -> None:
        if kind not in self._by_kind or not self._by_kind[kind].is_for(design, labels, task):
            self._by_kind[kind] = _Rider(design, labels, task)

    def along(self, design: Design, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """The chunks hold every column of the design."""
        waiting = [rider for rider in self.waiting if rider.design is design]
        found: list[deque[Any]] = [deque() for _ in waiting]
        for chunk in chunks:
            yield chunk
            for rider, answers in zip(waiting, found, strict=True):
                answers += map(rider.task, shards_in(design, chunk, rider.labels))
        for rider, answers in zip(waiting, found, strict=True):
            rider.answers = answers

    def take(
        self, design: Design, labels: Labels, task: Callable[[Shard], Any]
    ) -> Iterator[Any] | None:
        """The answers of just this pass, if it has been run. Each is freed as it is taken."""
        for kind, rider in self._by_kind.items():
            if rider.is_for(design, labels, task):
                answers = self._by_kind.pop(kind).answers
                return (answers.popleft() for _ in range(len(answers))) if answers else None
        return None


def _are_equal(one: Floats | None, other: Floats | None) -> bool:
    if one is other or one is None or other is None:
        return one is other
    if one.shape != other.shape:
        return False
    return np.array_equal(one, other) or (
        one.dtype.kind == "f" and np.allclose(one, other, _ROUNDING, 0)
    )
