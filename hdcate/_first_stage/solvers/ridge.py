"""Ridge regression that leaves the selected terms unpenalised.

The lasso drops controls that each matter a little. The ridge keeps their joint effect.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from hdcate._arrays import Floats, Ints
from hdcate._compiled.ridge import (
    path_on_terms,
    quick_shifted_solves,
    shifted_solves,
    submatrix,
)
from hdcate._first_stage.linear import Linear, least_squares, solve, through_means
from hdcate._first_stage.sums import Moments
from hdcate._first_stage.training import Training

_PENALTIES_PER_DECADE = 4
_NEGLIGIBLE = 1e-11
# Tolerances of a path: to rank its penalties, for its coefficients, and for degrees of freedom.
# Only the smallest penalties come near the first, and their errors lie far apart.
_RANKED, _EXACT, _WHOLE = 1e-6, 1e-12, 0.0
# Shrinkage biases the effect, while noise in out-of-fold predictions averages out.
_UNDERSMOOTHING = 10


@dataclass(frozen=True)
class _Path:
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


def ridge(training: Training, moments: Moments, free: Ints, scale: Floats) -> tuple[Linear, float]:
    """The fit and its degrees of freedom.

    Cross-fitted, it shrinks less than predicts best, and only the free terms are counted.
    """
    plain = least_squares(moments, free)
    fixed = 1 + len(plain.terms)
    left_over = moments.target_variance - plain.coef @ moments.with_target[plain.terms]
    if left_over <= _NEGLIGIBLE * moments.target_variance or fixed > moments.varies.sum():
        return plain, fixed
    decades = math.log10(100 * moments.n)
    steps = round(_PENALTIES_PER_DECADE * decades)
    penalties = 10 ** (decades / steps * np.arange(steps, -1, -1))
    problem = ridge_problem(moments, free, scale)
    if training.inner:
        errors = np.zeros(1 + len(penalties))
        for fit, check in training.validations(moments):
            errors += problem.validate(fit, check, penalties)
        best = _first_smallest(errors)
    else:
        path = problem.path(penalties, _WHOLE)
        dof = fixed + path.degrees_of_freedom(penalties / moments.n)
        # Generalised cross-validation turns erratic as the fit nears interpolation.
        unspent = np.where(dof < 0.8 * moments.n, 1 - dof / moments.n, 1e-9)
        errors = moments.squared_error(path.coefs, path.intercepts) / unspent**2
        best = _first_smallest(errors) if unspent[0] > 1e-9 else 0
    if best == 0:
        return plain, fixed
    in_sample = bool(training.cells.all())
    penalty = penalties[best - 1 : best] / (1 if in_sample else _UNDERSMOOTHING)
    path = problem.path(penalty, _WHOLE if in_sample else _EXACT)
    terms = np.flatnonzero(path.coefs[:, 1])
    model = through_means(moments, terms, path.coefs[terms, 1])
    shrunk = path.degrees_of_freedom(penalty / moments.n)[1] if in_sample else 0
    return model, fixed + float(shrunk)


def _first_smallest(errors: Floats) -> int:
    least = float(errors.min())
    return int((errors <= least + 1e-9 * abs(least)).argmax())


def ridge_problem(moments: Moments, free: Ints, scale: Floats) -> "_OnTerms":
    on_rows = not moments.sums.has_gram and moments.n < moments.varies.sum()
    return (_OnRows if on_rows else _OnTerms)(moments, free, scale)


class _OnTerms:
    """It solves a system with one equation for each term."""

    def __init__(self, moments: Moments, free: Ints, scale: Floats) -> None:
        self._moments, self._free, self._scale = moments, free, scale

    def validate(self, fit: Moments, check: Moments, penalties: Floats) -> Floats:
        """The errors on some of these rows of the path that is fitted to others."""
        path = ridge_problem(fit, self._free, self._scale).path(penalties, _RANKED)
        return check.squared_error(path.coefs, path.intercepts)

    def path(self, penalties: Floats, tolerance: float) -> _Path:
        shifts = penalties / self._moments.n
        return _Path(
            *path_on_terms(self._moments, self._free, self._scale, shifts, tolerance, solve)
        )


class _OnRows(_OnTerms):
    """One equation for each row. Every part of the rows shares one product of the terms."""

    def __init__(self, moments: Moments, free: Ints, scale: Floats) -> None:
        super().__init__(moments, free[moments.varies[free]], scale)
        is_shrunk = moments.varies.copy()
        is_shrunk[free] = False
        self._shrunk = is_shrunk.nonzero()[0]
        self._inverse_scale = 1 / np.maximum(scale, moments.sd * 1e-6)[self._shrunk]
        self._rest = moments.centred_rows(self._shrunk, self._inverse_scale)
        self._kernel = self._rest.T @ self._rest

    def validate(self, fit: Moments, check: Moments, penalties: Floats) -> Floats:
        whole, (rows, root) = self._moments, self._moments.inside
        fit_rows, other = (rows.searchsorted(part.inside[0]) for part in (fit, check))
        free = self._free[fit.varies[self._free]]
        # A part's shares add up to 1, so its kernel is larger by this much.
        growth = whole.mass / fit.mass
        kernel = submatrix(self._kernel, fit_rows)
        dual, regress, _ = _dual(fit, free, kernel, penalties / fit.n / growth, _RANKED)
        # The penalised terms' fit at every row, and what it leaves to the free terms.
        penalised = np.zeros((1 + len(penalties), len(rows)))
        breaks = [0, *np.flatnonzero(np.diff(fit_rows) > 1) + 1, len(fit_rows)]
        for start, stop in pairwise(breaks):  # of consecutive rows, whose lines need no copy
            penalised[1:] += dual[start:stop].T @ self._kernel[fit_rows[start] :][: stop - start]
        penalised *= growth**-0.5 / root
        left = fit.centred_outcome - penalised[:, fit_rows] * fit.inside[1]
        levels = fit.target_mean + left @ fit.inside[1]
        on_free, weight = left @ regress.T, check.inside[1]
        gaps = check.target_mean - levels - on_free @ (check.mean - fit.mean)[free]
        errors = check.centred_outcome - on_free @ check.centred_rows(free)
        errors += (gaps[:, None] - penalised[:, other]) * weight
        return check.mass * np.square(errors).sum(axis=1)

    def path(self, penalties: Floats, tolerance: float) -> _Path:
        moments, kernel, free = self._moments, self._kernel, self._free
        dual, regress, spectrum = _dual(moments, free, kernel, penalties / moments.n, tolerance)
        coefs = np.zeros((len(self._scale), 1 + len(penalties)))
        coefs[self._shrunk, 1:] = self._rest @ dual * self._inverse_scale[:, None]
        coefs[free] = (regress @ moments.centred_outcome)[:, None]
        coefs[free, 1:] -= regress @ (kernel @ dual)
        return _Path(coefs, moments.target_mean - moments.mean @ coefs, *spectrum)


def _dual(
    moments: Moments, free: Ints, kernel: Floats, shifts: Floats, tolerance: float
) -> tuple[Floats, Floats, list[Floats]]:
    """Each row's weight in each fit, the regression on the free terms, and the spectrum."""
    held, root = moments.centred_rows(free), moments.inside[1]
    regress, y = solve(held @ held.T, held), moments.centred_outcome
    # P = span′ onto is the projection on a constant and the free terms.
    span, onto = np.array([[*held, root], [*regress, root]])
    target, spectrum = y - onto @ y @ span, [np.zeros(0), np.zeros(0)]
    if (dual := quick_shifted_solves(kernel, target, shifts, tolerance, span, onto)) is None:
        half = onto @ kernel
        half -= half @ onto.T @ span / 2
        system = np.vstack([span, half]).T @ np.vstack([half, span])
        np.subtract(kernel, system, out=system)  # (1 − P)K(1 − P)
        dual, *spectrum = shifted_solves(system, target, shifts, tolerance)
    return dual - span.T @ (onto @ dual), regress, spectrum
