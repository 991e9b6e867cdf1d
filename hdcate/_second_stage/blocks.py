"""The mean effect in blocks of rows of many widths, for tests that look at every scale.

A block's mean is an average of the true curve over it. So no bandwidth can blur a null into an
alternative, and choosing one cannot change a test's size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Bools, Floats, Ints, block_diagonal
from hdcate._compiled.algebra import mirror_lower
from hdcate._input.sampling import SamplingDesign, totals
from hdcate._second_stage.bins import cell_numbers, in_bins, measurable_bins, pooled_variance
from hdcate._second_stage.estimates import Estimates, denominator_of
from hdcate._second_stage.grid import Spread, on_each_curve
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.scores import Observations, ScoreTable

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
        inside = np.zeros(len(self.low), dtype=bool)
        for cell in set(map(tuple, points[:, matched].tolist())):
            own = points[(points[:, matched] == cell).all(axis=1)]
            inside |= ((self.low >= own.min(axis=0)) & (self.high <= own.max(axis=0))).all(axis=1)
        return inside


def blocks_of(table: ScoreTable, plan: Plan) -> BlockMeans | None:
    """Of the rows within the grid's range, for each shown curve. None if they cannot be divided."""
    x, points, matched, curves = plan.x, plan.by_values, plan.bandwidth == 0, table.shown
    cells = cell_numbers(np.hstack([x, points.T]), np.flatnonzero(~matched))
    cells, of_point = cells[: len(table)], cells[len(table) :]
    inside = np.ones(len(table), dtype=bool)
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
    for members in (arm for rows in curves if rows.arms for arm in rows.arms.members):
        room = np.minimum(room, np.bincount(cells, members[inside]) / _ROWS_OF_AN_ARM)
    most = min(_MOST_BINS_IN_CELL, _MOST_BINS / len(room) / len(curves))
    wanted = np.minimum(room, most).clip(min=1)
    if wanted.max() < 2 ** (~matched).sum():
        return None
    sampling, transform = table.sampling.at(inside), curves[0].effect
    spreads = [Spread(v.min(), v.max(), 0, 0, 0, None) for v in x[~matched]]
    numbers, cell_of, units = measurable_bins(
        x[~matched], spreads, cells, sampling.clusters, wanted
    )
    bins = _BinSums(numbers, cell_of, units, sampling)
    centre = np.array([bins.mean(values) for values in x[~matched]])
    members, scale = _memberships(centre, bins.mass, cell_of, units > 2, wanted)
    share = members * bins.mass / (members @ bins.mass)[:, None]
    low, high = np.full((2, len(x), len(cell_of)), np.inf) * np.array([1, -1])[:, None, None]
    for values, least, greatest in zip(x, low, high, strict=True):
        np.minimum.at(least, numbers, values)
        np.maximum.at(greatest, numbers, values)
    low = np.where(members[:, None], low, np.inf).min(axis=2)
    high = np.where(members[:, None], high, -np.inf).max(axis=2)

    scores = np.array([rows.matrix(transform)[:, inside] for rows in curves])
    means = np.array([[bins.mean(values) for values in moments] for moments in scores])
    defined = np.concatenate([transform.is_defined(share @ of_curve.T) for of_curve in means])
    if defined.sum() < 3:
        return None
    # A ratio averages the curve with its denominator as the weight.
    tilts = scores[:, -1] if transform.divides else np.ones((len(curves), 1))
    with np.errstate(divide="ignore", invalid="ignore"):  # in the blocks that are not defined
        moments = [np.array([bins.mean(tilt * (v - v[0])) for v in x]) for tilt in tilts]
        masses = [share @ bins.mean(tilt) for tilt in tilts]
        shifts = [share @ m.T / mass[:, None] for m, mass in zip(moments, masses, strict=True)]
    low, high = (on_each_curve(table.keys, ends)[defined] for ends in (low, high))
    places = low.copy()
    places[:, ~np.array(plan.matched)] = (x[:, 0] + np.vstack(shifts)[defined])[:, ~matched]
    shares = [share[kept] for kept in np.split(defined, len(curves))]
    estimates = _estimates(curves, bins, scores, means, shares, places)
    return BlockMeans(estimates, low, high, np.tile(scale, len(curves))[defined])


class _BinSums:
    def __init__(
        self, numbers: Ints, cell_of: Ints, units: Floats, sampling: SamplingDesign
    ) -> None:
        self.numbers, self.cell_of, self.units, self.sampling = numbers, cell_of, units, sampling
        weights = np.ones(len(numbers)) if sampling.weights is None else sampling.weights
        self.mass = np.bincount(numbers, weights)
        self.share = weights / self.mass[numbers]  # each row's, of its bin
        self.count = 1 / np.bincount(numbers, self.share**2)

    def mean(self, values: Floats) -> Floats:
        return np.bincount(self.numbers, self.share * values)

    def dof(self, mixtures: Floats) -> Floats:
        """From Kish's count of the units behind each mixture of the bins."""
        ways = (self._products(self.share, way) for way in self.sampling.ways)
        squares = [(mixtures @ products * mixtures).sum(axis=1) for products in ways]
        return np.maximum(self.sampling.dof_share / np.max(squares, axis=0) - 1, 1)

    def _products(self, values: Floats, units: Ints | None) -> Floats:
        """Bins × bins: over the units, the products of their sums in two bins."""
        if units is None:
            return np.diag(np.bincount(self.numbers, values**2))
        sums = totals(in_bins(values[None], self.numbers), units)
        return (sums @ sums.T).toarray()

    def covariance(self, errors: Floats, contrasts: Floats | None = None) -> Floats:
        """Of each line's sums in the bins, or of their contrasts."""
        if len(errors) > 1 or not self.sampling.is_simple:
            return self.sampling.covariance(in_bins(errors, self.numbers), contrasts)
        products = self._products(errors[0], None) * self.sampling.inflation
        return products if contrasts is None else contrasts @ products @ contrasts.T

    def lacking_variance(self, errors: Floats) -> Floats:
        """As in `Bins.se`, a bin may lack the rare large values that its neighbours show."""
        variance = self.covariance(errors[None]).diagonal()
        pooled, measured = np.zeros(len(variance)), self.units > 2
        for cell in np.unique(self.cell_of[measured]):
            near = self.cell_of == cell
            pooled[near] = pooled_variance(variance[near], self.count[near], measured[near])
        return (pooled - variance) * (variance < _SUSPECT * pooled)


def _memberships(
    centre: Floats, mass: Floats, cell_of: Ints, measured: Bools, wanted: Floats
) -> tuple[Bools, Ints]:
    """Blocks × bins. On each axis a block holds all, a half, a quarter, ... of its cell's rows."""
    scales: dict[bytes, int] = {}  # of each distinct block
    for cell, count in enumerate(wanted ** (1 / len(centre))):
        in_cell = (cell_of == cell) & measured
        if not in_cell.any():
            continue
        share = in_cell * mass / mass[in_cell].sum()
        ranks = ((np.sign(centre[:, :, None] - centre[:, None]) + 1) / 2) @ share
        finest = int(np.ceil(np.log2(count) - 1e-9))
        for scale in range(finest + 1):
            # Blocks overlap by half, so that no bump falls between two.
            width = 0.5**scale
            starts = np.arange(0, 1 - 0.75 * width, width if scale == finest else width / 2)
            offsets = ranks[:, None] - starts[:, None]
            boxes = in_cell[None]
            for on_axis in (offsets >= 0) & (offsets < width):
                boxes = (boxes[:, None] & on_axis).reshape(-1, len(mass))
            for box in boxes[boxes.any(axis=1)]:
                scales.setdefault(box.tobytes(), scale)
    members = np.frombuffer(b"".join(scales), dtype=bool).reshape(-1, len(mass))
    return members, np.array(list(scales.values()), dtype=np.int64)


def _estimates(
    curves: Sequence[Observations],
    bins: _BinSums,
    scores: Floats,
    means: Floats,
    shares: Sequence[Floats],
    places: Floats,
) -> Estimates:
    """`scores` is curves × moments × rows, and `shares` has each curve's blocks × bins."""
    transform, correction = curves[0].effect, np.sqrt(bins.units / np.maximum(bins.units - 1, 1))
    errors = (scores - means.take(bins.numbers, axis=2)) * (bins.share * correction[bins.numbers])
    estimate, weights, below, floors = [], [], [], []
    for rows, of_bins, of_rows, share in zip(curves, means, errors, shares, strict=True):
        of_blocks = share @ of_bins.T
        gradient = transform.gradient(of_blocks)
        estimate.append(transform.value(of_blocks))
        weights.append((gradient[:, :, None] * share[:, None]).reshape(-1, of_bins.size))
        if rows.may_vanish or rows.is_regression:
            last = np.eye(len(of_bins))[-1][:, None] * (share / of_blocks[:, -1:])[:, None]
            below.append(last.reshape(-1, of_bins.size))
        usual = transform.gradient(np.average(of_bins, axis=1, weights=bins.mass)[None])[0]
        lacking, first = bins.lacking_variance(usual @ of_rows / usual[0]), gradient[:, :1] * share
        rounding = rows.resolution * np.abs(gradient[:, 0]) + 1e-12 * np.abs(estimate[-1]) + 1e-100
        floors.append(first * lacking @ first.T + np.diag(rounding**2))
    size = len(places)
    has_denominator = len(below) == len(curves)
    contrasts = np.vstack(
        [block_diagonal(part) for part in (weights, below)[: 1 + has_denominator]]
    )
    joint = bins.covariance(errors.reshape(-1, errors.shape[2]), contrasts)
    covariance, denominator = mirror_lower(block_diagonal(floors) + joint[:size, :size]), None
    if has_denominator:
        moments = joint.diagonal(size), joint.diagonal()[size:].clip(min=0)
        denominator = denominator_of(covariance.diagonal(), *moments)
    dof = bins.dof(np.vstack(shares))
    return Estimates(places, np.concatenate(estimate), dof, covariance, None, denominator)
