"""Each of several arms against a reference, under one band."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, counted, listing
from hdcate._estimands.base import ArmPair, ComparedRows, Estimand
from hdcate._estimands.positivity import overlap_warnings
from hdcate._estimands.two_arms import ARMS, finite_weights, rare_events
from hdcate._first_stage.cross_fit import CrossFit
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.axes import MOST_AXES, Axis, read_axes
from hdcate._input.controls import Controls
from hdcate._input.sample import Sample
from hdcate._messages import option
from hdcate._second_stage.observations import ComparedArms
from hdcate._second_stage.transforms import EFFECT, part_name

MOST_ARMS = 20
ARM = "arm"


@dataclass(frozen=True)
class Arms(Estimand):
    """The effect on everyone of each value of the treatment, against one of them.

    Args:
        reference: That value. None takes the first, in the order of a band's groups.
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
    lacks = ("treated", "sensitivity()", "best_linear()")

    def prepared(self, sample: Sample, controls: Controls) -> tuple[Self, Sample, Controls]:
        if len(sample.axes) == MOST_AXES or ARM in [axis.name for axis in sample.axes]:
            raise InputError(
                f"The arms form a by column called {ARM!r}. Name at most two others, and none so."
            )
        return replace(self, reference=self._read(sample)[0].levels[0]), sample, controls

    def n_curves(self, sample: Sample) -> int:
        return len(self._read(sample)[0].levels) - 1

    def problem(self, sample: Sample) -> Problem:
        axis, codes = self._read(sample)
        names, every = tuple(map(str, axis.levels)), tuple(range(len(axis.levels)))
        means = (Model(name, (arm,), sample.y) for arm, name in enumerate(names))
        probabilities = (
            Model(_propensity_of(name), every, event=(arm,), clipped=self.divides_by)
            for arm, name in enumerate(names)
        )
        return Problem(codes, names, (*means, *probabilities))

    def scores(self, sample: Sample, predicted: Predicted) -> dict[str, Floats]:
        axis, codes = self._read(sample)
        weights = self._weights(axis, codes, predicted)[1]
        means = [predicted[str(level)] for level in axis.levels]
        by_arm = [
            mean + (codes == arm) * weights * (sample.y - mean) for arm, mean in enumerate(means)
        ]
        scores = {f"mean {arm}": values for arm, values in enumerate(by_arm)}
        return scores | {
            part_name(EFFECT, arm): by_arm[arm] - by_arm[0] for arm in range(1, len(means))
        }

    def compared_rows(self, sample: Sample, predicted: Predicted, first: CrossFit) -> ComparedRows:
        axis, codes = self._read(sample)
        probabilities, weights = self._weights(axis, codes, predicted)
        members = codes == np.arange(len(probabilities))[:, None]
        observed = members if sample.observed is None else members & sample.observed
        means = [predicted[str(level)] for level in axis.levels]
        pairs = [
            ArmPair(
                {EFFECT: part_name(EFFECT, arm), ARMS[0]: "mean 0", ARMS[1]: f"mean {arm}"},
                observed[[0, arm]],
                members[arm],
                probabilities[arm],
                rare_events(
                    sample.y, observed[[0, arm]], {ARMS[0]: means[0], ARMS[1]: means[arm]}, weights
                ),
            )
            for arm in range(1, len(probabilities))
        ]
        names = [f"in arm {level!r}" for level in axis.levels]
        warnings = [
            warning
            for probability, own, name in zip(probabilities, members, names, strict=True)
            for warning in overlap_warnings(probability, own, self.divides_by, first, (name, ""))
        ]
        sizes = listing(
            (
                f"{level} ({count:,})"
                for level, count in zip(axis.levels, members.sum(axis=1), strict=True)
            ),
            MOST_ARMS,
        )
        return ComparedRows(
            ComparedArms(tuple(map(str, axis.levels)), members, {}),
            weights,
            warnings=tuple(warnings),
            notes=(f"The arms are {sizes}. Each is compared with {axis.levels[0]}.",),
            curves=(replace(axis, levels=axis.levels[1:]), pairs),
        )

    def _weights(self, axis: Axis, codes: Ints, predicted: Predicted) -> tuple[Floats, Floats]:
        """Each arm's chance was fitted against all the others, so they are made to sum to 1."""
        probabilities = np.array([predicted[_propensity_of(str(level))] for level in axis.levels])
        probabilities /= probabilities.sum(axis=0)
        return probabilities, finite_weights(
            lambda _, own: 1 / own, codes, probabilities[codes, np.arange(len(codes))]
        )

    def _read(self, sample: Sample) -> tuple[Axis, Ints]:
        """The arms with the reference first, and each row's."""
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
        order = [first, *(arm for arm in range(count) if arm != first)]
        levels = tuple(axis.levels[arm] for arm in order)
        return Axis(ARM, "group", levels), np.argsort(order)[codes.astype(int)].astype(np.int32)


def _propensity_of(name: str) -> str:
    return f"propensity of {name}"
