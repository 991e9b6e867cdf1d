"""What the controls leave of the outcome and of each encoded column, as in Robinson (1988)."""

from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError
from hdcate._estimands.base import Estimand
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.absorb import whole_levels_refusal
from hdcate._input.folds import Split
from hdcate._input.missing_codes import Extremes
from hdcate._input.sample import Sample
from hdcate._input.values import finite_numbers
from hdcate._messages import option

# With less of its variance left than this, a residual is mostly the model's error.
_LEAST_LEFT = 0.02


def numbers_in(sample: Sample, name: Hashable, noun: str) -> Floats:
    values = finite_numbers(sample.values_of(name, noun), f"The {noun} {name!r}")
    if values.min() == values.max():
        raise InputError(f"The {noun} {name!r} is {values[0]:g} in every row. Check the column.")
    sample.store.refuse_missing_codes(name, Extremes.of(values))
    return values


class Partialled(Estimand):
    """Its predictions come with each model's residuals, under the name that `left` gives."""

    allows_for_skew = False
    probabilities_in_words = ""
    varying: ClassVar[tuple[str, str]]  # the role and the noun of the source of variation

    def arms(self, sample: Sample) -> Ints:
        return np.zeros(len(sample), dtype=np.int32)

    def problem(self, sample: Sample) -> Problem:
        models = (Model(role, (0,), values) for role, values in _within_levels(sample).items())
        return Problem(self.arms(sample), ("usable",), tuple(models))

    def predicted(
        self, problems: Sequence[Problem], first: FirstStage, split: Split
    ) -> Sequence[Predicted]:
        (role, noun), every = self.varying, first.predict(problems, split)
        for problem, predicted in zip(problems, every, strict=True):
            within = {model.name: model.target(problem.arms) for model in problem.models}
            predicted |= {left(name): values - predicted[name] for name, values in within.items()}
            if (share := predicted[left(role)].var() / within[role].var()) < _LEAST_LEFT:
                raise InputError(
                    f"The controls nearly determine the {noun}: they explain {1 - share:.1%} of "
                    "its variance, so no band would be valid. Remove any control that records it. "
                    f"If one is a factor within whose levels the {noun} varies, name it in "
                    f"{option('absorb')}."
                )
        return every


def left(role: str) -> str:
    return f"residual of the {role}"


def _within_levels(sample: Sample) -> dict[str, Floats]:
    """Fixed effects come out exactly, however much of the variance they hold."""
    columns = {"outcome": sample.y, **sample.encoded}
    if not sample.factors:
        return columns
    within = {
        role: values - sample.fixed_effects.fitted(values) for role, values in columns.items()
    }
    for role, values in sample.encoded.items():
        if within[role].std() < 1e-7 * values.std():
            raise whole_levels_refusal(list(sample.factors), role)
    return within
