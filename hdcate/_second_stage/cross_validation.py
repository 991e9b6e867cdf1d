"""Leave-one-out cross-validation of the bandwidth, on finely binned rows."""

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.options import RULE, Smoothing
from hdcate._second_stage.windows import Kernel, Windows

_BINS_PER_AXIS = {1: 1000, 2: 50, 3: 14}  # between the 5% and 95% quantiles
_CANDIDATES = 20
_WIDEST = 1.5  # in standard deviations, where the fit is all but global
_MOST_UNPREDICTED = 0.01


def cross_validated_multiple(
    rows: Observations,
    axes: Ints,
    cells: Ints,
    sd: Floats,
    inner: Floats,
    copies: float,
    smoothing: Smoothing,
) -> float:
    """The multiple of each column's sd that predicts best between the quantiles `inner`.

    `copies` is how many rows are left out together, where clusters repeat a row.
    """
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
    mean = np.bincount(bins, weights * rows.scores) / mass
    within = np.bincount(bins, weights * (rows.scores - mean[bins]) ** 2)
    own_weight = copies * np.bincount(bins, weights**2) / mass
    scored = ((x >= inner[:, :1] - width / 2) & (x <= inner[:, 1:] + width / 2)).all(axis=0)
    x = np.vstack([x, cells[first]]) if cells.any() else x

    narrowest = max(float((width[:, 0] / sd).max()) * 0.75, 0.2 * len(rows) ** (-1 / (4 + d)))
    candidates = np.geomspace(_WIDEST, narrowest, _CANDIDATES)
    errors = np.empty((_CANDIDATES, scored.sum()))
    for error, multiple in zip(errors, candidates, strict=True):
        bandwidth = np.append(sd * multiple, np.zeros(len(x) - d))
        windows = Windows(x, Kernel(bandwidth, 1, smoothing.kernel == "epanechnikov"), mass)
        response = windows.sort(mean)[None]
        fits = windows.fit(windows.locate(x[:, scored].T), response, np.ones_like(response))
        room = 1 - fits.inverse[:, 0, 0] * own_weight[scored]
        squares = within[scored] + mass[scored] * (mean[scored] - fits.coefs[:, 0, 0]) ** 2
        error[:] = squares / np.where(room > 0.05, room, np.nan) ** 2
    # A few isolated rows, which no narrow fit can predict, must not decide the bandwidth.
    feasible = np.isnan(errors) @ mass[scored] <= _MOST_UNPREDICTED * mass[scored].sum()
    totals = errors[feasible][:, np.isfinite(errors[feasible]).all(axis=0)].sum(axis=1)
    if not feasible.any() or not totals.max() > 1e-20 * float(weights @ rows.scores**2):
        raise InputError(
            "No bandwidth can be cross-validated: the rows are too few to predict each other, or "
            f'the scores have no noise. Use bandwidth="{RULE}" or a number.'
        )
    return float(candidates[feasible][totals.argmin()])
