"""Post-lasso with the plug-in penalties of Belloni, Chernozhukov and Hansen."""

import math
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from hdcate._arrays import Floats, Ints
from hdcate._compiled.lasso import Penalty
from hdcate._errors import InputError
from hdcate._first_stage.linear import NO_TERMS, Linear, least_squares
from hdcate._first_stage.passes import Steps, ask
from hdcate._first_stage.queries import Sweep
from hdcate._first_stage.solvers.lasso import lasso
from hdcate._first_stage.solvers.logit import intercept_only, logistic_lasso, maximum_likelihood
from hdcate._first_stage.sums import Moments

C = 1.1
MOST_ROUNDS = 15
_FIRST_TERMS = 5
_LARGE = 500_000  # rows × terms
# Residuals with less than this share of the outcome's variance are rounding error.
_EXACT_FIT = 1e-12


def penalty_for(
    moments: Moments, loadings: Floats, families: Ints | None, tails: int = 1
) -> Penalty:
    """c Φ⁻¹(1 − γ/(2p · tails)) Ψ/√n, on the scale of a mean loss.

    For a family of k terms, the root of a χ² quantile with k degrees stands for Φ⁻¹.
    """
    if families is None:
        quantile = _of_one(moments.n, len(loadings) * tails)
    else:
        sizes = np.maximum(np.bincount(families, moments.varies), 1)[families]
        quantile = _quantile(sizes, moments.n, (families.max() + 1) * tails)
    weights = C * quantile / moments.n**0.5 * np.maximum(loadings, moments.least_loadings)
    return Penalty(weights, families)


def _quantile(degrees: Floats | int, n: int, tests: int) -> Floats:
    return chdtri(degrees, 0.1 / math.log(max(n, 2)) / tests) ** 0.5


@lru_cache(256)
def _of_one(n: int, tests: int) -> Floats:
    return _quantile(1, n, tests)


def post_lasso(moments: Moments, families: Ints | None) -> Steps[Linear]:
    if not moments.target_variance:
        return least_squares(moments, NO_TERMS)

    def select(loadings: Floats, terms: Ints, coef: Floats) -> tuple[Ints, Floats]:
        penalty = penalty_for(moments, loadings, families)
        terms, coef, _ = lasso(moments, moments.with_target, penalty, terms, coef)
        active = coef.nonzero()
        return terms[active], coef[active]

    ranking = np.rint(np.abs(moments.correlation) * -1e12).argsort(kind="stable")
    refit = least_squares(moments, np.sort(ranking[: min(_FIRST_TERMS, moments.n // 3)]))
    terms, coef = NO_TERMS, np.zeros(0)
    history: list[Linear] = []
    ahead: list[Linear] = []
    known: dict[bytes, Floats] = {}  # the loadings of each refit
    while len(history) < MOST_ROUNDS:
        if _fits_exactly(moments, refit):
            if len(refit.terms) + 1 >= moments.n:
                # It interpolates, so fall back on the round before.
                return history[-2] if len(history) > 1 else least_squares(moments, NO_TERMS)
            # The loadings would vanish, and every term would be selected.
            size = np.abs(refit.coef) * moments.sd[refit.terms] / moments.target_variance**0.5
            return least_squares(moments, refit.terms[size > _EXACT_FIT**0.5])
        if refit.terms.tobytes() not in known:
            wanted = {model.terms.tobytes(): model for model in (refit, *ahead)}
            sweeps = [Sweep(moments, guess, loadings=True) for guess in wanted.values()]
            answers = (yield list(map(ask, sweeps))) if ahead else [(yield sweeps[0])]
            known |= zip(wanted, answers, strict=True)
        loadings, ahead = known[refit.terms.tobytes()], []
        terms, coef = select(loadings if history else loadings / 2, terms, coef)
        if not history and _is_large(moments):
            # Loadings change little, so these foretell the next round's terms.
            ahead = [least_squares(moments, select(loadings, terms, coef)[0])]
        if (final := _where_it_ends(history, terms)) is not None:
            return final
        refit = least_squares(moments, terms)
        history.append(refit)
        if not len(terms):
            break
    return refit


def post_logit(moments: Moments, families: Ints | None) -> Steps[Linear]:
    """The paper's rule."""
    loadings = yield from _first_loadings(moments)
    solution = intercept_only(moments)
    history: list[Linear] = []
    known: dict[bytes, tuple[Linear, Floats]] = {}  # each selection's refit, and its loadings

    def refit(model: Linear) -> Steps[None]:
        if (key := model.support.tobytes()) not in known:
            fitted = yield from maximum_likelihood(moments, model.support, model)
            known[key] = fitted, (yield Sweep(moments, fitted, loadings=True))

    def refit_early(model: Linear) -> Steps[None]:
        with suppress(InputError):  # these terms may not be the ones selected
            yield from refit(model)

    while len(history) < MOST_ROUNDS:
        penalty = penalty_for(moments, loadings, families, tails=2)
        early = refit_early if _is_large(moments) else None
        solution = yield from logistic_lasso(moments, penalty, solution, early)
        if (final := _where_it_ends(history, solution.model.support)) is not None:
            return final
        yield from refit(solution.model)
        fitted, loadings = known[solution.model.support.tobytes()]
        history.append(fitted)
    return history[-1]


def _is_large(moments: Moments) -> bool:
    """Whether a pass over the rows costs more than a wrong guess at the next one's questions."""
    return moments.sums.held is None and moments.n * len(moments.mean) > _LARGE


def hdm_logistic_lasso(moments: Moments) -> Steps[Linear]:
    """One round at about half the paper's penalty, before any refit."""
    loadings = yield from _first_loadings(moments)
    penalty = penalty_for(moments, loadings / 2, None)
    return (yield from logistic_lasso(moments, penalty, intercept_only(moments))).model


def _first_loadings(moments: Moments) -> Steps[Floats]:
    """0.5 for a standardised term, times the inflation that clusters and weights bring."""
    if moments.sums.labels.cluster is None and moments.sums.labels.weight is None:
        return moments.sd / 2
    loadings = yield Sweep(moments, intercept_only(moments).model, loadings=True)
    return loadings / moments.target_variance**0.5 / 2


def _fits_exactly(moments: Moments, model: Linear) -> bool:
    explained = float(model.coef @ moments.with_target[model.terms])
    return explained >= moments.target_variance * (1 - _EXACT_FIT)


def _where_it_ends(history: list[Linear], selected: Ints) -> Linear | None:
    """Each selection decides the next, so once one recurs, the last round's is known."""
    for start, earlier in enumerate(history):
        if earlier.terms.tobytes() == selected.tobytes():
            return history[start + (MOST_ROUNDS - 1 - start) % (len(history) - start)]
    return None
