"""What the controls leave of the outcome and of each encoded column, as in Robinson (1988)."""

from collections.abc import Hashable

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import InputError
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.absorb import whole_levels_refusal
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


def partialled_problem(sample: Sample) -> Problem:
    models = (Model(role, (0,), values) for role, values in _within_levels(sample).items())
    return Problem(np.zeros(len(sample), dtype=np.int32), ("usable",), tuple(models))


def residuals(sample: Sample, predicted: Predicted, role: str, noun: str) -> dict[str, Floats]:
    """By role. The column of this `role` is the source of variation, so some must be left."""
    within = _within_levels(sample)
    left = {name: values - predicted[name] for name, values in within.items()}
    if (share := left[role].var() / within[role].var()) < _LEAST_LEFT:
        raise InputError(
            f"The controls nearly determine the {noun}: they explain {1 - share:.1%} of its "
            "variance, so no band would be valid. Remove any control that records it. If one is a "
            f"factor within whose levels the {noun} varies, name it in {option('absorb')}."
        )
    return left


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
