"""The linear function of some columns that is closest to the effect."""

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError
from hdcate._input.sampling import totals
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.small_arms import allow_for_whole_arms
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

MOST_COEFFICIENTS = 200


def best_linear(rows: Observations, regressors: Floats, names: list[str]) -> Floats:
    """Least squares, intercept first: estimates, leave-one-out (HC3 or CR3) errors, and their ν."""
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
    scores, mass = root * rows.scores[EFFECT], rows.scores.get(DENOMINATOR, np.ones(len(rows)))
    if DENOMINATOR in rows.scores:
        if mass @ root**2 < 0:  # an instrument may lower the treatment
            scores, mass = -scores, -mass
        basis = _orthonormal_under(mass, q)
        q, back = q @ basis, back @ basis
    projected = q.T @ scores
    influence = q * (scores - mass * (q @ projected))[:, None]
    shares = np.square(q * root[:, None] @ back.T)
    by_way = [_left_out(way, q, mass, influence) for way in rows.sampling.ways]
    if min(unlevered for _, unlevered in by_way) < 1e-8:
        raise InputError(
            "A coefficient of the linear summary rests on one row or cluster, so it has no "
            "standard error. Merge rare groups, or leave that column out."
        )
    covariance = rows.sampling.covariance_of_units([moves.T for moves, _ in by_way], back)
    se = np.sqrt(covariance.diagonal())
    floor = (rows.resolution + 1e-13 * np.abs(rows.response).max()) / np.append(1, scale)
    by_unit = [totals(shares.T, way) for way in rows.sampling.ways]
    units = np.min([sums.sum(axis=1) ** 2 / (sums**2).sum(axis=1) for sums in by_unit], axis=0)
    dof = allow_for_whole_arms(rows, np.maximum(units * rows.sampling.dof_share, 1))
    return np.array([back @ projected, np.maximum(se, np.maximum(floor, 1e-100)), dof])


def _orthonormal_under(mass: Floats, q: Floats) -> Floats:
    values, vectors = np.linalg.eigh(q.T * mass @ q)
    if values[0] < 1e-8 * values[-1]:
        raise InputError(
            "The rows whose effect it is cannot tell these columns apart, so the linear summary "
            "is not identified. Merge rare groups, or leave a column out."
        )
    return vectors / np.sqrt(values)


def _left_out(
    clusters: Ints | None, q: Floats, mass: Floats, influence: Floats
) -> tuple[Floats, float]:
    """How leaving out each unit moves the coefficients, and the least that its leverage leaves."""
    if clusters is None:
        unlevered = 1 - mass * np.square(q).sum(axis=1)
        return influence / np.maximum(unlevered, 1e-8)[:, None], unlevered.min()
    members = np.split(np.argsort(clusters, kind="stable"), np.cumsum(np.bincount(clusters))[:-1])
    moves, least = np.empty((len(members), q.shape[1])), 1.0
    for move, rows in zip(moves, members, strict=True):
        values, vectors = np.linalg.eigh(np.eye(q.shape[1]) - q[rows].T * mass[rows] @ q[rows])
        move[:] = vectors @ (influence[rows].sum(axis=0) @ vectors / np.maximum(values, 1e-8))
        least = min(least, values[0])
    return moves, least
