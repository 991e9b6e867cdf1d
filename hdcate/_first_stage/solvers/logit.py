"""Models of a probability: maximum likelihood, and the logistic lasso at a given penalty."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._compiled.lasso import SLACK, Penalty
from hdcate._compiled.newton import Newton
from hdcate._errors import InputError
from hdcate._first_stage.linear import NO_TERMS, Linear, solve, union
from hdcate._first_stage.passes import Steps, ask
from hdcate._first_stage.queries import Likelihood, Sweep, logistic
from hdcate._first_stage.solvers import curvature
from hdcate._first_stage.solvers.lasso import lasso, small_lasso
from hdcate._first_stage.sums import Moments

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
    start = (start or intercept_only(moments).model).on(terms[moments.varies[terms]])
    return (yield from _newton(moments, start, None, start.coef, probit))


def logistic_lasso(
    moments: Moments,
    penalty: Penalty,
    start: Solution,
    meanwhile: Callable[[Linear], Steps[object]] | None = None,
) -> Steps[Solution]:
    """Minimise the mean loss plus the penalty. It ends on a check of every term.

    The check usually passes, so work on the model that it checks may share its pass.
    """
    solution, guess = start, _guess(moments, penalty, start)
    working = guess.terms
    if not len(working):
        return start
    while True:
        here = solution.model.on(working)
        model = yield from _newton(moments, here, penalty[working], guess.on(working).coef)
        check = Sweep(moments, model, loadings=False)
        gradient = (yield [ask(check), meanwhile(model)])[0] if meanwhile else (yield check)
        solution = Solution(model, gradient)
        wider = penalty.widen(working, penalty.pull(solution.gradient), SLACK)
        if len(wider) == len(working):
            return solution
        guess = _guess(moments, penalty, solution)
        working = union([wider, guess.terms])


def _guess(moments: Moments, penalty: Penalty, at: Solution) -> Linear:
    """The likely terms and their slopes, as if every row had the same curvature."""
    typical = moments.target_variance
    here = at.model.on(at.model.support)
    linear = at.gradient / typical + moments.times(here.terms, here.coef)
    scaled = Penalty(penalty.weights / typical, penalty.families)
    terms, coef, pull = lasso(moments, linear, scaled, here.terms, here.coef)
    likely = union([here.terms, terms[coef.nonzero()]])
    likely = penalty.widen(likely, pull, _NEARLY_ACTIVE) if len(likely) else likely
    return Linear(terms, coef, 0).on(likely)


def _newton(
    moments: Moments, model: Linear, penalty: Penalty | None, guess: Floats, probit: bool = False
) -> Steps[Linear]:
    """On large problems the Hessian starts from the terms' covariance and learns from the steps."""
    terms, solver = model.terms, solve if penalty is None else small_lasso
    rough = (
        curvature.from_covariance(moments, terms) if curvature.is_costly(moments, terms) else None
    )
    newton = Newton(moments, model.coef, model.intercept, penalty, guess, solver, rough)
    if moments.sums.held is not None:
        newton.run(terms, probit)
    elif not probit and not model.coef.any():
        newton.take(_without_slopes(moments, model, newton.exact))
    while True:
        trial = Linear(terms, newton.trial[:-1].copy(), float(newton.trial[-1]))
        if newton.converged:
            return trial
        if newton.done:
            raise InputError(
                "The model of the treatment did not converge, as happens when the controls "
                "separate the treated from the untreated. Remove controls that are set by the "
                "treatment."
            )
        newton.take((yield Likelihood(moments, trial, newton.exact, probit)))


def _without_slopes(moments: Moments, model: Linear, with_hessian: bool) -> Floats:
    """A logit's `Likelihood` where every row has the same probability, which needs no pass."""
    share, chance = moments.target_mean, logistic(np.array(model.intercept))
    loss = np.logaddexp(0, model.intercept) - share * model.intercept
    unit = curvature.from_covariance(moments, model.terms)
    descent = np.append(moments.with_target[model.terms], 0) + (share - chance) * unit[-1]
    return np.r_[loss, descent, chance * (1 - chance) * (unit.ravel() if with_hessian else 1)]
