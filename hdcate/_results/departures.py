"""The contrasts that measure how far a curve departs from a null."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.special import ndtri

from hdcate._arrays import Bools, Floats, evenly_spaced
from hdcate._input.axes import Axis
from hdcate._locks import cached_property
from hdcate._results.intervals import student_quantile
from hdcate._results.locate import continuous_axis, differences, lines_along
from hdcate._second_stage.blocks import BlockMeans
from hdcate._second_stage.estimates import Estimates

ORDERED = ("increasing", "decreasing", "monotone")
_MOST_PAIRS = 2000
_MOST_POINTS_IN_LINE = 30
# About the probability of a false finding that falls to each scale.
_SHARE_OF_A_SCALE = 0.01
_LEAST_LEFT = 0.25  # of a block's variance, once the null is fitted


@dataclass(frozen=True)
class Departures:
    weights: Floats  # contrasts × points
    nearest: Floats  # a curve that satisfies the null
    handicap: Floats  # taken off each standardised contrast
    # Where it is quicker, the contrasts are these points' gaps from design @ fit @ the curve.
    gaps: tuple[Bools, Floats, Floats] | None = None

    def times(self, columns: Floats) -> Floats:
        if self.gaps is None:
            return self.operator @ columns
        real, design, fit = self.gaps
        return columns[real] - design[real] @ (fit @ columns)

    @cached_property
    def operator(self) -> Any:
        """The weights, as a sparse matrix if they are mostly zero."""
        is_sparse = np.count_nonzero(self.weights) <= 3 * len(self.weights)
        return sparse.csr_array(self.weights) if is_sparse else self.weights


def side_by_side(parts: Sequence[Departures], places: Sequence[Bools]) -> Departures:
    """Of several sets of points, none of which is compared with another."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(list(map(np.flatnonzero, places))))
    weights = block_diag(*(part.weights for part in parts))[:, order]
    nearest = np.concatenate([part.nearest for part in parts])[order]
    return Departures(weights, nearest, np.concatenate([part.handicap for part in parts]))


def of_curve(
    null: str, axes: Sequence[Axis], estimates: Estimates, axis: int, by_precision: bool
) -> Departures:
    """Without `by_precision`, points count alike unless the noisy ones would hide the others."""
    if null in ORDERED:
        return _departures(_rises(estimates.points, axis), _flat(estimates))
    design = _null_design(null, axes, estimates.points)
    fit = _fit(design, np.ones(len(estimates)))
    noise = (design @ (fit @ estimates.covariance @ fit.T) * design).sum(axis=1)
    # That is so once the fitted null is noisier than a point. A line is, a little, by nature.
    if by_precision or (noise > (2 if null == "linear" else 1.001) * estimates.se**2).any():
        fit = _fit(design, _precision(estimates))
    weights = -design @ fit
    weights[np.diag_indices(len(estimates))] += 1
    departures = _departures(weights, design @ (fit @ estimates.estimate))
    return replace(departures, gaps=(_are_real(weights), design, fit))


def can_depart(null: str, axes: Sequence[Axis], points: Floats, axis: int) -> bool:
    """Whether some curve on these points breaks the null."""
    if null in ORDERED:
        return any(len(line) > 1 for line in lines_along(points, axis))
    design = _null_design(null, axes, points)
    return not design.size or bool(np.linalg.matrix_rank(design) < len(points))


def of_blocks(null: str, axes: Sequence[Axis], blocks: BlockMeans, axis: int) -> Departures:
    """Every scale gets an equal share of the level, as do the broadest trend and curvature."""
    estimates, precision = blocks.estimates, _precision(blocks.estimates)
    x = estimates.points[:, [not by.is_group for by in axes]]
    x = (x - np.median(x, axis=0)) / np.maximum(np.ptp(x, axis=0), 1e-300)
    if null in ORDERED:
        others = np.delete(estimates.points, axis, axis=1)
        same_line = (others[:, None] == others).all(axis=2)
        is_above = blocks.low[:, None, axis] > blocks.high[:, axis]
        later, earlier = np.nonzero(same_line & (blocks.scale[:, None] == blocks.scale) & is_above)
        step = 1 + len(later) // (2 * _MOST_PAIRS)
        later, earlier = later[::step], earlier[::step]
        finest = precision * _disjoint(blocks, same_line, axis)
        mass = np.maximum(same_line @ finest, 1e-300)
        along = estimates.points[:, axis] - estimates.points[0, axis]
        broad = (finest * (along - same_line @ (finest * along) / mass))[None]
        weights, scale = differences(later, earlier, len(estimates)), blocks.scale[later]
        nearest = _flat(estimates)
    else:
        design = _null_design(null, axes, estimates.points)
        fitted = design @ _fit(design, precision)
        weights, scale = np.eye(len(estimates)) - fitted, blocks.scale
        nearest = fitted @ estimates.estimate
        shapes = {"constant": [*x.T, *x.T**2], "linear": [*x.T**2]}.get(null, [])
        broad = (np.reshape(shapes, (-1, len(estimates))) @ weights.T) * precision
        # A block that all but is the fitted null differs from it only by the luck of the weights.
        left = np.einsum("cg,cg->c", weights @ estimates.covariance, weights) / estimates.se**2
        weights, scale = weights[left > _LEAST_LEFT], scale[left > _LEAST_LEFT]
    size = np.abs(broad).max(axis=1, keepdims=True, initial=0)
    broad = (broad / np.maximum(size, 1e-300))[size[:, 0] > 1e-9 * precision.max()]
    rivals = np.append(np.bincount(scale, minlength=1)[scale], np.ones(len(broad)))
    return _departures(np.vstack([weights, broad]), nearest, -ndtri(_SHARE_OF_A_SCALE / rivals))


def _departures(weights: Floats, nearest: Floats, handicap: Floats | None = None) -> Departures:
    real = _are_real(weights)
    handicap = np.zeros(real.sum()) if handicap is None else handicap[real]
    return Departures(weights if real.all() else weights[real], nearest, handicap)


def _are_real(weights: Floats) -> Bools:
    return np.maximum(weights.max(axis=1, initial=0), -weights.min(axis=1, initial=0)) > 1e-9


def _precision(estimates: Estimates) -> Floats:
    """A standard error from few rows may be small by luck, so it counts as its interval does."""
    margin = estimates.se * student_quantile(estimates.dof, 0.025)
    return np.square(margin.min() / margin).clip(min=1e-12)


def _flat(estimates: Estimates) -> Floats:
    return np.full(len(estimates), np.average(estimates.estimate, weights=estimates.se**-2.0))


def _null_design(null: str, axes: Sequence[Axis], points: Floats) -> Floats:
    """Columns that span the null's curves. "linear" has a line or plane for each group."""
    if null != "linear":
        return np.ones((len(points), int(null == "constant")))
    is_group = np.array([axis.is_group for axis in axes], dtype=bool)
    if is_group.all():
        continuous_axis(axes, None, "The null 'linear'")
    columns = []
    for group in np.unique(points * is_group, axis=0):
        in_group = (points * is_group == group).all(axis=1)
        x = points[:, ~is_group] - points[in_group][0, ~is_group]
        span = np.maximum(np.ptp(x[in_group], axis=0), 1e-300)
        columns += [in_group, *(x * in_group[:, None] / span).T]
    return np.column_stack(columns).astype(float)


def _fit(design: Floats, weight: Floats) -> Floats:
    """From a curve to the design's coefficients, by weighted least squares."""
    if not design.size:
        return design.T
    root = np.sqrt(weight)
    return np.linalg.pinv(design * root[:, None], rcond=1e-10) * root


def _rises(points: Floats, axis: int) -> Floats:
    """Later minus earlier, for all pairs: distant ones show a slow trend, close ones a dip."""
    lines = lines_along(points, axis)
    count = int(np.clip(np.sqrt(2 * _MOST_PAIRS / len(lines)), 2, _MOST_POINTS_IN_LINE))
    later, earlier = [], []
    for line in lines:
        kept = evenly_spaced(line, count)
        first, second = np.triu_indices(len(kept), 1)
        later += kept[second].tolist()
        earlier += kept[first].tolist()
    return differences(np.array(later, dtype=int), np.array(earlier, dtype=int), len(points))


def _disjoint(blocks: BlockMeans, same_line: Bools, axis: int) -> Bools:
    """As many blocks as do not overlap. A rising curve puts their means in order."""
    chosen = np.zeros(len(same_line), dtype=bool)
    for k in np.lexsort((-blocks.low[:, axis], blocks.high[:, axis])):
        reaches = blocks.high[:, axis] >= blocks.low[k, axis]
        chosen[k] = not (chosen & same_line[k] & reaches).any()
    return chosen
