"""Local polynomial fits around grid points, on rows sorted so that the kernels can skip most."""

import functools
import itertools
from dataclasses import dataclass
from typing import cast

import numpy as np

from hdcate._arrays import Bools, Floats, Ints, spans
from hdcate._compiled.local import inverses
from hdcate._kernels import Neighbourhoods
from hdcate._locks import cached_property
from hdcate._second_stage.merged import WORTH_MERGING, MergedRuns
from hdcate._threads import thread_count

# Cells lie this many bandwidths apart on an extra axis, so no kernel reaches across them.
_CELL_GAP = 100.0
_SINGULAR = 1e-10
_ROWS_PER_PATCH = 1024
_MERGED_TILE = 4  # times the usual rows, since few stand-ins remain of them
# Steps in one call of a kernel. Ctrl-C is noticed between calls.
_STEPS_PER_CALL = 200_000_000


@dataclass(frozen=True)
class Kernel:
    """How rows are weighted. An axis with bandwidth 0 is matched exactly."""

    bandwidth: Floats
    degree: int = 1
    epanechnikov: bool = False
    merges: bool = False  # rows that are close for its bandwidth, to save time

    @cached_property
    def smoothed(self) -> Ints:
        return np.flatnonzero(self.bandwidth)


@dataclass(frozen=True)
class Monomials:
    """The monomials up to twice the degree, of which the first `size` are the regressors."""

    parent: Ints
    axis: Ints
    product: Ints  # the monomial that two regressors multiply to

    @property
    def size(self) -> int:
        return len(self.product)


@functools.cache
def basis_for(n_axes: int, degree: int) -> Monomials:
    monomials = [
        factors
        for total in range(2 * degree + 1)
        for factors in itertools.combinations_with_replacement(range(n_axes), total)
    ]
    regressors = [factors for factors in monomials if len(factors) <= degree]
    return Monomials(
        np.array([monomials.index(factors[:-1]) for factors in monomials]),
        np.array([factors[-1] if factors else 0 for factors in monomials]),
        np.array([[monomials.index(tuple(sorted(a + b))) for b in regressors] for a in regressors]),
    )


@dataclass(frozen=True)
class LocalFits:
    mass: Floats  # ΣK at each point
    inverse: Floats  # points × basis × basis; a pseudo-inverse where the fit is singular
    coefs: Floats  # points × responses × basis
    identified: Bools  # points × basis
    near: Floats  # points × marks: the marked rows within about two bandwidths
    effective: Floats  # points × marks: (ΣK)²/ΣK² over the marked rows

    def at(self, kept: Bools) -> "LocalFits":
        return LocalFits(**{name: values[kept] for name, values in vars(self).items()})


class Windows:
    def __init__(
        self,
        x: Floats,
        kernel: Kernel,
        weights: Floats | None,
        clusters: Ints | None = None,
    ) -> None:
        self.kernel, self.n_rows, self._given = kernel, x.shape[1], (x, weights)
        self.basis = basis_for(len(kernel.smoothed), kernel.degree)
        self._origin = x[kernel.smoothed].min(axis=1)
        self._exact = {j: np.unique(x[j]) for j in np.flatnonzero(kernel.bandwidth == 0)}
        self._cells = np.unique(self._cell_keys(x)) if self._exact else None
        scaled = self._scaled(x)
        self._order = _neighbours_first(scaled, len(kernel.smoothed), clusters)
        self.clusters = None if clusters is None else self.sort(clusters)
        rows = self.sort(scaled), np.ones(self.n_rows) if weights is None else self.sort(weights)
        basis = self.basis

        def sums_over(x: Floats, weight: Floats) -> Neighbourhoods:
            terms = basis.parent, basis.axis, basis.size
            return Neighbourhoods(x, weight, *terms, kernel.epanechnikov)

        self.sums = sums_over(*rows)
        can_merge = kernel.merges and clusters is None and len(kernel.smoothed) == 1
        self.is_merged = can_merge and self.n_rows >= WORTH_MERGING
        if self.is_merged:
            self.sums = cast(Neighbourhoods, MergedRuns(*rows, sums_over))

    def sort(self, values: Floats) -> Floats:
        """Put per-row values in the kernels' order."""
        return values.take(self._order, axis=-1)

    def clustered(self, clusters: Ints | None) -> tuple["Windows", Ints]:
        """On the same rows, sorted by these clusters, and each row's place in this order."""
        other = Windows(self._given[0], self.kernel, self._given[1], clusters)
        return other, other.sort(np.argsort(self._order))

    def locate(self, points: Floats) -> Floats:
        """Points (points × axes) as the kernels take them."""
        return np.ascontiguousarray(self._scaled(points.T).T)

    def tiles(self, size: int) -> list[slice]:
        return spans(self.n_rows, size * (_MERGED_TILE if self.is_merged else 1), self.clusters)

    def fit(self, located: Floats, responses: Floats, marks: Floats) -> LocalFits:
        """`responses` and `marks` are sorted."""
        threads = thread_count(self.n_rows * len(located))
        batches = spans(len(located), max(16, _STEPS_PER_CALL // self.n_rows))
        pieces = [self.sums.moments(located[span], responses, marks, threads) for span in batches]
        monomials, cross, tallies = (np.concatenate(part) for part in zip(*pieces, strict=True))
        inverse, identified = _pseudo_inverse(monomials[:, self.basis.product])
        near, mass, squares = tallies.transpose(2, 0, 1)
        effective = np.divide(mass**2, squares, out=np.zeros_like(mass), where=squares > 0)
        return LocalFits(monomials[:, 0], inverse, cross @ inverse, identified, near, effective)

    def means(self, points: Floats, responses: Floats) -> LocalFits:
        """`fit`, from points and responses as they are given, with every row marked."""
        return self.fit(self.locate(points), self.sort(responses), np.ones((1, self.n_rows)))

    def leverage_polynomials(self, inverse: Floats) -> Floats:
        """H/K as a polynomial in the offsets (points × monomials)."""
        collect = self.basis.product.reshape(-1, 1) == np.arange(len(self.basis.parent))
        return inverse.reshape(len(inverse), -1) @ collect

    def _scaled(self, x: Floats) -> Floats:
        smoothed = self.kernel.smoothed
        scaled = x[smoothed]
        scaled -= self._origin[:, None]
        scaled /= self.kernel.bandwidth[smoothed, None]
        if self._cells is None:
            return scaled
        return np.vstack([scaled, _CELL_GAP * _position(self._cells, self._cell_keys(x))])

    def _cell_keys(self, x: Floats) -> Ints:
        keys = np.zeros(x.shape[1], dtype=np.int64)
        for j, values in self._exact.items():
            keys = keys * (len(values) + 1) + 1 + _position(values, x[j])
        return keys


def _position(ascending: Floats, values: Floats) -> Ints:
    """Where each value is among the ascending ones, or −1."""
    positions = np.searchsorted(ascending, values).clip(max=len(ascending) - 1)
    return np.where(ascending[positions] == values, positions, -1)


def _neighbours_first(scaled: Floats, n_smoothed: int, clusters: Ints | None) -> Ints:
    """An order in which consecutive rows are close: by cell, then strips, then the last axis."""
    if clusters is not None:
        return np.lexsort((scaled[0], clusters))
    if len(scaled) == 1:
        return np.argsort(scaled[0])
    strips = max(1, round((scaled.shape[1] / _ROWS_PER_PATCH) ** (1 / n_smoothed)))
    edges = np.arange(1, strips) / strips
    bins = [np.searchsorted(np.quantile(axis, edges), axis) for axis in scaled[: n_smoothed - 1]]
    return np.lexsort((scaled[n_smoothed - 1], *bins, *scaled[n_smoothed:]))


def _pseudo_inverse(matrices: Floats) -> tuple[Floats, Bools]:
    """At an isolated value the slope is unknown, but the level is still identified."""
    inverse, is_regular = inverses(matrices, _SINGULAR)
    identified = np.ones(matrices.shape[:2], dtype=bool)
    if not is_regular.all():
        inverse[~is_regular], identified[~is_regular] = _by_eigenvalues(matrices[~is_regular])
    return inverse, identified


def _by_eigenvalues(matrices: Floats) -> tuple[Floats, Bools]:
    diagonal = np.einsum("gaa->ga", matrices)
    scale = np.where(diagonal > 1e-24 * diagonal[:, :1], diagonal, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(matrices * scale[:, :, None] * scale[:, None, :])
    kept = values > _SINGULAR
    root = vectors * scale[:, :, None] * (np.where(kept, values, np.inf) ** -0.5)[:, None, :]
    identified = (vectors**2 * kept[:, None, :]).sum(axis=2) > 1 - 1e-6
    return root @ root.transpose(0, 2, 1), identified
