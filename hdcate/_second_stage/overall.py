"""Estimates from all the rows at once, such as the average effect."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from hdcate._arrays import Floats
from hdcate._input.sampling import totals
from hdcate._second_stage.estimates import Estimates, denominator_of
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.small_arms import allow_for_whole_arms
from hdcate._second_stage.transforms import EFFECT, Mean, Transform


def overall(
    curves: Sequence[Observations], transforms: Sequence[Transform], by_fold: bool = False
) -> tuple[Estimates, Floats]:
    """A point for each curve and transform, and each row's influence on it (points × rows).

    `by_fold` averages the folds' means, as the paper averages their curves.
    """
    first, sampling = curves[0], curves[0].sampling
    dof = np.concatenate([_dof(rows, each) for rows in curves for each in transforms])
    if first.is_regression:
        curves, transforms = [rows.as_slopes() for rows in curves], [Mean(EFFECT)]
    estimate, floor, influence, below, shares = [], [], [], [], []
    for rows, transform in product(curves, transforms):
        share, values = _shares(rows, by_fold), rows.matrix(transform)
        means = (values @ share)[None]
        values -= means.T
        gradient = transform.gradient(means)[0]
        estimate.append(transform.value(means)[0])
        floor.append(max(rows.resolution * abs(gradient[0]) + 1e-13 * abs(estimate[-1]), 1e-100))
        influence.append(share * (gradient @ values))
        shares.append(share)
        if transform.divides and first.may_vanish:
            below.append(share * (transform.relative_gradient(means)[0] @ values))
    size, lines = len(estimate), np.array(influence + below)
    by_way = [totals(lines, way) for way in sampling.ways]
    if sampling.strata is None:
        # With equal units, this gives the usual sd/√N. Strata have their own such factor.
        mass = np.array(shares + shares[: len(below)])
        by_way = [
            sums / np.sqrt(np.maximum(1 - totals(mass, way), 0.01))
            for sums, way in zip(by_way, sampling.ways, strict=True)
        ]
    joint = sampling.covariance_of_units(by_way)
    covariance, denominator = joint[:size, :size].copy(), None
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), np.square(floor)))
    if len(below) == size:
        moments = joint.diagonal(size), joint.diagonal()[size:]
        denominator = denominator_of(covariance.diagonal(), *moments)
    dof = dof + np.inf if by_fold else dof
    points = np.zeros((size, 0))
    return Estimates(points, np.array(estimate), dof, covariance, None, denominator), lines[:size]


def _shares(rows: Observations, by_fold: bool = False) -> Floats:
    if by_fold and rows.folds is not None:
        sizes = np.bincount(rows.folds)
        return 1 / (sizes[rows.folds] * np.count_nonzero(sizes))
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    return weights / weights.sum()


def _dof(rows: Observations, transform: Transform) -> Floats:
    """The effective units of the way that has fewest, less one for each stratum."""
    share = _shares(rows.as_slopes(0.5) if rows.is_regression else rows)
    squares = [np.square(totals(share, way)) for way in rows.sampling.ways]
    units = min(unit.sum() ** 2 / (unit @ unit) for unit in squares)
    dof = units - 1 if rows.sampling.strata is None else units * rows.sampling.dof_share
    return allow_for_whole_arms(rows, np.array([max(dof, 1)]), transform.scores[0])
