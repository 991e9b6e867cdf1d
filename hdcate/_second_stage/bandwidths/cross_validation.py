"""Leave-one-out cross-validation of the bandwidth, on finely binned rows."""

from collections.abc import Iterator

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import BlurWarning, InputError
from hdcate._messages import option
from hdcate._second_stage.bandwidths.rule import ByColumns, Rule, bias_warnings
from hdcate._second_stage.windows import Kernel, Windows
from hdcate._settings import ADAPTIVE, RULE

_BINS_PER_AXIS = {1: 1000, 2: 50, 3: 14}  # between the 5% and 95% quantiles
_CANDIDATES = 20
_WIDEST = 1.5  # in standard deviations, where the fit is all but global
_MOST_UNPREDICTED = 0.01


def _cross_validated(columns: ByColumns) -> Floats:
    """The common multiple of the columns' sds that predicts best between their inner quantiles."""
    rows, axes, cells = columns.rows, columns.axes, columns.cells
    sd, inner = columns.sd, columns.inner
    # Rows are left out this many at a time, where clusters repeat a row.
    rows_per_unit, smoothing = rows.size / columns.n, columns.smoothing
    d, n_bins = len(axes), _BINS_PER_AXIS[len(axes)]
    width = np.diff(inner) / n_bins
    positions = np.floor((rows.x[axes] - inner[:, :1]) / width).clip(-n_bins, 2 * n_bins) + n_bins
    keys = cells
    for position in positions.astype(np.int64):
        keys = keys * (3 * n_bins + 1) + position
    _, first, bins = np.unique(keys, return_index=True, return_inverse=True)
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    mass = np.bincount(bins, weights)
    x = np.array([np.bincount(bins, weights * axis) / mass for axis in rows.x[axes]])
    mean = np.bincount(bins, weights * rows.response) / mass
    within = np.bincount(bins, weights * (rows.response - mean[bins]) ** 2)
    own_weight = rows_per_unit * np.bincount(bins, weights**2) / mass
    scored = ((x >= inner[:, :1] - width / 2) & (x <= inner[:, 1:] + width / 2)).all(axis=0)
    x = np.vstack([x, cells[first]]) if cells.any() else x

    narrowest = max(float((width[:, 0] / sd).max()) * 0.75, 0.2 * len(rows) ** (-1 / (4 + d)))
    candidates = np.geomspace(_WIDEST, narrowest, _CANDIDATES)
    errors = np.empty((_CANDIDATES, scored.sum()))
    for error, multiple in zip(errors, candidates, strict=True):
        bandwidth = np.append(sd * multiple, np.zeros(len(x) - d))
        windows = Windows(x, Kernel(bandwidth, 1, smoothing.kernel == "epanechnikov"), mass)
        fits = windows.means(x[:, scored].T, mean[None])
        unlevered = 1 - fits.inverse[:, 0, 0] * own_weight[scored]
        squares = within[scored] + mass[scored] * (mean[scored] - fits.coefs[:, 0, 0]) ** 2
        error[:] = squares / np.where(unlevered > 0.05, unlevered, np.nan) ** 2
    # A few isolated rows, which no narrow fit can predict, must not decide the bandwidth.
    feasible = np.isnan(errors) @ mass[scored] <= _MOST_UNPREDICTED * mass[scored].sum()
    totals = errors[feasible][:, np.isfinite(errors[feasible]).all(axis=0)].sum(axis=1)
    if not feasible.any() or not totals.max() > 1e-20 * float(weights @ rows.response**2):
        raise InputError(
            "No bandwidth can be cross-validated: the rows are too few to predict each other, or "
            f"the scores have no noise. Use {option('bandwidth', RULE)} or a number."
        )
    return columns.undersmoothed(sd * candidates[feasible][totals.argmin()])


def _reviewed(columns: ByColumns, bandwidth: Floats) -> Iterator[BlurWarning]:
    """Warnings of smoothing bias, or else of a noisy choice unless the fit is all but a line."""
    yield from (biased := list(bias_warnings(columns, bandwidth)))
    if not biased and not np.allclose(bandwidth / columns.undersmoothed(columns.sd * _WIDEST), 1):
        yield BlurWarning(
            "A cross-validated bandwidth follows the noise, and the band makes no allowance for "
            "that. A 95% band covers a nonlinear effect only about 90% of the time. Use "
            f"{option('bandwidth', ADAPTIVE)}."
        )


CROSS_VALIDATION = Rule("cv", _cross_validated, "chosen by cross-validation{}", _reviewed)
