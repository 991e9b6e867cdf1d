"""Panels whose effect is known."""

import numpy as np
import pandas as pd

import hdcate

PANEL = hdcate.DiD("id", "t")
NEVER = 99


def panel(start, periods, effect=1.0, trend=0.0, seed=0, **columns):
    """Units adopt at `start`. Their untreated outcomes grow by `trend` a period."""
    random, n = np.random.default_rng([seed, 1]), len(start)
    units = pd.DataFrame({"id": range(n), "start": start, "effect": effect, "trend": trend})
    units = units.assign(**{"x": random.normal(size=n), "level": random.normal(size=n), **columns})
    long = units.merge(pd.DataFrame({"t": range(periods)}), how="cross")
    long["d"] = (long["t"] >= long["start"]) * 1
    return long.assign(
        y=long.eval("level + trend * t + effect * d") + random.normal(0, 0.5, len(long))
    )


def starts(choices, n):
    return np.resize(choices, n)


def fit_of(table, controls=("x",), by=None, estimand=PANEL, **options):
    return hdcate.estimate(table, "y", "d", by, list(controls), estimand=estimand, **options)


def assert_near(fit, truth, most_se=0.15):
    assert abs(fit.overall.estimate - truth) < 3 * fit.overall.se < 3 * most_se


def words(fit):
    return " ".join(fit.summary().split())
