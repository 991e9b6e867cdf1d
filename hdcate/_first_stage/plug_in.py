"""Post-lasso with the plug-in penalties of Belloni, Chernozhukov and Hansen."""

import numpy as np
from scipy.special import chdtri

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.lasso import Penalty, lasso
from hdcate._first_stage.linear import NO_TERMS, Linear, least_squares
from hdcate._first_stage.logit import intercept_only, logistic_lasso, maximum_likelihood
from hdcate._first_stage.passes import Steps
from hdcate._first_stage.queries import Sweep
from hdcate._first_stage.sums import Moments

C = 1.1
MOST_ROUNDS = 15
_FIRST_TERMS = 5
# Residuals with less than this share of the outcome's variance are rounding error.
_EXACT_FIT = 1e-12


def penalty_for(
    moments: Moments, loadings: Floats, families: Ints | None, tails: int = 1
) -> Penalty:
    """c Φ⁻¹(1 − γ/(2p · tails)) Ψ/√n, on the scale of a mean loss.

    For a family of k terms, the root of a χ² quantile with k degrees stands for Φ⁻¹.
    """
    gamma = 0.1 / np.log(max(moments.n, 2))
    sizes, count = np.ones(1), len(loadings)
    if families is not None:
        sizes = np.maximum(np.bincount(families, moments.varies), 1)[families]
        count = families.max() + 1
    quantile = np.sqrt(chdtri(sizes, gamma / (count * tails)))
    floor = 1e-7 * moments.sd * moments.target_variance**0.5
    weights = C * quantile * np.maximum(loadings, floor) / np.sqrt(moments.n)
    return Penalty(np.where(moments.varies, weights, np.inf), families)


def post_lasso(moments: Moments, families: Ints | None) -> Steps[Linear]:
    if not moments.target_variance:
        return least_squares(moments, NO_TERMS)
    ranking = np.argsort(-np.abs(moments.correlation).round(12), kind="stable")
    refit = least_squares(moments, np.sort(ranking[: min(_FIRST_TERMS, moments.n // 3)]))
    terms, coef = NO_TERMS, np.zeros(0)
    history: list[Linear] = []
    while len(history) < MOST_ROUNDS:
        if _fits_exactly(moments, refit):
            if len(refit.terms) + 1 >= moments.n:
                # It interpolates, so fall back on the round before.
                return history[-2] if len(history) > 1 else least_squares(moments, NO_TERMS)
            # The loadings would vanish, and every term would be selected.
            size = np.abs(refit.coef) * moments.sd[refit.terms] / moments.target_variance**0.5
            return least_squares(moments, refit.terms[size > _EXACT_FIT**0.5])
        loadings = yield Sweep(moments, refit, loadings=True)
        penalty = penalty_for(moments, loadings if history else loadings / 2, families)
        terms, coef, _ = lasso(moments, moments.with_target, penalty, terms, coef)
        terms, coef = terms[coef != 0], coef[coef != 0]
        if (final := _where_it_ends(history, terms)) is not None:
            return final
        refit = least_squares(moments, terms)
        history.append(refit)
        if not len(terms):
            break
    return refit


def post_logit(moments: Moments, families: Ints | None, dependent: bool) -> Steps[Linear]:
    """The paper's rule. `dependent` says that the rows have clusters or weights."""
    loadings = yield from _first_loadings(moments, dependent)
    solution = intercept_only(moments)
    history: list[Linear] = []
    while True:
        penalty = penalty_for(moments, loadings, families, tails=2)
        solution = yield from logistic_lasso(moments, penalty, solution)
        selected = solution.model.support
        if (final := _where_it_ends(history, selected)) is not None:
            return final
        history.append((yield from maximum_likelihood(moments, selected, solution.model)))
        if len(history) == MOST_ROUNDS:
            return history[-1]
        loadings = yield Sweep(moments, history[-1], loadings=True)


def hdm_logistic_lasso(moments: Moments, dependent: bool) -> Steps[Linear]:
    """One round at about half the paper's penalty, before any refit."""
    loadings = yield from _first_loadings(moments, dependent)
    penalty = penalty_for(moments, loadings / 2, None)
    return (yield from logistic_lasso(moments, penalty, intercept_only(moments))).model


def _first_loadings(moments: Moments, dependent: bool) -> Steps[Floats]:
    """0.5 for a standardised term, times the inflation that clusters and weights bring."""
    if not dependent:
        return moments.sd / 2
    loadings = yield Sweep(moments, intercept_only(moments).model, loadings=True)
    return loadings / moments.target_variance**0.5 / 2


def _fits_exactly(moments: Moments, model: Linear) -> bool:
    explained = float(model.coef @ moments.with_target[model.terms])
    return explained >= moments.target_variance * (1 - _EXACT_FIT)


def _where_it_ends(history: list[Linear], selected: Ints) -> Linear | None:
    """Each selection decides the next, so once one recurs, the last round's is known."""
    for start, earlier in enumerate(history):
        if np.array_equal(earlier.terms, selected):
            return history[start + (MOST_ROUNDS - 1 - start) % (len(history) - start)]
    return None
