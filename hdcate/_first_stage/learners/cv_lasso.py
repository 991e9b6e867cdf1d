"""The lasso at the penalty that cross-validation prefers, with no refit."""

import numpy as np

from hdcate._arrays import Floats
from hdcate._compiled.lasso import Penalty
from hdcate._compiled.linear import Linear
from hdcate._first_stage.learners.from_sums import PARTS_OF_A_FOLD, LinearLearner
from hdcate._first_stage.linear import NO_TERMS, least_squares
from hdcate._first_stage.models import Model
from hdcate._first_stage.passes import Steps, together
from hdcate._first_stage.queries import Likelihood
from hdcate._first_stage.solvers.lasso import lasso
from hdcate._first_stage.solvers.logit import Solution, intercept_only, logistic_lasso
from hdcate._first_stage.sums import Moments
from hdcate._first_stage.task import Task
from hdcate._first_stage.training import Training

# Shares of the penalty at which the first term enters.
_SHARES = np.geomspace(1, 1e-3, 31)
# The search stops this many steps past the best one. Small penalties are slow to solve.
_PATIENCE = 3


class CvLasso(LinearLearner):
    name = "cv-lasso"
    mean_in_words = "a cross-validated lasso"
    probability_in_words = "a cross-validated logistic lasso"

    def parts_per_fold(self, task: Task) -> int:
        return PARTS_OF_A_FOLD if len(task.split) < 3 else 1

    def mean(self, training: Training, model: Model) -> Steps[Linear]:
        yield from ()  # the sums are enough
        return _cv_lasso(training, training.of(model))

    def probability(self, training: Training, model: Model) -> Steps[Linear]:
        return _cv_logistic_lasso(training, training.of(model))


def _cv_lasso(training: Training, whole: Moments) -> Linear:
    empty = least_squares(whole, NO_TERMS)
    if not whole.correlation.any():
        return empty
    pairs = training.validations(whole)
    models = [empty] * len(pairs)
    errors: list[float] = []
    while _goes_on(errors):
        errors.append(0.0)
        for part, (fit, check) in enumerate(pairs):
            models[part] = model = _lasso(fit, _level(whole, len(errors) - 1), models[part])
            coefs = model.on(np.arange(len(whole.mean))).coef[:, None]
            errors[-1] += check.squared_error(coefs, np.array([model.intercept]))[0]
    return _lasso(whole, _level(whole, int(np.argmin(errors))), empty)


def _cv_logistic_lasso(training: Training, whole: Moments) -> Steps[Linear]:
    if not whole.correlation.any():
        return intercept_only(whole).model
    pairs = training.validations(whole)
    solutions = [intercept_only(fit) for fit, _ in pairs]
    errors: list[float] = []
    while _goes_on(errors):
        level = _level(whole, len(errors))
        results = yield from together(
            [_validated(*pair, level, start) for pair, start in zip(pairs, solutions, strict=True)]
        )
        solutions = [solution for solution, _ in results]
        errors.append(sum(error for _, error in results))
    penalty = _penalty(whole, _level(whole, int(np.argmin(errors))))
    return (yield from logistic_lasso(whole, penalty, intercept_only(whole))).model


def _goes_on(errors: list[float]) -> bool:
    return not errors or len(errors) < min(len(_SHARES), int(np.argmin(errors)) + 1 + _PATIENCE)


def _level(whole: Moments, step: int) -> float:
    return float(_SHARES[step] * np.abs(whole.correlation).max() * whole.target_variance**0.5)


def _penalty(moments: Moments, level: float) -> Penalty:
    weights: Floats = np.where(moments.varies, level * moments.sd, np.inf)
    return Penalty(weights)


def _lasso(moments: Moments, level: float, start: Linear) -> Linear:
    return lasso(moments, _penalty(moments, level), start)


def _validated(
    fit: Moments, check: Moments, level: float, start: Solution
) -> Steps[tuple[Solution, float]]:
    solution = yield from logistic_lasso(fit, _penalty(fit, level), start)
    loss, *_ = yield Likelihood(check, solution.model, with_hessian=False)
    return solution, loss * check.mass
