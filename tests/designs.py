"""Simulated tables with a known effect curve."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.special import expit

ROLES = {"outcome": "y", "treatment": "d", "by": "x1"}


@contextmanager
def allowing(*categories, message=""):
    """For a fit that tests share, whose warnings would fall to whichever test came first."""
    with warnings.catch_warnings():
        for category in categories:
            warnings.filterwarnings("ignore", message, category)
        yield


def names(p):
    return [f"x{j + 1}" for j in range(p)]


def table(x, d, y):
    return pd.DataFrame(
        {"y": y, "d": d.astype(int), **dict(zip(names(x.shape[1]), x.T, strict=True))}
    )


def confounded(seed, n=600, p=8, effect=lambda x: 1 + x[:, 0], noise=1.0):
    """Both potential outcomes are noisy, and x1 and x2 confound."""
    random = np.random.default_rng(seed)
    x = random.standard_normal((n, p))
    d = random.random(n) < expit(0.3 * x[:, 0] + 0.6 * x[:, 1])
    y = x[:, 0] + 2 * x[:, 1] - x[:, 2] + d * effect(x) + noise * random.standard_normal(n)
    return table(x, d, y)


def covers(band, truth):
    return bool(((band["lower"] <= truth) & (truth <= band["upper"])).all())


def assert_rate(hits, expected):
    """Within three Monte Carlo errors, which a correct method misses once in 370 runs."""
    error = np.sqrt(expected * (1 - expected) / len(hits))
    assert abs(np.mean(hits) - expected) <= 3 * error, f"{np.mean(hits):.3f} ± {error:.3f}"
