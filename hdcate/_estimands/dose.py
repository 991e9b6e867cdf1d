"""The effect of one more unit of a continuous treatment."""

from dataclasses import replace
from typing import Self

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import InputError
from hdcate._estimands.base import (
    SAMPLING,
    SUPPLIED,
    ComparedRows,
    Estimand,
    ScoresByMoment,
)
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.absorb import whole_levels_refusal
from hdcate._input.controls import Controls
from hdcate._input.missing_codes import Extremes
from hdcate._input.sample import Sample
from hdcate._input.values import finite_numbers
from hdcate._messages import option
from hdcate._second_stage.scores import CurveScores
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

# With less of its variance left than this, the dose's residual is mostly the model's error.
_LEAST_LEFT = 0.02


class Dose(Estimand):
    name = "dose"
    source = "Robinson (1988)"
    overall_name = "Average effect of one more unit"
    among = ", per unit"
    assumption = "the dose is as good as random given the controls ({})"
    score_in_words = "slope, the outcome's residual over the dose's, whose square weights it"
    means_in_words = "the mean outcome and the mean dose"
    probabilities_in_words = ""
    binary = allows_for_skew = False
    supports = (*SAMPLING, *SUPPLIED, "best_linear()")

    def prepared(self, sample: Sample, controls: Controls) -> tuple[Self, Sample, Controls]:
        name = sample.roles.treatment
        dose = finite_numbers(sample.values_of(name, "treatment"), f"The dose {name!r}")
        if dose.min() == dose.max():
            raise InputError(f"The dose {name!r} is {dose[0]:g} in every row. Check the column.")
        sample.store.refuse_missing_codes(name, Extremes.of(dose))
        return self, replace(sample, encoded={"dose": dose}), controls

    def problem(self, sample: Sample) -> Problem:
        models = Model("outcome", (0,), _outcome(sample)), Model("treatment", (0,), _dose(sample))
        return Problem(np.zeros(len(sample), dtype=np.int32), ("usable",), models)

    def scores(self, sample: Sample, predicted: Predicted) -> list[ScoresByMoment]:
        dose = _dose(sample)
        residual = dose - predicted["treatment"]
        if (left := residual.var() / dose.var()) < _LEAST_LEFT:
            raise InputError(
                f"The controls nearly determine the dose: they explain {1 - left:.1%} of its "
                f"variance, so no band would be valid. Remove any control that records it. If one "
                f"is a factor within whose levels the dose varies, name it in {option('absorb')}."
            )
        # Dividing by the variance keeps the denominator near 1 in any units.
        weight = residual / dose.var()
        change = _outcome(sample) - predicted["outcome"]
        return [{EFFECT: weight * change, DENOMINATOR: weight * residual}]

    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        note = (
            f"The effect is a slope in {sample.roles.treatment}. Each row counts by how much that "
            "varies given its controls."
        )
        curve = CurveScores(scores=scores[0], notes=(note,))
        return ComparedRows([curve], unit=1 / _dose(sample).std())


def _dose(sample: Sample) -> Floats:
    dose = sample.encoded["dose"]
    within = _within_levels(sample, dose)
    if within.std() < 1e-9 * dose.std():
        raise whole_levels_refusal(sample.absorbed)
    return within


def _outcome(sample: Sample) -> Floats:
    return _within_levels(sample, sample.y)


def _within_levels(sample: Sample, values: Floats) -> Floats:
    """Fixed effects come out exactly, however much of the variance they hold."""
    if sample.levels is None:
        return values
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    means = np.bincount(sample.levels, weights * values) / np.bincount(sample.levels, weights)
    return values - means[sample.levels]
