"""Many curves under one band, beside one."""

from functools import partial

import numpy as np

import hdcate
from benchmarks.data import OPTIONS, independent
from benchmarks.measure import Line, alternating


def twenty_arms() -> list[Line]:
    table, x = independent(20_000, 50)
    random, controls = np.random.default_rng(1), list(table.columns[:50])
    fits = []
    for count in (20, 2):
        d = (x[:, 1:2] * np.linspace(0, 0.5, count) + random.gumbel(size=(len(x), count))).argmax(1)
        arms = table.assign(
            d=d, y=x[:, :4].sum(axis=1) + d / count + random.standard_normal(len(x))
        )
        fits.append(partial(hdcate.estimate, arms, controls=controls, estimand="arms", **OPTIONS))
    many, two = alternating(*fits, repeats=3)
    return [Line("Twenty arms, 20,000 × 50", many, "two arms", two, 15)]


def ten_outcomes(n: int, p: int) -> list[Line]:
    table, x = independent(n, p)
    random, controls = np.random.default_rng(1), list(table.columns[:p])
    for k in range(10):
        table[f"y{k}"] = x[:, k : k + 4].sum(axis=1) + table["d"] + random.standard_normal(n)

    def fit(count: int) -> hdcate.Fit:
        outcomes = {"outcome": [f"y{k}" for k in range(count)]}
        return hdcate.estimate(table, controls=controls, **OPTIONS | outcomes)

    ten, one = alternating(partial(fit, 10), partial(fit, 1), repeats=3)
    return [Line(f"Ten outcomes, {n:,} × {p}", ten, "one outcome", one, 4)]
