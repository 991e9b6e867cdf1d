"""Give each level of an absorbed factor its own intercept, whatever the learner made of it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from hdcate._arrays import Floats, Ints, is_among
from hdcate._first_stage.models import Model
from hdcate._input.blocks import Labels

_NEWTON_STEPS, _LONGEST_STEP = 50, 2.0


def refit_levels(
    values: dict[str, Floats], models: Sequence[Model], labels: Labels, levels: Ints
) -> None:
    """In place, so that each level's residuals sum to zero. Means of one target share a shift."""
    weight = np.ones(len(labels)) if labels.weight is None else labels.weight
    by_target: dict[int, list[Model]] = {}
    for model in models:
        if model.is_mean:
            by_target.setdefault(id(model.values), []).append(model)
        else:
            arm_weight = weight * is_among(labels.cell, model.arms)
            values[model.name] = _shifted(
                values[model.name], model.target(labels.cell), arm_weight, levels
            )
    for sharing in by_target.values():
        residual, mass = np.zeros((2, len(labels)))
        for model in sharing:
            arm_weight = weight * is_among(labels.cell, model.arms) * (not model.auxiliary)
            residual += arm_weight * (model.target(labels.cell) - values[model.name])
            mass += arm_weight
        shift = np.bincount(levels, residual) / np.maximum(np.bincount(levels, mass), 1e-300)
        for model in sharing:
            values[model.name] = values[model.name] + shift[levels]


def _shifted(probability: Floats, event: Floats, weight: Floats, levels: Ints) -> Floats:
    index = logit(probability.clip(1e-9, 1 - 1e-9))
    for _ in range(_NEWTON_STEPS):
        probability = expit(index)
        curvature = np.bincount(levels, weight * probability * (1 - probability))
        step = np.bincount(levels, weight * (event - probability)) / np.maximum(curvature, 1e-12)
        if np.abs(step).max() < 1e-10:
            break
        index += step.clip(-_LONGEST_STEP, _LONGEST_STEP)[levels]
    return probability
