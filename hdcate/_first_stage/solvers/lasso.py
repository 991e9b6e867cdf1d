"""The lasso and the group lasso, from second moments.

Each problem is: minimise ½ b′Cb − c′b + penalty(b), for a covariance matrix C.
"""

from collections.abc import Generator

import numpy as np

from hdcate._arrays import Floats
from hdcate._compiled.lasso import SLACK, Penalty, on_working_set, optimum_near
from hdcate._compiled.linear import Linear
from hdcate._errors import InputError
from hdcate._first_stage.by_celer import QUICK, THOROUGH, approximate
from hdcate._first_stage.cold_starts import ColdStart
from hdcate._first_stage.linear import solve, through_means
from hdcate._first_stage.sums import Moments

_ACCEPTABLE_VIOLATION = 1e-3


def lasso(moments: Moments, penalty: Penalty, start: Linear) -> Linear:
    """Of the target, on the terms that it selects."""
    slopes, _ = on_working_set(small_lasso, moments, moments.with_target, penalty, start)
    return through_means(moments, slopes.support, slopes.coef[slopes.coef != 0])


def lasso_steps(
    moments: Moments, linear: Floats, penalty: Penalty, start: Linear
) -> Generator[ColdStart, Linear, tuple[Linear, Floats]]:
    """As a learner: the slopes on a working set, and the pull on every term."""
    if not len(start.terms) and penalty.families is None:
        start = yield ColdStart(moments, linear, penalty)
    return on_working_set(small_lasso, moments, linear, penalty, start)


def small_lasso(covariance: Floats, linear: Floats, penalty: Penalty, start: Floats) -> Floats:
    """celer finds the signs, and one linear solve then gives the exact coefficients.

    The compiled loops come here only when they cannot correct the signs of their start.
    """
    may_be_optimal = penalty.families is not None or np.count_nonzero(start)
    if may_be_optimal and (exact := _of_least_norm(covariance, linear, penalty, start)) is not None:
        return exact
    # celer's screening can freeze a warm coefficient that should be zero, so a retry starts cold.
    for initial, effort in ((start, QUICK), (0 * start, THOROUGH)):
        start = approximate(covariance, linear, penalty.weights, penalty.families, initial, effort)
        if (exact := _with_signs(covariance, linear, penalty, start)) is not None:
            return exact

    def is_off(coef: Floats) -> bool:
        pull = penalty.pull(linear - covariance @ coef)
        return np.where(coef != 0, np.abs(pull - 1), pull - 1).max() > _ACCEPTABLE_VIOLATION

    if is_off(start) and penalty.families is None:
        start = _by_active_set(covariance, linear, penalty.weights, start)
    if is_off(start):
        raise InputError(
            "The lasso did not converge, since some controls are almost, but not exactly, "
            "combinations of others. Remove near-duplicates, or lower the dictionary's degree."
        )
    return start


def _by_active_set(covariance: Floats, linear: Floats, weights: Floats, start: Floats) -> Floats:
    """Coordinate descent crawls among nearly collinear terms, such as the arms' shares of a level.

    Each step here goes to the optimum for the present signs, or as far as the first that changes.
    """
    coef, signs = start.copy(), np.sign(start)
    regularised = covariance + np.diag(1e-12 * covariance.diagonal())
    for _ in range(10 * len(coef)):
        active = np.flatnonzero(signs)
        goal = np.linalg.solve(
            regularised[np.ix_(active, active)], linear[active] - weights[active] * signs[active]
        )
        if (flips := goal * signs[active] < 0).any():
            reach = coef[active][flips] / (coef[active] - goal)[flips]
            coef[active] += reach.min() * (goal - coef[active])
            first = active[flips][reach.argmin()]
            coef[first] = signs[first] = 0
            continue
        coef[active] = goal
        pull = (linear - covariance @ coef) / weights * (signs == 0)
        if abs(pull[worst := np.abs(pull).argmax()]) <= SLACK:
            break
        signs[worst] = np.sign(pull[worst])
    return coef


def _with_signs(
    covariance: Floats, linear: Floats, penalty: Penalty, start: Floats
) -> Floats | None:
    """The optimum, if it has the signs of `start`."""
    if penalty.families is None:
        near = optimum_near(covariance, linear, penalty.weights, start, 1)
        if near is not None or not np.count_nonzero(start):
            return near
    return _of_least_norm(covariance, linear, penalty, start)


def _of_least_norm(
    covariance: Floats, linear: Floats, penalty: Penalty, start: Floats
) -> Floats | None:
    """The same, where the active terms may be collinear."""
    signs = np.sign(start)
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
