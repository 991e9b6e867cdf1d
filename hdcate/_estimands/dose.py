"""The effect of one more unit of a continuous treatment."""

from dataclasses import replace
from typing import Self

from hdcate._estimands.base import (
    SAMPLING,
    SUPPLIED,
    ComparedRows,
    ScoresByMoment,
)
from hdcate._estimands.partialling import Partialled, left, numbers_in
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Predicted
from hdcate._input.controls import Controls
from hdcate._input.sample import Sample
from hdcate._second_stage.scores import CurveScores
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT


class Dose(Partialled):
    name = "dose"
    source = "Robinson (1988)"
    overall_name = "Average effect of one more unit"
    among = ", per unit"
    assumption = "the dose is as good as random given the controls ({})"
    score_in_words = "slope, the outcome's residual over the dose's, whose square weights it"
    means_in_words = "the mean outcome and the mean dose"
    binary = False
    varying = "treatment", "dose"
    supports = (*SAMPLING, *SUPPLIED, "best_linear()")

    def prepared(self, sample: Sample, controls: Controls) -> tuple[Self, Sample, Controls]:
        dose = numbers_in(sample, sample.roles.treatment, "dose")
        return self, replace(sample, encoded={"treatment": dose}), controls

    def scores(self, sample: Sample, predicted: Predicted) -> list[ScoresByMoment]:
        # Dividing by the variance keeps the denominator near 1 in any units.
        weight = predicted[left("treatment")] / sample.encoded["treatment"].var()
        outcome, treatment = predicted[left("outcome")], predicted[left("treatment")]
        return [{EFFECT: weight * outcome, DENOMINATOR: weight * treatment}]

    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        note = (
            f"The effect is a slope in {sample.roles.treatment}. Each row counts by how much that "
            "varies given its controls."
        )
        curve = CurveScores(scores=scores[0], notes=(note,))
        return ComparedRows([curve], unit=1 / sample.encoded["treatment"].std())
