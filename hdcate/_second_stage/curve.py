"""Estimate the curves of a table of scores on a plan's grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats, median, spans_of
from hdcate._errors import ThinDataWarning
from hdcate._input.sampling import SamplingDesign
from hdcate._second_stage.bandwidths.lepski import ALLOWANCE
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.influence import LocalErrors, Piece, polynomials, total_influence
from hdcate._second_stage.overall import overall
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.scores import Observations, ScoreTable
from hdcate._second_stage.small_arms import allow_for_small_arms
from hdcate._second_stage.smoothers.base import ErrorTerm, LocalProblem
from hdcate._second_stage.smoothers.pooled import MOST_LEVERAGE
from hdcate._second_stage.support import FEW_DEGREES, Support, judge_gaps, marks_of
from hdcate._second_stage.transforms import EFFECT, Mean, Transform
from hdcate._second_stage.windows import Kernel, Windows

# With fewer events than this in an arm, the residuals understate a binary outcome's variance.
_ENOUGH_EVENTS, _SOME_EVENTS = 20, 2
_FADES_OVER = 6  # more events, so that the band has no step


@dataclass(frozen=True)
class Smoothed:
    estimates: Estimates
    support: Support
    warnings: list[ThinDataWarning]


def smooth_curves(
    table: ScoreTable,
    plan: Plan,
    transform: Transform | None = None,
    slope_along: int | None = None,
) -> Smoothed:
    """The shown curves, with their joint covariance. Each has the errors that it would have alone.

    The transform is by default the effect. `slope_along` counts among the by columns.
    """
    curves, transform = table.shown, transform or table.shown[0].effect
    places = [np.flatnonzero(plan.is_of(key)) for key in table.keys]
    if not table.axes:
        estimates = replace(overall(curves, [transform])[0], points=table.keys)
        curve_of = np.repeat(np.arange(len(places)), list(map(len, places)))
        order = curve_of[np.argsort(np.hstack(places))]
        return Smoothed(estimates.at(order), Support.joined(map(Support.of, curves)).at(order), [])
    curves = [rows for rows, at in zip(curves, places, strict=True) if len(at)]
    places = [at for at in places if len(at)]
    kernel, sampling = plan.kernel, table.sampling
    if sampling.strata is not None or (curves[0].is_regression and len(curves) > 1):
        kernel = replace(kernel, merges=False)  # these rows differ in more than their place
    windows = (
        None if curves[0].is_regression else Windows(plan.x, kernel, table.weights, table.clusters)
    )
    fitted = []
    for rows, at in zip(curves, places, strict=True):
        on_curve = replace(plan, points=plan.by_values[at])
        fitted.append(_LocalCurve(rows, on_curve, kernel, windows, transform, slope_along))
    order = np.argsort(np.concatenate(places))
    support = Support.joined(curve.support for curve in fitted).at(order)
    kept = np.concatenate([curve.kept for curve in fitted])
    if plan.explicit_grid or not kept.any():
        judge_gaps(table.grid_axes, plan, support, kept[order])
    fitted = [curve for curve in fitted if curve.kept.any()]
    estimates, usable = plan.smoother.smooth([curve.problem for curve in fitted])
    estimates = _corrected(estimates, fitted, plan)
    if estimates.denominator is not None and not curves[0].may_vanish:
        # A count of rows cannot be zero. Its relative variance is their mean leverage.
        leverage = estimates.denominator[1] ** 2
        usable &= leverage < MOST_LEVERAGE
        dof = np.minimum(estimates.dof, 1 / leverage.clip(1e-12, 1))
        estimates = replace(estimates, dof=dof, denominator=None)
    if plan.follows_data and slope_along is None:
        usable &= estimates.dof >= FEW_DEGREES
    position = np.cumsum(kept) - 1  # among the estimates
    kept[kept] = usable
    kept, chosen = kept[order], position[order][kept[order]]
    warnings = judge_gaps(table.grid_axes, plan, support, kept)
    if not np.array_equal(chosen, np.arange(len(estimates))):
        estimates = estimates.at(chosen)
    return Smoothed(replace(estimates, points=plan.points[kept]), support.at(kept), warnings)


class _LocalCurve:
    """One curve's local fits, at the points where its rows support one."""

    def __init__(
        self,
        rows: Observations,
        plan: Plan,
        kernel: Kernel,
        windows: Windows | None,
        transform: Transform,
        slope_along: int | None,
    ) -> None:
        self._counted = None
        if windows is None:
            # A regression enters as a local polynomial, so there is no ratio of two noisy fits.
            self._counted = Windows(plan.x, kernel, rows.as_slopes(0.5).weights, rows.clusters)
            rows, transform = rows.as_slopes(), Mean(EFFECT)
            windows = Windows(plan.x, kernel, rows.weights, rows.clusters)
        values, located = rows.matrix(transform), windows.locate(plan.points)
        # Centring keeps the digits of an effect that is large beside its noise.
        centres = np.average(values, axis=1, weights=rows.weights)
        responses = windows.sort(values)
        responses -= centres[:, None]
        marks = windows.sort(marks_of(rows)).astype(float)
        fits = windows.fit(located, responses, marks)
        self._counts = self._counted.fit(located, responses, marks) if self._counted else None
        self.support = Support.of(rows, self._counts or fits)

        coefficient = 0 if slope_along is None else 1 + kernel.smoothed.tolist().index(slope_along)
        self.kept = self.support.ample if plan.follows_data else self.support.occupied
        self.kept &= fits.identified[:, coefficient]
        self.kept &= transform.is_defined(fits.coefs[:, :, 0] + centres)
        fits = fits.at(self.kept)
        means = fits.coefs[:, :, 0] + centres
        estimate, terms = transform.value(means), [ErrorTerm(0, transform.gradient(means))]
        if slope_along is not None:
            h = plan.bandwidth[slope_along]
            slopes, gradient = fits.coefs[:, :, coefficient] / h, terms[0].mix
            estimate = (gradient * slopes).sum(axis=1)
            terms = [ErrorTerm(coefficient, gradient / h)]
            if len(values) > 1:
                terms.append(ErrorTerm(0, transform.gradient_slope(means, slopes)))
        denominator = None
        if transform.divides:
            denominator = ErrorTerm(0, transform.relative_gradient(means))
        self.problem = LocalProblem(
            replace(rows, x=plan.x),
            plan.smoothing,
            windows,
            plan.points[self.kept],
            fits,
            values,
            responses,
            estimate,
            terms,
            denominator,
        )
        # Each score has its own unit, and the first has the outcome's.
        floors = 1e-9 * median(abs(responses[:, ::16])) + 1e-13 * abs(centres)
        floors[0] += rows.resolution
        self.rounding, self._transform = np.maximum(abs(terms[0].mix) @ floors, 1e-100), transform

    def corrected(self, se: Floats, dof: Floats) -> tuple[Floats, Floats]:
        """For what the residuals cannot show: a small arm, rare events, or a dose's weights."""
        local, support = self.problem, self.support.at(self.kept)
        if self._counted is not None and self._counts is not None:
            weight = self._counts.inverse[self.kept, local.terms[0].coefficient]
            piece = Piece(polynomials(self._counted, weight, None, None), np.ones((len(se), 1)))
            located = self._counted.locate(local.points)
            errors = LocalErrors(self._counted, located, local.responses, [piece])
            return se, total_influence([errors], local.rows.sampling).dof
        if local.rows.arms is None:
            return se, dof
        loadings = np.array([local.rows.arms.loadings[name] for name in self._transform.scores])
        loads = local.terms[0].mix @ loadings  # points × arms
        dof = allow_for_small_arms(local.rows, dof, support.rows, loads)
        return _allow_for_rare_events(se, local, support, loads), dof


def _corrected(estimates: Estimates, curves: Sequence[_LocalCurve], plan: Plan) -> Estimates:
    rounding = np.concatenate([curve.rounding for curve in curves])
    covariance = estimates.covariance.copy()
    np.fill_diagonal(covariance, covariance.diagonal() + rounding**2)
    estimates = replace(estimates, covariance=covariance)
    if plan.smoother.by_fold:
        return estimates
    se, dof = estimates.se.copy(), estimates.dof.copy()
    for curve, span in zip(curves, spans_of([len(c.rounding) for c in curves]), strict=True):
        se[span], dof[span] = curve.corrected(se[span], dof[span])
    return replace(estimates.with_se(se * (ALLOWANCE if plan.is_adaptive else 1)), dof=dof)


def _allow_for_rare_events(
    se: Floats, local: LocalProblem, support: Support, loads: Floats
) -> Floats:
    """The standard error is at least the one that the first stage's risks imply."""
    if local.rows.events is None or support.events is None:
        return se
    # Elsewhere a wider window has already stabilised the standard error.
    only_groups = all(axis.is_group for axis in local.rows.axes)
    is_alone = only_groups or not local.rows.allows_for_skew or local.terms[0].coefficient
    surplus = support.events - (_ENOUGH_EVENTS if is_alone else _SOME_EVENTS)
    share = ((1 - surplus / _FADES_OVER).clip(0, 1) * (loads != 0)).max(axis=1)
    if not share.any():
        return se
    windows = local.windows if local.rows.clusters is None else local.windows.clustered(None)[0]
    packed = polynomials(windows, local.fits.inverse[:, local.terms[0].coefficient], None, None)
    noise, located = windows.sort(local.rows.events.noise), windows.locate(local.points)
    errors = LocalErrors(windows, located, noise, [Piece(packed, loads)])
    modelled = np.sqrt(total_influence([errors], SamplingDesign()).covariance.diagonal())
    return se + share * (modelled - se).clip(min=0)


def local_means(table: ScoreTable, plan: Plan, transform: Transform) -> Floats:
    """The pooled fit to each of its scores, without errors (points × scores), or NaN."""
    means = np.empty((len(plan.points), len(transform.scores)))
    for key, rows in zip(table.keys, table.shown, strict=True):
        at, values = plan.is_of(key), rows.matrix(transform)
        if not table.axes:
            means[at] = np.average(values, axis=1, weights=rows.weights)
        elif at.any():
            windows = Windows(plan.x, plan.kernel, rows.weights)
            fits = windows.means(plan.by_values[at], values)
            is_fitted = fits.identified[:, :1] & (fits.near > 0)
            means[at] = np.where(is_fitted, fits.coefs[:, :, 0], np.nan)
    return means


def local_effect(table: ScoreTable, plan: Plan) -> Floats:
    """The effect on the plan's grid, without its errors. NaN where it cannot be fitted."""
    effects = np.empty(len(plan.points))
    for key, rows in zip(table.keys, table.shown, strict=True):
        rows, at = rows.as_slopes() if rows.is_regression else rows, plan.is_of(key)
        alone = replace(table, sampling=rows.sampling, curves=(rows,))
        means = local_means(alone, plan.at(plan.points[at]), rows.effect)
        with np.errstate(divide="ignore", invalid="ignore"):
            effects[at] = rows.effect.value(means)
    return effects
