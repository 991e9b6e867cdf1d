"""Ridge regression that leaves the selected terms unpenalised.

The lasso drops controls that each matter a little. The ridge keeps their joint effect.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from hdcate._arrays import Floats, Ints, read_only
from hdcate._compiled.linear import Linear
from hdcate._compiled.ridge import OnRows, OnTerms
from hdcate._first_stage.linear import least_squares, solve, through_means
from hdcate._first_stage.models import Model
from hdcate._first_stage.passes import Steps
from hdcate._first_stage.queries import Validation
from hdcate._first_stage.sums import Moments
from hdcate._first_stage.training import Training

_PENALTIES_PER_DECADE = 4
_NEGLIGIBLE = 1e-11
_EXACT, _WHOLE = 1e-12, 0.0  # tolerances of a path: for coefficients, and for degrees of freedom
# Shrinkage biases the effect, while noise in out-of-fold predictions averages out.
_UNDERSMOOTHING = 10
_ROWS_PER_TERM = 1.5  # with fewer in all the folds, one equation for each row is the quicker way


@dataclass(frozen=True)
class Path:
    """One fit for each penalty. The first has an infinite penalty."""

    coefs: Floats  # terms × penalties
    intercepts: Floats
    diagonal: Floats  # at tolerance 0, of a tridiagonal matrix with the penalised terms' spectrum
    beside: Floats

    def degrees_of_freedom(self, shifts: Floats) -> Floats:
        """Of the penalised terms."""
        spectrum = self.diagonal
        if len(spectrum) > 1:
            spectrum = lapack.dsterf(self.diagonal, self.beside)[0]
        spectrum = np.maximum(spectrum, 0)
        return np.append(0, (spectrum / (spectrum + shifts[:, None])).sum(axis=1))


def ridge(training: Training, model: Model, free: Ints) -> Steps[tuple[Linear, float]]:
    """The fit and its degrees of freedom.

    Cross-fitted, it shrinks less than predicts best, and only the free terms are counted.
    """
    moments = training.of(model)
    plain = least_squares(moments, free)
    fixed = 1 + len(plain.terms)
    left_over = moments.target_variance - plain.coef @ moments.with_target[plain.terms]
    if left_over <= _NEGLIGIBLE * moments.target_variance or fixed > moments.n_varying:
        return plain, fixed
    penalties, everyone = _penalties(moments.n), training.with_every_fold
    problem = ridge_problem(everyone.of(model), free, everyone.moments(everyone.cells, 0).sd)
    if training.inner:
        errors = yield Validation(problem, penalties, training.validations(moments))
        best = _first_smallest(errors)
    else:
        path = Path(*problem.path(moments, penalties, _WHOLE))
        dof = fixed + path.degrees_of_freedom(penalties / moments.n)
        # Generalised cross-validation turns erratic as the fit nears interpolation.
        unspent = np.where(dof < 0.8 * moments.n, 1 - dof / moments.n, 1e-9)
        errors = moments.squared_error(path.coefs, path.intercepts) / unspent**2
        best = _first_smallest(errors) if unspent[0] > 1e-9 else 0
    if best == 0:
        return plain, fixed
    in_sample = bool(training.cells.all())
    penalty = penalties[best - 1 : best] / (1 if in_sample else _UNDERSMOOTHING)
    path = Path(*problem.path(moments, penalty, _WHOLE if in_sample else _EXACT))
    terms = path.coefs[:, 1].nonzero()[0]
    line = through_means(moments, terms, path.coefs[terms, 1])
    shrunk = path.degrees_of_freedom(penalty / moments.n)[1] if in_sample else 0
    return line, fixed + float(shrunk)


@lru_cache(64)
def _penalties(n_rows: int) -> Floats:
    decades = math.log10(100 * n_rows)
    steps = round(_PENALTIES_PER_DECADE * decades)
    return read_only(10 ** (decades / steps * np.arange(steps, -1, -1)))


def _first_smallest(errors: Floats) -> int:
    least = float(errors.min())
    return int((errors <= least + 1e-9 * abs(least)).argmax())


def ridge_problem(every: Moments, free: Ints, scale: Floats) -> OnTerms:
    """For any part of these rows. One scale serves all the folds, so that one kernel can."""
    factor = np.divide(1, scale, out=np.zeros(len(scale)), where=scale > 0)
    if every.sums.has_gram or every.n > _ROWS_PER_TERM * every.n_varying:
        return OnTerms(free, factor, solve)
    return OnRows(free, factor, solve, every, every.kernel(factor))
