"""Global summaries of the scores: their mean, and their best linear predictor."""

from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import InputError
from hdcate._second_stage.arms import allow_for_whole_arms
from hdcate._second_stage.observations import Observations

MOST_COEFFICIENTS = 200


@dataclass(frozen=True)
class Coefficients:
    estimate: Floats
    se: Floats
    dof: Floats


def mean_score(rows: Observations, by_fold: bool = False) -> tuple[Coefficients, Floats]:
    """The average effect, and each row's or cluster's influence on it.

    `by_fold` averages the folds' means, as the paper averages their curves.
    """
    share = np.full(len(rows), 1 / len(rows))
    if rows.weights is not None:
        share = rows.weights / rows.weights.sum()
    if by_fold and rows.folds is not None:
        sizes = np.bincount(rows.folds)
        share = 1 / (sizes[rows.folds] * np.count_nonzero(sizes))
    mean = float(share @ rows.scores)
    influence = share * (rows.scores - mean)
    if rows.clusters is not None:
        share, influence = np.bincount(rows.clusters, share), np.bincount(rows.clusters, influence)
    # With equal rows, this correction gives the usual sd/√N.
    influence /= np.sqrt(np.maximum(1 - share, 0.01))
    se = max(float(np.linalg.norm(influence)), rows.resolution + 1e-13 * abs(mean), 1e-100)
    share **= 2
    dof = allow_for_whole_arms(rows, np.array([max(share.sum() ** 2 / (share @ share) - 1, 1)]))
    return Coefficients(np.array([mean]), np.array([se]), dof), influence


def best_linear(rows: Observations, regressors: Floats, names: list[str]) -> Coefficients:
    """Least squares with an intercept first, and leave-one-out (HC3 or CR3) standard errors."""
    root = np.ones(len(rows)) if rows.weights is None else np.sqrt(rows.weights)
    centre, scale = regressors.mean(axis=0), regressors.std(axis=0)
    scale[scale == 0] = 1
    design = np.column_stack([np.ones(len(rows)), (regressors - centre) / scale]) * root[:, None]
    q, r = np.linalg.qr(design)
    if len(weak := np.flatnonzero(np.abs(r.diagonal()) < 1e-7 * abs(r[0, 0]))):
        raise InputError(
            f"{names[weak[0] - 1]!r} is constant, or a combination of the columns before it. "
            "Leave it out of the linear summary."
        )
    to_own_units = np.diag(np.append(1, 1 / scale))
    to_own_units[0, 1:] = -centre / scale
    back = to_own_units @ np.linalg.inv(r)
    projected = q.T @ (root * rows.scores)
    pushes = q * (root * rows.scores - q @ projected)[:, None]
    shares = np.square(q * root[:, None] @ back.T)
    if rows.clusters is None:
        room = 1 - np.square(q).sum(axis=1)
        pushes /= np.maximum(room, 1e-8)[:, None]
    else:
        pushes, shares, room = _by_cluster(rows.clusters, q, pushes, shares)
    if room.min() < 1e-8:
        raise InputError(
            "A coefficient of the linear summary rests on one row or cluster, so it has no "
            "standard error. Merge rare groups, or leave that column out."
        )
    se = np.linalg.norm(pushes @ back.T, axis=0)
    floor = (rows.resolution + 1e-13 * np.abs(rows.scores).max()) / np.append(1, scale)
    dof = allow_for_whole_arms(rows, shares.sum(axis=0) ** 2 / np.square(shares).sum(axis=0))
    return Coefficients(back @ projected, np.maximum(se, np.maximum(floor, 1e-100)), dof)


def _by_cluster(
    clusters: Floats, q: Floats, pushes: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    members = np.split(np.argsort(clusters, kind="stable"), np.cumsum(np.bincount(clusters))[:-1])
    moves, totals = np.empty((2, len(members), q.shape[1]))
    room = np.empty(len(members))
    for c, own in enumerate(members):
        values, vectors = np.linalg.eigh(np.eye(q.shape[1]) - q[own].T @ q[own])
        moves[c] = vectors @ (pushes[own].sum(axis=0) @ vectors / np.maximum(values, 1e-8))
        totals[c], room[c] = shares[own].sum(axis=0), values[0]
    return moves, totals, room
