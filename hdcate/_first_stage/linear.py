"""Least squares that tolerates collinear terms."""

from collections.abc import Sequence

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._compiled.algebra import COLLINEAR, solve_definite
from hdcate._compiled.linear import Linear
from hdcate._first_stage.sums import Moments

NO_TERMS = np.zeros(0, dtype=np.int64)


def union(sets: Sequence[Ints]) -> Ints:
    """Of sets of terms. On so few, NumPy's general routine takes several times as long."""
    return np.bincount(np.concatenate(sets)).nonzero()[0]


def through_means(moments: Moments, terms: Ints, coef: Floats) -> Linear:
    return Linear(terms, coef, moments.target_mean - float(coef @ moments.mean[terms]))


def least_squares(moments: Moments, terms: Ints) -> Linear:
    if (regular := moments.regression(terms)) is not None:
        return regular
    terms = moments.varying(terms)
    return through_means(moments, terms, solve(moments.among(terms), moments.with_target[terms]))


def rank_of(covariance: Floats) -> int:
    sd = np.sqrt(covariance.diagonal())
    return int((np.linalg.eigvalsh(covariance / sd / sd[:, None]) > COLLINEAR).sum())


def solve(covariance: Floats, right: Floats) -> Floats:
    """The solution of least norm in standardised terms, so that it does not depend on units."""
    if not right.size:
        return np.zeros_like(right)
    if (solution := solve_definite(covariance, right)) is not None:
        return solution
    variance = covariance.diagonal()
    inverse_sd = np.where(variance > 0, np.maximum(variance, 1e-300) ** -0.5, 0.0)
    per_row = inverse_sd if right.ndim == 1 else inverse_sd[:, None]
    correlation = covariance * inverse_sd * inverse_sd[:, None]
    values, vectors = np.linalg.eigh(correlation)
    root = vectors[:, values > COLLINEAR] / np.sqrt(values[values > COLLINEAR])
    return root @ (root.T @ (right * per_row)) * per_row
