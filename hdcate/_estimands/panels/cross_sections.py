"""The scores of repeated cross-sections: Sant'Anna and Zhao's (2020) locally efficient ones."""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from hdcate._arrays import Ints
from hdcate._errors import HdcateWarning
from hdcate._estimands.panels.cells import Cell, Sums, panel_of
from hdcate._estimands.panels.propensity import odds_of, propensity_model, warn_of_levels
from hdcate._estimands.panels.small_samples import balanced, is_small, regressors
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.folds import Split
from hdcate._input.periods import spelled
from hdcate._input.sample import Sample
from hdcate._input.sampling import totals

_SIGNS = (1, -1, -1, 1)  # comparison rows and then the cohort's, each before and then after
_NOTABLE_GAP, _FALSE_ALARMS = 0.25, 1e-3  # in standard deviations


def cross_section_sums(
    sample: Sample, cells: Iterable[Cell], tag: str, first: FirstStage, split: Split
) -> Predicted:
    panel, cells = panel_of(sample), list(cells)
    sums, every = Sums(panel), np.ones(len(sample)) if sample.weights is None else sample.weights
    for cell in cells:
        rows = np.flatnonzero(cell.treated | cell.others)
        treated, y, weights = cell.treated[rows], sample.y[rows], every[rows]
        arms = 2 * treated + (panel.period[rows] == cell.period)
        names = tuple(
            f"{side} in {spelled(panel.periods[t])}"
            for side in ("comparison rows", f"cohort {spelled(panel.periods[cell.cohort])}")
            for t in (cell.base, cell.period)
        )
        # Each has its own copy, since means of one array share an absorbed level's intercept.
        means = [
            Model(f"outcome of {name}", (arm,), y.copy(), may_be_sparse=True)
            for arm, name in enumerate(names)
        ]
        propensity, part = propensity_model(panel, cell.cohort, (0, 1), (2, 3)), first.among(rows)
        problem = Problem(arms, names, (*means, propensity), (0, 1, 2, 3), tag)
        (predicted,) = part.predict([problem], split)
        warn_of_levels(part, ~treated)
        _warn_of_mix(part, arms, names, len(cells))
        odds, extreme = odds_of(predicted[propensity.name], ~treated)
        effect, sizes = np.zeros(len(rows)), np.bincount(arms)
        for arm, (sign, model) in enumerate(zip(_SIGNS, means, strict=True)):
            riesz = (arms == arm) * (odds + treated)
            terms = regressors(part, sizes[arm] * is_small(sizes.min(), split))
            residual, riesz = balanced(y, predicted[model.name], riesz, treated, weights, terms)
            effect += sign * (treated * (y - residual) + riesz * residual)
        # A cohort counts by its size, whichever two periods are compared.
        scale = every @ (panel.cohort == cell.cohort) / (weights @ treated)
        sums.add(cell, rows, scale * effect, scale * treated, extreme)
    return sums.values


def _warn_of_mix(first: FirstStage, arms: Ints, names: tuple[str, ...], n_cells: int) -> None:
    if not len(terms := first.controls.design.terms):
        return
    mass, sums, squares = first.arm_totals.transpose(1, 0, 2)
    mean, variance = sums / mass, (squares / mass - (sums / mass) ** 2).clip(0)
    sd = np.sqrt((variance[::2] + variance[1::2]) / 2).clip(1e-6)
    gap = (mean[1::2] - mean[::2]) / sd
    sampling = first.sample.sampling
    shares = np.eye(4)[:, arms] * (1 if sampling.weights is None else sampling.weights)
    shares /= shares.sum(axis=1, keepdims=True)
    # At worst, a control is the same throughout each cluster.
    noise = np.linalg.norm(totals(shares[1::2] - shares[::2], sampling.clusters), axis=1)
    noise = np.maximum(noise, np.linalg.norm(shares[1::2] - shares[::2], axis=1))
    chance = -ndtri(_FALSE_ALARMS / gap.size / n_cells) * noise[:, None]
    excess = np.abs(gap) - np.maximum(chance, _NOTABLE_GAP)
    side, term = np.unravel_index(excess.argmax(), excess.shape)
    if excess[side, term] > 0:
        text = (
            f"The mix of people changes: {terms[term].name} moves by {gap[side, term]:+.2f} "
            f"standard deviations, from {names[2 * side]} to {names[2 * side + 1]}. The controls "
            "are adjusted for, but a change in anything else would bias the effect. Check that "
            "each period samples the same population."
        )
        first.warn("mix", HdcateWarning(text))
