"""The default second stage: one fit on all the scores, with leverage and Student corrections."""

import numpy as np

from hdcate._arrays import Bools
from hdcate._second_stage.estimates import Estimates, denominator_of
from hdcate._second_stage.influence import Piece, polynomials, total_influence
from hdcate._second_stage.skew import stabilised
from hdcate._second_stage.smoothers.base import ErrorTerm, LocalProblem, Smoother

# Past this, one row or cluster is the estimate, and its residual says nothing about the noise.
MOST_LEVERAGE = 0.9


def pooled(local: LocalProblem) -> tuple[Estimates, Bools]:
    windows, fits, smoothing = local.windows, local.fits, local.smoothing
    hat = windows.leverage_polynomials(fits.inverse)

    def piece(term: ErrorTerm) -> Piece:
        fitted = np.einsum("gr,grb->gb", term.mix, fits.coefs)
        return Piece(polynomials(windows, fits.inverse[:, term.coefficient], fitted, hat), term.mix)

    found = total_influence(
        windows,
        windows.locate(local.points),
        list(map(piece, local.terms)),
        local.responses,
        multipliers=None if smoothing.multiplier == "normal" else smoothing,
        companion=None if local.denominator is None else piece(local.denominator),
    )
    denominator = None
    if local.denominator is not None:
        denominator = denominator_of(found.covariance.diagonal(), *found.companion)
    estimates = Estimates(
        local.points, local.estimate, found.dof, found.covariance, found.draws, denominator
    )
    if (level := local.terms[0]).coefficient == 0:
        estimates = stabilised(
            local.rows, windows.kernel, estimates, level.mix, local.values, found.squares
        )
    return estimates, found.leverage < MOST_LEVERAGE


POOLED = Smoother(pooled)
