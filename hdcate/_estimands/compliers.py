"""The effect on those whom an instrument moves into treatment."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._errors import HdcateWarning, InputError, listing
from hdcate._estimands.base import (
    SAMPLING,
    SUPPLIED,
    ComparedRows,
    Estimand,
    ScoresByMoment,
)
from hdcate._estimands.everyone import Everyone
from hdcate._estimands.instrumented import Instrumented
from hdcate._estimands.positivity import overlap_warnings
from hdcate._estimands.two_arms import finite_weights
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import PROPENSITY, Model, Predicted, Problem
from hdcate._input.controls import Controls
from hdcate._input.sample import Roles, Sample
from hdcate._input.separation import Event
from hdcate._input.store import Store
from hdcate._input.values import is_categorical
from hdcate._messages import shown
from hdcate._second_stage.scores import ComparedArms, CurveScores
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

_SIDES = ("unencouraged", "encouraged")
# A predicted share, rows, and standard errors that show the instrument's direction somewhere.
_CLEAR_PUSH, _FEWEST_PUSHED, _SURELY = 0.02, 30, 3.0
_LOADINGS = dict.fromkeys((EFFECT, DENOMINATOR), (-1.0, 1.0))


@dataclass(frozen=True)
class Compliers(Estimand):
    """The effect on the rows that take the treatment only when an instrument encourages it.

    If the instrument or the treatment is a number, the effect is a weighted average slope, and
    the settings name the estimand "instrumented". The instrument's greater value, or later label,
    counts as the encouragement. If it lowers uptake, the compliers' share is negative and the
    effect is the same. `propensity=` is the instrument's.

    Args:
        instrument: The name of a column that is as good as random given the controls.

    Examples:
        >>> import hdcate
        >>> trial = {"offered": [0, 1, 1] * 40, "took": [0, 0, 1] * 40, "y": [1, 1, 4] * 40}
        >>> fit = hdcate.estimate(trial, "y", "took", estimand=hdcate.Compliers("offered"))
        >>> round(fit.overall.estimate, 6)
        3.0
    """

    instrument: Hashable

    name = "compliers"
    source = "Frölich (2007)"
    overall_name = "Average effect on compliers"
    among = " among compliers"
    assumption = (
        "the instrument is as good as random given the controls ({}), acts on the outcome only "
        "through the treatment, and moves everyone that it moves in one direction"
    )
    means_in_words = "the mean outcome and treatment at each value of the instrument"
    probabilities_in_words = "the instrument's propensity"
    weakness = "the instrument is weak"
    divides_by = (True, True)
    column_options = ("instrument",)
    supports = (*SAMPLING, *SUPPLIED, "treated", "best_linear()", "compliers()")

    def read(self, store: Store, roles: Roles) -> tuple[Estimand, Sample, Controls]:
        columns = (
            store.named(self.instrument, "instrument"),
            store.named(roles.treatment, "treatment"),
        )
        if any(column.nunique() > 2 and not is_categorical(column) for column in columns):
            return Instrumented(self.instrument).read(store, roles)
        return super().read(store, roles)

    def prepared(self, sample: Sample, controls: Controls) -> tuple[Self, Sample, Controls]:
        """The greater value encourages, or the later label. The effect is the same either way."""
        codes, values = pd.factorize(sample.values_of(self.instrument, "instrument"), sort=True)
        if len(values) != 2:
            raise InputError(
                f"The instrument {self.instrument!r} must be a number or have two values, but it "
                f"has {len(values):,}: {listing(map(shown, values))}. Recode it to two."
            )
        encoded = {"encouraged": codes == 1, "instrument": np.asarray(values)[codes]}
        return self, replace(sample, encoded=encoded), controls

    def problem(self, sample: Sample) -> Problem:
        taken = sample.treated.astype(float)
        models = [Model(f"outcome if {side}", (z,), sample.y) for z, side in enumerate(_SIDES)]
        for z, side in enumerate(_SIDES):
            # Under one-sided non-compliance, one of these is constant.
            models.append(Model(f"treatment if {side}", (z,), taken, may_be_sparse=True))
        about = Event.of_arms("instrument")
        propensity = Model(PROPENSITY, (0, 1), event=(1,), clipped=self.divides_by, about=about)
        return Problem(sample.encoded["encouraged"].astype(np.int32), _SIDES, (*models, propensity))

    def scores(self, sample: Sample, predicted: Predicted) -> list[ScoresByMoment]:
        encouraged = sample.encoded["encouraged"]
        weights = finite_weights(Everyone().weights, encouraged, predicted[PROPENSITY])
        signed = np.where(encouraged, weights, -weights)

        def effect_on(target: str, values: Floats) -> Floats:
            off, on = (predicted[f"{target} if {side}"] for side in _SIDES)
            return on - off + signed * (values - np.where(encouraged, on, off))

        moved = effect_on("treatment", sample.treated)
        return [{EFFECT: effect_on("outcome", sample.y), DENOMINATOR: moved}]

    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        encouraged, propensity = sample.encoded["encouraged"], predicted[PROPENSITY]
        moved = scores[0][DENOMINATOR]
        share = np.average(moved, weights=sample.weights)
        value = sample.encoded["instrument"][encouraged.argmax()]
        curve = CurveScores(
            scores=scores[0],
            arms=ComparedArms(_SIDES, np.array([~encouraged, encouraged]), _LOADINGS),
            treated=encouraged,
            propensity=propensity,
            warnings=(
                *overlap_warnings(propensity, encouraged, self.divides_by, first, _SIDES[::-1]),
                *self._defier_warnings(sample, predicted, moved, first),
            ),
            notes=(f"{self.instrument} = {value} moves {share:z.1%} of rows into treatment.",),
        )
        return ComparedRows([curve], Everyone().weights(encouraged, propensity))

    def _defier_warnings(
        self, sample: Sample, predicted: Predicted, moved: Floats, first: FirstStage
    ) -> Iterator[HdcateWarning]:
        """The models sort the rows by direction out of fold, so their scores can test it."""
        off, on = (predicted[f"treatment if {side}"] for side in _SIDES)
        sides = [(on - off) * sign > _CLEAR_PUSH for sign in (1, -1)]
        if min(rows.sum() for rows in sides) < _FEWEST_PUSHED:
            return
        (up, up_se), (down, down_se) = (sample.sampling.mean_and_se(moved, rows) for rows in sides)
        if min(up / up_se, -down / down_se) >= _SURELY:
            yield HdcateWarning(
                f"The instrument {self.instrument!r} pushes both ways: the shares that it moves "
                f"have opposite signs, {up:+.0%} in {sides[0].sum():,} rows and {down:+.0%} in "
                f"{sides[1].sum():,}{first.describe(sides[1])}. An effect that mixes those rows "
                "can lie outside every true one. Estimate in each part, or recode the instrument "
                "so that it encourages everywhere."
            )
