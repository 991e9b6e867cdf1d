"""celer's solution of a lasso, on a square root of the covariance matrix."""

from collections.abc import Mapping
from contextlib import AbstractContextManager

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._compiled.algebra import COLLINEAR
from hdcate._compiled.lasso import first_of_equals, square_root, warm_state
from hdcate._errors import own_filters
from hdcate._imports import module_alone
from hdcate._locks import process_lock

Effort = Mapping[str, float]
# With pruning, a warm start can stall at zero.
QUICK = {"tol": 1e-7, "max_iter": 3, "max_epochs": 500, "prune": 0}
THOROUGH = {"tol": 1e-13, "max_iter": 20, "max_epochs": 50_000, "prune": 0}

_LASSO = 0  # celer's number for the problem
_UNUSED = np.zeros(1, np.int32)


def approximate(
    covariance: Floats,
    linear: Floats,
    weights: Floats,
    families: Ints | None,
    start: Floats,
    effort: Effort,
) -> Floats:
    kept, coef = _distinct(covariance, families), np.zeros(len(linear))
    x, y, weights, start, unit = square_root(
        covariance, linear, weights, start, kept, COLLINEAR / 100
    )
    # Another thread must not find a package half loaded. celer holds the interpreter in any case.
    with process_lock("celer"):
        if families is None:
            coef[kept] = plain(x, y, weights, start, effort) * unit
        else:
            coef[kept] = _grouped(x, y, weights, start, families[kept], effort) * unit
    return coef


def _unconverged_is_ignored() -> AbstractContextManager[object]:
    """The caller checks the optimality conditions itself."""
    category = module_alone("sklearn.exceptions").ConvergenceWarning
    return own_filters(action="ignore", category=category)


def _distinct(covariance: Floats, families: Ints | None) -> Ints:
    """Equal columns could share a coefficient in any way. The first one takes it all."""
    if families is None:
        return first_of_equals(covariance, COLLINEAR)
    is_alone = np.bincount(families)[families] == 1
    alone = np.flatnonzero(is_alone)
    first = alone[first_of_equals(covariance[np.ix_(alone, alone)], COLLINEAR)]
    return np.union1d(first, np.flatnonzero(~is_alone))


def plain(x: Floats, y: Floats, weights: Floats, start: Floats, effort: Effort) -> Floats:
    """Minimise ½|y − Xb|² + Σ weightⱼ|bⱼ|, where X has unit columns.

    This is the compiled solver behind `celer_path`, whose checks cost more than a small solve.
    """
    # Importing the two packages would take over a second, and these modules need neither.
    quietly, celer = _unconverged_is_ignored(), module_alone("celer.lasso_fast").celer["double"]
    size, state = len(start), (start.copy(), *warm_state(x, y, weights, start))
    means = np.zeros(size)
    problem = False, _LASSO, x, means, _UNUSED, _UNUSED, means, y, 1 / len(y), 1.0
    with quietly:
        return celer(*problem, *state, means + 1, weights, p0=size, **effort)[0]


def _grouped(
    x: Floats, y: Floats, weights: Floats, start: Floats, families: Ints, effort: Effort
) -> Floats:
    from celer import celer_path

    groups = [np.flatnonzero(families == family).tolist() for family in set(families)]
    typical = np.empty_like(weights)
    for group in groups:
        typical[group] = weights[group].mean()
    units = weights / typical
    with _unconverged_is_ignored():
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
