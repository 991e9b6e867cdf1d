"""Further curves and tables from a fit's scores."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._errors import InputError, ThinDataWarning, counted, message_of, warn
from hdcate._estimands.two_arms import ARMS
from hdcate._input.axes import read_axes
from hdcate._results.analysis import Analysis, possible_means, uninformative_warnings
from hdcate._results.averages import WIDEST_LOG_MARGIN, ratio_noun
from hdcate._results.bands import band
from hdcate._results.intervals import Estimate
from hdcate._results.state import CurveState, Quantity, curve_state
from hdcate._second_stage.curve import Smoothed, local_means, smooth_curve
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.regression import MOST_COEFFICIENTS, best_linear
from hdcate._second_stage.support import describe_points, thinness_warnings
from hdcate._second_stage.transforms import DENOMINATOR, LogRatio, Mean


def slope(analysis: Analysis, axis: int, quantity: Quantity) -> CurveState:
    if analysis.plan.kernel.degree == 0:
        raise InputError("A local constant fit has no slope. Use resmooth(degree=1).derivative().")
    rows = analysis.scored.rows
    plan = analysis.plan.for_curve(rows, rows.effect, axis)
    return _state(analysis, smooth_curve(rows, plan, rows.effect, axis), quantity)


def potential_outcome(analysis: Analysis, arm: str) -> CurveState:
    rows, outcome = analysis.scored.rows, _outcome(analysis)
    label = f"Mean {outcome} if {arm}{analysis.scored.estimand.among}"
    transform = rows.mean_of(arm)
    smoothed = smooth_curve(rows, analysis.plan.for_curve(rows, transform, None), transform)
    return _state(
        analysis,
        smoothed,
        Quantity(
            f"mean outcome if {arm}", label, possible=possible_means(analysis.scored, analysis.plan)
        ),
    )


def ratio(analysis: Analysis) -> CurveState:
    rows, plan, outcome = analysis.scored.rows, analysis.plan, _outcome(analysis)
    transform = LogRatio(*reversed(ARMS))
    for arm in ARMS:
        plan = plan.for_curve(rows, rows.mean_of(arm), None)
    positive = local_means(plan, rows.matrix(transform), rows.weights).min(axis=1) > rows.resolution
    warnings = []
    if not positive.all():
        finding = (
            "A ratio needs both mean outcomes to be positive, and they are not at "
            + describe_points(rows.axes, plan.points, ~positive)
        )
        if not positive.any():
            raise InputError(f"{finding}. Use the effect, which is their difference.")
        warnings.append(ThinDataWarning(f"{finding}. Those points are left out."))
    smoothed = smooth_curve(rows, plan.at(plan.points[positive], explicit=False), transform)
    noun, among = ratio_noun(rows), analysis.scored.estimand.among
    quantity = Quantity(
        noun, f"{noun.capitalize()}{among}: {outcome}, treated over untreated", True
    )
    smoothed = replace(smoothed, warnings=warnings + smoothed.warnings)
    return _state(analysis, _informative_ratios(analysis, smoothed), quantity)


def _informative_ratios(analysis: Analysis, smoothed: Smoothed) -> Smoothed:
    found, axes, smoothing = smoothed.estimates, analysis.scored.rows.axes, analysis.plan.smoothing
    logs = curve_state(axes, found, Quantity("", ""), smoothing.seed, smoothing.n_boot)
    margin = band(logs, 0.95, "two-sided", "uniform")["upper"].to_numpy() - found.estimate
    vague, kept = margin > WIDEST_LOG_MARGIN, margin <= 2 * WIDEST_LOG_MARGIN
    if not vague.any():
        return smoothed
    finding = (
        f"The data say nothing about the ratio at {describe_points(axes, found.points, vague)}: "
        "a mean outcome may be zero there, and a limit is over 1,000 times the estimate"
    )
    if not kept.any():
        raise InputError(f"{finding}. Use a wider bandwidth, or the effect, which is a difference.")
    absurd = f" Left out {counted(int((~kept).sum()), 'point')} where it is over a million times."
    warning = ThinDataWarning(f"{finding}. Ignore the estimate there.{absurd * (not kept.all())}")
    return Smoothed(found.at(kept), smoothed.support.at(kept), [*smoothed.warnings, warning])


def compliers(analysis: Analysis) -> CurveState:
    rows, transform = analysis.scored.rows, Mean(DENOMINATOR)
    rows = replace(rows, resolution=1e-9)
    smoothed = smooth_curve(rows, analysis.plan.for_curve(rows, transform, None), transform)
    return _state(analysis, smoothed, Quantity("share of compliers", "Share of compliers"))


def effect_at(analysis: Analysis, points: Floats) -> Estimates:
    rows = analysis.scored.rows
    smoothed = smooth_curve(rows, analysis.plan.at(points, explicit=True), rows.effect)
    found = smoothed.estimates
    for warning in thinness_warnings(rows, analysis.plan, found, smoothed.support):
        warn(warning)
    return found


def linear_summary(analysis: Analysis, columns: list[Any] | None) -> list[Estimate]:
    scored, rows = analysis.scored, analysis.scored.rows
    own = {axis.name: (axis, x) for axis, x in zip(rows.axes, rows.x, strict=True)}
    names = list(own) if columns is None else columns
    if others := [name for name in names if name not in list(own)]:
        axes, x = read_axes(scored.further_columns(others, "best_linear()"))
        own |= {axis.name: (axis, values) for axis, values in zip(axes, x, strict=True)}
        for warning in scored.not_adjusted_for(others):
            warn(warning)
    chosen = [own[name] for name in names]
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
        regressors.append(
            values[:, None] == np.arange(1, len(axis.levels)) if axis.is_group else values
        )
    found = best_linear(rows, np.column_stack(regressors), terms)
    return [
        Estimate(term, float(estimate), float(se), float(dof))
        for term, estimate, se, dof in zip(
            ["(intercept)", *terms], found.estimate, found.se, found.dof, strict=True
        )
    ]


def coefficient_table(coefficients: list[Estimate], level: float) -> pd.DataFrame:
    return pd.DataFrame(
        [
            (one.what, one.estimate, one.se, *one.interval(level), one.p_value)
            for one in coefficients
        ],
        columns=["term", "estimate", "se", "lower", "upper", "p_value"],
    )


def _outcome(analysis: Analysis) -> Hashable:
    if analysis.scored.settings.scoring is None:
        raise InputError(
            "This result has scores for the effect only. The potential outcomes need "
            "hdcate.estimate."
        )
    return analysis.scored.settings.scoring.outcome


def _state(analysis: Analysis, smoothed: Smoothed, quantity: Quantity) -> CurveState:
    state = curve_state(
        analysis.scored.rows.axes,
        smoothed.estimates,
        quantity,
        analysis.plan.smoothing.seed,
        analysis.plan.smoothing.n_boot,
        planned=analysis.plan.points if analysis.planned is None else analysis.planned,
        matched=analysis.plan.matched,
    )
    warnings = [*smoothed.warnings, *uninformative_warnings(state)]
    for warning in warnings:
        warn(warning)
    return replace(state, warnings=tuple(map(message_of, warnings)))
