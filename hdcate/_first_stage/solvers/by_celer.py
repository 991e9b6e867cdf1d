"""celer's solution of a lasso, on a square root of the covariance matrix."""

import warnings
from collections.abc import Mapping

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._compiled.lasso import first_of_equals, square_root
from hdcate._first_stage.linear import COLLINEAR

Effort = Mapping[str, float]
# With pruning, a warm start can stall at zero.
QUICK = {"tol": 1e-7, "max_iter": 3, "max_epochs": 500, "prune": 0}
THOROUGH = {"tol": 1e-13, "max_iter": 20, "max_epochs": 50_000, "prune": 0}

_UNUSED = np.zeros(1, np.int32)


def approximate(
    covariance: Floats,
    linear: Floats,
    weights: Floats,
    families: Ints | None,
    start: Floats,
    effort: Effort,
) -> Floats:
    # Importing celer takes over a second, all of it scikit-learn.
    from sklearn.exceptions import ConvergenceWarning

    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    correlation, coef = covariance / sd / sd[:, None], np.zeros(len(sd))
    kept = _distinct(correlation, families)
    if len(kept) < len(sd):
        correlation, sd = correlation[kept][:, kept], sd[kept]
        families = None if families is None else families[kept]
    x, y = square_root(correlation, linear[kept] / sd, COLLINEAR / 100)
    size = float(y @ y) ** 0.5
    problem = x, y / size, weights[kept] / sd / size, start[kept] * sd / size
    with warnings.catch_warnings():
        # The caller checks the optimality conditions itself.
        warnings.simplefilter("ignore", ConvergenceWarning)
        standard = (
            plain(*problem, effort) if families is None else _grouped(*problem, families, effort)
        )
    coef[kept] = standard * size / sd
    return coef


def _distinct(correlation: Floats, families: Ints | None) -> Ints:
    """Equal columns could share a coefficient in any way. The first one takes it all."""
    if families is None:
        return first_of_equals(correlation, COLLINEAR)
    is_alone = np.bincount(families)[families] == 1
    alone = np.flatnonzero(is_alone)
    first = alone[first_of_equals(correlation[np.ix_(alone, alone)], COLLINEAR)]
    return np.union1d(first, np.flatnonzero(~is_alone))


def plain(x: Floats, y: Floats, weights: Floats, start: Floats, effort: Effort) -> Floats:
    """Minimise ½|y − Xb|² + Σ weightⱼ|bⱼ|, where X has unit columns.

    This is the compiled solver behind `celer_path`, whose checks cost more than a small solve.
    """
    from celer.homotopy import LASSO
    from celer.lasso_fast import celer

    residual, size = y - x @ start, len(start)
    # The residual, shrunk until no term pulls harder than its weight, is a feasible dual point.
    dual = residual / (len(y) * max(float((np.abs(residual @ x) / weights).max()), 1))
    dense = False, LASSO, x, np.zeros(1), _UNUSED, _UNUSED, np.zeros(size)
    state = start.copy(), residual, dual
    return celer(*dense, y, 1 / len(y), 1.0, *state, np.ones(size), weights, p0=size, **effort)[0]


def _grouped(
    x: Floats, y: Floats, weights: Floats, start: Floats, families: Ints, effort: Effort
) -> Floats:
    from celer import celer_path

    groups = [np.flatnonzero(families == family).tolist() for family in set(families)]
    typical = np.empty_like(weights)
    for group in groups:
        typical[group] = weights[group].mean()
    units = weights / typical
    path = celer_path(
        np.asfortranarray(x / units),
        y,
        "grouplasso",
        alphas=[1 / len(y)],
        groups=groups,
        weights=typical[[group[0] for group in groups]],
        coef_init=start * units,
        p0=len(start),
        **effort,
    )
    return path[1][:, 0] / units
