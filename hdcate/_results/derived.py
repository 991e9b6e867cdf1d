"""Further curves and tables from a fit's scores."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import InputError, ThinDataWarning, counted, message_of, warn
from hdcate._estimands.two_arms import ARMS
from hdcate._input.axes import read_axes
from hdcate._results.analysis import outcome_of, possible_means, uninformative_warnings
from hdcate._results.averages import WIDEST_LOG_MARGIN, arm_means, overall_ratio, ratio_noun
from hdcate._results.bands import band
from hdcate._results.further_columns import further_columns, not_adjusted_for
from hdcate._results.intervals import Estimate
from hdcate._results.parts import only_curve
from hdcate._results.record import Record
from hdcate._results.state import CurveState, Quantity
from hdcate._second_stage.curve import Smoothed, local_means, smooth_curves
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.regression import MOST_COEFFICIENTS, best_linear
from hdcate._second_stage.support import describe_points, thinness_warnings
from hdcate._second_stage.transforms import DENOMINATOR, LogRatio, Mean


def slope(record: Record, axis: int, quantity: Quantity) -> CurveState:
    table, along = record.table, axis - len(record.table.shown_labels)
    if record.plan.kernel.degree == 0:
        raise InputError("A local constant fit has no slope. Use resmooth(degree=1).derivative().")
    plan = record.plan.for_curve(table, table.shown[0].effect, along)
    return _state(record, smooth_curves(table, plan, slope_along=along), quantity)


def potential_outcome(record: Record, arm: str) -> CurveState:
    table, outcome = record.table, _outcome(record)
    transform = table.shown[0].mean_of(arm)
    smoothed = smooth_curves(table, record.plan.for_curve(table, transform, None), transform)
    mean = "Mean " + "outcome" * (not outcome)
    phrases = (mean, outcome), (f" if {arm}", ""), (record.estimand.among, "")
    possible = possible_means(table, record.plan)
    quantity = Quantity(f"mean outcome if {arm}", phrases, False, possible, False, outcome)
    whole = None if table.shown_labels else arm_means(table.shown[0])[ARMS.index(arm)]
    return replace(_state(record, smoothed, quantity), overall=whole)


def ratio(record: Record) -> CurveState:
    table, plan, outcome = record.table, record.plan, _outcome(record)
    transform = LogRatio(*reversed(ARMS))
    for arm in ARMS:
        plan = plan.for_curve(table, table.shown[0].mean_of(arm), None)
    resolution = sum(
        plan.is_of(k) * c.resolution for k, c in zip(table.keys, table.shown, strict=True)
    )
    positive = local_means(table, plan, transform).min(axis=1) > resolution
    warnings = []
    if not positive.all():
        finding = (
            "A ratio needs both mean outcomes to be positive, and they are not at "
            + describe_points(table.grid_axes, plan.points, ~positive)
        )
        if not positive.any():
            raise InputError(f"{finding}. Use the effect, which is their difference.")
        warnings.append(ThinDataWarning(f"{finding}. Those points are left out."))
    smoothed = smooth_curves(table, plan.at(plan.points[positive]), transform)
    noun = max(map(ratio_noun, table.shown), key=len)  # a risk ratio only if all are
    phrases = [(noun.capitalize(), ""), (record.estimand.among, "")]
    phrases += [(": ", outcome)] * bool(outcome)
    quantity = Quantity(noun, (*phrases, (", treated over untreated", "")), True, outcome=outcome)
    smoothed = replace(smoothed, warnings=warnings + smoothed.warnings)
    state = _state(record, _informative_ratios(record, smoothed), quantity)
    return replace(state, overall=None if table.shown_labels else overall_ratio(table.shown[0]))


def _informative_ratios(record: Record, smoothed: Smoothed) -> Smoothed:
    estimates, axes = smoothed.estimates, record.curve.axes
    logs = record.curve.derived(estimates, Quantity("", ()))
    margin = band(logs)["upper"].to_numpy() - estimates.estimate
    vague, kept = margin > WIDEST_LOG_MARGIN, margin <= 2 * WIDEST_LOG_MARGIN
    if not vague.any():
        return smoothed
    finding = (
        f"The data say nothing about the ratio at {describe_points(axes, estimates.points, vague)}:"
        " a mean outcome may be zero there, and a limit is over 1,000 times the estimate"
    )
    if not kept.any():
        raise InputError(f"{finding}. Use a wider bandwidth, or the effect, which is a difference.")
    absurd = f" Left out {counted(int((~kept).sum()), 'point')} where it is over a million times."
    warning = ThinDataWarning(f"{finding}. Ignore the estimate there.{absurd * (not kept.all())}")
    return Smoothed(estimates.at(kept), smoothed.support.at(kept), [*smoothed.warnings, warning])


def compliers(record: Record) -> CurveState:
    table, transform = record.table.mapped(partial(replace, resolution=1e-9)), Mean(DENOMINATOR)
    smoothed = smooth_curves(table, record.plan.for_curve(table, transform, None), transform)
    return _state(record, smoothed, Quantity("share of compliers", (("Share of compliers", ""),)))


def effect_at(record: Record, points: Floats) -> Estimates:
    smoothed = smooth_curves(record.table, record.plan.at(points, explicit=True))
    warn(*thinness_warnings(record.table, record.plan, smoothed.estimates, smoothed.support))
    return smoothed.estimates


def linear_summary(record: Record, columns: list[Any] | None) -> list[Estimate]:
    rows = only_curve(record, "best_linear()")
    known = {axis.name: (axis, x) for axis, x in zip(rows.axes, rows.x, strict=True)}
    names = list(known) if columns is None else columns
    if others := [name for name in names if name not in list(known)]:
        axes, x = read_axes(further_columns(record, others, "best_linear()"))
        known |= {axis.name: (axis, values) for axis, values in zip(axes, x, strict=True)}
        warn(*not_adjusted_for(record, others))
    chosen = [known[name] for name in names]
    size = sum(len(axis.levels) - 1 if axis.is_group else 1 for axis, _ in chosen)
    if size > min(MOST_COEFFICIENTS, len(rows) // 2):
        raise InputError(
            f"The linear summary would have {size:,} coefficients. The limit is "
            f"{MOST_COEFFICIENTS}, and half the rows. Choose fewer columns."
        )
    terms, regressors = [], [np.empty((len(rows), 0))]
    for axis, values in chosen:
        # The first group is the reference.
        terms += [f"{axis.name}={level}" for level in axis.levels[1:]] or [str(axis.name)]
        indicators = values[:, None] == np.arange(1, len(axis.levels))
        regressors.append(indicators if axis.is_group else values)
    fitted = best_linear(rows, np.column_stack(regressors), terms).T.tolist()
    return [Estimate(term, *row) for term, row in zip(["(intercept)", *terms], fitted, strict=True)]


def _outcome(record: Record) -> str:
    if record.settings.scoring is None:
        raise InputError(
            "This result has scores for the effect only. The potential outcomes need "
            "hdcate.estimate."
        )
    return outcome_of(record)


def _state(record: Record, smoothed: Smoothed, quantity: Quantity) -> CurveState:
    state = record.curve.derived(smoothed.estimates, quantity)
    warnings = [*smoothed.warnings, *uninformative_warnings(state)]
    warn(*warnings)
    return replace(state, warnings=tuple(map(message_of, warnings)))
