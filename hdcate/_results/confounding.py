"""How far a hidden confounder could move the effect, as a transform of smoothed scores.

These are the bounds of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022), at each point.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._estimands.two_arms import ARMS, RESIDUAL
from hdcate._results.record import Scored
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT, Transform

RIESZ = "squared weight"


class LowerBound(Transform):
    """θ − kσν. Its scores are the effect's, σ²'s, ν²'s, and any denominator."""

    def __init__(self, k: float, divides: bool) -> None:
        super().__init__(EFFECT, RESIDUAL, RIESZ, *[DENOMINATOR] * divides)
        self.k, self.divides = k, divides

    def reach(self, means: Floats) -> Floats:
        """σν."""
        return np.sqrt(means[:, 1] * means[:, 2]) / (means[:, 3] if self.divides else 1)

    def value(self, means: Floats) -> Floats:
        return means[:, 0] / (means[:, 3] if self.divides else 1) - self.k * self.reach(means)

    def gradient(self, means: Floats) -> Floats:
        share = means[:, 3] if self.divides else np.ones(len(means))
        bias = self.k * self.reach(means)
        columns = [1 / share, -bias / (2 * means[:, 1]), -bias / (2 * means[:, 2])]
        return np.column_stack(columns + [-self.value(means) / share] * self.divides)

    def is_defined(self, means: Floats) -> Bools:
        return means[:, 1:].min(axis=1) > 0


def with_weights_squared(scored: Scored, debiased: bool) -> Observations | None:
    """The rows with the scores of a `LowerBound`, if the fit has them."""
    if scored.table.shown_labels or RESIDUAL not in scored.table.curves[0].scores:
        return None
    (rows,) = scored.table.shown
    if rows.treated is None or rows.propensity is None or not rows.arms:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        both = scored.estimand.riesz_score(rows.treated, rows.propensity)
    riesz = both and np.where(np.isnan(rows.propensity), 0, both[not debiased])
    if riesz is None or not np.isfinite(riesz).all():
        return None
    scores = {name: rows.scores[name] for name in rows.scores if name not in ARMS}
    arms = replace(rows.arms, loadings={**rows.arms.loadings, RIESZ: (0.0, 0.0)})
    return replace(rows, scores=scores | {RIESZ: riesz}, arms=arms)


def overall_means(rows: Observations) -> Floats:
    """Of a `LowerBound`'s scores (1 × scores)."""
    scores = rows.matrix(LowerBound(0, rows.effect.divides))
    return np.average(scores, axis=1, weights=rows.weights)[None]


def robustness_value(distance: Any, reach: Any) -> Any:
    """The equal shares of both variances at which the bias is this large."""
    square = np.square(np.maximum(distance, 0) / reach)
    return 2 * square / np.maximum(np.sqrt(square**2 + 4 * square) + square, 1e-300)


def robustness_value_of(scored: Scored) -> float | None:
    for debiased in (True, False):
        if (rows := with_weights_squared(scored, debiased)) is None:
            continue
        means, bound = overall_means(rows), LowerBound(0, rows.effect.divides)
        if bound.is_defined(means)[0]:
            return float(robustness_value(abs(bound.value(means)), bound.reach(means))[0])
    return None
