"""Each of several arms against a reference, under one band."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import InputError, counted, listing
from hdcate._estimands.base import (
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
from hdcate._estimands.two_arms import ARMS, LOADINGS, finite_weights, rare_events
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import PROPENSITY, Model, Predicted, Problem
from hdcate._input.axes import ARM, Axis, read_axes
from hdcate._input.controls import Controls
from hdcate._input.sample import Sample
from hdcate._messages import option
from hdcate._second_stage.scores import ComparedArms, CurveScores
from hdcate._second_stage.transforms import EFFECT

MOST_ARMS = 20


@dataclass(frozen=True)
class Arms(Estimand):
    """The effect on everyone of each value of the treatment, against one of them.

    There can be 20 arms and two by columns. Row-level values such as `scores` have a copy of the
    rows for each arm. The summary's tests allow for the number of arms by Bonferroni's rule.

    Args:
        reference: That value. None takes the first, in the order of a band's groups.

    Examples:
        >>> import hdcate
        >>> births = hdcate.births().eval("arm = mbsmoke + (mbsmoke * medu > 11)")
        >>> fit = hdcate.estimate(births, "bweight", "arm", estimand=hdcate.Arms(reference=0))
        >>> fit.effects()["term"].tolist()
        ['1 against 0', '2 against 0']
    """

    reference: Any = None

    name = "arms"
    source = "Cattaneo (2010)"
    overall_name = "Average effect"
    among = ""
    assumption = (
        "treatment is as good as random given the controls ({}), and every arm is possible at all "
        "their values"
    )
    probabilities_in_words = "each arm's propensity"
    divides_by = (True, False)
    binary = False
    supports = (*SAMPLING, *SUPPLIED, *ARM_MEANS, *TRIALS, MISSING_OUTCOMES)

    def prepared(self, sample: Sample, controls: Controls) -> tuple[Self, Sample, Controls]:
        """The reference becomes arm 0. Each other arm labels a curve."""
        name, column = sample.roles.treatment, sample.values_of(sample.roles.treatment, "treatment")
        if not 2 <= (count := column.nunique()) <= MOST_ARMS:
            raise InputError(
                f"The treatment {name!r} has {counted(count, 'value')}, and there can be from 2 to "
                f"{MOST_ARMS} arms. Merge some, or use {option('estimand', 'dose')}."
            )
        (axis,), (codes,) = read_axes({name: column.convert_dtypes().astype("category")})
        first = (
            0 if self.reference is None else int(axis.encode([self.reference], "The reference")[0])
        )
        others = [arm for arm in range(count) if arm != first]
        labels = Axis(ARM, "group", tuple(axis.levels[arm] for arm in others), is_label=True)
        encoded = {ARM: np.argsort([first, *others])[codes.astype(int)].astype(np.int32)}
        sample = replace(sample, encoded=encoded, label_axes=(labels,))
        return replace(self, reference=axis.levels[first]), sample, controls

    def problem(self, sample: Sample) -> Problem:
        names = tuple(map(str, self._levels(sample)))
        means = (Model(name, (arm,), sample.y) for arm, name in enumerate(names))
        every = tuple(range(len(names)))
        propensities = (
            Model(_propensity_of(name), every, event=(arm,), clipped=(True, True))
            for arm, name in enumerate(names)
        )
        return Problem(sample.encoded[ARM], names, (*means, *propensities))

    def scores(self, sample: Sample, predicted: Predicted) -> list[ScoresByMoment]:
        weights = self._weights(sample, predicted)[1]
        means = (predicted[str(level)] for level in self._levels(sample))
        reference, *others = (
            mean + (sample.encoded[ARM] == arm) * weights * (sample.y - mean)
            for arm, mean in enumerate(means)
        )
        return [{EFFECT: arm - reference, ARMS[0]: reference, ARMS[1]: arm} for arm in others]

    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        levels, (propensities, weights) = self._levels(sample), self._weights(sample, predicted)
        members = sample.encoded[ARM] == np.arange(len(levels))[:, None]
        observed = members if sample.observed is None else members & sample.observed
        warnings = [
            overlap_warnings(propensity, rows, self.divides_by, first, (f"in arm {level!r}", ""))
            for propensity, rows, level in zip(propensities, members, levels, strict=True)
        ]
        sizes = (f"{level} ({rows.sum():,})" for level, rows in zip(levels, members, strict=True))
        note = f"The arms are {listing(sizes, MOST_ARMS)}. Each is compared with {self.reference}."
        fitted = [predicted[str(level)] for level in levels]
        curves = [
            CurveScores(
                scores=moments,
                label={ARM: arm - 1},
                arms=ComparedArms(ARMS, members[[0, arm]], LOADINGS),
                events=rare_events(sample.y, observed[[0, arm]], means, weights),
                treated=members[arm],
                propensity=propensities[arm],
                notes=(note,),
                warnings=warnings[0] + warnings[arm],
            )
            for arm, moments in enumerate(scores, 1)
            for means in [{ARMS[0]: fitted[0], ARMS[1]: fitted[arm]}]
        ]
        return ComparedRows(curves, weights)

    def _levels(self, sample: Sample) -> tuple[Any, ...]:
        return (self.reference, *sample.label_axes[-1].levels)

    def _weights(self, sample: Sample, predicted: Predicted) -> tuple[Floats, Floats]:
        """Each arm's propensity was fitted against all the others, so they are made to sum to 1."""
        codes = sample.encoded[ARM]
        propensities = np.array([predicted[_propensity_of(str(k))] for k in self._levels(sample)])
        propensities /= propensities.sum(axis=0)
        received = propensities[codes, np.arange(len(codes))]
        return propensities, finite_weights(lambda _, p: 1 / p, codes, received)


def _propensity_of(name: str) -> str:
    return f"{PROPENSITY} of {name}"
