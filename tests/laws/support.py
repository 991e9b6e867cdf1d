"""A sample of each registered estimand, and every number that a law applies to."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

import hdcate
from hdcate._estimands import ESTIMANDS
from studies import worlds

NAMES = list(ESTIMANDS)
GRID = [-1.0, -0.3, 0.2, 0.6, 1.1]
# The splines' ranking and the screen for nonlinearity work in single precision.
IN_STANDARD_ERRORS = 1e-4


@functools.cache
def case(name, nonlinear=False, n=700):
    """With a factor, a skewed control, weights and folds. A name with no design fails here."""
    random = np.random.default_rng(3)
    world = worlds.nonlinear(random, n) if nonlinear else worlds.plain(random, n, 3)
    region, income = random.integers(3, size=n), random.lognormal(size=n)
    world = replace(
        world,
        table=world.table.iloc[:, :4].assign(income=income, region=np.array([*"abc"])[region]),
        index=world.index + region / 3 + nonlinear * np.log(income) / 2 - 0.5,
        baseline=world.baseline + region + nonlinear * np.log(income),
    )
    drawn = worlds.DESIGNS[name](world, random)
    unit = drawn.table.get("id", drawn.table.index).to_numpy()
    table = drawn.table.assign(fold=unit % 3, w=random.uniform(0.5, 2, n)[unit], unit=unit)
    options = drawn.options | {"folds": "fold", "grid": GRID, "n_boot": 200}
    return worlds.Case(table, options, drawn.size)


@functools.cache
def answers_of(name, nonlinear=False):
    return answers(case(name, nonlinear).fit())


def parts(fit):
    return [fit.arm(arm) for arm in fit.grid["arm"].unique()] if "arm" in fit.by else [fit]


def answers(fit):
    """Tables with `se`, whose other columns are in the outcome's units, and the tests."""
    found = {
        "overall": pd.DataFrame(
            [(one.overall.estimate, one.overall.se, *one.overall.interval()) for one in parts(fit)],
            columns=["estimate", "se", "lower", "upper"],
        ),
        "band": fit.band()[["estimate", "se", "lower", "upper"]],
        "tests": {null: fit.test(null).statistic for null in ("zero", "constant", "linear")},
    }
    if fit.settings["estimand"] in ("everyone", "treated", "untreated"):
        bounds = fit.sensitivity(0.02, 0.02)
        found["bounds"] = bounds.band()[["least", "most", "lower", "upper"]].assign(se=fit.se)
        found["tests"]["robustness value"] = bounds.robustness_value
    return found


def times(found, factor):
    """What the answers become when the effect is multiplied."""
    mirror = {"lower": "upper", "upper": "lower", "least": "most", "most": "least"}
    tables = {name: table * factor for name, table in found.items() if name != "tests"}
    for name, table in tables.items():
        table = table.rename(columns=mirror) if factor < 0 else table
        tables[name] = table.assign(se=table["se"].abs())
    return tables | {"tests": found["tests"]}


def assert_same(found, expected, tolerance=IN_STANDARD_ERRORS, limits=True):
    """Without `limits`, leave out what the bootstrap's draws decide."""
    for name in found.keys() & expected.keys() - {"tests"}:
        gaps = (found[name] - expected[name]).abs().div(expected[name]["se"], axis=0)
        gaps = gaps if limits else gaps.drop(columns=["lower", "upper"])
        assert (gaps.to_numpy() < tolerance).all(), f"{name}, in standard errors:\n{gaps}"
    for null in found["tests"].keys() & expected["tests"].keys():
        assert abs(found["tests"][null] - expected["tests"][null]) < 3 * tolerance, null


def fit_of(name, table=None, nonlinear=False, **changes) -> hdcate.Fit:
    own = case(name, nonlinear)
    return own.fit(data=own.table if table is None else table, **changes)
