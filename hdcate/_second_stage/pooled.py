"""The default second stage: one fit on all the scores, with leverage and Student corrections."""

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.influence import polynomials, total_influence
from hdcate._second_stage.options import Smoothing
from hdcate._second_stage.windows import LocalFits, Windows

# Past this, one row or cluster is the estimate, and its residual says nothing about the noise.
_MOST_LEVERAGE = 0.9


def pooled(
    windows: Windows,
    points: Floats,
    fits: LocalFits,
    responses: Floats,
    mix: Floats,
    coefficient: int,
    smoothing: Smoothing,
) -> tuple[Estimates, Bools]:
    """One coefficient of the fit to `mix` · `responses` (sorted), and where it can be trusted."""
    fitted = np.einsum("gr,grb->gb", mix, fits.coefs)
    hat = windows.leverage_polynomials(fits.inverse)
    found = total_influence(
        windows,
        windows.locate(points),
        polynomials(windows, fits.inverse[:, coefficient], fitted, hat),
        mix,
        responses,
        multipliers=None if smoothing.multiplier == "normal" else smoothing,
    )
    estimates = Estimates(points, fitted[:, coefficient], found.dof, found.covariance, found.draws)
    return estimates, found.leverage < _MOST_LEVERAGE


def modelled_se(
    windows: Windows, points: Floats, fits: LocalFits, noise: Floats, mix: Floats, coefficient: int
) -> Floats:
    """The standard error if each row's score had the standard deviation `mix` · `noise`."""
    packed = polynomials(windows, fits.inverse[:, coefficient], None, None)
    found = total_influence(windows, windows.locate(points), packed, mix, noise, by_cluster=False)
    return np.sqrt(found.covariance.diagonal())
