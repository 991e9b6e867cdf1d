# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Post-lasso with the plug-in penalties of Belloni, Chernozhukov and Hansen."""

from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
from scipy.special import chdtri

from hdcate._errors import InputError
from hdcate._first_stage.linear import NO_TERMS, least_squares
from hdcate._first_stage.passes import ask
from hdcate._first_stage.queries import Sweep
from hdcate._first_stage.solvers.lasso import lasso_steps
from hdcate._first_stage.solvers.logit import intercept_only, logistic_lasso, maximum_likelihood

from libc.math cimport fabs, log, rint, sqrt

from hdcate._compiled.algebra cimport floats, floats_in
from hdcate._compiled.lasso cimport Penalty
from hdcate._compiled.linear cimport Linear, linear_of
from hdcate._compiled.moments cimport Covariances

cdef double C = 1.1
# Residuals with less than this share of the outcome's variance are rounding error.
cdef double EXACT_FIT = 1e-12
_LARGE = 500_000  # rows × terms

cdef enum:
    MOST_ROUNDS = 15
    FIRST_TERMS = 5


cdef Penalty penalty_for(Covariances moments, loadings, double share, families, int tails):
    # c Φ⁻¹(1 − γ/(2p · tails)) Ψ/√n on the scale of a mean loss, with this share of each Ψ.
    # For a family of k terms, the root of a χ² quantile with k degrees stands for Φ⁻¹.
    cdef int p = moments.n_terms, j
    cdef double level = C / sqrt(moments.n)
    if families is None:
        level *= of_one(moments.n, p * tails)
    weights = floats(p)
    cdef double *weight = floats_in(weights)
    cdef const double *loading = floats_in(loadings)
    for j in range(p):
        weight[j] = level * max(share * loading[j], moments.least_loading[j])
    if families is not None:
        sizes = np.maximum(np.bincount(families, moments.varies), 1)[families]
        weights *= quantile(sizes, moments.n, (families.max() + 1) * tails)
    return Penalty(weights, families)


cdef quantile(degrees, double n, double tests):
    return chdtri(degrees, 0.1 / log(max(n, 2)) / tests) ** 0.5


@lru_cache(256)
def of_one(n, tests):
    return quantile(1, n, tests)


def post_lasso(Covariances moments, families):
    if not moments.target_variance:
        return least_squares(moments, NO_TERMS)
    cdef Linear refit = least_squares(moments, most_correlated(moments)), ahead = None
    cdef Linear shrunk = linear_of(NO_TERMS, floats(0), 0)
    cdef list history = []
    cdef dict known = {}  # the loadings of each refit
    while len(history) < MOST_ROUNDS:
        if fits_exactly(moments, refit):
            if refit.size + 1 >= moments.n:
                # It interpolates, so fall back on the round before.
                return history[len(history) - 2] if history[1:] else least_squares(moments, NO_TERMS)
            # The loadings would vanish, and every term would be selected.
            size = np.abs(refit.coef) * moments.sd[refit.terms] / sqrt(moments.target_variance)
            return least_squares(moments, refit.terms[size > sqrt(EXACT_FIT)])
        if refit.key() not in known:
            check = Sweep(moments, refit, True)
            if ahead is None or ahead.key() == refit.key():
                known[refit.key()] = yield check
            else:
                both = yield [ask(check), ask(Sweep(moments, ahead, True))]
                known[refit.key()], known[ahead.key()] = both
        loadings, ahead = known[refit.key()], None
        shrunk = yield from select(moments, loadings, 1 if history else 0.5, families, shrunk)
        if not history and is_large(moments):
            # Loadings change little, so these foretell the next round's terms.
            ahead = yield from select(moments, loadings, 1, families, shrunk)
            ahead = least_squares(moments, ahead.terms)
        if (final := where_it_ends(history, shrunk)) is not None:
            return final
        refit = least_squares(moments, shrunk.terms)
        history.append(refit)
        if not shrunk.size:
            break
    return refit


cdef most_correlated(Covariances moments):
    # The terms of the first refit. Rounding keeps equal columns in their order.
    ranks = floats(moments.n_terms)
    cdef double *rank = floats_in(ranks)
    correlations = moments.correlation
    cdef const double *correlation = floats_in(correlations)
    cdef int j
    for j in range(moments.n_terms):
        rank[j] = rint(fabs(correlation[j]) * -1e12)
    terms = ranks.argsort(kind="stable")[: min(FIRST_TERMS, moments.n // 3)]
    terms.sort()
    return terms


def select(Covariances moments, loadings, double share, families, Linear start):
    cdef Penalty penalty = penalty_for(moments, loadings, share, families, 1)
    cdef Linear fitted = (yield from lasso_steps(moments, moments.with_target, penalty, start))[0]
    return fitted.pruned()


def post_logit(Covariances moments, families):
    """The paper's rule."""
    loadings = yield from first_loadings(moments)
    solution = intercept_only(moments)
    cdef Linear shrunk
    cdef list history = []
    cdef dict known = {}  # each selection's refit, and its loadings
    early = partial(refit_early, moments, known) if is_large(moments) else None
    while len(history) < MOST_ROUNDS:
        penalty = penalty_for(moments, loadings, 1, families, 2)
        solution = yield from logistic_lasso(moments, penalty, solution, early)
        shrunk = (<Linear> solution.model).pruned()
        if (final := where_it_ends(history, shrunk)) is not None:
            return final
        yield from refit_logit(moments, known, shrunk)
        fitted, loadings = known[shrunk.key()]
        history.append(fitted)
    return fitted


# Not closures, which Cython would tie in a cycle with the sums.
def refit_logit(moments, dict known, Linear model):
    if model.key() not in known:
        fitted = yield from maximum_likelihood(moments, model.terms, model)
        known[model.key()] = fitted, (yield Sweep(moments, fitted, True))


def refit_early(moments, known, Linear model):
    with suppress(InputError):  # these terms may not be the ones selected
        yield from refit_logit(moments, known, model.pruned())


cdef bint is_large(Covariances moments) except -1:
    # Whether a pass over the rows costs more than a wrong guess at the next one's questions.
    return not moments.is_held and moments.n * moments.n_terms > _LARGE


def hdm_logistic_lasso(Covariances moments):
    """One round at about half the paper's penalty, before any refit."""
    loadings = yield from first_loadings(moments)
    penalty = penalty_for(moments, loadings, 0.5, None, 1)
    return (yield from logistic_lasso(moments, penalty, intercept_only(moments))).model


def first_loadings(moments):
    """0.5 for a standardised term, times the inflation that clusters and weights bring."""
    if moments.sums.labels.cluster is None and moments.sums.labels.weight is None:
        return moments.sd / 2
    loadings = yield Sweep(moments, intercept_only(moments).model, True)
    return loadings / moments.target_variance**0.5 / 2


cdef bint fits_exactly(Covariances moments, Linear model) noexcept:
    cdef double explained = 0
    cdef int a
    for a in range(model.size):
        explained += model.slope[a] * moments.cross[model.term[a]]
    return explained >= moments.target_variance * (1 - EXACT_FIT)


cdef where_it_ends(list history, Linear selected):
    # Each selection decides the next, so once one recurs, the last round's is known.
    cdef int start
    for start in range(len(history)):
        if (<Linear> history[start]).key() == selected.key():
            return history[start + (MOST_ROUNDS - 1 - start) % (len(history) - start)]
    return None
