"""Multiplier bootstrap draws."""

from collections.abc import Callable

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import InputError
from hdcate._kernels import correlate
from hdcate._messages import given, named
from hdcate._random import Stream, generator
from hdcate._threads import thread_count

MOST_VALUES = 100_000_000
# Added to a correlation matrix's diagonal. Neighbouring points are nearly collinear, and without
# it the factor, and so the draws, would turn on rounding error.
NUGGET = 1e-6
# It waits for enough of a seed's `standard_normals`, which the draws then overwrite.
Normals = Callable[[], Floats] | None


def require_memory(n_points: int, n_boot: int, terms: int = 1) -> None:
    if n_points * n_boot * terms > MOST_VALUES:
        sums = f", with the {terms} sums of each refit," * (terms > 1)
        raise InputError(
            f"{given('n_boot', n_boot)} on {n_points:,} grid points{sums} needs "
            f"{n_points * n_boot * terms:,} values, over the limit of {MOST_VALUES:,}. Lower "
            f"{named('n_boot')}, or use a coarser grid."
        )


def centred_multipliers(kind: str, random: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """ξ − 1, with mean 0 and variance 1."""
    if kind == "normal":
        return random.standard_normal(shape)
    if kind == "exponential":
        return random.standard_exponential(shape) - 1
    # Mammen's (1993) two points, whose third moment is 1 too.
    root = np.sqrt(5)
    return np.where(random.random(shape) < (root + 1) / (2 * root), 1 - root, 1 + root) / 2


def standard_normals(seed: int, count: int) -> Floats:
    return generator(seed, Stream.BOOTSTRAP).standard_normal(count)


def gaussian_draws(covariance: Floats, seed: int, count: int, normals: Normals = None) -> Floats:
    """Draws × points. With normal multipliers the process is exactly this Gaussian one."""
    size = len(covariance)
    values = normals()[: count * size] if normals else standard_normals(seed, count * size)
    draws = values.reshape(count, size)
    correlate(draws, covariance, NUGGET, thread_count(count * size**2 / 20))
    return draws


def step_down(statistics: Floats, draws: Floats) -> Floats:
    """Romano and Wolf's (2005) adjusted p-values, from each statistic's draws under its null."""
    order = np.argsort(statistics, kind="stable")
    beaten = np.maximum.accumulate(draws[order]) >= statistics[order, None]
    p_values = np.empty(len(order))
    p_values[order] = np.maximum.accumulate((1 + beaten.sum(axis=1))[::-1])[::-1]
    return p_values / (1 + draws.shape[1])
