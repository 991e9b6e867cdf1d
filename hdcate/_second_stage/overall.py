"""Estimates from all the rows at once, such as the average effect."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hdcate._arrays import Floats
from hdcate._second_stage.estimates import Estimates, denominator_of
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.small_arms import allow_for_whole_arms
from hdcate._second_stage.transforms import EFFECT, Mean, Transform


def overall(
    rows: Observations, transforms: Sequence[Transform], by_fold: bool = False
) -> tuple[Estimates, Floats]:
    """A point for each transform, and each row's or cluster's influence (transforms × units).

    `by_fold` averages the folds' means, as the paper averages their curves.
    """
    if rows.is_regression:
        found, influence = overall(rows.as_slopes(), [Mean(EFFECT)])
        return replace(found, dof=overall(rows.as_slopes(0.5), [Mean(EFFECT)])[0].dof), influence
    share = np.full(len(rows), 1 / len(rows))
    if rows.weights is not None:
        share = rows.weights / rows.weights.sum()
    if by_fold and rows.folds is not None:
        sizes = np.bincount(rows.folds)
        share = 1 / (sizes[rows.folds] * np.count_nonzero(sizes))

    def by_unit(values: Floats) -> Floats:
        return values if rows.clusters is None else np.bincount(rows.clusters, values)

    unit_share = by_unit(share)
    # With equal rows, this correction gives the usual sd/√N.
    correction = np.maximum(1 - unit_share, 0.01) ** -0.5
    estimate, floor, cross, relative = np.zeros((4, len(transforms)))
    influence = np.empty((len(transforms), len(unit_share)))
    for k, transform in enumerate(transforms):
        values = rows.matrix(transform)
        means = (values @ share)[None]
        values -= means.T
        gradient, estimate[k] = transform.gradient(means)[0], transform.value(means)[0]
        influence[k] = by_unit(share * (gradient @ values)) * correction
        floor[k] = rows.resolution * abs(gradient[0]) + 1e-13 * abs(estimate[k])
        if transform.divides and rows.may_vanish:
            below = by_unit(share * values[-1]) * correction / means[0, -1]
            cross[k], relative[k] = influence[k] @ below, below @ below
    covariance = influence @ influence.T
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), np.maximum(floor, 1e-100) ** 2))
    squares = unit_share**2
    units = np.array([max(squares.sum() ** 2 / (squares @ squares) - 1, 1)])
    dof = np.concatenate([allow_for_whole_arms(rows, units, t.scores[0]) for t in transforms])
    denominator = denominator_of(covariance.diagonal(), cross, relative) if relative.any() else None
    points = np.zeros((len(transforms), 0))
    return Estimates(
        points, estimate, dof + np.inf if by_fold else dof, covariance, None, denominator
    ), influence
