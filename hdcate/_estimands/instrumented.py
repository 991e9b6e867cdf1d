"""The effect of one more unit of a treatment, where it or its instrument is a number."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._estimands.base import SAMPLING, SUPPLIED, ComparedRows, Estimand, ScoresByMoment
from hdcate._estimands.partialling import Partialled, left, numbers_in
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Predicted
from hdcate._input.controls import Controls
from hdcate._input.sample import Roles, Sample
from hdcate._input.store import Store
from hdcate._input.values import is_categorical
from hdcate._messages import named
from hdcate._second_stage.scores import CurveScores
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT, REGRESSOR


@dataclass(frozen=True)
class Instrumented(Partialled):
    """What `Compliers` becomes unless both of its columns have two values."""

    instrument: Hashable

    name = "instrumented"
    source = "Robinson (1988)"
    overall_name = "Weighted average effect of one more unit"
    among = ", per unit that the instrument moves"
    assumption = (
        "the instrument is as good as random given the controls ({}), acts on the outcome only "
        "through the treatment, and moves everyone that it moves in one direction"
    )
    score_in_words = "products of the instrument's residual with the outcome's and the treatment's"
    means_in_words = "the mean outcome, treatment and instrument"
    weakness = "the instrument is weak"
    varying = "instrument", "instrument"
    column_options = ("instrument",)
    supports = (*SAMPLING, *SUPPLIED, "treated", "best_linear()")

    def read(self, store: Store, roles: Roles) -> tuple[Estimand, Sample, Controls]:
        column = store.named(roles.treatment, "treatment")
        is_binary = column.nunique() <= 2 and (is_categorical(column) or roles.treated is not None)
        if roles.treated is not None and not is_binary:
            raise InputError(
                f"The treatment {roles.treatment!r} has more than two values, so "
                f"{named('treated')} has no meaning. Leave it out."
            )
        return super().read(store, replace(roles, binary=is_binary))

    def prepared(self, sample: Sample, controls: Controls) -> tuple[Self, Sample, Controls]:
        codes, values = pd.factorize(sample.values_of(self.instrument, "instrument"), sort=True)
        encoded = {
            "treatment": sample.treated.astype(float)
            if sample.treatment
            else numbers_in(sample, sample.roles.treatment, "treatment"),
            "instrument": codes.astype(float)
            if len(values) == 2
            else numbers_in(sample, self.instrument, "instrument"),
        }
        return self, replace(sample, encoded=encoded), controls

    def scores(self, sample: Sample, predicted: Predicted) -> list[ScoresByMoment]:
        # These units keep the denominator near a correlation.
        weight = (
            predicted[left("instrument")] / sample.encoded["instrument"].std() / _spread(sample)
        )
        outcome, treatment = predicted[left("outcome")], predicted[left("treatment")]
        square = predicted[left("instrument")] ** 2 / sample.encoded["instrument"].var()
        return [{EFFECT: weight * outcome, DENOMINATOR: weight * treatment, REGRESSOR: square}]

    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        push, moved = predicted[left("instrument")], predicted[left("treatment")]
        square = np.average(push**2, weights=sample.weights)
        slope = np.average(push * moved, weights=sample.weights) / square
        se = sample.sampling.mean_and_se(push * (moved - slope * push))[1] / square
        values = sample.values_of(self.instrument, "instrument")
        step = f"One more unit of {self.instrument}"
        if is_categorical(values):
            step = f"{self.instrument} = {values.iloc[sample.encoded['instrument'].argmax()]}"
        note = (
            f"{step} moves {sample.roles.treatment} by {slope:.3g} "
            f"(first-stage F = {min((slope / se) ** 2, 1e6):,.1f}). The effect is a weighted "
            "average slope, in which each row counts by how much the instrument moves it."
        )
        return ComparedRows(
            [CurveScores(scores=scores[0], notes=(note,))], unit=1 / _spread(sample)
        )


def _spread(sample: Sample) -> float:
    return float(sample.encoded["treatment"].std())
