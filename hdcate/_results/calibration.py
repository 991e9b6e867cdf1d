"""Whether the propensity agrees with the share of rows that are treated, along the grid."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hdcate._arrays import Bools
from hdcate._errors import OverlapWarning
from hdcate._messages import named
from hdcate._results.record import Scored
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.support import describe_points
from hdcate._second_stage.windows import Windows

_MOST_POINTS = 100
_STANDARD_ERRORS = 5
_WIDE_GAP, _FEWEST_IN_GAP, _BY_CHANCE = 0.1, 40, 1e-6  # a share of the rows, and their number


def calibration_warnings(
    scored: Scored, curve: int, plan: Plan, estimates: Estimates
) -> Iterator[OverlapWarning]:
    """An arm that is scarcer than its propensity says is weighted too little."""
    rows, on_curve = scored.table.shown[curve], plan.is_of(scored.table.keys[curve])
    if rows.propensity is None or rows.treated is None or not rows.axes:
        return
    yield from _gap_warnings(scored, rows, plan, on_curve)
    treated = rows.treated.astype(float)
    propensity = np.where(np.isnan(rows.propensity), treated, rows.propensity)
    step = 1 + on_curve.sum() // _MOST_POINTS if len(plan.kernel.smoothed) else 1
    chosen = np.flatnonzero(on_curve)[::step]
    points = plan.points[chosen]
    windows = Windows(plan.x, replace(plan.kernel, degree=0), rows.weights)
    fits = windows.means(plan.by_values[chosen], np.array([treated, propensity]))
    seen, expected = fits.coefs[:, :, 0].T.clip(1e-9, 1 - 1e-9)
    count = fits.effective[:, 0] if rows.clusters is None else estimates.dof[chosen]
    # The arcsine makes a share's variance 1/(4 · count), however rare the arm.
    z = 2 * np.sqrt(count) * np.abs(np.arcsin(seen**0.5) - np.arcsin(expected**0.5))
    ratios = np.log2([seen / expected, (1 - seen) / (1 - expected)])
    wrong = (z > _STANDARD_ERRORS) & (np.abs(ratios).max(axis=0) > 1)
    if not wrong.any():
        return
    remedy = "Give the propensity a more flexible model, such as powers of the by column."
    if scored.settings.scoring and scored.settings.scoring.propensity is not None:
        remedy = f"Check the values given as {named('propensity')}."
    worst, where = (z * wrong).argmax(), describe_points(scored.table.grid_axes, points, wrong)
    yield OverlapWarning(
        f"The propensity does not fit at {where}: at "
        f"worst, {seen[worst]:.0%} of the rows nearby are treated and it expects "
        f"{expected[worst]:.0%}. There the band rests on the outcome model, and may not cover. "
        + remedy
    )


def _gap_warnings(
    scored: Scored, rows: Observations, plan: Plan, on_curve: Bools
) -> Iterator[OverlapWarning]:
    """A stretch that one arm skips. In a small sample, no propensity there comes near zero."""
    if (
        rows.arms is None
        or rows.clusters is not None
        or len(rows.axes) > 1
        or rows.axes[0].is_group
    ):
        return
    every, fewest = np.sort(rows.x[0]), max(_WIDE_GAP * len(rows), _FEWEST_IN_GAP)
    for name, members in zip(rows.arms.names, rows.arms.members, strict=True):
        x, grid = np.sort(rows.x[0, members]), plan.by_values[on_curve, 0]
        below = every.searchsorted(x)
        if (below[1:] - below[:-1]).max(initial=0) < fewest:
            continue
        above = np.searchsorted(x, grid).clip(1, len(x) - 1)
        low, high = x[above - 1], x[above]
        others = np.searchsorted(every, high) - np.searchsorted(every, low, "right")
        is_wide = (others >= fewest) & ((1 - members.mean()) ** others.clip(0) < _BY_CHANCE)
        if (in_gap := is_wide & (low < grid) & (grid < high)).any():
            where = describe_points(scored.table.grid_axes, plan.points[on_curve], in_gap)
            yield OverlapWarning(
                f"Overlap is weak at {where}: none of the {others[in_gap].max():,} nearest rows is "
                f"{name}. There the band rests on the outcome model, and may not cover."
            )
