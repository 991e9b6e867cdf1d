"""The grid, bandwidth and standard error of Lee, Okui and Whang (2017)."""

import math

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import InputError
from hdcate._limits import Limits
from hdcate._second_stage.bandwidths.ruppert_sheather_wand import rsw_bandwidth
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.grid import GridRequest
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.smoothers.base import Smoother
from hdcate._second_stage.smoothers.pooled import pooled
from hdcate._second_stage.windows import Kernel, Windows

_POINTS = 101


LOW = Smoother(
    pooled,
    Limits(
        "Lee, Okui and Whang's method has no {}.",
        dict.fromkeys(
            ("derivative()", "potential_outcome()", "ratio()", "resmooth()", "sensitivity()"),
            'Use hdcate.estimate with first_stage="parametric".',
        ),
    ),
)


def low_bandwidth(rows: Observations) -> float:
    return rsw_bandwidth(rows.x[0], rows.response) * len(rows) ** (1 / 5 - 2 / 7)


def low_grid(x: Floats, request: GridRequest) -> Floats:
    if request.points is not None:
        return request.points
    if request.values:
        return request.values[0][:, None]
    low, high = np.sort(x)[[len(x) // 10 - 1, -(-9 * len(x) // 10) - 1]]
    return np.linspace(low, high, request.count or _POINTS)[:, None]


def low_se(rows: Observations, bandwidth: Floats, estimates: Estimates, n_terms: int) -> Floats:
    n, spent = len(rows), 3 * n_terms + 3
    if n <= spent:
        raise InputError(
            f"With {n_terms:,} terms, Lee, Okui and Whang's variance needs more than {spent:,} "
            f"rows, and there are {n:,}. Use fewer controls, or hdcate.estimate."
        )
    windows = Windows(rows.x, Kernel(bandwidth, degree=0), None)
    centre = rows.response.mean()
    scores = rows.response - centre
    fits = windows.means(estimates.points, np.array([scores, scores**2]))
    mean, mean_square = fits.coefs[:, :, 0].T
    bias = mean + centre - estimates.estimate
    about_estimate = np.maximum(mean_square - mean**2, 0) + bias**2
    density_sum = fits.mass / math.sqrt(2 * math.pi)
    variance = about_estimate * n / (n - spent) / (2 * math.sqrt(math.pi) * density_sum)
    return np.sqrt(variance + rows.resolution**2)
