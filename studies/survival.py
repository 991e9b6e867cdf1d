"""Censored times, under censoring that depends on the controls and the arm."""

from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import hdcate
from studies.designs import Floats
from studies.trials import Measures, Random, covers, half_width, holds

HORIZON = 5.0
CONTROLS = [f"x{j}" for j in range(1, 11)]
MEASURES = ("risk", "restricted-mean")
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_X1 = np.linspace(-5, 5, 101)


def _weibulls(hazards: str, d: Any, x1: Any, x2: Any, x3: Any) -> tuple[Any, Any, Any]:
    """The event's cumulative hazard at the horizon and its shape, and a competing event's rate."""
    level = 0.6 * np.exp(0.3 * x1 + 0.5 * x2 - 0.4 * x3 + d * (0.4 * np.sin(1.5 * x1) - 0.3))
    # The arms' hazards cross, and within an arm they are not proportional in x2.
    shape = np.where(d, 0.6, 1.6) * np.exp(0.2 * x2) if hazards == "crossing" else 1.0
    rival = 0.07 * np.exp(0.4 * x1 + 0.4 * x3 + 0.4 * d) if hazards == "competing" else 1e-12
    return level / (12 if hazards == "rare" else 1), shape, rival


def draw(random: Random, n: int, hazards: str) -> pd.DataFrame:
    """`status` is 0 for a censored row, 1 for the event and 2 for the competing one."""
    x = random.standard_normal((n, len(CONTROLS)))
    x1, x2, x3 = x.T[:3]
    d = random.random(n) < expit(0.3 * x1 + 0.5 * x2)
    level, shape, rival = _weibulls(hazards, d, x1, x2, x3)
    censoring = 0.1 * np.exp(0.4 * x2 - 0.3 * x3 + 0.5 * d)
    unit = random.standard_exponential((3, n))
    times = np.array(
        [unit[0] / censoring, HORIZON * (unit[1] / level) ** (1 / shape), unit[2] / rival]
    )
    if hazards == "yearly":  # seen once a year, so that events and censoring are tied
        times = np.array([np.floor(times[0]), *np.ceil(times[1:])])
        times[0] += 1e-9
    table = pd.DataFrame(x, columns=CONTROLS)
    time = times.min(axis=0).round(0 if hazards == "yearly" else 12)
    return table.assign(d=d.astype(int), time=time, status=times.argmin(axis=0))


@cache
def _true_curves(hazards: str) -> dict[str, Floats]:
    """By quadrature over x2, x3 and time."""
    times = np.arange(HORIZON + 1) if hazards == "yearly" else HORIZON * np.linspace(0, 1, 151) ** 2
    middles = times[1:] if hazards == "yearly" else (times[1:] + times[:-1]) / 2
    x1, x2, x3, t = np.ix_(_X1, _NODES, _NODES, times)
    by_arm = []
    for d in (0, 1):
        level, shape, rival = _weibulls(hazards, d, x1, x2, x3)
        mass = -np.diff(np.exp(-level * (t / HORIZON) ** shape)) * np.exp(-rival * middles)
        by_arm.append(np.einsum("ijkt,j,k->it", mass, _WEIGHTS, _WEIGHTS))
    gap = by_arm[1] - by_arm[0]
    return {"risk": gap.sum(axis=1), "restricted-mean": -gap @ (HORIZON - middles)}


def true_effect(hazards: str, measure: str, x1: Any = None) -> Any:
    """At these values of x1, or else overall."""
    curve = _true_curves(hazards)[measure]
    if x1 is None:
        return np.average(curve, weights=np.exp(-(_X1**2) / 2))
    return np.interp(x1, _X1, curve)


def fit_of(data: pd.DataFrame, measure: str, **options: Any) -> hdcate.Fit:
    outcome = hdcate.Survival("time", "status", HORIZON, measure, cause=1)
    return hdcate.estimate(data, outcome, "d", "x1", CONTROLS, **options)


def censored(random: Random, n: int, hazards: str, measure: str) -> Measures:
    data = draw(random, n, hazards)
    fit = fit_of(data, measure, grid=51, seed=int(random.integers(2**31)))
    truth = true_effect(hazards, measure)
    return {
        "censored": ((data["status"] == 0) & (data["time"] < HORIZON)).mean(),
        "curve": covers(fit, true_effect(hazards, measure, fit.grid["x1"])),
        "overall": holds(fit.overall, truth),
        "bias, in se": (fit.overall.estimate - truth) / fit.overall.se,
        "half-width": half_width(fit),
        "warned": bool(fit.warnings),
    }


def subgroups(random: Random, n: int, risk: float, clusters: int = 0) -> Measures:
    """A trial with no effect, so that every interaction that is found is false."""
    x = random.standard_normal((n, 6))
    site = random.integers(clusters or 1, size=n)
    shock = random.standard_normal((2, clusters or 1))[:, site] * 0.3 * bool(clusters)
    d = random.random(n) < 0.5
    y = random.random(n) < expit(np.log(risk / (1 - risk)) + x[:, 0] / 2 + shock[1 * d, range(n)])
    columns = {"a": x[:, 0], "b": x[:, 0] + x[:, 1], "c": x[:, 2] > 0, "e": x[:, 3] > 1}
    columns |= {"f": np.digitize(x[:, 4], [-1, 0.5]), "g": x[:, 5]}
    data = pd.DataFrame(columns).assign(y=y, d=d, site=site)
    options = {"propensity": 0.5, "cluster": "site" if clusters else None}
    fit = hdcate.estimate(data, "y", "d", None, list(columns), first_stage="parametric", **options)
    measures = {}
    for scale, ratio in (("difference", False), ("ratio", True)):
        table = fit.subgroups(list(columns), ratio=ratio).table().dropna(subset="estimate")
        measures[f"{scale}: any adjusted p < 0.05"] = (table["adjusted_p_value"] < 0.05).any()
        measures[f"{scale}: any p < 0.05"] = (table["p_value"] < 0.05).any()
        covered = (table["lower"] <= ratio) & (ratio <= table["upper"])
        measures[f"{scale}: intervals cover"] = covered.mean()
    return measures


STUDIES = {
    "survival": {
        f"{hazards.capitalize()}, {measure}": partial(
            censored, n=3000, hazards=hazards, measure=measure
        )
        for hazards, measure in product(("proportional", "crossing", "competing"), MEASURES)
    },
    "survival-hard": {
        "Yearly visits": partial(censored, n=3000, hazards="yearly", measure="risk"),
        "A risk of 5%": partial(censored, n=3000, hazards="rare", measure="risk"),
        "N = 400": partial(censored, n=400, hazards="proportional", measure="risk"),
    },
    "subgroups": {
        "N = 2,000, a risk of 30%": partial(subgroups, n=2000, risk=0.3),
        "N = 2,000, a risk of 5%": partial(subgroups, n=2000, risk=0.05),
        "N = 300": partial(subgroups, n=300, risk=0.3),
        "N = 2,000 in 20 clusters": partial(subgroups, n=2000, risk=0.3, clusters=20),
    },
}
