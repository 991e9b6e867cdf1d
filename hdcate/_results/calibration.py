"""Whether the propensity agrees with the share of rows that are treated, along the grid."""

from dataclasses import replace

import numpy as np

from hdcate._errors import OverlapWarning
from hdcate._messages import named
from hdcate._results.scored import Scored
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.support import describe_points
from hdcate._second_stage.windows import Windows

_MOST_POINTS = 100
_STANDARD_ERRORS = 5


def calibration_warnings(scored: Scored, plan: Plan, estimates: Estimates) -> list[OverlapWarning]:
    """An arm that is scarcer than its propensity says is weighted too little."""
    rows, propensity = scored.rows, scored.propensity
    if propensity is None or scored.treated is None or not rows.axes:
        return []
    step = 1 + len(estimates) // _MOST_POINTS if len(plan.kernel.smoothed) else 1
    points = estimates.points[::step]
    windows = Windows(plan.x, replace(plan.kernel, degree=0), rows.weights)
    responses = windows.sort(np.array([scored.treated, propensity]))
    fits = windows.fit(windows.locate(points), responses, np.ones((1, len(rows))))
    seen, expected = fits.coefs[:, :, 0].T.clip(1e-9, 1 - 1e-9)
    count = fits.effective[:, 0] if rows.clusters is None else estimates.dof[::step]
    # The arcsine makes a share's variance 1/(4 · count), however rare the arm.
    z = 2 * np.sqrt(count) * np.abs(np.arcsin(seen**0.5) - np.arcsin(expected**0.5))
    ratios = np.log2([seen / expected, (1 - seen) / (1 - expected)])
    wrong = (z > _STANDARD_ERRORS) & (np.abs(ratios).max(axis=0) > 1)
    if not wrong.any():
        return []
    remedy = "Give the propensity a more flexible model, such as powers of the by column."
    if scored.settings.scoring and scored.settings.scoring.propensity is not None:
        remedy = f"Check the values given as {named('propensity')}."
    worst = (z * wrong).argmax()
    return [
        OverlapWarning(
            f"The propensity does not fit at {describe_points(rows.axes, points, wrong)}: at "
            f"worst, {seen[worst]:.0%} of the rows nearby are treated and it expects "
            f"{expected[worst]:.0%}. There the band rests on the outcome model, and may not cover. "
            + remedy
        )
    ]
