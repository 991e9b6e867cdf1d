"""Ridge regression that leaves the selected terms unpenalised.

The lasso drops controls that each matter a little. The ridge keeps their joint effect.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.linear import Linear, least_squares, solve, through_means
from hdcate._first_stage.sums import Moments
from hdcate._first_stage.training import Training

_PENALTIES_PER_DECADE = 4
_NEGLIGIBLE = 1e-11
# Shrinkage biases the effect, while noise in out-of-fold predictions averages out.
_UNDERSMOOTHING = 10


@dataclass(frozen=True)
class _Path:
    """One fit for each penalty. The first has an infinite penalty."""

    coefs: Floats  # terms × penalties
    intercepts: Floats
    diagonal: Floats  # of a tridiagonal matrix with the spectrum of the penalised terms
    beside: Floats

    def degrees_of_freedom(self, shifts: Floats) -> Floats:
        """Of the penalised terms."""
        spectrum = self.diagonal
        if len(spectrum) > 1:
            spectrum = lapack.dsterf(self.diagonal, self.beside)[0]
        spectrum = np.maximum(spectrum, 0)
        return np.append(0, (spectrum / (spectrum + shifts[:, None])).sum(axis=1))


def ridge(training: Training, arm: int, free: Ints) -> tuple[Linear, float]:
    """The fit and its degrees of freedom. Cross-fitted, it shrinks less than predicts best."""
    moments, scale = training.arms[arm], training.treatment.sd
    plain = least_squares(moments, free)
    fixed = 1 + len(plain.terms)
    left_over = moments.target_variance - plain.coef @ moments.with_target[plain.terms]
    if left_over <= _NEGLIGIBLE * moments.target_variance or fixed > moments.varies.sum():
        return plain, fixed
    decades = np.log10(100 * moments.n)
    penalties = np.logspace(decades, 0, 1 + round(_PENALTIES_PER_DECADE * decades))
    if training.inner:
        errors = np.zeros(1 + len(penalties))
        for fit, check in training.validations(moments):
            path = _path(fit, free, scale, penalties)
            errors += check.squared_error(path.coefs, path.intercepts)
        best = _first_smallest(errors)
    else:
        path = _path(moments, free, scale, penalties)
        freedom = fixed + path.degrees_of_freedom(penalties / moments.n)
        # Generalised cross-validation turns erratic as the fit nears interpolation.
        room = np.where(freedom < 0.8 * moments.n, 1 - freedom / moments.n, 1e-9)
        errors = moments.squared_error(path.coefs, path.intercepts) / room**2
        best = _first_smallest(errors) if room[0] > 1e-9 else 0
    if best == 0:
        return plain, fixed
    penalty = penalties[best - 1 : best] / (1 if training.cells.all() else _UNDERSMOOTHING)
    path = _path(moments, free, scale, penalty)
    terms = np.flatnonzero(path.coefs[:, 1])
    model = through_means(moments, terms, path.coefs[terms, 1])
    return model, fixed + float(path.degrees_of_freedom(penalty / moments.n)[1])


def _first_smallest(errors: Floats) -> int:
    return int(np.argmax(errors <= errors.min() + 1e-9 * abs(errors.min())))


def _path(moments: Moments, free: Ints, scale: Floats, penalties: Floats) -> _Path:
    free = free[moments.varies[free]]
    is_shrunk = moments.varies.copy()
    is_shrunk[free] = False
    shrunk = np.flatnonzero(is_shrunk)
    on_rows = moments.sums.rows is not None and moments.n < len(shrunk)
    solver = _solve_on_rows if on_rows else _solve_on_terms
    inverse_scale = 1 / np.maximum(scale[shrunk], moments.sd[shrunk] * 1e-6)
    standard, on_free, spectrum = solver(
        moments, free, shrunk, inverse_scale, penalties / moments.n
    )
    coefs = np.zeros((len(scale), 1 + len(penalties)))
    coefs[shrunk, 1:] = standard * inverse_scale[:, None]
    coefs[free] = on_free[:, :1]
    coefs[free, 1:] -= on_free[:, 1:]
    return _Path(coefs, moments.target_mean - moments.mean @ coefs, *spectrum)


# The standardised coefficients; the regressions on the free terms of the outcome and of each
# penalised fit; and the tridiagonal matrix.
_Solved = tuple[Floats, Floats, tuple[Floats, Floats]]


def _solve_on_terms(
    moments: Moments, free: Ints, shrunk: Ints, inverse_scale: Floats, shifts: Floats
) -> _Solved:
    size = len(free)
    covariance = moments.among(np.concatenate([free, shrunk]))
    across = covariance[:size, size:] * inverse_scale
    slopes = solve(covariance[:size, :size], np.column_stack([moments.with_target[free], across]))
    rest = covariance[size:, size:] * inverse_scale * inverse_scale[:, None]
    rest -= across.T @ slopes[:, 1:]
    target = moments.with_target[shrunk] * inverse_scale - slopes[:, 0] @ across
    standard, spectrum = _shifted_solves(rest, target, shifts)
    return standard, np.column_stack([slopes[:, 0], slopes[:, 1:] @ standard]), spectrum


def _solve_on_rows(
    moments: Moments, free: Ints, shrunk: Ints, inverse_scale: Floats, shifts: Floats
) -> _Solved:
    held, rest, y = (
        moments.centred_rows(free),
        moments.centred_rows(shrunk),
        moments.centred_outcome(),
    )
    rest *= inverse_scale[:, None]
    regress = solve(held @ held.T, held)
    kernel = rest.T @ rest
    fitted = regress @ kernel
    residual = kernel - held.T @ fitted
    residual -= (residual @ regress.T) @ held
    dual, spectrum = _shifted_solves(residual, y - held.T @ (regress @ y), shifts)
    return rest @ dual, np.column_stack([regress @ y, fitted @ dual]), spectrum


def _shifted_solves(
    matrix: Floats, target: Floats, shifts: Floats
) -> tuple[Floats, tuple[Floats, Floats]]:
    """(matrix + shift · I)⁻¹ target for each shift, from one reduction to tridiagonal form."""
    size = len(target)
    if size < 2:
        diagonal = matrix.diagonal()
        return target[:, None] / (diagonal[:, None] + shifts), (diagonal, np.zeros(0))
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(matrix.T, lower=True, lwork=32 * size)
    reflectors = np.asfortranarray(reflectors[1:, :-1])

    def rotate(columns: Floats, how: str) -> Floats:
        work = columns.shape[1]  # too little for the blocked form, which is slower on few columns
        columns[1:] = lapack.dormqr("L", how, reflectors, factors, columns[1:], work)[0]
        return columns

    # The systems are stacked into one, with zeros between them.
    *_, stacked, failed = lapack.dptsv(
        (diagonal + shifts[:, None]).ravel(),
        np.tile(np.append(beside, 0), len(shifts))[:-1],
        np.tile(rotate(target[:, None].copy(), "T"), (len(shifts), 1)),
    )
    if failed:
        raise ArithmeticError("the ridge system lost its positive definiteness")
    return rotate(stacked.reshape(len(shifts), size).T, "N"), (diagonal, beside)
