"""Give each level of an absorbed factor its own intercept, whatever the learner made of it."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import expit, logit

from hdcate._arrays import Floats, Ints, is_among
from hdcate._first_stage.models import Model
from hdcate._input.blocks import Labels
from hdcate._input.factors import FixedEffects

_NEWTON_STEPS, _LONGEST_STEP = 50, 2.0
_PRIOR_ROWS = 30  # so that small levels keep their weights, whose spread the errors rely on


def refit_levels(
    values: dict[str, Floats], models: Sequence[Model], labels: Labels, factors: Sequence[Ints]
) -> None:
    """In place, so that each level's residuals cancel. Means of one target share a shift."""
    weight = np.ones(len(labels)) if labels.weight is None else labels.weight
    by_target: dict[int, list[Model]] = {}
    for model in models:
        if model.is_mean:
            by_target.setdefault(id(model.values), []).append(model)
        else:
            arm_weight = weight * is_among(labels.cell, model.arms)
            event = model.target(labels.cell)
            index = _shifted(values[model.name], event, arm_weight, factors)
            for side, sign in compress(((event, 1), (1 - event, -1)), model.clipped):
                index += sign * side * _raked(sign * index, side, arm_weight, factors)
            values[model.name] = expit(index)
    for sharing in by_target.values():
        residual, mass = np.zeros((2, len(labels)))
        for model in sharing:
            arm_weight = weight * is_among(labels.cell, model.arms) * (not model.auxiliary)
            residual += (arm_weight > 0) * (model.target(labels.cell) - values[model.name])
            mass += arm_weight
        shift = FixedEffects(factors, mass).fitted(residual)
        for model in sharing:
            values[model.name] = values[model.name] + shift


def _shifted(probability: Floats, event: Floats, weight: Floats, factors: Sequence[Ints]) -> Floats:
    """The log odds, by Newton steps for one factor after another."""
    index = logit(probability.clip(1e-9, 1 - 1e-9))
    for _ in range(_NEWTON_STEPS):
        longest = 0.0
        for codes in factors:
            probability = expit(index)
            curvature = np.bincount(codes, weight * probability * (1 - probability))
            step = np.bincount(codes, weight * (event - probability)) / np.maximum(curvature, 1e-12)
            index += step.clip(-_LONGEST_STEP, _LONGEST_STEP)[codes]
            longest = max(longest, np.abs(step).max())
        if longest < 1e-7:
            break
    return index


def _raked(index: Floats, side: Floats, weight: Floats, factors: Sequence[Ints]) -> Floats:
    """What to add to the log odds of a side whose rows the scores divide by their probability.

    In each level they should stand for the other side's rows. Noise in the intercepts can make one
    of them stand for several times its whole level.
    """
    odds, shift = side * weight * np.exp(-index.clip(-30)), np.zeros(len(index))
    for codes in factors:
        prior = _PRIOR_ROWS * np.bincount(codes, weight) / np.bincount(codes, weight > 0).clip(1)
        totals = (np.bincount(codes, rows) + prior for rows in (odds, weight * (1 - side)))
        step = np.subtract(*(np.log(total.clip(1e-300)) for total in totals))[codes]
        odds, shift = odds * np.exp(-step), shift + step
    return shift
