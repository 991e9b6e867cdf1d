"""Sums over each cell (a part of the rows, in one arm). A training set is a set of cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hdcate._arrays import Bools, Floats, Ints, mirror_lower
from hdcate._errors import InputError
from hdcate._input.blocks import Block, Blocks, Labels
from hdcate._kernels import add_gram

MOST_BYTES = 2 * 1024**3
# A variance below this share of the mean square is rounding error.
_CONSTANT = 1e-11


@dataclass(frozen=True)
class _CellTally:
    n_cells: int
    n_terms: int
    with_gram: bool

    @property
    def by_cell(self) -> bool:
        return self.with_gram

    def empty(self) -> list[Floats]:
        side = self.n_terms if self.with_gram else 0
        shapes = (2 * self.n_cells, self.n_terms), (self.n_cells, self.n_terms)
        return [*map(np.zeros, shapes), np.zeros((self.n_cells, side, side))]

    def add(self, totals: list[Floats], block: Block) -> None:
        z, labels = block.z, block.labels
        member = (labels.cell == np.arange(self.n_cells)[:, None]).astype(float)
        if labels.weight is not None:
            member *= labels.weight
        totals[0] += np.concatenate([member, member * labels.y]) @ z.T
        if not self.with_gram:
            totals[1] += member @ np.square(z).T
            return
        if labels.weight is not None:
            z = z * np.sqrt(labels.weight)
        edges = np.searchsorted(labels.cell, np.arange(self.n_cells + 1))
        for cell in range(self.n_cells):
            add_gram(totals[2][cell], z, edges[cell], edges[cell + 1])


class CellSums:
    """First and second moments. Products of terms come from Gram matrices or from the rows."""

    def __init__(
        self, blocks: Blocks, labels: Labels, n_terms: int, n_cells: int, products: str | None
    ) -> None:
        """`products` is "gram", "rows", or None where no products are needed."""
        self.labels, self.n_terms, self.n_cells = labels, n_terms, n_cells
        firsts, self.squares, gram = blocks.total(_CellTally(n_cells, n_terms, products == "gram"))
        self.z, self.zy = firsts[:n_cells], firsts[n_cells:]
        self.gram: Floats | None = None
        self.rows: Floats | None = None
        if products == "gram":
            self.gram = gram
            for matrix in gram:
                mirror_lower(matrix)
            self.squares = np.einsum("cjj->cj", gram)
        elif products == "rows":
            self.rows = blocks.per_row(_terms_of)
        weighted_y = labels.y if labels.weight is None else labels.y * labels.weight
        self.count = np.bincount(labels.cell, minlength=n_cells)
        self.mass = np.bincount(labels.cell, labels.weight, n_cells).astype(float)
        self.y = np.bincount(labels.cell, weighted_y, n_cells)
        self.yy = np.bincount(labels.cell, weighted_y * labels.y, n_cells)
        self.is_treated = np.arange(n_cells) % 2 == 1


def _terms_of(block: Block) -> Floats:
    return block.z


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

    def __init__(self, sums: CellSums, cells: Bools, of_treatment: bool = False) -> None:
        self.sums, self.cells, self.of_treatment = sums, cells, of_treatment
        self.n = int(sums.count[cells].sum())
        self.mass = float(sums.mass[cells].sum())
        self._share = share = cells / self.mass
        self.mean = share @ sums.z
        mean_square = share @ sums.squares
        variance = mean_square - self.mean**2
        self.varies = variance > _CONSTANT * mean_square
        self.sd = np.sqrt(np.where(self.varies, variance, 0.0))
        if of_treatment:
            self.target_mean = target_square = float(share @ (sums.mass * sums.is_treated))
            cross = (share * sums.is_treated) @ sums.z
        else:
            self.target_mean, target_square = float(share @ sums.y), float(share @ sums.yy)
            cross = share @ sums.zy
        spread = target_square - self.target_mean**2
        self.target_variance = spread if spread > _CONSTANT * target_square else 0.0
        self.with_target = (cross - self.mean * self.target_mean) * self.varies

    @cached_property
    def correlation(self) -> Floats:
        """Of each term with the target, and zero for constants."""
        scale = self.sd * self.target_variance**0.5
        return np.divide(self.with_target, scale, out=np.zeros_like(scale), where=scale > 0)

    def among(self, terms: Ints) -> Floats:
        """The covariance matrix of some terms."""
        if self.sums.gram is None:
            rows = self.centred_rows(terms)
            return rows @ rows.T
        if len(terms) > self.sums.n_terms // 4:
            products = self._averaged(self.sums.gram).take(terms, 0).take(terms, 1)
        else:
            products = self._averaged(self.sums.gram[:, terms[:, None], terms])
        mean = self.mean[terms]
        products -= mean[:, None] * mean
        return products

    def _averaged(self, by_cell: Floats) -> Floats:
        return (self._share @ by_cell.reshape(len(by_cell), -1)).reshape(by_cell.shape[1:])

    def times(self, terms: Ints, coef: Floats) -> Floats:
        """The covariance of every term with `coef` · these terms."""
        if self.sums.rows is not None:
            fitted = coef @ self.sums.rows[terms] - coef @ self.mean[terms]
            return self.sums.rows @ (fitted * self._row_share) * self.varies
        assert self.sums.gram is not None
        products = self._share @ (coef @ self.sums.gram[:, terms])
        return (products - self.mean * (coef @ self.mean[terms])) * self.varies

    def centred_rows(self, terms: Ints | None = None) -> Floats:
        """Terms × rows, scaled so that its product with itself is the covariance."""
        assert self.sums.rows is not None
        inside = np.flatnonzero(self._row_share)
        rows = (self.sums.rows if terms is None else self.sums.rows[terms]).take(inside, axis=1)
        rows -= (self.mean if terms is None else self.mean[terms])[:, None]
        rows *= np.sqrt(self._row_share[inside])
        return rows

    def centred_outcome(self) -> Floats:
        """The outcome, as `centred_rows` gives the terms."""
        inside = self._row_share > 0
        return (self.sums.labels.y[inside] - self.target_mean) * np.sqrt(self._row_share[inside])

    def squared_error(self, coefs: Floats, intercepts: Floats) -> Floats:
        """The weighted sum of squared errors of each outcome model (`coefs` is terms × models)."""
        offset = self.target_mean - intercepts - self.mean @ coefs
        if self.sums.gram is None:
            spread = np.square(self.centred_outcome() - coefs.T @ self.centred_rows()).sum(axis=1)
        else:
            used = np.flatnonzero(coefs.any(axis=1) & self.varies)
            slack = self.among(used) @ coefs[used] - 2 * self.with_target[used, None]
            spread = self.target_variance + (slack * coefs[used]).sum(axis=0)
        return self.mass * (spread + offset**2)

    @cached_property
    def _row_share(self) -> Floats:
        labels = self.sums.labels
        return self._share[labels.cell] * (1.0 if labels.weight is None else labels.weight)
