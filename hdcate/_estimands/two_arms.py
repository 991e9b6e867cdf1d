"""Effects of a binary treatment that is as good as random given the controls."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from hdcate._arrays import Bools, Floats, is_two_valued, median
from hdcate._errors import InputError, counted
from hdcate._estimands.base import (
    AGGREGATED,
    ARM_MEANS,
    MISSING_OUTCOMES,
    SAMPLING,
    SUPPLIED,
    TRIALS,
    ComparedRows,
    Estimand,
    ScoresByMoment,
)
from hdcate._estimands.positivity import overlap_warnings
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import PROPENSITY, Model, Predicted, Problem
from hdcate._input.sample import Sample
from hdcate._messages import IN_ESTIMATE
from hdcate._second_stage.scores import ComparedArms, CurveScores, RareEvents
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

ARMS = ("untreated", "treated")
RESIDUAL = "squared residual"
# How each score carries the noise of each arm.
LOADINGS = {
    DENOMINATOR: (0.0, 0.0),
    RESIDUAL: (0.0, 0.0),
    EFFECT: (-1.0, 1.0),
    ARMS[0]: (1.0, 0.0),
    ARMS[1]: (0.0, 1.0),
}
# An outcome that leaves its usual value less often than this is treated as rare events.
_RARE_SHARE = 0.3


class TwoArms(Estimand):
    """Each arm's mean, over a population that the propensity may tilt."""

    modelled: ClassVar[tuple[str, ...]] = ARMS  # the arms whose mean outcome it needs
    supports: ClassVar[tuple[str, ...]] = (
        *SAMPLING,
        *SUPPLIED,
        *ARM_MEANS,
        *TRIALS,
        "treated",
        MISSING_OUTCOMES,
        AGGREGATED,
        "best_linear()",
    )
    possible: ClassVar[str]  # the overlap that it needs, in words

    def __init_subclass__(cls) -> None:
        cls.assumption = f"treatment is as good as random given the controls ({{}}){cls.possible}"

    @abstractmethod
    def weights(self, treated: Bools, propensity: Floats) -> Floats:
        """Each row's weight, under which both arms resemble the rows whose effect it is."""

    def denominator(self, treated: Bools, propensity: Floats) -> Floats | None:
        """A score whose mean given the controls is the population's share there. None is 1."""
        return None

    def problem(self, sample: Sample) -> Problem:
        means = []
        for arm, name in enumerate(ARMS):
            unused = name not in self.modelled
            means.append(Model(name, (arm,), sample.y, may_be_sparse=unused, auxiliary=unused))
        propensity = Model(PROPENSITY, (0, 1), event=(1,), clipped=self.divides_by)
        return Problem(sample.treated.astype(np.int32), ARMS, (*means, propensity))

    def scores(self, sample: Sample, predicted: Predicted) -> list[ScoresByMoment]:
        scores = self.scores_of(sample.y, sample.treated, predicted)
        is_whole = sample.observed is None and sample.outcomes[0].follow_up is None
        if "sensitivity()" in self.supports and is_whole:
            scores[RESIDUAL] = _squared_residuals(sample, predicted)
        return [scores]

    def scores_of(self, y: Floats, treated: Bools, predicted: Predicted) -> dict[str, Floats]:
        weights = finite_weights(self.weights, treated, predicted[PROPENSITY])
        denominator = self.denominator(treated, predicted[PROPENSITY])
        share, arms = 1 if denominator is None else denominator, {}
        for arm, name in enumerate(ARMS):
            mean = predicted.get(name, 0.0)
            arms[name] = mean * share + (treated == arm) * weights * (y - mean)
        scores = {EFFECT: arms[ARMS[1]] - arms[ARMS[0]], **arms}
        return scores if denominator is None else scores | {DENOMINATOR: denominator}

    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        treated, propensity = sample.treated, predicted[PROPENSITY]
        weights = finite_weights(self.weights, treated, propensity)
        members = np.array([~treated, treated])
        curve = CurveScores(
            scores=scores[0],
            arms=ComparedArms(ARMS, members, LOADINGS),
            events=rare_events(sample.y, members, predicted, weights),
            treated=treated,
            propensity=propensity,
            population=self.denominator(treated, propensity),
            warnings=overlap_warnings(propensity, treated, self.divides_by, first),
        )
        return ComparedRows([curve], weights)


def finite_weights(
    weigh: Callable[[Bools, Floats], Floats], arm: Bools, probability: Floats
) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = weigh(arm, probability)
    if impossible := int((~(weights < 1e12)).sum()):
        raise InputError(
            f"The propensity gives the treatment that {counted(impossible, 'row')} received no "
            f"chance, so the scores are infinite. Use a positive clip, such as 0.01,{IN_ESTIMATE}."
        )
    return weights


def _squared_residuals(sample: Sample, predicted: Predicted) -> Floats:
    """An arm with no model takes the other's, shifted. That errs toward more variance."""
    residuals = np.empty(len(sample))
    for arm, (name, other) in enumerate([ARMS, ARMS[::-1]]):
        in_arm = sample.treated == arm
        residuals[in_arm] = (sample.y - predicted.get(name, predicted.get(other, 0)))[in_arm]
        if name not in predicted:
            residuals[in_arm] -= residuals[in_arm].mean()
    return residuals**2


def rare_events(y: Floats, arms: Bools, predicted: Predicted, weights: Floats) -> RareEvents | None:
    two_valued = is_two_valued(y)
    usual = y.min() if two_valued else median(y[:: 1 + len(y) // 10_000])
    event = y != usual
    if not two_valued and max(event[in_arm].mean() for in_arm in arms) > _RARE_SHARE:
        return None
    jumps = y[event] - usual
    size = np.copysign(np.abs(jumps).mean(), jumps.mean())
    noise = np.zeros(arms.shape)
    for arm, in_arm in enumerate(arms):
        # A few events cannot rule out a higher rate, nor show where the risk is truly low.
        rate = (event[in_arm].sum() + 2) / (in_arm.sum() + 4)
        mean = predicted[ARMS[arm]][in_arm] if ARMS[arm] in predicted else y[in_arm].mean()
        risk = (np.clip((mean - usual) / size, 0, 1) + rate) / 2
        variance = risk * np.square(jumps).mean() - np.square(risk * jumps.mean())
        noise[arm, in_arm] = np.sqrt(variance) * weights[in_arm]
    return RareEvents(event, noise, two_valued)
