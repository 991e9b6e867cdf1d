"""Bounds on a fit's curve under hidden confounding, and their band."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._errors import (
    HdcateWarning,
    InputError,
    OverlapWarning,
    ThinDataWarning,
    message_of,
    warn,
)
from hdcate._estimands.two_arms import RESIDUAL
from hdcate._input.axes import Axis
from hdcate._messages import option
from hdcate._options import as_list
from hdcate._results.bands import band, grid_table
from hdcate._results.confounding import (
    RIESZ,
    LowerBound,
    overall_means,
    robustness_value,
    with_weights_squared,
)
from hdcate._results.intervals import Estimate, estimate_at
from hdcate._results.parts import only_curve
from hdcate._results.record import Record, Scored
from hdcate._results.state import CurveState
from hdcate._second_stage.curve import local_means, smooth_curves
from hdcate._second_stage.grid import on_each_curve
from hdcate._second_stage.overall import overall
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.support import describe_points
from hdcate._second_stage.transforms import EFFECT, Mean

_MOST_SHARE = 0.99
_SIDES = Axis("bound", "group", ("lower", "upper"), is_label=True)
_POOR_OVERLAP = (
    "Overlap is too poor to estimate the weights' variance without bias, so the bounds use the "
    "squared weights themselves, and lean on the propensity model."
)


@dataclass(frozen=True)
class Strength:
    outcome: float  # the confounder's share of the outcome's residual variance
    treatment: float  # and of the variance of the weights
    rho: float = 1.0
    like: str = ""  # the controls that it was measured from

    @property
    def k(self) -> float:
        return abs(self.rho) * math.sqrt(self.outcome * self.treatment / (1 - self.treatment))


@dataclass(frozen=True)
class Bounds:
    """Two curves, the lower bound and minus the upper one, so one lower band holds for both."""

    strength: Strength
    effect: CurveState  # at the points that have bounds
    both: CurveState
    reach: Floats  # |ρ|σν at each point
    overall: tuple[Estimate, Estimate]
    robustness_value: float
    warnings: tuple[str, ...]

    def table(self, level: float) -> pd.DataFrame:
        estimate, points = self.effect.estimates.estimate, self.effect.estimates.points
        ends = band(self.both, level, "lower", "uniform")
        least, most = ends["estimate"].to_numpy().reshape(2, -1) * [[1], [-1]]
        lower, upper = ends["lower"].to_numpy().reshape(2, -1) * [[1], [-1]]
        size, margin = abs(estimate), np.where(estimate > 0, least - lower, upper - most)
        columns = {"least": least, "most": most, "lower": lower, "upper": upper}
        columns["robustness_value"] = robustness_value(size, self.reach)
        columns["band_robustness_value"] = robustness_value(size - margin, self.reach)
        return grid_table(self.effect.axes, points, estimate=estimate, **columns)


def bounds_of(record: Record, strength: Strength) -> Bounds:
    plan, effect, table = record.plan, record.curve, record.table
    cautions: list[HdcateWarning] = []
    if strength.like and max(strength.outcome, strength.treatment) > _MOST_SHARE:
        cautions.append(
            HdcateWarning(
                f"No hidden confounder can be as strong as {strength.like}: it would have to "
                f"explain {strength.outcome:.0%} of what the controls leave of the outcome, and "
                f"{strength.treatment:.0%} for the treatment. The bounds cap each share at "
                f"{_MOST_SHARE:.0%}. Benchmark on a weaker control."
            )
        )
        shares = np.minimum([strength.outcome, strength.treatment], _MOST_SHARE).tolist()
        strength = replace(strength, outcome=shares[0], treatment=shares[1])
    rows = required_rows(record, debiased=True)
    bound = LowerBound(strength.k, rows.effect.divides)
    riesz = local_means(replace(table, curves=(rows,)), plan, Mean(RIESZ))
    if not (riesz > 0).all() or overall_means(rows)[0, 2] <= 0:
        rows = required_rows(record, debiased=False)
        cautions.append(OverlapWarning(_POOR_OVERLAP))
    mirrored = replace(rows, scores={**rows.scores, EFFECT: -rows.scores[EFFECT]})
    sides = (replace(side, label={"bound": k}) for k, side in enumerate((rows, mirrored)))
    both = replace(table, curves=tuple(sides), labels=(_SIDES,))
    points = on_each_curve(both.keys, plan.points)
    estimates = smooth_curves(both, plan.at(points), bound).estimates
    halves = [[tuple(p[1:]) for p in estimates.points if p[0] == side] for side in (0, 1)]
    shared = set(halves[0]) & set(halves[1])
    estimates = estimates.at(np.array([point in shared for point in halves[0] + halves[1]]))
    kept = np.array([tuple(point) in shared for point in plan.points])
    if not kept.all():
        where = describe_points(effect.axes, plan.points, ~kept)
        cautions.append(
            ThinDataWarning(f"Too few rows measure the variances at {where}, so it has no bounds.")
        )
    warn(*cautions)
    least, most = (overall([side], [bound])[0] for side in (rows, mirrored))
    means, scale = overall_means(rows), max(abs(strength.rho), 1e-150)
    reach = bound.reach(local_means(replace(table, curves=(rows,)), plan, bound)[kept])
    distance = abs(LowerBound(0, bound.divides).value(means))
    return Bounds(
        strength,
        replace(effect, estimates=effect.estimates.at(kept)),
        effect.derived(estimates, effect.quantity, axes=both.grid_axes),
        scale * reach,
        (estimate_at(least, 0, "Least"), estimate_at(most, 0, "Most")),
        float(robustness_value(distance, scale * bound.reach(means))[0]),
        (*effect.warnings, *map(message_of, cautions)),
    )


def required_rows(scored: Scored, debiased: bool) -> Observations:
    curve = only_curve(scored, "sensitivity()")
    if (rows := with_weights_squared(scored, debiased)) is not None:
        return rows
    scoring = scored.settings.scoring
    if scoring is None:
        lack, remedy = "more than scores", "Fit with hdcate.estimate"
    elif scoring.outcomes[0] in scoring.survival:
        lack, remedy = "an outcome that is not censored", "It has no bounds for a survival outcome"
    elif "weight" in as_list(scoring.missing):
        lack, remedy = "every row's outcome", f"Fit again with {option('missing', 'drop')}"
    elif RESIDUAL in curve.scores:
        lack, remedy = "no propensity of 0 or 1", f"Fit again with {option('clip', 0.01)}"
    elif scored.reference:
        lack, remedy = "a treatment of two arms", "Fit again on the rows of these two arms alone"
    else:
        lack, remedy = "each row's residual, which this result lacks", "Fit with hdcate.estimate"
    raise InputError(f"sensitivity() needs {lack}. {remedy}.")


def overall_bounds(bounds: Bounds, level: float) -> dict[str, float]:
    """Each limit is one-sided, and the two hold together."""
    least, negated = bounds.overall
    lower, upper = least.interval(level)[0], -negated.interval(level)[0]
    return {"least": least.estimate, "most": -negated.estimate, "lower": lower, "upper": upper}
