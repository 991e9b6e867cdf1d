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
from hdcate._second_stage.smoothers.base import LocalProblem, Term
from hdcate._second_stage.strata import allow_for_strata
from hdcate._second_stage.support import FEW_DEGREES, Support, judge_gaps, marks_of
from hdcate._second_stage.transforms import Transform
from hdcate._second_stage.windows import Windows

# With fewer events than this in a stratum, the residuals understate a binary outcome's variance.
_ENOUGH_EVENTS, _SOME_EVENTS = 20, 2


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
    windows, values = (
        Windows(plan.x, plan.kernel, rows.weights, rows.clusters),
        rows.matrix(transform),
    )
    # Centring keeps the digits of an effect that is large beside its noise.
    centres = values.mean(axis=1)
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
    estimate, terms = transform.value(means), [Term(0, transform.gradient(means))]
    if slope_along is not None:
        h = plan.bandwidth[slope_along]
        slopes, gradient = fits.coefs[:, :, coefficient] / h, terms[0].mix
        estimate, terms = (gradient * slopes).sum(axis=1), [Term(coefficient, gradient / h)]
        if (bend := transform.gradient_slope(means, slopes)).any():
            terms.append(Term(0, bend))
    jittered, points = replace(rows, x=plan.x), plan.points[kept]
    local = LocalProblem(
        jittered, plan.smoothing, windows, points, fits, values, responses, estimate, terms
    )
    if transform.divides:
        local = replace(local, denominator=Term(0, np.eye(len(values))[-1] / means[:, -1:]))
    found, usable = plan.smoother.smooth(local)

    rounding = rows.resolution + 1e-9 * float(responses[:, ::16].std()) + 1e-13 * abs(centres).max()
    rounding = max(rounding, 1e-100) * abs(terms[0].mix).sum(axis=1)
    found = replace(found, covariance=found.covariance + np.diag(rounding**2))
    if rows.strata is not None and not plan.smoother.by_fold:
        loads = rows.strata.weights_in(transform, terms[0].mix)
        found = replace(found, dof=allow_for_strata(rows, found.dof, support.rows[kept], loads))
        found = _allow_for_rare_events(found, local, support.at(kept), loads)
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
    is_alone = only_groups or local.rows.as_published or local.terms[0].coefficient
    few = ((support.events < (_ENOUGH_EVENTS if is_alone else _SOME_EVENTS)) & (loads != 0)).any(
        axis=1
    )
    if not few.any():
        return found
    windows, weight = local.windows, local.fits.inverse[:, local.terms[0].coefficient]
    packed, noise = polynomials(windows, weight, None, None), windows.sort(local.rows.events.noise)
    located = windows.locate(local.points)
    modelled = total_influence(windows, located, [Piece(packed, loads)], noise, by_cluster=False)
    return found.with_se(np.maximum(found.se, np.sqrt(modelled.covariance.diagonal()) * few))


def local_means(plan: Plan, values: Floats, weights: Floats | None) -> Floats:
    """The pooled fit to each row of `values`, without its errors (points × scores)."""
    if not len(plan.x):
        return np.average(values, axis=1, weights=weights)[None]
    windows = Windows(plan.x, plan.kernel, weights)
    fits = windows.fit(windows.locate(plan.points), windows.sort(values), np.ones_like(values[:1]))
    return np.where(fits.identified[:, :1] & (fits.near > 0), fits.coefs[:, :, 0], np.nan)


def local_effect(rows: Observations, plan: Plan) -> Floats:
    """The effect on the plan's grid, without its errors. NaN where it cannot be fitted."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return rows.effect.value(local_means(plan, rows.matrix(rows.effect), rows.weights))
