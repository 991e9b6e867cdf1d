"""Cells with few units on a side, where no propensity can be learned and no variance seen."""

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._input.folds import Split
from hdcate._input.sampling import SamplingDesign, totals

FEW_UNITS, _FEW_TO_CROSS_FIT = 30, 150
_TOO_FEW_FOR_A_VARIANCE = 2.5  # effective units or clusters
_UNITS_PER_SLOPE, _MOST_SLOPES = 3, 10


def is_small(side: int, split: Split) -> bool:
    """Whether so few units leave the propensity too weak to balance the two sides."""
    return side < (_FEW_TO_CROSS_FIT if len(split) > 1 else FEW_UNITS)


def regressors(first: FirstStage, count: int) -> Floats:
    """The terms that matter most, as many as a regression on this many rows can bear."""
    return first.leading_terms(min(count // _UNITS_PER_SLOPE, _MOST_SLOPES))


def balanced(
    outcome: Floats, mean: Floats, odds: Floats, treated: Bools, weights: Floats, terms: Floats
) -> tuple[Floats, Floats]:
    """Residuals after a regression on the terms among the rows that have odds, and odds that
    balance those terms exactly. So the regression's own error enters the standard error."""
    target = weights * treated
    odds = odds * target.sum() / (weights @ odds)
    share = weights * odds / target.sum()
    # Cross-fitted on so few rows, the mean is mostly noise.
    is_few = np.count_nonzero(odds) < FEW_UNITS
    residual = outcome - mean * (not is_few)
    residual, basis = residual - share @ residual, np.zeros((0, len(odds)))
    for term in terms:
        new = term - share @ term
        new -= (basis @ (share * new)) @ basis
        if (sd := np.sqrt(share @ new**2)) > 1e-6 * np.abs(term).max():
            basis = np.vstack([basis, new / sd])
    residual -= (basis @ (share * residual)) @ basis
    odds = odds * (1 + basis @ target / target.sum() @ basis)
    # The weighted residuals sum to zero, so this scale moves only their variance, to HC2 or HC3.
    leverage = (share * np.square(basis).sum(axis=0) / (1 - share).clip(0.01)).clip(max=0.8)
    squares = np.square(weights * odds * residual) + 1e-300
    return residual, odds * np.sqrt(
        np.average((1 - leverage) ** (-2 if is_few else -1), weights=squares)
    )


def least_error(effect: Floats, count: Floats, sampling: SamplingDesign) -> float:
    """For the mean of `effect`. One treated unit shows no noise, so it takes the others'.

    That is Conley and Taber's (2011) assumption.
    """
    weights = np.ones(len(count)) if sampling.weights is None else sampling.weights
    scores = weights * np.array([count, effect * (count == 0)]) / weights.sum()
    mass, noise = totals(scores, sampling.clusters)
    treated = mass.sum() ** 2 / (mass @ mass)
    if treated >= _TOO_FEW_FOR_A_VARIANCE:
        return 0.0
    return float(np.sqrt(noise @ noise * (1 + np.count_nonzero(noise) / treated)))
