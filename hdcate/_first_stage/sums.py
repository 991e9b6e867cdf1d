"""Sums over each cell (a part of the rows, in one arm). A training set is a set of cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hdcate._arrays import Bools, Floats, Ints, mirror_lower
from hdcate._compiled.algebra import centred, covariance, covariance_times
from hdcate._errors import InputError
from hdcate._input.blocks import Blocks, ByCell, Labels, TableBlock, terms_of
from hdcate._kernels import add_gram

MOST_BYTES = 2 * 1024**3
# A variance below this share of the mean square is rounding error.
_CONSTANT = 1e-11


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
        z = np.empty((gram.shape[1], len(labels)))
        block.read(None, z[: self.n_terms])
        z[self.n_terms], z[self.n_terms + 1 :] = 1, labels.y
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
        self.gram: Floats | None = None
        self.rows: Floats | None = None
        if products == "gram":
            (self.gram,) = blocks.total(_GramTally(n_cells, n_terms, len(labels.y)))
            for matrix in self.gram:
                mirror_lower(matrix)
            self.z, *self.zy = self.gram[:, n_terms:, :n_terms].swapaxes(0, 1).copy()
            self.squares = self.gram.diagonal(0, 1, 2)[:, :n_terms].copy()
        else:
            firsts, self.squares = blocks.total(_CellTally(n_cells, n_terms, len(labels.y)))
            self.z, *self.zy = np.split(firsts, 1 + len(labels.y))
            if products == "rows":
                self.rows = blocks.per_row(terms_of)
        weighted_y = labels.y if labels.weight is None else labels.y * labels.weight
        self.count = np.bincount(labels.cell, minlength=n_cells)
        self.mass = np.bincount(labels.cell, labels.weight, n_cells).astype(float)
        self.y = [np.bincount(labels.cell, wy, n_cells) for wy in weighted_y]
        self.yy = [np.bincount(labels.cell, wyy, n_cells) for wyy in weighted_y * labels.y]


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


class Moments:
    """Weighted means and covariances (divisor n) of the terms and a target, over some cells."""

    def __init__(self, sums: CellSums, cells: Bools, target: int | Bools) -> None:
        """The target is a row of the labels' y, or else it is 1 in some cells and 0 in the rest."""
        self.sums, self.cells, self.target = sums, cells, target
        self.n = int(sums.count[cells].sum())
        self.mass = float(sums.mass[cells].sum())
        self._share = share = cells / self.mass
        self.mean = share @ sums.z
        mean_square = share @ sums.squares
        variance = mean_square - self.mean**2
        self.varies = variance > _CONSTANT * mean_square
        self.sd = np.sqrt(np.where(self.varies, variance, 0.0))
        if isinstance(target, int):
            self.target_mean = float(share @ sums.y[target])
            target_square, cross = float(share @ sums.yy[target]), share @ sums.zy[target]
        else:
            self.target_mean = target_square = float(share @ (sums.mass * target))
            cross = (share * target) @ sums.z
        spread = target_square - self.target_mean**2
        self.target_variance = spread if spread > _CONSTANT * target_square else 0.0
        self.with_target = (cross - self.mean * self.target_mean) * self.varies
        self._latest = b"", np.zeros(len(self.mean))

    @cached_property
    def correlation(self) -> Floats:
        """Of each term with the target, and zero for constants."""
        scale = self.sd * self.target_variance**0.5
        return np.divide(self.with_target, scale, out=np.zeros_like(scale), where=scale > 0)

    @cached_property
    def signs(self) -> Floats:
        """For each cell: 0 outside these rows, −1 where a probability's event is absent, or 1."""
        return self.cells * (1.0 if isinstance(self.target, int) else 2.0 * self.target - 1)

    def among(self, terms: Ints, scale: Floats | None = None) -> Floats:
        """The covariance matrix of some terms, each times its scale."""
        if self.sums.gram is None:
            rows = self.centred_rows(terms, scale)
            return rows @ rows.T
        return covariance(self.sums.gram, self._share, self.mean, terms, scale)

    def times(self, terms: Ints, coef: Floats) -> Floats:
        """The covariance of every term with `coef` · these terms."""
        if self.sums.rows is not None:
            # A lasso starts where the last one ended, and this costs a pass over the rows.
            key = terms[coef != 0].tobytes() + coef[coef != 0].tobytes()
            if key != self._latest[0]:
                fitted = coef @ self.sums.rows[terms] - coef @ self.mean[terms]
                self._latest = key, self.sums.rows @ (fitted * self._row_share) * self.varies
            return self._latest[1]
        assert self.sums.gram is not None
        return covariance_times(self.sums.gram, self._share, self.mean, terms, coef) * self.varies

    def centred_rows(self, terms: Ints, scale: Floats | None = None) -> Floats:
        """Terms × rows, scaled so that its product with itself is `among`."""
        assert self.sums.rows is not None
        return centred(self.sums.rows, self.mean, terms, *self.inside, scale)

    def centred_outcome(self) -> Floats:
        """The outcome, as `centred_rows` gives the terms."""
        rows, root = self.inside
        return (self.sums.labels.y[self.target][rows] - self.target_mean) * root

    def squared_error(self, coefs: Floats, intercepts: Floats) -> Floats:
        """The weighted sum of squared errors of each outcome model (`coefs` is terms × models)."""
        offset = self.target_mean - intercepts - self.mean @ coefs
        (used,) = (np.einsum("tm,tm->t", coefs, coefs) * self.varies).nonzero()
        coefs = coefs if len(used) == len(coefs) else coefs[used]
        if self.sums.gram is None:
            errors = self.centred_outcome() - coefs.T @ self.centred_rows(used)
            spread = np.square(errors).sum(axis=1)
        else:
            spread = np.einsum("tm,tm->m", self.among(used) @ coefs, coefs)
            spread += self.target_variance - 2 * (self.with_target[used] @ coefs)
        return self.mass * (spread + offset**2)

    @cached_property
    def _row_share(self) -> Floats:
        labels = self.sums.labels
        return self._share[labels.cell] * (1.0 if labels.weight is None else labels.weight)

    @cached_property
    def inside(self) -> tuple[Ints, Floats]:
        """The rows of these cells, and the root of each one's share."""
        rows = np.flatnonzero(self._row_share)
        return rows, np.sqrt(self._row_share[rows])
