"""The built-in first stages: which learner fits which model."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from hdcate._arrays import Ints
from hdcate._errors import InputError
from hdcate._first_stage.cv_lasso import cv_lasso, cv_logistic_lasso
from hdcate._first_stage.linear import NO_TERMS, Linear, least_squares
from hdcate._first_stage.logit import maximum_likelihood
from hdcate._first_stage.passes import Steps, together
from hdcate._first_stage.plug_in import hdm_logistic_lasso, post_lasso, post_logit
from hdcate._first_stage.ridge import ridge
from hdcate._first_stage.sums import Moments
from hdcate._first_stage.training import Training
from hdcate._input.folds import ARM_NAMES

# An arm holds terms unpenalised only while it has this many rows for each.
_ROWS_PER_FREE_TERM = 5


@dataclass(frozen=True)
class Fitted:
    model: Linear
    selected: Ints
    freedom: float  # its effective number of coefficients

    @staticmethod
    def sparse(model: Linear) -> "Fitted":
        return Fitted(model, model.support, 1 + len(model.support))


@dataclass(frozen=True)
class Recipe:
    name: str
    families: Ints
    by_terms: Ints
    dependent: bool  # the rows have clusters or weights
    probit: bool = False

    def means(self, training: Training) -> Steps[list[Fitted]]:
        """For the untreated and the treated."""
        if self.name == "lasso-ridge":
            return (yield from self._lasso_ridge(training))
        if self.name == "parametric":
            models = [least_squares(arm, _all_terms(arm)) for arm in training.arms]
        elif self.name == "cv-lasso":
            models = [cv_lasso(training, arm) for arm in (0, 1)]
        else:
            models = yield from together([post_lasso(arm, self._grouping) for arm in training.arms])
        return [Fitted.sparse(model) for model in models]

    def propensity(self, training: Training) -> Steps[list[Fitted]]:
        moments = training.treatment
        if self.name == "parametric":
            model = yield from maximum_likelihood(moments, _all_terms(moments), probit=self.probit)
        elif self.name == "cv-lasso":
            model = yield from cv_logistic_lasso(training)
        elif self.name == "hdm":
            model = yield from hdm_logistic_lasso(moments, self.dependent)
            model = yield from maximum_likelihood(moments, model.support, model)
        else:
            model = yield from post_logit(moments, self._grouping, self.dependent)
        return [Fitted.sparse(model)]

    @property
    def _grouping(self) -> Ints | None:
        return self.families if self.name == "group-lasso" else None

    def _lasso_ridge(self, training: Training) -> Steps[list[Fitted]]:
        models = yield from together(
            [
                *(post_lasso(arm, None) for arm in training.arms),
                hdm_logistic_lasso(training.treatment, self.dependent),
            ]
        )
        union = reduce(np.union1d, [model.support for model in models], self.by_terms)
        fitted = []
        for arm, moments in enumerate(training.arms):
            choices = union, np.union1d(self.by_terms, models[arm].support), models[arm].support
            most = moments.n / _ROWS_PER_FREE_TERM
            free = next((terms for terms in choices if len(terms) <= most), NO_TERMS)
            model, freedom = ridge(training, arm, free)
            fitted.append(Fitted(model, free, freedom))
        return fitted


def _all_terms(moments: Moments) -> Ints:
    terms = np.flatnonzero(moments.varies)
    if len(terms) + 1 >= moments.n:
        arm = ARM_NAMES[bool((moments.cells & moments.sums.is_treated).any())]
        rows = "rows" if moments.of_treatment else f"{arm} rows"
        raise InputError(
            f"A parametric first stage cannot fit {len(terms):,} terms to {moments.n:,} {rows}. "
            'Use fewer controls, or first_stage="lasso-ridge" in hdcate.estimate.'
        )
    return terms
