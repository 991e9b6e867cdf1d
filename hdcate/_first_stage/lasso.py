"""The lasso and the group lasso, from second moments.

Each problem is: minimise ½ b′Cb − c′b + penalty(b), for a covariance matrix C.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError
from hdcate._first_stage.linear import COLLINEAR, solve
from hdcate._first_stage.sums import Moments

# A term is left at zero while the pull on it is at most this multiple of its penalty.
SLACK = 1 + 1e-7
_FEWEST_ADDED = 10
_QUICK = {"tol": 1e-7, "max_iter": 3, "max_epochs": 500}
_THOROUGH = {"tol": 1e-13, "max_iter": 20, "max_epochs": 50_000}
_ACCEPTABLE_VIOLATION = 1e-3


@dataclass(frozen=True)
class Penalty:
    """Σ weightⱼ|bⱼ|, or with families the sum of each family's norm of weight · b."""

    weights: Floats  # infinite for a term that must stay at zero
    families: Ints | None = None

    def __getitem__(self, terms: Ints) -> "Penalty":
        return Penalty(self.weights[terms], None if self.families is None else self.families[terms])

    def __call__(self, coef: Floats) -> float:
        if self.families is None:
            return float(self.weights @ np.abs(coef))
        return float(np.sqrt(np.bincount(self.families, (self.weights * coef) ** 2)).sum())

    def pull(self, gradient: Floats) -> Floats:
        """At an optimum this is 1 where a coefficient is not zero, and at most 1 elsewhere."""
        ratio = np.abs(gradient) / self.weights
        if self.families is None:
            return ratio
        return np.sqrt(np.bincount(self.families, ratio**2))[self.families] * (
            self.weights < np.inf
        )

    def widen(self, working: Ints, pull: Floats, threshold: float) -> Ints:
        """Add the terms that pull hardest, at most doubling the set, and keep families whole."""
        outside = pull.copy()
        outside[working] = 0
        added = np.flatnonzero(outside > threshold)
        most = max(_FEWEST_ADDED, len(working))
        if len(added) > most:
            # Rounding keeps equal columns in their order.
            added = added[np.argsort(-outside[added].round(9), kind="stable")[:most]]
        if self.families is not None:
            kin = np.isin(self.families, self.families[added])
            added = np.flatnonzero(kin & (self.weights < np.inf))
        return np.union1d(working, added) if len(added) else working


def lasso(
    moments: Moments, linear: Floats, penalty: Penalty, terms: Ints, start: Floats
) -> tuple[Ints, Floats, Floats]:
    """Solve on a working set that grows from `terms` until no other term pulls.

    Returns the working set, its coefficients, and the pull on every term.
    """
    coef = np.zeros(len(linear))
    coef[terms] = start
    pull = penalty.pull(linear - moments.times(terms, start))
    wider = penalty.widen(terms, pull, SLACK)
    while len(wider):
        terms = wider
        coef[terms] = small_lasso(moments.among(terms), linear[terms], penalty[terms], coef[terms])
        pull = penalty.pull(linear - moments.times(terms, coef[terms]))
        wider = penalty.widen(terms, pull, SLACK)
        if len(wider) == len(terms):
            break
    return terms, coef[terms], pull


def small_lasso(covariance: Floats, linear: Floats, penalty: Penalty, start: Floats) -> Floats:
    """celer finds the signs, and one linear solve then gives the exact coefficients."""
    if (exact := _with_signs(covariance, linear, penalty, np.sign(start))) is not None:
        return exact
    # celer's screening can freeze a warm coefficient that should be zero, so a retry starts cold.
    for initial, effort in ((start, _QUICK), (0 * start, _THOROUGH)):
        start = _celer(covariance, linear, penalty, initial, effort)
        if (exact := _with_signs(covariance, linear, penalty, np.sign(start))) is not None:
            return exact
    pull = penalty.pull(linear - covariance @ start)
    if np.where(start != 0, np.abs(pull - 1), pull - 1).max() > _ACCEPTABLE_VIOLATION:
        raise InputError(
            "The lasso did not converge, since some controls are almost, but not exactly, "
            "combinations of others. Remove near-duplicates, or lower the dictionary's degree."
        )
    return start


def _with_signs(
    covariance: Floats, linear: Floats, penalty: Penalty, signs: Floats
) -> Floats | None:
    """The optimum, if it has these signs."""
    active = np.flatnonzero(signs)
    coef = np.zeros(len(linear))
    if len(active):
        if penalty.families is not None:
            return None
        target = linear[active] - (penalty.weights * signs)[active]
        coef[active] = solve(covariance[active][:, active], target)
        if (coef[active] * signs[active] <= 0).any():
            return None
    pull = penalty.pull(linear - covariance @ coef)
    return coef if pull.max() <= SLACK and (pull[active] >= 2 - SLACK).all() else None


def _celer(
    covariance: Floats, linear: Floats, penalty: Penalty, start: Floats, effort: Mapping[str, float]
) -> Floats:
    # Importing celer takes over a second, all of it scikit-learn.
    from celer import celer_path
    from sklearn.exceptions import ConvergenceWarning

    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    correlation = covariance / sd / sd[:, None]
    kept = np.arange(len(sd))
    if penalty.families is None:
        # Equal columns could share a coefficient in any way. The first one takes it all.
        kept = np.flatnonzero(~np.tril(np.abs(correlation) > 1 - COLLINEAR, -1).any(axis=1))
    x, y = _square_root(correlation[kept][:, kept], (linear / sd)[kept])
    size = float(np.linalg.norm(y))
    weights = (penalty.weights / sd)[kept] / size
    initial = (start * sd)[kept] / size
    if penalty.families is None:
        units, problem = np.ones(len(kept)), {"pb": "lasso", "weights": weights}
    else:
        groups = [np.flatnonzero(penalty.families == f).tolist() for f in set(penalty.families)]
        typical = np.empty_like(weights)
        for group in groups:
            typical[group] = weights[group].mean()
        group_weights = typical[[group[0] for group in groups]]
        units, problem = weights / typical, {"pb": "grouplasso", "weights": group_weights}
        problem["groups"] = groups
    with warnings.catch_warnings():
        # The caller checks the optimality conditions itself.
        warnings.simplefilter("ignore", ConvergenceWarning)
        path = celer_path(
            np.asfortranarray(x / units),
            y / size,
            alphas=[1 / len(y)],
            coef_init=initial * units,
            p0=len(kept),
            prune=0,  # with pruning, a warm start can stall at zero
            **effort,
            **problem,
        )
    coef = np.zeros(len(sd))
    coef[kept] = path[1][:, 0] / units * size / sd[kept]
    return coef


def _square_root(correlation: Floats, linear: Floats) -> tuple[Floats, Floats]:
    """X and y with X′X = correlation and X′y = linear."""
    upper, pivots, rank, _ = lapack.dpstrf(correlation, tol=COLLINEAR / 100)
    upper, order = np.triu(upper[:rank]), pivots - 1
    x = np.empty_like(upper)
    x[:, order] = upper
    return x, lapack.dtrtrs(upper[:, :rank], linear[order[:rank]], trans=1)[0]
