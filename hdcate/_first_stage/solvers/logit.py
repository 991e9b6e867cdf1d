"""Models of a probability: maximum likelihood, and the logistic lasso at a given penalty."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._compiled.models import without_intercept
from hdcate._errors import InputError
from hdcate._first_stage.linear import NO_TERMS, Linear, solve, union
from hdcate._first_stage.passes import Steps, ask
from hdcate._first_stage.queries import Likelihood, Local, Sweep
from hdcate._first_stage.solvers import curvature
from hdcate._first_stage.solvers.lasso import SLACK, Penalty, lasso, small_lasso
from hdcate._first_stage.sums import Moments

# In log-likelihood. The step that promises less is still taken, which squares the error.
_CONVERGED = 1e-7
_MOST_STEPS = 100
_MOST_HALVINGS = 40
# On an approximate Hessian. A fit that needs more pays for the exact one.
_MOST_ROUGH_STEPS = 20
# Terms that pull this hard join the working set early, which usually saves a full pass.
_NEARLY_ACTIVE = 0.9


@dataclass(frozen=True)
class Solution:
    """A penalised fit, and the covariance of its residuals with every term."""

    model: Linear
    gradient: Floats


def intercept_only(moments: Moments) -> Solution:
    share = moments.target_mean
    model = Linear(NO_TERMS, np.zeros(0), float(np.log(share / (1 - share))))
    return Solution(model, moments.with_target)


def maximum_likelihood(
    moments: Moments, terms: Ints, start: Linear | None = None, probit: bool = False
) -> Steps[Linear]:
    start = start or intercept_only(moments).model
    return (yield from _newton(moments, start.on(terms[moments.varies[terms]]), None, probit))


def logistic_lasso(
    moments: Moments,
    penalty: Penalty,
    start: Solution,
    meanwhile: Callable[[Linear], Steps[object]] | None = None,
) -> Steps[Solution]:
    """Minimise the mean loss plus the penalty. It ends on a check of every term.

    The check usually passes, so work on the model that it checks may share its pass.
    """
    solution = start
    working = _likely_terms(moments, penalty, start)
    if not len(working):
        return start
    while True:
        model = yield from _newton(moments, solution.model.on(working), penalty[working])
        check = ask(Sweep(moments, model, loadings=False))
        gradient, *_ = yield [check] if meanwhile is None else [check, meanwhile(model)]
        solution = Solution(model, gradient)
        wider = penalty.widen(working, penalty.pull(solution.gradient), SLACK)
        if len(wider) == len(working):
            return solution
        working = union([wider, _likely_terms(moments, penalty, solution)])


def _likely_terms(moments: Moments, penalty: Penalty, at: Solution) -> Ints:
    """Guess the support from the covariances alone, as if every row had the same curvature."""
    typical = moments.target_variance
    here = at.model.on(at.model.support)
    linear = at.gradient / typical + moments.times(here.terms, here.coef)
    scaled = Penalty(penalty.weights / typical, penalty.families)
    terms, coef, pull = lasso(moments, linear, scaled, here.terms, here.coef)
    likely = union([here.terms, terms[coef != 0]])
    return penalty.widen(likely, pull, _NEARLY_ACTIVE) if len(likely) else likely


def _newton(
    moments: Moments, model: Linear, penalty: Penalty | None, probit: bool = False
) -> Steps[Linear]:
    """Newton's method with step halving. With a penalty, each step solves a lasso.

    On large problems the Hessian starts from the terms' covariance and learns from the steps.
    """

    def cost(candidate: Linear) -> float:
        return 0.0 if penalty is None else penalty(candidate.coef)

    exact = not curvature.is_costly(moments, model.terms)
    local: Local = yield Likelihood(moments, model, exact, probit)
    if not exact:
        local = replace(
            local, hessian=curvature.from_covariance(moments, model.terms, local.hessian[0, 0])
        )
    for number in range(1, _MOST_STEPS + 1):
        step = _step(local, model, penalty)
        trial, spent = _moved(model, step), cost(model)
        promised = float(local.descent @ step) + spent - cost(trial)
        if promised * moments.n < _CONVERGED:
            return trial
        before, objective = local, local.loss + spent
        exact |= number >= _MOST_ROUGH_STEPS
        for _ in range(_MOST_HALVINGS):
            local = yield Likelihood(moments, trial, exact, probit)
            if local.loss + cost(trial) <= objective * (1 + 1e-13) - 1e-4 * promised:
                break
            step, promised = step / 2, promised / 2
            trial = _moved(model, step)
        else:
            break
        if not exact:
            change = before.descent - local.descent
            local = replace(local, hessian=curvature.updated(before.hessian, step, change))
        model = trial
    raise InputError(
        "The model of the treatment did not converge, as happens when the controls separate the "
        "treated from the untreated. Remove controls that are set by the treatment."
    )


def _step(local: Local, model: Linear, penalty: Penalty | None) -> Floats:
    # Weighted centring takes out the intercept, which is never penalised.
    covariance, descent, mean = without_intercept(local.hessian, local.descent)
    step = np.empty(len(local.descent))
    if penalty is None:
        step[:-1] = solve(covariance, descent)
    else:
        linear = descent + covariance @ model.coef
        step[:-1] = small_lasso(covariance, linear, penalty, model.coef) - model.coef
    step[-1] = local.descent[-1] / local.hessian[-1, -1] - mean @ step[:-1]
    return step


def _moved(model: Linear, step: Floats) -> Linear:
    return Linear(model.terms, model.coef + step[:-1], model.intercept + float(step[-1]))
