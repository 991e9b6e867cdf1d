"""Measures of the first stage for the diagnostics: balance and out-of-fold fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._first_stage.sums import CellSums, Moments
from hdcate._input.blocks import Block, Labels
from hdcate._input.controls import Controls
from hdcate._input.sample import Sample


@dataclass(frozen=True)
class _ArmSums:
    n_terms: int
    by_cell = False

    def empty(self) -> list[Floats]:
        return [np.zeros((2, self.n_terms))]

    def add(self, totals: list[Floats], block: Block) -> None:
        totals[0] += (
            (block.labels.cell == np.arange(2)[:, None]) * block.labels.weight
        ) @ block.z.T


def arm_totals(sums: CellSums) -> Floats:
    """Each arm's weight, sums and sums of squares (2 × 3 × terms). Groups of rows add up."""
    arms = [Moments(sums, sums.is_treated == arm) for arm in (0, 1)]
    return np.array(
        [
            arm.mass * np.array([np.ones_like(arm.mean), arm.mean, arm.sd**2 + arm.mean**2])
            for arm in arms
        ]
    )


def balance(controls: Controls, labels: Labels, totals: Floats, propensity: Floats) -> pd.DataFrame:
    """Treated minus untreated means, in standard deviations, before and after weighting."""
    means, squares = totals[:, 1] / totals[:, 0], totals[:, 2] / totals[:, 0]
    variance = (squares - means**2).mean(axis=0)
    inverse_sd = np.where(variance > 1e-11 * squares.mean(axis=0), variance, np.inf) ** -0.5
    weight = 1 / np.where(labels.cell == 1, propensity, 1 - propensity)
    if labels.weight is not None:
        weight *= labels.weight
    weight /= np.bincount(labels.cell, weight)[labels.cell]
    (weighted,) = controls.blocks(replace(labels, weight=weight)).total(_ArmSums(len(variance)))
    return pd.DataFrame(
        {
            "term": [term.name for term in controls.design.terms],
            "before": (means[1] - means[0]) * inverse_sd,
            "after": (weighted[1] - weighted[0]) * inverse_sd,
        }
    )


def model_fit(sample: Sample, means: Floats, propensity: Floats) -> pd.DataFrame:
    """Each model's error on the rows that it scored, and the share of variance it explains."""
    records = []
    for model, rows, truth, predicted in (
        ("untreated", ~sample.treated, sample.y, means[0]),
        ("treated", sample.treated, sample.y, means[1]),
        ("propensity", slice(None), sample.treated, propensity),
    ):
        truth, weights = (
            truth[rows].astype(float),
            None if sample.weights is None else sample.weights[rows],
        )
        error = np.average((truth - predicted[rows]) ** 2, weights=weights)
        spread = np.average((truth - np.average(truth, weights=weights)) ** 2, weights=weights)
        explained = 1 - error / spread if truth.min() < truth.max() else np.nan
        records.append((model, len(truth), error**0.5, explained))
    return pd.DataFrame(records, columns=["model", "rows", "rmse", "r_squared"])
