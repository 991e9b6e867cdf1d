"""Further curves and tables from a fit's scores."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._errors import HdcateWarning, InputError, ThinDataWarning, warn
from hdcate._input.axes import read_axes
from hdcate._input.folds import ARM_NAMES
from hdcate._results.analysis import Analysis
from hdcate._results.intervals import Estimate
from hdcate._results.state import CurveState, Quantity, curve_state
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.regression import MOST_COEFFICIENTS, best_linear
from hdcate._second_stage.smoother import Target, levels_of, smooth_target
from hdcate._second_stage.support import describe_points, thinness_warnings


def slope(analysis: Analysis, axis: int, quantity: Quantity) -> CurveState:
    if analysis.plan.kernel.degree == 0:
        raise InputError("A local constant fit has no slope. Use resmooth(degree=1).derivative().")
    smoothed = smooth_target(analysis.scored.rows, analysis.plan, Target(slope_along=axis))
    return _state(analysis, smoothed.estimates, quantity, [*smoothed.warnings])


def potential_outcome(analysis: Analysis, arm: int) -> CurveState:
    _scores_by_arm(analysis)
    smoothed = smooth_target(analysis.scored.rows, analysis.plan, Target(arms=np.eye(2)[arm]))
    name, outcome = ARM_NAMES[arm], analysis.scored.settings["outcome"]
    quantity = Quantity(f"mean outcome if {name}", f"Mean {outcome} if {name}")
    return _state(analysis, smoothed.estimates, quantity, [*smoothed.warnings])


def ratio(analysis: Analysis) -> CurveState:
    rows, plan = analysis.scored.rows, analysis.plan
    if plan.smoothing.method == "paper":
        raise InputError('The paper has no ratio. Use resmooth(method="pooled").ratio().')
    means = levels_of(rows, plan, _scores_by_arm(analysis))
    positive = means.min(axis=1) > rows.resolution
    warnings: list[HdcateWarning] = []
    if not positive.all():
        finding = (
            "A ratio needs both mean outcomes to be positive, and they are not at "
            + describe_points(rows.axes, plan.points, ~positive)
        )
        if not positive.any():
            raise InputError(f"{finding}. Use the effect, which is their difference.")
        warnings.append(ThinDataWarning(f"{finding}. Those points are left out."))
    means = means[positive]
    # The delta method, on the logarithm.
    target = Target(arms=np.array([-1, 1]) / means)
    smoothed = smooth_target(rows, plan.at(plan.points[positive], explicit=False), target)
    logarithm = np.log(means[:, 1] / means[:, 0])[smoothed.kept]
    noun = "risk ratio" if rows.binary and rows.binary.two_valued else "ratio of mean outcomes"
    label = f"{noun.capitalize()}: {analysis.scored.settings['outcome']}, treated over untreated"
    estimates = replace(smoothed.estimates, estimate=logarithm)
    return _state(analysis, estimates, Quantity(noun, label, True), warnings + smoothed.warnings)


def effect_at(analysis: Analysis, points: Floats) -> Estimates:
    plan: Plan = analysis.plan.at(points, explicit=True)
    smoothed = smooth_target(analysis.scored.rows, plan, Target())
    found = smoothed.estimates
    for warning in thinness_warnings(analysis.scored.rows, points, smoothed.support, found.dof):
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
        Estimate(term, *map(float, values))
        for term, *values in zip(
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


def _scores_by_arm(analysis: Analysis) -> Floats:
    if analysis.scored.rows.by_arm is None:
        raise InputError(
            "This result has scores for the effect only. The potential outcomes need "
            "hdcate.estimate."
        )
    return analysis.scored.rows.by_arm


def _state(
    analysis: Analysis, estimates: Estimates, quantity: Quantity, warnings: list[HdcateWarning]
) -> CurveState:
    for warning in warnings:
        warn(warning)
    return curve_state(
        analysis.scored.rows.axes,
        estimates,
        quantity,
        analysis.plan.smoothing.seed,
        analysis.plan.smoothing.n_boot,
        warnings=tuple(map(str, warnings)),
        planned=analysis.plan.points if analysis.planned is None else analysis.planned,
        matched=analysis.plan.matched,
    )
