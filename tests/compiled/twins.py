"""The first stage's kernels in NumPy, written to read like their formulas."""

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit


def gather(arrays, centre, scale, filler, level, columns, rows):
    lines = [
        values == level[j]
        if values.dtype == np.int32
        else (np.where(np.isnan(values), filler[j], values.astype(float)) - centre[j]) / scale[j]
        for j, values in enumerate(arrays)
    ]
    return np.array(lines, dtype=float)[columns][:, rows]


def products(base, factors):
    return np.array([base[own[own >= 0]].prod(axis=0) for own in factors])


def shifted_solves(matrix, target, shifts):
    return np.array([np.linalg.solve(matrix + s * np.eye(len(target)), target) for s in shifts]).T


def likelihood(x, coef, sign, weight, probit):
    """The loss, minus its gradient, and its Hessian. `x` is terms × rows, with a line of ones."""
    margin = sign * (coef @ x)
    if probit:
        loss = -stats.norm.logcdf(margin)
        slope = np.exp(stats.norm.logpdf(margin) + loss)
        curvature = slope * (slope + margin)
    else:
        loss, slope, curvature = -log_expit(margin), expit(-margin), expit(margin) * expit(-margin)
    return (
        weight @ loss,
        x @ (weight * sign * slope),
        x * weight * np.maximum(curvature, 1e-12) @ x.T,
    )


def cluster_squares(z, mean, residual, unit):
    return np.array([(np.bincount(unit, residual * line) ** 2).sum() for line in z - mean[:, None]])


def lasso(covariance, linear, weights):
    """By coordinate descent."""
    coef = np.zeros(len(linear))
    for j in np.tile(np.arange(len(linear)), 300):
        pull = linear[j] - covariance[j] @ coef + covariance[j, j] * coef[j]
        coef[j] = np.sign(pull) * max(abs(pull) - weights[j], 0) / covariance[j, j]
    return coef


def hinge_sums(z, knots, cap, scores, shares):
    h = np.maximum(np.minimum(z, cap)[:, None] - knots[:, :, None], 0)
    return np.stack([h @ scores.T, h @ shares.T, h**2 @ shares.T], axis=-1)
