# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Models of a probability: maximum likelihood, and the logistic lasso at a given penalty."""

import numpy as np

from hdcate._compiled.lasso import SLACK
from hdcate._errors import InputError
from hdcate._first_stage.linear import NO_TERMS, solve
from hdcate._first_stage.passes import ask
from hdcate._first_stage.queries import Likelihood, Sweep, logistic
from hdcate._first_stage.solvers import curvature
from hdcate._first_stage.solvers.lasso import lasso_steps, small_lasso

from libc.math cimport log

from hdcate._compiled.algebra cimport floats, floats_in
from hdcate._compiled.lasso cimport Penalty
from hdcate._compiled.linear cimport Linear, joined, linear_of
from hdcate._compiled.moments cimport Covariances
from hdcate._compiled.newton cimport Newton

# Terms that pull this hard join the working set early, which usually saves a full pass.
cdef double NEARLY_ACTIVE = 0.9


cdef class Solution:
    """A penalised fit, and the covariance of its residuals with every term."""

    cdef readonly Linear model
    cdef object gradient

    def __init__(self, Linear model not None, gradient):
        self.model, self.gradient = model, gradient


cpdef Solution intercept_only(Covariances moments):
    cdef double share = moments.target_mean
    return Solution(linear_of(NO_TERMS, floats(0), log(share / (1 - share))), moments.with_target)


def maximum_likelihood(Covariances moments, terms, Linear start=None, bint probit=False):
    start = intercept_only(moments).model if start is None else start
    start = start.on(moments.varying(terms))
    return newton(moments, start, None, start, probit)


def logistic_lasso(Covariances moments, Penalty penalty, Solution start, meanwhile=None):
    """Minimise the mean loss plus the penalty. It ends on a check of every term.

    The check usually passes, so work on the model that it checks may share its pass.
    """
    cdef Solution solution = start
    cdef Linear guess = (yield from guess_from(moments, penalty, start))
    working = guess.terms
    if not guess.size:
        return start
    while True:
        here = solution.model.on(working)
        model = yield from newton(moments, here, penalty.among(working), guess.on(working), False)
        check = Sweep(moments, model, False)
        gradient = (yield [ask(check), meanwhile(model)])[0] if meanwhile else (yield check)
        solution = Solution(model, gradient)
        wider = penalty.widen(working, penalty.pull(gradient), SLACK)
        if len(wider) == len(working):
            return solution
        guess = yield from guess_from(moments, penalty, solution)
        working = joined(wider, guess.terms)


def guess_from(Covariances moments, Penalty penalty, Solution at):
    """The likely terms and their slopes, as if every row had the same curvature."""
    cdef Linear here = at.model.pruned(), fitted
    cdef int p = moments.n_terms, j
    linear, weights = floats(p), floats(p)
    cdef double *with_target = floats_in(linear)
    cdef double *weight = floats_in(weights)
    cdef const double *gradient = floats_in(at.gradient)
    moments.fill_times(with_target, here.term, here.slope, here.size)
    for j in range(p):
        with_target[j] += gradient[j] / moments.target_variance
        weight[j] = penalty.weight[j] / moments.target_variance
    fitted, pull = yield from lasso_steps(moments, linear, Penalty(weights, penalty.families), here)
    likely = joined(here.terms, fitted.pruned().terms)
    return fitted.on(penalty.widen(likely, pull, NEARLY_ACTIVE) if len(likely) else likely)


def newton(Covariances moments, Linear model, Penalty penalty, Linear guess, bint probit):
    """On large problems the Hessian starts from the terms' covariance and learns from the steps."""
    solver, rough = solve if penalty is None else small_lasso, None
    if curvature.is_costly(moments, model.terms):
        rough = curvature.from_covariance(moments, model.terms)
    cdef Newton method = Newton(moments, model, penalty, guess, solver, rough)
    if moments.is_held:
        method.run(probit)
    elif not probit and not model.pruned().size:
        method.take(without_slopes(moments, model, method.exact))
    while not method.converged:
        if method.done:
            raise InputError(
                "The model of the treatment did not converge, as happens when the controls "
                "separate the treated from the untreated. Remove controls that are set by the "
                "treatment."
            )
        method.take((yield Likelihood(moments, method.trial(), method.exact, probit)))
    return method.trial()


cdef without_slopes(moments, model, bint with_hessian):
    # A logit's `Likelihood` where every row has the same probability, which needs no pass.
    share, chance = moments.target_mean, logistic(np.array(model.intercept))
    loss = np.logaddexp(0, model.intercept) - share * model.intercept
    unit = curvature.from_covariance(moments, model.terms)
    descent = np.append(moments.with_target[model.terms], 0) + (share - chance) * unit[len(unit) - 1]
    return np.r_[loss, descent, chance * (1 - chance) * (unit.ravel() if with_hessian else 1)]
