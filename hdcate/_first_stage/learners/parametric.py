"""Least squares and maximum likelihood on all terms."""

import numpy as np
from scipy.special import ndtr

from hdcate._arrays import Ints
from hdcate._compiled.linear import Linear
from hdcate._errors import InputError
from hdcate._first_stage.learners.from_sums import LinearLearner
from hdcate._first_stage.linear import least_squares
from hdcate._first_stage.models import Model
from hdcate._first_stage.passes import Steps
from hdcate._first_stage.queries import logistic
from hdcate._first_stage.solvers.logit import maximum_likelihood
from hdcate._first_stage.sums import Moments
from hdcate._first_stage.training import Training
from hdcate._messages import IN_ESTIMATE, option


class Parametric(LinearLearner):
    name = "parametric"
    mean_in_words = "least squares on all terms"
    probability_in_words = "a {link} model on all terms"

    def __init__(self, probit: bool = False) -> None:
        self._probit = probit
        self.inverse_link = ndtr if probit else logistic

    def mean(self, training: Training, model: Model) -> Steps[Linear]:
        yield from ()  # the sums are enough
        moments = training.of(model)
        return least_squares(moments, _all_terms(moments, f"{model.name} rows"))

    def probability(self, training: Training, model: Model) -> Steps[Linear]:
        moments = training.of(model)
        return maximum_likelihood(moments, _all_terms(moments, "rows"), probit=self._probit)


def _all_terms(moments: Moments, rows: str) -> Ints:
    terms = np.flatnonzero(moments.varies)
    if len(terms) + 1 >= moments.n:
        raise InputError(
            f"A parametric first stage cannot fit {len(terms):,} terms to {moments.n:,} {rows}. "
            f"Use fewer controls, or {option('first_stage', 'lasso-ridge')}{IN_ESTIMATE}."
        )
    return terms
