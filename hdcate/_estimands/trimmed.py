"""The effect on the rows whose propensity is not extreme."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import InputError
from hdcate._estimands.base import ComparedRows, ScoresByMoment
from hdcate._estimands.two_arms import ARMS, TwoArms
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import PROPENSITY, Predicted
from hdcate._input.folds import FEWEST_IN_ARM
from hdcate._input.sample import Sample
from hdcate._messages import shown
from hdcate._options import is_number


@dataclass(frozen=True)
class Trimmed(TwoArms):
    """The effect on the rows whose propensity lies in [threshold, 1 − threshold].

    Args:
        threshold: Between 0 and 0.5. None takes Crump, Hotz, Imbens and Mitnik's (2009), which
            gives the least variance.

    Examples:
        >>> import hdcate
        >>> trimmed = hdcate.Trimmed(0.1)
        >>> fit = hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", "medu", estimand=trimmed)
        >>> fit.overall.what
        'Average effect in the trimmed sample'
    """

    threshold: float | None = None

    name = "trimmed"
    source = "Crump, Hotz, Imbens and Mitnik (2009)"
    overall_name = "Average effect in the trimmed sample"
    among = " in the trimmed sample"
    possible = ""

    def __post_init__(self) -> None:
        if (cut := self.threshold) is not None and not (is_number(cut) and 0 < cut < 0.5):
            raise InputError(
                f"The threshold for trimming is {shown(self.threshold)}. It must lie between 0 and "
                "0.5, as 0.1 does. Leave it out to have one chosen."
            )

    def with_threshold_fixed(self, sample: Sample, predicted: Predicted) -> Self:
        """The rule is applied to the population, so each row counts by its sampling weight."""
        if self.threshold is not None:
            return self
        propensity = predicted[PROPENSITY].clip(1e-12, 1 - 1e-12)
        variances = 1 / (propensity * (1 - propensity))
        order = np.argsort(variances)
        weights = np.ones(len(order)) if sample.weights is None else sample.weights[order]
        totals, mass = (weights * variances[order]).cumsum(), weights.cumsum()
        # Keep the rows that minimise the variance of their mean. The cut is at twice their own.
        best = np.argmin(totals / mass**2)
        gamma = 2 * totals[best] / mass[best]
        return replace(self, threshold=float(0.5 - np.sqrt(0.25 - 1 / gamma)))

    def weights(self, treated: Bools, propensity: Floats) -> Floats:
        kept = self.denominator(treated, propensity)
        return kept / np.where(kept, np.where(treated, propensity, 1 - propensity), 1)

    def denominator(self, treated: Bools, propensity: Floats) -> Floats:
        assert self.threshold is not None
        return (np.minimum(propensity, 1 - propensity) >= self.threshold).astype(float)

    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        compared = super().compared_rows(sample, predicted, scores, first)
        (curve,) = compared.curves
        assert curve.arms is not None
        assert compared.weights is not None
        members, low = curve.arms.members, self.threshold or 0
        kept = members & (compared.weights > 0)
        weights = np.ones(len(sample)) if sample.weights is None else sample.weights
        counts = " and ".join(
            f"{share:.1%} of the {name}"
            for name, share in zip(ARMS, kept @ weights / (members @ weights), strict=True)
        )
        note = f"Trimming the propensity to [{low:.3g}, {1 - low:.3g}] keeps {counts}."
        if kept.sum(axis=1).min() < FEWEST_IN_ARM:
            raise InputError(f"{note} That is too few. Lower the threshold.")
        curve = replace(curve, arms=replace(curve.arms, members=kept), notes=(note,))
        return replace(compared, curves=[curve])
