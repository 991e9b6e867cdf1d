"""Instruments, panels, several arms, doses, missing outcomes and a hidden confounder."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import hdcate
from studies import designs
from studies.designs import Floats
from studies.trials import Measures, Random, covers, fit_of, holds

_CONTROLS = 8


def effect(x1: Any) -> Any:
    return 1 + 0.5 * x1


def _table(x: Floats, d: Floats, y: Floats, **more: Floats) -> pd.DataFrame:
    return designs.table(x, d, y, **more).assign(d=d)


def _judged(fit: hdcate.Fit, average: float = 1) -> Measures:
    band = fit.band()
    return {
        "curve": covers(fit, effect(fit.grid["x1"])),
        "overall": holds(fit.overall, average),
        "unbounded": float(np.isinf(band["upper"]).mean()),
    }


def encouraged(random: Random, n: int, share: float, always: float = 0.2) -> pd.DataFrame:
    """Always-takers gain more than compliers, and never-takers start lower."""
    x, kind = random.standard_normal((n, _CONTROLS)), random.random(n)
    z = random.random(n) < expit(0.5 * x[:, 1])
    takes, complies = kind < always, (kind >= always) & (kind < always + share)
    d = takes | (complies & z)
    y = x[:, 1] + 2 * (0.5 - kind) + d * (effect(x[:, 0]) + 2 * takes) + random.standard_normal(n)
    return _table(x, d, y, z=z)


def instrument(random: Random, n: int, share: float, always: float = 0.2) -> Measures:
    data = encouraged(random, n, share, always)
    return _judged(fit_of(data, random, estimand=hdcate.Compliers("z")))


def numeric_instrument(random: Random, n: int, strength: float) -> Measures:
    """`strength` is the first stage's expected F, less 1. The hidden taste confounds heavily."""
    x, (push, taste, noise) = random.standard_normal((n, _CONTROLS)), random.standard_normal((3, n))
    d = x[:, 1] + (strength / n) ** 0.5 * push + taste
    y = x[:, 1] - x[:, 2] + d * effect(x[:, 0]) + 2 * taste + noise
    data = _table(x, d, y, z=0.7 * x[:, 1] + push)
    fit = fit_of(data, random, estimand=hdcate.Compliers("z"))
    return _judged(fit) | {"called weak": any("is weak" in text for text in fit.warnings)}


def staggered(random: Random, n: int, gaps: float = 0) -> pd.DataFrame:
    """Five periods. Trends and adoption both follow x2, and the effect grows by 0.5 a period."""
    x = random.standard_normal((n, _CONTROLS))
    cohort = np.where(random.random(n) < expit(0.6 * x[:, 1]), random.integers(2, 5, n), 99)
    unit, time = np.repeat(np.arange(n), 5), np.tile(np.arange(5), n)
    since, x = time - cohort[unit], x[unit]
    y = (cohort < 99)[unit] + random.standard_normal(n)[unit] + 0.5 * time * x[:, 1]
    y += (since >= 0) * (effect(x[:, 0]) + 0.5 * since) + random.standard_normal(len(y))
    return _table(x, since >= 0, y, unit=unit, time=time)[random.random(len(y)) >= gaps]


def panel(random: Random, n: int, comparison: str, gaps: float = 0) -> Measures:
    fit = fit_of(
        staggered(random, n, gaps), random, estimand=hdcate.DiD("unit", "time", comparison)
    )
    # The six treated cells lie 4 periods after adoption in all.
    growth, later = 0.5 * 4 / 6, fit.since(1)
    return {
        "curve": covers(fit, effect(fit.grid["x1"]) + growth),
        "overall": holds(fit.overall, 1 + growth),
        "since(1)": covers(later, effect(later.grid["x1"]) + 0.5),
        "placebo": covers(fit.placebo(), 0),
    }


def three_arms(random: Random, n: int) -> pd.DataFrame:
    x = random.standard_normal((n, _CONTROLS))
    d = (0.5 * x[:, 1:2] * [0, 1, -1] + random.gumbel(size=(n, 3))).argmax(axis=1)
    y = (
        x[:, 1]
        - x[:, 2]
        + (d == 1) * effect(x[:, 0])
        - (d == 2) * x[:, 0]
        + random.standard_normal(n)
    )
    return _table(x, d, y)


def arms(random: Random, n: int) -> Measures:
    fit = fit_of(three_arms(random, n), random, estimand="arms")
    x1 = fit.grid["x1"]
    return {
        "curve": covers(fit, np.where(fit.grid["arm"] == 1, effect(x1), -x1)),
        "overall": holds(fit.arm(1).overall, 1),
    }


def dosed(random: Random, n: int) -> pd.DataFrame:
    x = random.standard_normal((n, _CONTROLS))
    d = 0.7 * x[:, 1] + random.gamma(4, 0.5, n) - 2
    return _table(x, d, x[:, 1] - x[:, 2] + d * effect(x[:, 0]) + random.standard_normal(n))


def dose(random: Random, n: int) -> Measures:
    return _judged(fit_of(dosed(random, n), random, estimand="dose"))


def with_dropouts(random: Random, n: int) -> pd.DataFrame:
    """The treated who gain least drop out most, so the complete rows overstate the effect."""
    data = designs.confounded(random, n, lambda x: effect(x[:, 0]) + x[:, 3])
    observed = random.random(n) < expit(1.2 + 0.8 * data["d"] * data["x4"])
    return data.assign(y=data["y"].where(observed))


def missing(random: Random, n: int) -> Measures:
    return _judged(fit_of(with_dropouts(random, n), random, missing="weight"))


def hidden(random: Random, n: int) -> Measures:
    """A coin U moves the propensity from 0.35 to 0.65, and the outcome by 1."""
    x, u = random.standard_normal((n, _CONTROLS)), random.random(n) < 0.5
    d = random.random(n) < 0.35 + 0.3 * u
    y = x[:, 1] + u + d * effect(x[:, 0]) + random.standard_normal(n)
    fit, left = fit_of(_table(x, d, y), random), 0.35 * 0.65  # Var(U | D)
    bounds = fit.sensitivity(outcome=left / (1 + left), treatment=1 - 4 * left)
    band, truth = bounds.band(), effect(fit.grid["x1"])
    return {
        "curve": bool(((band["lower"] <= truth) & (truth <= band["upper"])).all()),
        "overall": bounds.overall()["lower"] <= 1 <= bounds.overall()["upper"],
        "ordinary band": covers(fit, truth),
    }


TRIALS = {
    "Compliers, half of rows": partial(instrument, n=3000, share=0.5),
    "Compliers, 8% of rows": partial(instrument, n=3000, share=0.08),
    "Panel, never treated": partial(panel, n=2000, comparison="never"),
    "Panel, not yet treated, a tenth of rows absent": partial(
        panel, n=2000, comparison="not-yet", gaps=0.1
    ),
    "Three arms": partial(arms, n=3000),
    "Dose": partial(dose, n=3000),
    "A quarter of outcomes missing": partial(missing, n=3000),
    "Sensitivity to a hidden confounder": partial(hidden, n=5000),
}
INSTRUMENTS = {
    f"A numeric instrument, F = {strength + 1}": partial(
        numeric_instrument, n=2000, strength=strength
    )
    for strength in (0, 9, 49, 499)
}
