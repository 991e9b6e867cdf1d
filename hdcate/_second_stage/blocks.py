"""The mean effect in blocks of rows of many widths, for tests that look at every scale.

A block's mean is an average of the true curve over it. So no bandwidth can blur a null into an
alternative, and choosing one cannot change a test's size.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hdcate._arrays import Bools, Floats, Ints, mirror_lower
from hdcate._second_stage.bins import cell_numbers, measurable_bins, pooled_variance
from hdcate._second_stage.estimates import Estimates, denominator_of
from hdcate._second_stage.grid import Spread
from hdcate._second_stage.observations import Observations

_MOST_BINS_IN_CELL, _MOST_BINS = 64, 200
_ROWS_IN_BIN, _ROWS_OF_AN_ARM = 30, 8
_SUSPECT = 0.6  # of its neighbours' variance. Chance seldom leaves a normal score's so low.


@dataclass(frozen=True)
class BlockMeans:
    estimates: Estimates  # each at the mean position of its rows
    low: Floats  # blocks × axes
    high: Floats
    scale: Ints  # 0 for a whole cell, and one more for each halving of the width

    def at(self, kept: Bools) -> "BlockMeans":
        return BlockMeans(
            self.estimates.at(kept), self.low[kept], self.high[kept], self.scale[kept]
        )

    def among(self, points: Floats, matched: Bools) -> Bools:
        """Those that lie within the range of these points, in their own cell."""
        same = (self.low[:, None, matched] == points[:, matched]).all(axis=2)[:, :, None]
        first, last = np.where(same, points, np.inf), np.where(same, points, -np.inf)
        return ((self.low >= first.min(axis=1)) & (self.high <= last.max(axis=1))).all(axis=1)


def blocks_of(rows: Observations, x: Floats, points: Floats, matched: Bools) -> BlockMeans | None:
    """Of the rows within the grid's range. None if they cannot be divided."""
    cells = cell_numbers(np.hstack([x, points.T]), np.flatnonzero(~matched))
    cells, of_point = cells[: len(rows)], cells[len(rows) :]
    inside = np.ones(len(rows), dtype=bool)
    for values, ends in zip(x, points.T, strict=True):
        first, last = np.full((2, max(cells.max(), of_point.max()) + 1), np.nan)
        np.fmin.at(first, of_point, ends)
        np.fmax.at(last, of_point, ends)
        inside &= (values >= first[cells]) & (values <= last[cells])
    x, cells = x[:, inside], cells[inside]
    if len(cells) < 2 * _ROWS_IN_BIN or not np.ptp(x[~matched], axis=1).all():
        return None
    cells = (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
    room = np.bincount(cells) / _ROWS_IN_BIN
    for members in () if rows.arms is None else rows.arms.members:
        room = np.minimum(room, np.bincount(cells, members[inside]) / _ROWS_OF_AN_ARM)
    wanted = np.minimum(room, min(_MOST_BINS_IN_CELL, _MOST_BINS / len(room))).clip(min=1)
    if wanted.max() < 2 ** (~matched).sum():
        return None
    weights = np.ones(len(cells)) if rows.weights is None else rows.weights[inside]
    clusters = None if rows.clusters is None else rows.clusters[inside]
    spreads = [Spread(v.min(), v.max(), 0, 0, 0, None) for v in x[~matched]]
    numbers, cell_of, units = measurable_bins(x[~matched], spreads, cells, clusters, wanted)
    bins = _BinSums(numbers, weights, clusters, rows.matrix(rows.effect)[:, inside])

    centre = np.array([bins.mean(values) for values in x[~matched]])
    members, scale = _memberships(centre, bins.mass, cell_of, units > 2, wanted)
    share = members * bins.mass / (members @ bins.mass)[:, None]
    defined = rows.effect.is_defined(share @ bins.means.T)
    members, scale, share = members[defined], scale[defined], share[defined]
    if len(members) < 3:
        return None
    low, high = np.full((2, len(x), len(cell_of)), np.inf) * np.array([1, -1])[:, None, None]
    for values, least, most in zip(x, low, high, strict=True):
        np.minimum.at(least, numbers, values)
        np.maximum.at(most, numbers, values)
    low = np.where(members[:, None], low, np.inf).min(axis=2)
    high = np.where(members[:, None], high, -np.inf).max(axis=2)
    # A ratio averages the curve with its denominator as the weight.
    tilt = bins.values[-1] if rows.effect.divides else np.ones(len(cells))
    places = share @ np.array([bins.mean(tilt * (v - v[0])) for v in x]).T
    places = np.where(matched, low, x[:, 0] + places / (share @ bins.mean(tilt))[:, None])
    return BlockMeans(_estimates(rows, bins, share, places, cell_of, units), low, high, scale)


class _BinSums:
    def __init__(
        self, numbers: Ints, weights: Floats, clusters: Ints | None, values: Floats
    ) -> None:
        self.numbers, self.weights, self.clusters, self.values = numbers, weights, clusters, values
        self.mass = np.bincount(numbers, weights)
        self.count = self.mass**2 / np.bincount(numbers, weights**2)
        self.means = np.array([self.mean(one) for one in values])

    def mean(self, values: Floats) -> Floats:
        return np.bincount(self.numbers, self.weights * values) / self.mass

    def effective_units(self, share: Floats) -> Floats:
        """Kish's count of the rows or clusters behind each mixture of the bins."""
        if self.clusters is None:
            return 1 / (np.square(share) @ (1 / self.count))
        own = self.weights / self.mass[self.numbers]
        by_unit = sparse.csr_array((own, (self.numbers, self.clusters)))
        return 1 / (share @ (by_unit @ by_unit.T).toarray() * share).sum(axis=1)

    def covariance(self) -> Floats:
        """Of the means: scores × bins × scores × bins."""
        numbers, (n_scores, size) = self.numbers, self.means.shape
        errors = (self.values - self.means[:, numbers]) * (self.weights / self.mass[numbers])
        if self.clusters is None:
            blocks = [[np.diag(np.bincount(numbers, a * b)) for b in errors] for a in errors]
            return np.block(blocks).reshape(n_scores, size, n_scores, size)
        by_unit = sparse.vstack([sparse.csr_array((e, (numbers, self.clusters))) for e in errors])
        return (by_unit @ by_unit.T).toarray().reshape(n_scores, size, n_scores, size)


def _memberships(
    centre: Floats, mass: Floats, cell_of: Ints, measured: Bools, wanted: Floats
) -> tuple[Bools, Ints]:
    """Blocks × bins. On each axis a block holds all, a half, a quarter, ... of its cell's rows."""
    members, scales = [], []
    for cell, count in enumerate(wanted ** (1 / len(centre))):
        own = (cell_of == cell) & measured
        if not own.any():
            continue
        share = own * mass / mass[own].sum()
        ranks = ((np.sign(centre[:, :, None] - centre[:, None]) + 1) / 2) @ share
        finest = int(np.ceil(np.log2(count) - 1e-9))
        for scale in range(finest + 1):
            # Blocks overlap by half, so that no bump falls between two.
            width = 0.5**scale
            starts = np.arange(0, 1 - 0.75 * width, width if scale == finest else width / 2)
            for corner in itertools.product(starts, repeat=len(centre)):
                offsets = ranks - np.array(corner)[:, None]
                members.append(own & ((offsets >= 0) & (offsets < width)).all(axis=0))
                scales.append(scale)
    every = np.array(members, dtype=bool).reshape(-1, len(mass))
    first = np.sort(np.unique(every, axis=0, return_index=True)[1])
    first = first[every[first].any(axis=1)]
    return every[first], np.array(scales, dtype=np.int64)[first]


def _estimates(
    rows: Observations, bins: _BinSums, share: Floats, places: Floats, cell_of: Ints, units: Floats
) -> Estimates:
    transform, means = rows.effect, share @ bins.means.T
    correction = np.sqrt(units / np.maximum(units - 1, 1))
    joint = bins.covariance() * correction[:, None, None] * correction
    # As in `Bins.se`, a bin may lack the rare large values that its neighbours show.
    overall = transform.gradient(np.average(bins.means, axis=1, weights=bins.mass)[None])[0]
    own = np.einsum("r,rbsb,s->b", overall, joint, overall)
    pooled = np.zeros(len(own))
    for cell in np.unique(cell_of[units > 2]):
        near = cell_of == cell
        pooled[near] = pooled_variance(own[near], bins.count[near], units[near] > 2)
    lacking = (pooled - own) * (own < _SUSPECT * pooled) / overall[0] ** 2
    joint[0, :, 0, :] += np.diag(lacking)

    flat = joint.reshape(bins.means.size, -1)
    gradient = transform.gradient(means)
    weights = (gradient[:, :, None] * share[:, None]).reshape(len(share), -1)
    covariance, estimate = weights @ flat @ weights.T, transform.value(means)
    rounding = rows.resolution * np.abs(gradient[:, 0]) + 1e-12 * np.abs(estimate) + 1e-100
    covariance += np.diag(rounding**2)
    denominator = None
    if rows.may_vanish or rows.is_regression:
        below = np.eye(len(overall))[-1][:, None] * (share / means[:, -1:])[:, None]
        below = below.reshape(len(share), -1)
        moments = (((one @ flat) * below).sum(axis=1) for one in (weights, below))
        denominator = denominator_of(covariance.diagonal(), *moments)
    dof = np.maximum(bins.effective_units(share) - 1, 1)
    return Estimates(places, estimate, dof, mirror_lower(np.tril(covariance)), None, denominator)
