"""Passes over the design, a block of rows at a time, wherever the rows are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import pairwise
from typing import Any, Protocol, TypeVar

import numpy as np

from hdcate._arrays import Floats, Ints, spans
from hdcate._input.design import Design, TermReader
from hdcate._threads import in_threads

Answer = TypeVar("Answer")

_BLOCK_VALUES = 1_000_000
# Each model of a narrow pass goes over the block again, so the block should stay in the cache.
_NARROW_VALUES = 200_000
# Not powers of two, at which a block's lines would compete for the same places in the cache.
_FEWEST_ROWS, _GRAM_ROWS, _MOST_ROWS = 264, 2120, 8200
# A thread adds up a run of blocks, so the order of sums is the same on any machine.
_BLOCKS_PER_LANE = 32
_CACHED_ROWS = 256  # quicker than 376 or 512 on OpenBLAS's AVX2 kernels


@dataclass(frozen=True)
class Labels:
    """The few values per row that a pass needs beside the design."""

    position: Ints  # in the table
    y: Floats  # targets × rows
    cell: Ints  # part × arms + arm, where the parts are the folds or pieces of them
    weight: Floats | None = None
    cluster: Ints | None = None

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, rows: slice | Ints) -> "Labels":
        return Labels(
            self.position[rows],
            self.y[:, rows],
            self.cell[rows],
            None if self.weight is None else self.weight[rows],
            None if self.cluster is None else self.cluster[rows],
        )

    def cells_and_weights(self) -> tuple[Ints, Floats | None]:
        """As the kernels take them."""
        weight = None if self.weight is None else np.ascontiguousarray(self.weight, float)
        return np.ascontiguousarray(self.cell, np.int64), weight

    def by_cell(self) -> "Labels":
        return self[np.argsort(self.cell, kind="stable")]

    @staticmethod
    def bare(position: Ints) -> "Labels":
        return Labels(position, np.zeros((0, len(position))), np.zeros(len(position), np.int32))


class Block:
    """Some rows of a pass's terms."""

    def __init__(self, z: Floats, labels: Labels) -> None:
        self._z, self.labels = z, labels

    @property
    def z(self) -> Floats:
        """Terms × rows. Never write to it."""
        return self._z


class TableBlock(Block):
    """A block whose terms are read from the table only when they are asked for."""

    def __init__(self, reader: TermReader, terms: Ints | None, labels: Labels) -> None:
        self._reader, self._terms, self.labels = reader, terms, labels

    @property
    def z(self) -> Floats:
        if not hasattr(self, "_z"):
            self._z = self.read(self._terms)
        return self._z

    def read(self, terms: Ints | None) -> Floats:
        """These terms × the block's rows. The terms must be among the pass's."""
        return self._reader.read(terms, self.labels.position)

    def bordered(self, border: Floats) -> Floats:
        """All terms × the block's rows, above these further lines, in either order."""
        return self._reader.bordered(self.labels.position, border)

    def sums(self, first: Floats, second: Floats | None = None) -> tuple[Floats, Floats]:
        """first @ z.T and second @ z².T. It is faster than forming z."""
        second = first[:0] if second is None else second
        return self._reader.sums(self._terms, self.labels.position, first, second)


def terms_of(block: Block) -> Floats:
    return block.z


class ByCell(Enum):
    NO = auto()
    IF_FREE = auto()  # where rows cost the same in any order, and no cluster would be split
    ALWAYS = auto()


class Tally(Protocol):
    """Sums over rows. It may be sent to other processes."""

    @property
    def by_cell(self) -> ByCell:
        """Whether the rows of a block should come sorted by cell."""

    def empty(self) -> list[Floats]: ...

    def add(self, totals: list[Floats], block: TableBlock, /) -> None: ...


@dataclass(frozen=True)
class Sums:
    """A `Tally` that needs no order: arrays of these shapes, and what adds a block to them."""

    shapes: list[Any]
    add: Callable[[list[Floats], TableBlock], None]
    by_cell = ByCell.NO

    def empty(self) -> list[Floats]:
        return list(map(np.zeros, self.shapes))


class Shard:
    """The rows of one partition. A block never splits a cluster."""

    def __init__(self, design: Design, reader: TermReader, labels: Labels, keep: bool) -> None:
        """With `keep`, the reader may copy the columns of narrow passes."""
        self._n_terms, self._reader, self._keep = len(design), reader, keep
        self._order = None if labels.cluster is None else np.argsort(labels.cluster, kind="stable")
        self._labels = labels if self._order is None else labels[self._order]

    def total(self, tally: Tally, terms: Ints | None) -> list[Floats]:
        if self._keep and terms is not None:
            self._reader.keep(terms)
        blocks = self._spans(terms, tally.by_cell is ByCell.ALWAYS)
        pairs = -(-len(blocks) // (2 * _BLOCKS_PER_LANE))
        size = -(-len(blocks) // (2 * pairs)) if blocks else 1
        lanes = [blocks[start : start + size] for start in range(0, len(blocks) or 1, size)]
        labels = self._labels
        if tally.by_cell is ByCell.ALWAYS and self._reader.is_large_and_by_rows:
            labels = labels.by_cell()  # so a lane takes memory for the sums of few cells
        return summed(in_threads(partial(self._lane_total, tally, terms, labels), lanes))

    def per_row(self, task: Callable[[Block], Floats], terms: Ints | None) -> Floats:
        blocks = self._spans(terms, False) or [slice(0, 0)]

        def of(span: slice) -> Floats:
            return task(TableBlock(self._reader, terms, self._labels[span]))

        first = of(blocks[0])
        if len(blocks) == 1 and self._order is None:
            return np.require(first, float, ["C", "W"])
        result = np.empty((len(first), len(self._labels)))

        def put(span: slice) -> None:
            piece = first if span is blocks[0] else of(span)
            result[:, span if self._order is None else self._order[span]] = piece

        list(in_threads(put, blocks))
        return result

    def _spans(self, terms: Ints | None, by_cell: bool) -> list[slice]:
        values = _BLOCK_VALUES if terms is None else _NARROW_VALUES
        width = self._n_terms if terms is None else max(len(terms), 1)
        # Sorting cuts a block into runs, and a Gram matrix needs long ones.
        fewest = _GRAM_ROWS if by_cell else _FEWEST_ROWS
        size = min(max(values // width, fewest), _MOST_ROWS)
        return spans(len(self._labels), size, self._labels.cluster) if len(self._labels) else []

    def _lane_total(
        self, tally: Tally, terms: Ints | None, every: Labels, lane: list[slice]
    ) -> list[Floats]:
        totals = tally.empty()
        for labels in self._in_order(every, lane, tally.by_cell):
            tally.add(totals, TableBlock(self._reader, terms, labels))
        return totals

    def _in_order(self, every: Labels, lane: list[slice], by_cell: ByCell) -> Iterator[Labels]:
        """The labels of each block of a lane, sorted by cell if that is required or free."""
        is_free = bool(lane) and self._reader.is_large_and_by_rows
        if is_free and by_cell is ByCell.ALWAYS:
            size = _CACHED_ROWS * max(2 * _CACHED_ROWS // self._n_terms, 1)
            labels = every[lane[0].start : lane[-1].stop]  # `total` has sorted them all
        elif is_free and by_cell is ByCell.IF_FREE and self._labels.cluster is None:
            size, labels = _MOST_ROWS, every[lane[0].start : lane[-1].stop].by_cell()
        else:
            blocks = map(every.__getitem__, lane)
            yield from map(Labels.by_cell, blocks) if by_cell is ByCell.ALWAYS else blocks
            return
        starts = np.flatnonzero(np.diff(labels.cell, prepend=-1, append=-1))
        for start, stop in pairwise(starts.tolist()):
            in_cell = labels[start:stop]
            yield from (in_cell[part] for part in spans(len(in_cell), size))


class Blocks(ABC):
    """A design bound to labelled rows. `terms=None` reads every term."""

    @abstractmethod
    def over_shards(self, task: Callable[[Shard], Answer], terms: Ints | None) -> Iterator[Answer]:
        """Run the task on each shard, which can read at least these terms. In row order."""

    def total(self, tally: Tally, terms: Ints | None = None) -> list[Floats]:
        return summed(self.over_shards(partial(Shard.total, tally=tally, terms=terms), terms))

    def per_row(self, task: Callable[[Block], Floats], terms: Ints | None = None) -> Floats:
        """Join the task's results (values × rows) in the order of the labels."""
        pieces = list(self.over_shards(partial(Shard.per_row, task=task, terms=terms), terms))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)


def summed_anew(parts: list[list[Floats]]) -> list[Floats]:
    """For a task that may run twice, whose arguments must not change."""
    return summed([[total.copy() for total in parts[0]], *parts[1:]])


def summed(parts: Iterable[list[Floats]]) -> list[Floats]:
    remaining = iter(parts)
    totals = next(remaining)
    for part in remaining:
        for total, more in zip(totals, part, strict=True):
            total += more
    return totals
