"""Passes over the design, a block of rows at a time, wherever the rows are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from hdcate._arrays import Floats, Ints, read_only, spans
from hdcate._input.design import Design, TermReader
from hdcate._threads import in_threads

Result = TypeVar("Result")

_BLOCK_VALUES = 1_000_000
_FEWEST_ROWS, _MOST_ROWS = 256, 8192
# A thread adds up this many blocks in a row, so the order of sums is the same on any machine.
_BLOCKS_PER_LANE = 16
# A design this small is expanded once and kept.
_KEPT_VALUES = 4_000_000


@dataclass(frozen=True)
class Labels:
    """The few values per row that a pass needs beside the design."""

    position: Ints  # in the table
    y: Floats
    cell: Ints  # 2 × part + 1 if treated, where the parts are the folds or pieces of them
    weight: Floats | None = None
    cluster: Ints | None = None

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, rows: slice | Ints) -> "Labels":
        return Labels(
            self.position[rows],
            self.y[rows],
            self.cell[rows],
            None if self.weight is None else self.weight[rows],
            None if self.cluster is None else self.cluster[rows],
        )

    @staticmethod
    def bare(position: Ints) -> "Labels":
        return Labels(position, np.zeros(len(position)), np.zeros(len(position), dtype=np.int32))


@dataclass(frozen=True)
class Block:
    z: Floats  # terms × rows; never write to it
    labels: Labels


class Tally(Protocol):
    """Sums over rows. It may be sent to other processes."""

    @property
    def by_cell(self) -> bool:
        """Whether the rows of a block must come sorted by cell."""

    def empty(self) -> list[Floats]: ...

    def add(self, totals: list[Floats], block: Block) -> None: ...


class Shard:
    """The rows of one partition. A block never splits a cluster."""

    def __init__(self, design: Design, reader: TermReader, labels: Labels, keep: bool) -> None:
        self._n_terms, self._reader = len(design), reader
        self._order = None if labels.cluster is None else np.argsort(labels.cluster, kind="stable")
        self._labels = labels if self._order is None else labels[self._order]
        small = keep and len(labels) * len(design) <= _KEPT_VALUES
        self._kept = read_only(reader.read(None, self._labels.position)) if small else None

    def total(self, tally: Tally, terms: Ints | None) -> list[Floats]:
        blocks = self._spans(terms, tally.by_cell)
        size = min(_BLOCKS_PER_LANE, -(-len(blocks) // 2)) or 1
        lanes = [blocks[start : start + size] for start in range(0, len(blocks) or 1, size)]
        return summed(in_threads(partial(self._lane_total, tally, terms), lanes))

    def per_row(self, task: Callable[[Block], Floats], terms: Ints | None) -> Floats:
        blocks = self._spans(terms, False) or [slice(0, 0)]
        pieces = in_threads(lambda span: task(self._block(span, terms, False)), blocks)
        result = None
        for span, piece in zip(blocks, pieces, strict=True):
            if result is None:
                result = np.empty((len(piece), len(self._labels)))
            result[:, span if self._order is None else self._order[span]] = piece
        assert result is not None
        return result

    def _spans(self, terms: Ints | None, by_cell: bool) -> list[slice]:
        width = self._n_terms if terms is None else max(len(terms), 1)
        # Sorting cuts a block into runs, and a Gram matrix needs long ones.
        fewest = _MOST_ROWS // 4 if by_cell else _FEWEST_ROWS
        size = min(max(_BLOCK_VALUES // width, fewest), _MOST_ROWS)
        return spans(len(self._labels), size, self._labels.cluster) if len(self._labels) else []

    def _lane_total(self, tally: Tally, terms: Ints | None, lane: list[slice]) -> list[Floats]:
        totals = tally.empty()
        for span in lane:
            tally.add(totals, self._block(span, terms, tally.by_cell))
        return totals

    def _block(self, span: slice, terms: Ints | None, by_cell: bool) -> Block:
        labels = self._labels[span]
        if by_cell:
            labels = labels[np.argsort(labels.cell, kind="stable")]
        if by_cell or self._kept is None:
            return Block(self._reader.read(terms, labels.position), labels)
        return Block(self._kept[slice(None) if terms is None else terms, span], labels)


class Blocks(ABC):
    """A design bound to labelled rows. `terms=None` reads every term."""

    @abstractmethod
    def over_shards(self, task: Callable[[Shard], Result], terms: Ints | None) -> Iterator[Result]:
        """Run the task on each shard, which can read at least these terms. In row order."""

    def total(self, tally: Tally, terms: Ints | None = None) -> list[Floats]:
        return summed(self.over_shards(partial(Shard.total, tally=tally, terms=terms), terms))

    def per_row(self, task: Callable[[Block], Floats], terms: Ints | None = None) -> Floats:
        """Join the task's results (values × rows) in the order of the labels."""
        pieces = list(self.over_shards(partial(Shard.per_row, task=task, terms=terms), terms))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)


def summed(parts: Iterable[list[Floats]]) -> list[Floats]:
    remaining = iter(parts)
    totals = next(remaining)
    for part in remaining:
        for total, more in zip(totals, part, strict=True):
            total += more
    return totals
