"""Simulated tables. Each has an outcome y, a treatment d and controls x1, x2, ..."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

Floats = NDArray[Any]
Effect = Callable[[Floats], Floats]  # of the controls, rows × columns

N_CONTROLS = 20


def table(x: Floats, d: Floats, y: Floats, **more: Floats) -> pd.DataFrame:
    controls = {f"x{j + 1}": column for j, column in enumerate(x.T)}
    return pd.DataFrame({"y": y, "d": d.astype(int), **more, **controls})


def controls_of(data: pd.DataFrame) -> list[str]:
    return [name for name in data.columns if name.startswith("x")]


def confounded(
    random: np.random.Generator, n: int, effect: Effect, first: Floats | None = None
) -> pd.DataFrame:
    """Both potential outcomes are noisy, and x1 to x3 confound. `first` replaces x1."""
    x = random.standard_normal((n, N_CONTROLS))
    if first is not None:
        x[:, 0] = first
    d = random.random(n) < expit(_treatment_index(x))
    return table(x, d, _baseline(x) + d * effect(x) + random.standard_normal(n))


def clustered(
    random: np.random.Generator, n_clusters: int, mean_size: int, effect: Effect, whole: bool
) -> pd.DataFrame:
    """Lognormal sizes. Controls, noise and effects are correlated within a cluster.

    With `whole`, each cluster is treated as one.
    """
    sizes = np.ceil(mean_size * random.lognormal(-0.125, 0.5, n_clusters)).astype(int)
    cluster = np.repeat(np.arange(n_clusters), sizes)
    n = len(cluster)
    shared = random.standard_normal((n_clusters, N_CONTROLS))
    x = 0.3**0.5 * shared[cluster] + 0.7**0.5 * random.standard_normal((n, N_CONTROLS))
    if whole:
        x[:, 1] = shared[cluster, 1]
        d = (random.random(n_clusters) < expit(0.5 * shared[:, 1]))[cluster]
    else:
        d = random.random(n) < expit(_treatment_index(x))
    level, gain = 0.6 * random.standard_normal((2, n_clusters))[:, cluster]
    y = _baseline(x) + level + d * (effect(x) + gain) + random.standard_normal(n)
    return table(x, d, y, cluster=cluster)


def informatively_sampled(random: np.random.Generator, n: int, effect: Effect) -> pd.DataFrame:
    """About n rows. Those who gain most from treatment are up to ten times likelier to be drawn."""
    x = random.standard_normal((2 * n, N_CONTROLS))
    d = random.random(2 * n) < expit(_treatment_index(x))
    gain, noise = random.standard_normal((2, 2 * n))
    chance = 0.09 + 0.82 * expit(1.5 * gain + 0.5 * x[:, 0])
    population = table(x, d, _baseline(x) + d * (effect(x) + gain) + noise, weight=1 / chance)
    return population[random.random(2 * n) < chance]


def _treatment_index(x: Floats) -> Floats:
    return 0.3 * np.tanh(x[:, 0]) + 0.5 * x[:, 1] - 0.4 * x[:, 2]


def _baseline(x: Floats) -> Floats:
    return 0.5 * x[:, 0] + x[:, 1] - x[:, 2] + 0.5 * x[:, 3]
