"""The direct plug-in bandwidth for local linear regression with a Gaussian kernel.

Ruppert, Sheather and Wand (1995), "An effective bandwidth selector for local least squares
regression", JASA 90, 1257-1270. The tuning constants are the documented defaults of R's
`KernSmooth::dpill`. Below, x is mapped to [0, 1], so the paper's factor b - a is 1.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, counted
from hdcate._messages import option

TRIMMED_SHARE = 0.01  # of the rows, at each end of x
BOUNDARY_SHARE = 0.05  # of the range, left out of the curvature at each end
MOST_BLOCKS = 5
ROWS_PER_BLOCK = 20
QUARTIC_TERMS = 5
KERNEL_REACH = 4.0  # in bandwidths
BINS = np.linspace(0.0, 1.0, 401)

# Below this share of y's variance, what is left of y is rounding error.
NEGLIGIBLE_VARIANCE = 1e-20
LARGEST_CONDITION = 1e13

ROOT_PI = np.sqrt(np.pi)
# The paper's C3(K) to the ninth power, for the Gaussian kernel.
VARIANCE_CONSTANT = 4 * (1 / 2 + 2 * np.sqrt(2) - 4 / 3 * np.sqrt(3)) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class _Pilot:
    """What quartics over blocks of rows say about the regression function m."""

    variance: float
    theta24: float  # the mean of m'' m''''


@dataclass(frozen=True)
class _LinearBinning:
    """The rows, each shared between the two bins around it."""

    rows: int
    counts: Floats
    sums: Floats
    sum_of_squares: float


@dataclass(frozen=True)
class _Ranked:
    """Rows in order of x. Each is spread evenly over the ranks from `first` up to `last`."""

    x: Floats
    y: Floats
    first: Ints
    last: Ints
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def weight(self) -> Floats:
        inside = self.last.clip(max=self.stop) - self.first.clip(min=self.start)
        return inside / (self.last - self.first)

    def between(self, start: int, stop: int) -> "_Ranked":
        kept = slice(np.searchsorted(self.last, start, "right"), np.searchsorted(self.first, stop))
        return _Ranked(self.x[kept], self.y[kept], self.first[kept], self.last[kept], start, stop)


def rsw_bandwidth(x: ArrayLike, y: ArrayLike, share_ties: bool = False) -> float:
    """The bandwidth, in the units of x, that minimises the estimated integrated squared error.

    Where a cut falls among tied rows, R splits them by their order. `share_ties` instead puts a
    part of each on both sides, so that the order does not matter.
    """
    rows = _trimmed_and_scaled_y(np.asarray(x, dtype=float), np.asarray(y, dtype=float), share_ties)
    n, span = len(rows), rows.x[-1] - rows.x[0]
    rows = replace(rows, x=(rows.x - rows.x[0]) / span)
    pilot, binned = _best_pilot(rows), _bin(rows)

    constant = (3 / 8 if pilot.theta24 < 0 else 15 / 16) / ROOT_PI
    curvature_bandwidth = (constant * pilot.variance / (abs(pilot.theta24) * n)) ** (1 / 7)
    theta22 = _mean_squared_curvature(binned, curvature_bandwidth)

    variance_bandwidth = (VARIANCE_CONSTANT * (pilot.variance / (theta22 * n)) ** 2) ** (1 / 9)
    variance = _residual_variance(binned, variance_bandwidth)
    return float(span * (variance / (2 * ROOT_PI * theta22 * n)) ** (1 / 5))


def _refusal(cause: str) -> InputError:
    return InputError(
        f"The plug-in bandwidth cannot be computed: {cause}. Give {option('bandwidth')} a number."
    )


def _trimmed_and_scaled_y(x: Floats, y: Floats, share_ties: bool) -> _Ranked:
    """The rows in order of x, without its extremes, and with y standardised."""
    if x.ndim != 1 or x.shape != y.shape:
        raise _refusal(f"it needs one `by` value per score, not shapes {x.shape} and {y.shape}")
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise _refusal("some `by` values or scores are missing or infinite")
    if len(x) <= QUARTIC_TERMS:
        raise _refusal(f"it needs more than {QUARTIC_TERMS} rows and got {counted(len(x), 'row')}")
    cut = int(TRIMMED_SHARE * len(x))
    order = np.argsort(x, kind="stable")
    x, y, first, last = x[order], y[order], np.arange(len(x)), np.arange(len(x)) + 1
    if share_ties:
        first, last = np.searchsorted(x, x), np.searchsorted(x, x, "right")
    rows = _Ranked(x, y, first, last, 0, len(x)).between(cut, len(x) - cut)
    x, y = rows.x, rows.y
    distinct = 1 + int(np.count_nonzero(np.diff(x)))
    if distinct < QUARTIC_TERMS:
        raise _refusal(
            f"`by` has {counted(distinct, 'distinct value')} away from its extremes, "
            f"and the pilot fit needs {QUARTIC_TERMS}"
        )
    if y.min() == y.max():
        raise _refusal("the scores are constant")
    y = y - y.mean()
    return replace(rows, y=y / np.abs(y).max())


def _best_pilot(rows: _Ranked) -> _Pilot:
    """Quartics over the number of blocks that Mallows' Cp prefers."""
    n = len(rows)
    most = max(min(n // ROWS_PER_BLOCK, MOST_BLOCKS), 1)
    fits = {blocks: _blocked_quartics(rows, blocks) for blocks in range(1, most + 1)}
    pilots = {blocks: fit for blocks, fit in fits.items() if fit is not None}
    if not pilots:
        raise _refusal("the values of `by` are too bunched for the pilot fit")
    if min(pilot.variance for pilot in pilots.values()) < NEGLIGIBLE_VARIANCE:
        raise _refusal("the scores follow a polynomial without noise")
    noise = pilots[max(pilots)].variance

    def mallows_cp(blocks: int) -> float:
        terms = QUARTIC_TERMS * blocks
        return pilots[blocks].variance * (n - terms) / noise - (n - 2 * terms)

    best = pilots[min(pilots, key=mallows_cp)]
    if best.theta24 == 0:
        raise _refusal("the pilot fit has no curvature")
    return best


def _blocked_quartics(rows: _Ranked, blocks: int) -> _Pilot | None:
    """Fit a quartic to each block of equally many rows. None if a block cannot determine one."""
    n = len(rows)
    cuts = [*range(rows.start, rows.start + n // blocks * blocks, n // blocks), rows.stop]
    residual_squares = curvature_products = 0.0
    for block in itertools.starmap(rows.between, itertools.pairwise(cuts)):
        half_width, weight = (block.x[-1] - block.x[0]) / 2, block.weight
        if half_width == 0:
            return None
        t = (block.x - block.x[0]) / half_width - 1
        powers = np.polynomial.polynomial.polyvander(t, QUARTIC_TERMS - 1)
        gram = powers.T * weight @ powers
        if _is_singular(gram):
            return None
        b = np.linalg.solve(gram, powers.T @ (weight * block.y))
        residuals = block.y - powers @ b
        residual_squares += weight @ residuals**2
        summed_second_derivative = gram[0, :3] @ (b[2:] * [2, 6, 12])
        curvature_products += summed_second_derivative * 24 * b[4] / half_width**6
    return _Pilot(residual_squares / (n - QUARTIC_TERMS * blocks), curvature_products / n)


def _is_singular(grams: Floats) -> bool:
    eigenvalues = np.linalg.eigvalsh(grams)
    return bool((eigenvalues[..., 0] * LARGEST_CONDITION <= eigenvalues[..., -1]).any())


def _bin(rows: _Ranked) -> _LinearBinning:
    y, weight = rows.y, rows.weight
    position = rows.x * (len(BINS) - 1)
    left = np.minimum(position.astype(np.intp), len(BINS) - 2)
    right_share = position - left

    def spread(values: Floats) -> Floats:
        to_left = np.bincount(left, (1 - right_share) * values, len(BINS))
        return np.add(to_left, np.bincount(left + 1, right_share * values, len(BINS)))

    return _LinearBinning(len(rows), spread(weight), spread(weight * y), float(weight @ y**2))


def _local_weights(
    binned: _LinearBinning, at: NDArray[np.intp], bandwidth: float, degree: int, term: int
) -> Floats:
    """The weight of a row of each bin in one coefficient of the local polynomials at `at`."""
    distance = BINS - BINS[at, None]
    kernel = np.exp(-0.5 * (distance / bandwidth) ** 2)
    kernel[np.abs(distance) > KERNEL_REACH * bandwidth] = 0.0
    unit = min(bandwidth, 1.0)
    powers = np.polynomial.polynomial.polyvander(distance / unit, degree)
    weighted = (powers * kernel[..., None]).transpose(0, 2, 1)
    grams = (weighted * binned.counts) @ powers
    if _is_singular(grams):
        raise _refusal("`by` has gaps or outliers, where a local fit finds too few distinct values")
    return np.linalg.solve(grams, weighted)[:, term] / unit**term


def _mean_squared_curvature(binned: _LinearBinning, bandwidth: float) -> float:
    """The paper's θ22: the mean of m''² by local cubics, away from the boundary."""
    margin = int(BOUNDARY_SHARE * len(BINS))
    at = margin + np.flatnonzero(binned.counts[margin:-margin])
    curvature = 2 * _local_weights(binned, at, bandwidth, degree=3, term=2) @ binned.sums
    theta22 = float(binned.counts[at] @ curvature**2) / binned.rows
    if theta22 == 0:
        raise _refusal("the middle of the range of `by` has no rows, or no curvature")
    return theta22


def _residual_variance(binned: _LinearBinning, bandwidth: float) -> float:
    """The variance around a local linear fit, over its residual degrees of freedom."""
    at = np.flatnonzero(binned.counts)
    counts, sums = binned.counts[at], binned.sums[at]
    weights = _local_weights(binned, at, bandwidth, degree=1, term=0)[:, at]
    fitted = weights @ sums
    residual_squares = binned.sum_of_squares - 2 * fitted @ sums + counts @ fitted**2
    dof = binned.rows - 2 * counts @ weights.diagonal() + counts @ weights**2 @ counts
    if residual_squares <= 0 or dof <= 0:
        raise _refusal("the pilot fit leaves no residuals to measure the noise by")
    return float(residual_squares / dof)
