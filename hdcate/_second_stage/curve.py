"""Estimate one curve on a plan's grid."""

from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import ThinDataWarning
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.influence import Piece, polynomials, total_influence
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.overall import overall
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.small_arms import allow_for_small_arms
from hdcate._second_stage.smoothers.base import ErrorTerm, LocalProblem
from hdcate._second_stage.smoothers.pooled import MOST_LEVERAGE
from hdcate._second_stage.stacks import unstacked
from hdcate._second_stage.support import FEW_DEGREES, Support, judge_gaps, marks_of
from hdcate._second_stage.transforms import EFFECT, Mean, Transform
from hdcate._second_stage.windows import Windows

# With fewer events than this in a arm, the residuals understate a binary outcome's variance.
_ENOUGH_EVENTS, _SOME_EVENTS = 20, 2
_FADES_OVER = 6  # more events, so that the band has no step


@dataclass(frozen=True)
class Smoothed:
    estimates: Estimates
    support: Support
    warnings: list[ThinDataWarning]


def smooth_curve(
    rows: Observations, plan: Plan, transform: Transform, slope_along: int | None = None
) -> Smoothed:
    if not rows.axes:
        return Smoothed(overall(rows, [transform])[0], Support.of_all(rows), [])
    if rows.is_regression:
        return _local_regression(rows, plan, slope_along)
    smoothed = _smoothed(rows, plan, transform, slope_along)
    if rows.copies < 2:
        return smoothed
    return _with_own_errors(smoothed, rows, plan, transform, slope_along)


def _local_regression(rows: Observations, plan: Plan, slope_along: int | None) -> Smoothed:
    """The effect enters as a local polynomial, so there is no ratio of two noisy fits."""
    found = _smoothed(rows.as_slopes(), plan, Mean(EFFECT), slope_along)
    at_points = plan.at(found.estimates.points, explicit=False)
    counted = _smoothed(rows.as_slopes(0.5), at_points, Mean(EFFECT), slope_along)
    own, dof = _positions(counted.estimates.points, at_points.points), found.estimates.dof.copy()
    dof[own], found.support.rows[own] = counted.estimates.dof, counted.support.rows
    return replace(found, estimates=replace(found.estimates, dof=dof))


def _with_own_errors(
    joint: Smoothed, rows: Observations, plan: Plan, transform: Transform, slope_along: int | None
) -> Smoothed:
    """A stack gives the correlation of its curves. Each has the errors that it would have alone."""
    found = joint.estimates
    se, dof, plan = found.se.copy(), found.dof.copy(), plan.at(found.points, explicit=False)
    for part in np.unique(found.points[:, 0]).astype(int).tolist():
        along = None if slope_along is None else slope_along - 1
        alone = smooth_curve(unstacked(rows, part), plan.of_part(part), transform, along).estimates
        own = _positions(np.insert(alone.points, 0, part, axis=1), found.points)
        se[own], dof[own] = alone.se, alone.dof
    return replace(joint, estimates=replace(found.with_se(se), dof=dof))


def _positions(some: Floats, points: Floats) -> list[int]:
    """Of some of the points, in their order."""
    places = iter(enumerate(points.tolist()))
    return [next(k for k, point in places if point == one) for one in some.tolist()]


def _smoothed(
    rows: Observations, plan: Plan, transform: Transform, slope_along: int | None
) -> Smoothed:
    windows, values = (
        Windows(plan.x, plan.kernel, rows.weights, rows.clusters),
        rows.matrix(transform),
    )
    # Centring keeps the digits of an effect that is large beside its noise.
    centres = np.average(values, axis=1, weights=rows.weights)
    responses = windows.sort(values)
    responses -= centres[:, None]
    marks = windows.sort(marks_of(rows)).astype(float)
    fits = windows.fit(windows.locate(plan.points), responses, marks)
    support = Support.of(rows, fits)

    coefficient = 0 if slope_along is None else 1 + plan.kernel.smoothed.tolist().index(slope_along)
    follows_data = plan.is_surface and not plan.explicit_grid
    kept = (support.ample if follows_data else support.occupied) & fits.identified[:, coefficient]
    kept &= transform.is_defined(fits.coefs[:, :, 0] + centres)
    if plan.explicit_grid or not kept.any():
        judge_gaps(rows.axes, plan, support, kept)
    fits = fits.at(kept)
    means = fits.coefs[:, :, 0] + centres
    estimate, terms = transform.value(means), [ErrorTerm(0, transform.gradient(means))]
    if slope_along is not None:
        h = plan.bandwidth[slope_along]
        slopes, gradient = fits.coefs[:, :, coefficient] / h, terms[0].mix
        estimate, terms = (gradient * slopes).sum(axis=1), [ErrorTerm(coefficient, gradient / h)]
        if (bend := transform.gradient_slope(means, slopes)).any():
            terms.append(ErrorTerm(0, bend))
    jittered, points = replace(rows, x=plan.x), plan.points[kept]
    local = LocalProblem(
        jittered, plan.smoothing, windows, points, fits, values, responses, estimate, terms
    )
    if transform.divides:
        local = replace(local, denominator=ErrorTerm(0, np.eye(len(values))[-1] / means[:, -1:]))
    found, usable = plan.smoother.smooth(local)

    # Each score has its own unit, and the first has the outcome's.
    sizes = np.median(abs(responses[:, ::16]), axis=1)
    floors = 1e-9 * sizes + 1e-13 * abs(centres)
    floors[0] += rows.resolution
    rounding = np.maximum(abs(terms[0].mix) @ floors, 1e-100)
    found = replace(found, covariance=found.covariance + np.diag(rounding**2))
    if rows.arms is not None and not plan.smoother.by_fold:
        loads = rows.arms.weights_in(transform, terms[0].mix)
        found = replace(found, dof=allow_for_small_arms(rows, found.dof, support.rows[kept], loads))
        found = _allow_for_rare_events(found, local, support.at(kept), loads)
    if found.denominator is not None and not rows.may_vanish:
        # A count of rows cannot be zero. Its relative variance is their mean leverage.
        leverage = found.denominator[1] ** 2
        usable &= leverage < MOST_LEVERAGE
        dof = np.minimum(found.dof, 1 / leverage.clip(1e-12, 1))
        found = replace(found, dof=dof, denominator=None)
    if plan.allowance != 1:
        found = found.with_se(found.se * plan.allowance)
    if follows_data and coefficient == 0:
        usable &= found.dof >= FEW_DEGREES
    kept[kept] = usable
    warnings = judge_gaps(rows.axes, plan, support, kept)
    return Smoothed(found if usable.all() else found.at(usable), support.at(kept), warnings)


def _allow_for_rare_events(
    found: Estimates, local: LocalProblem, support: Support, loads: Floats
) -> Estimates:
    """The standard error is at least the one that the first stage's risks imply."""
    if local.rows.events is None or support.events is None:
        return found
    # Elsewhere a wider window has already steadied the standard error.
    only_groups = all(axis.is_group for axis in local.rows.axes)
    is_alone = only_groups or not local.rows.allows_for_skew or local.terms[0].coefficient
    surplus = support.events - (_ENOUGH_EVENTS if is_alone else _SOME_EVENTS)
    share = ((1 - surplus / _FADES_OVER).clip(0, 1) * (loads != 0)).max(axis=1)
    if not share.any():
        return found
    windows, weight = local.windows, local.fits.inverse[:, local.terms[0].coefficient]
    packed, noise = polynomials(windows, weight, None, None), windows.sort(local.rows.events.noise)
    located = windows.locate(local.points)
    modelled = total_influence(windows, located, [Piece(packed, loads)], noise, by_cluster=False)
    lacking = (np.sqrt(modelled.covariance.diagonal()) - found.se).clip(min=0)
    return found.with_se(found.se + share * lacking)


def local_means(plan: Plan, values: Floats, weights: Floats | None) -> Floats:
    """The pooled fit to each row of `values`, without its errors (points × scores)."""
    if not len(plan.x):
        return np.average(values, axis=1, weights=weights)[None]
    windows = Windows(plan.x, plan.kernel, weights)
    fits = windows.fit(windows.locate(plan.points), windows.sort(values), np.ones_like(values[:1]))
    return np.where(fits.identified[:, :1] & (fits.near > 0), fits.coefs[:, :, 0], np.nan)


def local_effect(rows: Observations, plan: Plan) -> Floats:
    """The effect on the plan's grid, without its errors. NaN where it cannot be fitted."""
    rows = rows.as_slopes() if rows.is_regression else rows
    with np.errstate(divide="ignore", invalid="ignore"):
        return rows.effect.value(local_means(plan, rows.matrix(rows.effect), rows.weights))
