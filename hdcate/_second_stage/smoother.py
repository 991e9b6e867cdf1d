"""Estimate one curve on a plan's grid."""

from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import ThinDataWarning
from hdcate._second_stage.arms import allow_for_arms
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.paper import paper
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.pooled import modelled_se, pooled
from hdcate._second_stage.support import FEW_DEGREES, Support, judge_gaps, marks_of
from hdcate._second_stage.windows import LocalFits, Windows

# With fewer events than this in an arm, the residuals understate a binary outcome's variance.
_ENOUGH_EVENTS = 20


@dataclass(frozen=True)
class Target:
    """What to estimate. The default is the effect."""

    arms: Floats | None = None  # the weights of E[Y(0)] and E[Y(1)]: two, or two for each point
    slope_along: int | None = None


@dataclass(frozen=True)
class Smoothed:
    estimates: Estimates
    support: Support
    kept: Bools  # among the plan's points
    warnings: list[ThinDataWarning]


def smooth_target(rows: Observations, plan: Plan, target: Target) -> Smoothed:
    windows = Windows(plan.x, plan.kernel, rows.weights, rows.clusters)
    values = rows.scores[None] if target.arms is None else rows.by_arm
    assert values is not None
    # Centring keeps the digits of an effect that is large beside its noise.
    centres = values.mean(axis=1)
    responses = windows.sort(values)
    responses -= centres[:, None]
    marks = windows.sort(marks_of(rows)).astype(float)
    fits = windows.fit(windows.locate(plan.points), responses, marks)
    support = Support.of(fits)

    coefficient, per_unit = 0, 1.0
    if target.slope_along is not None:
        coefficient = 1 + plan.kernel.smoothed.tolist().index(target.slope_along)
        per_unit = 1 / plan.kernel.bandwidth[target.slope_along]
    follows_data = plan.is_surface and not plan.explicit_grid
    kept = (support.ample if follows_data else support.occupied) & fits.identified[:, coefficient]
    if plan.explicit_grid or not kept.any():
        judge_gaps(rows.axes, plan, support, kept)

    points, fits = plan.points[kept], _fits_at(fits, kept)
    mix = _mix(np.ones(1) if target.arms is None else target.arms, kept) * per_unit
    if plan.smoothing.method == "paper":
        response = mix[0] @ (values - centres[:, None])
        found, usable = paper(
            plan.x, rows.folds, plan.kernel, points, response, coefficient, plan.smoothing
        )
    else:
        found, usable = pooled(windows, points, fits, responses, mix, coefficient, plan.smoothing)
    rounding = rows.resolution + 1e-9 * float(responses[:, ::16].std()) + 1e-13 * abs(centres).max()
    found = replace(
        found,
        estimate=found.estimate + (mix @ centres if coefficient == 0 else 0),
        covariance=found.covariance + np.diag((max(rounding, 1e-100) * abs(mix).sum(axis=1)) ** 2),
    )
    arms = _mix(np.ones(2) if target.arms is None else target.arms, kept) * per_unit
    found = replace(found, dof=allow_for_arms(rows, found.dof, support.rows[kept], arms))
    if rows.binary is not None and support.events is not None and plan.smoothing.method != "paper":
        few = ((support.events[kept] < _ENOUGH_EVENTS) & (arms != 0)).any(axis=1)
        if few.any():
            noise = windows.sort(rows.binary.noise)
            floor = modelled_se(windows, points, fits, noise, arms, coefficient)
            found = found.with_se(np.maximum(found.se, floor * few))

    if follows_data and coefficient == 0:
        usable &= found.dof >= FEW_DEGREES
    kept[kept] = usable
    warnings = judge_gaps(rows.axes, plan, support, kept)
    return Smoothed(found if usable.all() else found.at(usable), support.at(kept), kept, warnings)


def levels_of(rows: Observations, plan: Plan, values: Floats) -> Floats:
    """The pooled fit to each row of `values`, without its errors (points × curves)."""
    windows = Windows(plan.x, plan.kernel, rows.weights)
    fits = windows.fit(windows.locate(plan.points), windows.sort(values), np.ones((1, len(rows))))
    return np.where(fits.identified[:, :1] & (fits.near > 0), fits.coefs[:, :, 0], np.nan)


def _mix(weights: Floats, kept: Bools) -> Floats:
    return np.broadcast_to(weights, (len(kept), weights.shape[-1]))[kept].astype(float)


def _fits_at(fits: LocalFits, kept: Bools) -> LocalFits:
    return LocalFits(**{name: values[kept] for name, values in vars(fits).items()})
