"""Rows gathered into small bins of about equal size, so that many fits cost one pass."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hdcate._arrays import Floats, Ints, spans_of
from hdcate._compiled.bins import split_bins
from hdcate._input.sampling import SamplingDesign, renumbered
from hdcate._second_stage.grid import Spread

_MOST_BINS = {1: 768, 2: 1024, 3: 1728}
_ROWS_IN_BIN = 8
_FEWEST_CLUSTERS_IN_BIN = 5
_LATTICE = 2**16  # the sites on which a bin's rows are ranked
_MOST_SITES = 2**22
_TAIL_SPANS = 3


@dataclass(frozen=True)
class Bins:
    """Those of one cell. Bins that are adjacent here are mostly adjacent in space."""

    centre: Floats  # axes × bins
    scatter: Floats  # axes × axes × bins: the covariance of the rows' positions
    mass: Floats
    count: Floats  # effective rows, or clusters
    mean: Floats
    variance: Floats  # the means' variances, or with clusters their covariance
    pooled: Floats  # their variances, if the noise is that of their neighbours
    row: int  # one of the cell's

    def __len__(self) -> int:
        return len(self.mean)

    def se(self, weights: Floats) -> Floats:
        """Of each row of `weights` times the means.

        A window that lacks a skewed score's rare values has a low mean and a low variance of its
        own, so it takes its neighbours' if that is larger.
        """
        squares, noise = np.square(weights), self.variance
        measured = squares @ noise if noise.ndim == 1 else (weights @ noise * weights).sum(1)
        return np.sqrt(np.maximum(measured, squares @ self.pooled))


def cell_numbers(x: Floats, smoothed: Ints) -> Ints:
    """Number the combinations of the other columns, which are matched exactly."""
    cells = np.zeros(x.shape[1], dtype=np.int64)
    for j in sorted({*range(len(x))} - {*smoothed}):
        values, codes = np.unique(x[j], return_inverse=True)
        cells = renumbered(cells * len(values) + codes)
    return cells


def bin_numbers(
    x: Floats, spreads: Sequence[Spread], cells: Ints, per_axis: Floats
) -> tuple[Ints, Ints]:
    """Each row's bin, and each bin's cell. Every axis in turn is cut at a cell's own quantiles."""
    numbers, cell_of = cells, np.arange(len(per_axis))
    for values, spread in zip(x, spreads, strict=True):
        size = min(_LATTICE, 16 * len(values), _MOST_SITES // len(cell_of))
        reach = _TAIL_SPANS * (spread.high - spread.low)
        low, high = max(values.min(), spread.low - reach), min(values.max(), spread.high + reach)
        numbers, parents = split_bins(values, numbers, per_axis[cell_of], low, high, size)
        cell_of = cell_of[parents]
    return numbers, cell_of


def bin_rows(
    x: Floats,
    spreads: Sequence[Spread],
    cells: Ints,
    responses: Sequence[Floats],
    sampling: SamplingDesign,
) -> list[list[Bins]]:
    """For each cell that has rows enough to measure its noise, the bins of each response."""
    d, sizes, weights = len(x), np.bincount(cells), sampling.weights
    wanted = np.minimum(sizes / (_ROWS_IN_BIN + 2 * (d - 1)), 6 * d * sizes**0.4)
    wanted = wanted.clip(1, _MOST_BINS[d] / (len(sizes) * len(responses)) ** 0.25)
    numbers, cell_of, units = measurable_bins(x, spreads, cells, sampling.clusters, wanted)

    def total(values: Floats) -> Floats:
        return np.bincount(numbers, values if weights is None else weights * values)

    mass = np.bincount(numbers, weights).astype(float)
    count = mass if weights is None else mass**2 / total(weights)
    centre = np.array([total(values) / mass for values in x])
    offsets = x - centre.take(numbers, axis=1)
    scatter = np.array([[total(a * b) / mass for a in offsets] for b in offsets])
    varies = np.einsum("jjb->jb", scatter) > 1e-14 * np.square([[spread.sd] for spread in spreads])
    spent = 1 + varies.sum(axis=0)
    measured = units > spent + 0.5
    scale = np.sqrt(measured * units / np.maximum(units - spent, 0.5)) / mass
    row_of = np.zeros(cell_of[-1] + 1, dtype=np.int64)
    if len(row_of) > 1:
        row_of[cells] = np.arange(len(cells))
    spans = zip(row_of.tolist(), spans_of(np.bincount(cell_of).tolist()), strict=True)
    usable = {row: span for row, span in spans if measured[span].any()}

    def bins_of(response: Floats) -> Iterator[Bins]:
        mean = total(response) / mass
        residual = response - mean.take(numbers)
        # A steep curve's rise within a bin is no noise.
        for j, offset in enumerate(offsets):
            slope = total(offset * residual) / mass / np.where(varies[j], scatter[j, j], np.inf)
            residual -= slope.take(numbers) * offset
        errors = residual * scale.take(numbers) * (1.0 if weights is None else weights)
        squares = np.bincount(numbers, errors**2)
        influence = None if sampling.is_simple else in_bins(errors[None], numbers).tocsr()
        for row, span in usable.items():
            noise = squares[span] if influence is None else sampling.covariance(influence[span])
            variance = noise if influence is None else noise.diagonal()
            pooled = pooled_variance(variance, count[span], measured[span])
            unmeasured = np.where(measured[span], 0, pooled)
            noise = noise + (unmeasured if influence is None else np.diag(unmeasured))
            place = centre[:, span], scatter[:, :, span], mass[span], np.minimum(count, units)[span]
            yield Bins(*place, mean[span], noise, pooled, row)

    return list(map(list, zip(*map(bins_of, responses), strict=True)))


def in_bins(values: Floats, numbers: Ints) -> Any:
    """Each line of values, spread over one line for each bin: a sparse (lines × bins) × rows."""
    size, (n_lines, n_rows) = numbers.max() + 1, values.shape
    places = (numbers[:, None] + size * np.arange(n_lines)).ravel()
    starts = n_lines * np.arange(n_rows + 1)
    return sparse.csc_array((values.T.ravel(), places, starts), (n_lines * size, n_rows))


def measurable_bins(
    x: Floats, spreads: Sequence[Spread], cells: Ints, clusters: Ints | None, wanted: Floats
) -> tuple[Ints, Ints, Floats]:
    """Up to the wanted number in each cell. Also each bin's rows or effective clusters, since
    its noise is measured between them."""
    d = len(x)
    while True:
        numbers, cell_of = bin_numbers(x, spreads, cells, np.floor(wanted ** (1 / d) + 1e-9))
        if clusters is None:
            return numbers, cell_of, np.bincount(numbers)
        members = sparse.csr_array((np.ones(len(numbers)), (numbers, clusters)))
        units = members.sum(axis=1) ** 2 / (members * members).sum(axis=1)
        typical = np.bincount(cell_of, units) / np.bincount(cell_of)
        crowded = (typical < _FEWEST_CLUSTERS_IN_BIN + d - 1) & (wanted > 1)
        if not crowded.any():
            return numbers, cell_of, units
        wanted = np.where(crowded, np.maximum(wanted / 2, 1), wanted)


def pooled_variance(variance: Floats, count: Floats, measured: Floats) -> Floats:
    """Of each bin's mean, if its rows were as noisy as those of its neighbours."""
    size, reach = len(variance), max(4, len(variance) // 8)
    # The bins are mirrored at both ends.
    places = np.arange(-reach, size + reach) % (2 * size)
    places, window = np.minimum(places, 2 * size - 1 - places), np.ones(1 + 2 * reach)
    near, share = (np.correlate(values[places], window) for values in (variance, measured / count))
    has_neighbours = share > 0
    overall = variance.sum() / (measured / count).sum()
    per_row = np.divide(near, share, out=np.full(len(near), overall), where=has_neighbours)
    return np.maximum(per_row, 0) / count
