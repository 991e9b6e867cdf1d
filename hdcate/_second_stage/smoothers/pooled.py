"""The default second stage: one fit on all the scores, with leverage and Student corrections."""

from collections.abc import Sequence

import numpy as np

from hdcate._arrays import Bools, spans_of
from hdcate._second_stage.estimates import Estimates, denominator_of
from hdcate._second_stage.influence import LocalErrors, Piece, polynomials, total_influence
from hdcate._second_stage.smoothers.base import ErrorTerm, LocalProblem, Smoother
from hdcate._second_stage.smoothers.skew import stabilised

# Past this, one row or cluster is the estimate, and its residual says nothing about the noise.
MOST_LEVERAGE = 0.9


def pooled(curves: Sequence[LocalProblem]) -> tuple[Estimates, Bools]:
    smoothing = curves[0].smoothing
    multipliers = None if smoothing.multiplier == "normal" else smoothing
    joint = total_influence(list(map(_errors, curves)), curves[0].rows.sampling, multipliers)
    variance, denominator = joint.covariance.diagonal().clip(min=0), None
    if curves[0].denominator is not None:
        denominator = denominator_of(variance, *joint.companion)
    se, dof = np.sqrt(variance), joint.dof
    for local, span in zip(curves, spans_of([len(local.points) for local in curves]), strict=True):
        if local.terms[0].coefficient == 0:
            se[span], dof[span] = stabilised(local, se[span], dof[span], joint.squares[span])
    np.fill_diagonal(joint.covariance, variance + 1e-300)
    points = np.concatenate([local.points for local in curves])
    estimate = np.concatenate([local.estimate for local in curves])
    estimates = Estimates(points, estimate, dof, joint.covariance, joint.draws, denominator)
    return estimates.with_se(se.clip(1e-150)), joint.leverage < MOST_LEVERAGE


def _errors(local: LocalProblem) -> LocalErrors:
    windows, fits = local.windows, local.fits
    hat = windows.leverage_polynomials(fits.inverse)

    def piece(term: ErrorTerm) -> Piece:
        fitted = np.einsum("gr,grb->gb", term.mix, fits.coefs)
        return Piece(polynomials(windows, fits.inverse[:, term.coefficient], fitted, hat), term.mix)

    pieces = list(map(piece, local.terms))
    companion = None if local.denominator is None else piece(local.denominator)
    return LocalErrors(windows, windows.locate(local.points), local.responses, pieces, companion)


POOLED = Smoother(pooled)
