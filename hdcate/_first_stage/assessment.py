"""Measures of the first stage for the diagnostics: balance and out-of-fold fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from hdcate._arrays import Bools, Floats, is_among
from hdcate._first_stage.models import Predicted, Problem
from hdcate._first_stage.sums import CellSums
from hdcate._frames import Unbuilt, frame_of, frame_of_rows
from hdcate._input.blocks import Labels, Sums, TableBlock
from hdcate._input.controls import Controls


def _add_arm_sums(totals: list[Floats], block: TableBlock) -> None:
    by_arm = (block.labels.cell == np.arange(len(totals[0]))[:, None]) * block.labels.weight
    totals[0] += block.sums(by_arm)[0]


def arm_totals(sums: CellSums, n_arms: int) -> Floats:
    """Each arm's weight, sums and sums of squares (arms × 3 × terms)."""
    by_cell = np.empty((sums.n_cells, 3, sums.n_terms))
    by_cell[:, 0], by_cell[:, 1], by_cell[:, 2] = sums.mass[:, None], sums.z, sums.squares
    return by_cell.reshape(-1, n_arms, 3, sums.n_terms).sum(axis=0)


def balance(controls: Controls, labels: Labels, totals: Floats, weight: Floats | None) -> Unbuilt:
    """Each term's largest gap from the first arm's mean, in sds, before and after weighting."""
    if weight is None or not len(controls.design):
        return partial(frame_of_rows, ["term", "before", "after"], [])
    labels, has_rows = _with_shares(labels, len(totals), weight)
    (weighted,) = controls.blocks(labels).total(Sums([totals[:, 0].shape], _add_arm_sums))
    weighted, totals = weighted[has_rows], totals[has_rows]
    means, squares = totals[:, 1] / totals[:, 0], totals[:, 2] / totals[:, 0]
    variance = (squares - means**2).mean(axis=0)
    inverse_sd = np.where(variance > 1e-11 * squares.mean(axis=0), variance, np.inf) ** -0.5
    table = {"term": [term.name for term in controls.design.terms]}
    for when, arm_means in (("before", means), ("after", weighted)):
        gaps = (arm_means[1:] - arm_means[0]) * inverse_sd
        table[when] = gaps[np.abs(gaps).argmax(axis=0), np.arange(len(variance))]
    return partial(frame_of, list(table), list(table.values()))


def _with_shares(labels: Labels, n_arms: int, weight: Floats) -> tuple[Labels, Bools]:
    """Each row weighted by its share of its arm, and which arms have any weight."""
    weight = weight * (1 if labels.weight is None else labels.weight)
    mass = np.bincount(labels.cell, weight, n_arms)
    weight /= np.where(mass, mass, 1)[labels.cell]
    return replace(labels, weight=weight), mass > 0


def model_fit(problem: Problem, weight: Floats | None, predicted: Predicted) -> Unbuilt:
    """Each model's error on the rows that it scored, and the share of variance it explains."""
    records = []
    for model in problem.models:
        rows = is_among(problem.arms, model.arms)
        if not rows.any():
            continue
        truth = model.target(problem.arms)[rows].astype(float)
        share = np.ones(len(truth)) if weight is None else weight[rows]
        share /= share.sum()
        error = share @ (truth - predicted[model.name][rows]) ** 2
        spread = share @ (truth - share @ truth) ** 2
        explained = 1 - error / spread if truth.min() < truth.max() else np.nan
        records.append((model.name, len(truth), error**0.5, explained))
    return partial(frame_of_rows, ["model", "rows", "rmse", "r_squared"], records)
