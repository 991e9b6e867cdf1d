"""Sums over each cell (a part of the rows, in one arm). A training set is a set of cells."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Bools, Floats, spans
from hdcate._compiled.algebra import mirror_lower
from hdcate._compiled.moments import Covariances, Rows, Totals
from hdcate._errors import InputError
from hdcate._input.blocks import Blocks, ByCell, Labels, TableBlock, terms_of
from hdcate._kernels import add_gram

MOST_BYTES = 2 * 1024**3
# Up to this many values stay in the cache, where a model reads them faster than it shares a pass.
_MOST_HELD = 1_000_000


@dataclass(frozen=True)
class _CellTally:
    """Sums of the terms, alone and times each target, and of their squares."""

    n_cells: int
    n_terms: int
    n_targets: int
    by_cell = ByCell.NO

    def empty(self) -> list[Floats]:
        counts = (1 + self.n_targets) * self.n_cells, self.n_cells
        return [np.zeros((count, self.n_terms)) for count in counts]

    def add(self, totals: list[Floats], block: TableBlock) -> None:
        labels = block.labels
        member = (labels.cell == np.arange(self.n_cells)[:, None]).astype(float)
        if labels.weight is not None:
            member *= labels.weight
        of_block = block.sums(np.concatenate([member, *(member * y for y in labels.y)]), member)
        for total, more in zip(totals, of_block, strict=True):
            total += more


@dataclass(frozen=True)
class _GramTally:
    """The lower triangle of each cell's products of the terms, a constant and the targets."""

    n_cells: int
    n_terms: int
    n_targets: int
    by_cell = ByCell.ALWAYS

    def empty(self) -> list[Floats]:
        side = self.n_terms + 1 + self.n_targets
        return [np.zeros((self.n_cells, side, side))]

    def add(self, totals: list[Floats], block: TableBlock) -> None:
        labels, (gram,) = block.labels, totals
        z = block.bordered(np.vstack([np.ones(len(labels)), labels.y]))
        if labels.weight is not None:
            z *= np.sqrt(labels.weight)
        edges = np.searchsorted(labels.cell, np.arange(self.n_cells + 1))
        for cell in range(labels.cell[0], labels.cell[-1] + 1):
            add_gram(gram[cell], z, edges[cell], edges[cell + 1])


class CellSums:
    """First and second moments. Products of terms come from Gram matrices or from the rows."""

    def __init__(
        self, blocks: Blocks, labels: Labels, n_terms: int, n_cells: int, products: str | None
    ) -> None:
        """`products` is "gram", "rows", or None where no products are needed."""
        self.blocks, self.labels, self.n_terms, self.n_cells = blocks, labels, n_terms, n_cells
        gram = rows = None
        if products == "gram":
            (gram,) = blocks.total(_GramTally(n_cells, n_terms, len(labels.y)))
            for matrix in gram:
                mirror_lower(matrix)
            firsts = gram[:, n_terms:, :n_terms].swapaxes(0, 1).copy()
            self.squares = gram.diagonal(0, 1, 2)[:, :n_terms].copy()
        else:
            firsts, self.squares = blocks.total(_CellTally(n_cells, n_terms, len(labels.y)))
            firsts = firsts.reshape(-1, n_cells, n_terms)
        self.z, self.has_gram = firsts[0], gram is not None
        self.kernels: dict[tuple[bytes, bytes], Floats] = {}
        self.kernels_lock = threading.Lock()
        if products == "rows":
            rows = _held(blocks, labels, n_cells)
        weighted_y = labels.y if labels.weight is None else labels.y * labels.weight
        self.count = np.bincount(labels.cell, minlength=n_cells)
        self.mass = np.bincount(labels.cell, labels.weight, n_cells).astype(float)
        y, yy = (
            np.array([np.bincount(labels.cell, line, n_cells) for line in lines]).reshape(
                -1, n_cells
            )
            for lines in (weighted_y, weighted_y * labels.y)
        )
        self.totals = Totals(
            self.count, self.mass, self.z, self.squares, y, yy, firsts[1:], gram, rows
        )

    @property
    def is_held(self) -> bool:
        return self.totals.rows is not None

    @contextmanager
    def solving(self, streamed: bool) -> Iterator[None]:
        """Meanwhile a small table is held, so that the queries of new `Moments` need no pass."""
        is_small = not streamed and len(self.labels) * self.n_terms <= _MOST_HELD
        if holds := is_small and not self.is_held:
            self.totals.rows = _held(self.blocks, self.labels, self.n_cells)
        try:
            yield
        finally:
            self.kernels.clear()
            if holds:
                self.totals.rows = None


def _held(blocks: Blocks, labels: Labels, n_cells: int) -> Rows:
    z, order = blocks.per_row(terms_of), np.argsort(labels.cell, kind="stable")
    for few in spans(len(z), 1 + 30_000 // len(order)):  # in place, to need no second copy
        z[few] = z[few].take(order, axis=1)
    labels = labels[order]
    unit = None if labels.cluster is None else np.unique(labels.cluster, return_inverse=True)[1]
    cell, weight = labels.cells_and_weights()
    return Rows(z, np.ascontiguousarray(labels.y), cell, weight, unit, n_cells)


def choose_products(n_rows: int, n_terms: int, n_cells: int, streamed: bool) -> str:
    gram_bytes, row_bytes = 8 * n_cells * n_terms**2, 8 * n_rows * n_terms
    rows_fit = not streamed and row_bytes <= MOST_BYTES
    if rows_fit and (n_rows < 3 * n_terms or gram_bytes > MOST_BYTES):
        return "rows"
    if gram_bytes > MOST_BYTES:
        raise InputError(
            f"{n_terms:,} terms in {n_rows:,} rows need {gram_bytes / 1024**3:,.1f} GiB of sums, "
            f"over the limit of {MOST_BYTES / 1024**3:g} GiB. Use fewer terms or fewer folds."
        )
    return "gram"


class Moments(Covariances):
    """Weighted means and covariances (divisor n) of the terms and a target, over some cells."""

    def __init__(self, sums: CellSums, cells: Bools, target: int | Bools) -> None:
        """The target is a row of the labels' y, or else it is 1 in some cells and 0 in the rest."""
        self.sums, self.cells, self.target = sums, cells, target
        slot, event = (target, None) if isinstance(target, int) else (-1, target)
        super().__init__(sums.totals, cells, slot, event)

    def kernel(self, factor: Floats) -> Floats:
        """The products of the held rows, with each term times its factor. Any target shares it."""
        with self.sums.kernels_lock:
            key = self.cells.tobytes(), factor.tobytes()
            if key not in self.sums.kernels:
                rows = self.centred_rows(self.varies.nonzero()[0], factor[self.varies])
                self.sums.kernels[key] = rows.T @ rows
            return self.sums.kernels[key]
