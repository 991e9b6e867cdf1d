"""The lasso and the group lasso, from second moments.

Each problem is: minimise ½ b′Cb − c′b + penalty(b), for a covariance matrix C.
"""

from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._compiled.lasso import optimum_near, pulling_outside
from hdcate._errors import InputError
from hdcate._first_stage.linear import LEAST_PIVOT, solve, union
from hdcate._first_stage.solvers.by_celer import QUICK, THOROUGH, approximate
from hdcate._first_stage.sums import Moments

# A term is left at zero while the pull on it is at most this multiple of its penalty.
SLACK = 1 + 1e-7
_FEWEST_ADDED = 10
_WARM_ATTEMPTS = 4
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
        added = pulling_outside(pull, working, threshold)
        most = max(_FEWEST_ADDED, len(working))
        if len(added) > most:
            # Rounding keeps equal columns in their order.
            added = added[np.argsort(-pull[added].round(9), kind="stable")[:most]]
        if self.families is not None:
            kin = np.isin(self.families, self.families[added])
            added = np.flatnonzero(kin & (self.weights < np.inf))
        return union([working, added]) if len(added) else working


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
    """celer finds the signs, and one linear solve then gives the exact coefficients.

    The signs of a warm start are usually right but for a term or two, which saves the call.
    """
    attempts = _WARM_ATTEMPTS if start.any() else 1
    if (exact := _with_signs(covariance, linear, penalty, start, attempts)) is not None:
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
    covariance: Floats, linear: Floats, penalty: Penalty, start: Floats, attempts: int = 1
) -> Floats | None:
    """The optimum, if it has the signs of `start`, or of a correction at each further attempt."""
    if penalty.families is None:
        near = optimum_near(
            covariance, linear, penalty.weights, start, attempts, SLACK, LEAST_PIVOT
        )
        if near is not None or not start.any():
            return near
    # Collinear terms need the solution of least norm.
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
