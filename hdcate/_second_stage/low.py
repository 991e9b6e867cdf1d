"""The grid, bandwidth and standard error of Lee, Okui and Whang (2017)."""

import math

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import InputError
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.grid import read_grid
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.options import Smoothing
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.rsw import rsw_bandwidth
from hdcate._second_stage.windows import Kernel, Windows

_POINTS = 101


def low_plan(rows: Observations, smoothing: Smoothing) -> Plan:
    n, request = len(rows), read_grid(smoothing.grid, rows.axes)
    if isinstance(smoothing.bandwidth, str):
        bandwidth = np.array([rsw_bandwidth(rows.x[0], rows.scores) * n ** (1 / 5 - 2 / 7)])
    else:
        bandwidth = np.array(smoothing.bandwidth)
    if request.points is not None:
        points = request.points
    elif request.values:
        points = request.values[0][:, None]
    else:
        low, high = np.sort(rows.x[0])[[n // 10 - 1, -(-9 * n // 10) - 1]]
        points = np.linspace(low, high, request.count or _POINTS)[:, None]
    return Plan(smoothing, rows.x, bandwidth, Kernel(bandwidth), points, request.is_explicit)


def low_se(rows: Observations, plan: Plan, estimates: Estimates, n_terms: int) -> Floats:
    n, spent = len(rows), 3 * n_terms + 3
    if n <= spent:
        raise InputError(
            f"With {n_terms:,} terms, Lee, Okui and Whang's variance needs more than {spent:,} "
            f"rows, and there are {n:,}. Use fewer controls, or hdcate.estimate."
        )
    windows = Windows(plan.x, Kernel(plan.kernel.bandwidth, degree=0), None)
    centre = rows.scores.mean()
    scores = windows.sort(rows.scores) - centre
    fits = windows.fit(
        windows.locate(estimates.points), np.array([scores, scores**2]), np.ones((1, n))
    )
    mean, mean_square = fits.coefs[:, :, 0].T
    about_estimate = (
        np.maximum(mean_square - mean**2, 0) + (mean + centre - estimates.estimate) ** 2
    )
    density_sum = fits.mass / math.sqrt(2 * math.pi)
    variance = about_estimate * n / (n - spent) / (2 * math.sqrt(math.pi) * density_sum)
    return np.sqrt(variance + rows.resolution**2)
