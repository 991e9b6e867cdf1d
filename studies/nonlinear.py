"""The default first stage: where confounding is nonlinear, dense or linear."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import hdcate
from hdcate._simulation.tables import TABLES
from studies import designs
from studies.designs import Floats
from studies.trials import (
    CURVES,
    Measures,
    Random,
    covers,
    fit_of,
    half_width,
    holds,
    of_x1,
    with_quarters,
)

# A table, its effect as a function of x1, the average effect, and options for the fit.
Drawn = tuple[pd.DataFrame, Callable[[Floats], Floats], float, dict[str, Any]]
PAPERS_CELLS = list(dict.fromkeys(c for n, t in TABLES.items() if n.isdigit() for c in t.cells))


def _line(x1: Floats) -> Floats:
    return 1 + 0.5 * x1


def confounded_by(
    random: Random, n: int, p: int, shape: Callable[[Floats], Floats], strength: float = 0.8
) -> Drawn:
    """A function of the controls drives both the treatment and the outcome."""
    x = random.standard_normal((n, p))
    driver = (shape(x) - shape(x).mean()) / shape(x).std()
    d = random.random(n) < expit(strength * driver.clip(-3, 3) + 0.3 * x[:, 3])
    y = driver + x[:, 0] + x[:, 3] + d * _line(x[:, 0]) + random.standard_normal(n)
    return designs.table(x, d, y), _line, 1, {}


def vee(x: Floats) -> Floats:
    return np.abs(x[:, 1])


def product(x: Floats) -> Floats:
    return x[:, 1] * x[:, 2]


def corner(x: Floats) -> Floats:
    return 1.0 * ((x[:, 1] > 0.3) & (x[:, 2] < 0.5))


def wave(x: Floats) -> Floats:
    return np.sin(2.5 * x[:, 1]) + np.cos(2 * x[:, 2])


def hill(x: Floats) -> Floats:
    return np.exp(-(x[:, 1] ** 2 + x[:, 2] ** 2) / 1.5)


def largest(x: Floats) -> Floats:
    return x[:, [1, 2, 4]].max(axis=1)


def slant(x: Floats) -> Floats:
    return np.tanh(2 * (x[:, 1] + x[:, 2])) * (x[:, 4] > -0.2)


def gap(x: Floats) -> Floats:
    return np.abs(x[:, 1] - x[:, 2])


def ratio(x: Floats) -> Floats:
    return np.exp(x[:, 1] / 2) / (0.5 + x[:, 2] ** 2)


def length(x: Floats) -> Floats:
    return np.linalg.norm(x[:, 4:10] + 0.5, axis=1)


def friedman(random: Random, n: int) -> Drawn:
    """Friedman's function, with a propensity that follows its interaction."""
    x = random.random((n, 10))
    ripple = np.sin(np.pi * x[:, 0] * x[:, 1])
    d = random.random(n) < ripple.clip(0.1, 0.9)
    y = ripple + 2 * (x[:, 2] - 0.5) ** 2 + x[:, 3] + x[:, 4] / 2 + d * _line(x[:, 0])
    return designs.table(x, d, y + 0.5 * random.standard_normal(n)), _line, 1.25, {}


def distorted(random: Random, n: int) -> Drawn:
    """After Kang and Schafer: both models are linear in four causes, which are seen distorted."""
    x1, a, b, c, e = random.standard_normal((5, n))
    d = random.random(n) < expit(-a + 0.5 * b - 0.25 * c - 0.1 * e)
    y = 2 * a + b + c + e + d * _line(x1) + random.standard_normal(n)
    seen = x1, np.exp(a / 2), b / (1 + np.exp(a)), (a * c / 25 + 0.6) ** 3, (b + e + 20) ** 2
    return designs.table(np.column_stack(seen), d, y), _line, 1, {}


def binary(random: Random, n: int) -> Drawn:
    x = random.standard_normal((n, designs.N_CONTROLS))
    driver = 1.5 * (vee(x) - 0.8)
    d = random.random(n) < expit(driver)
    y = random.random(n) < 0.1 + 0.6 * expit(2 * driver + x[:, 2]) + 0.1 * d
    return designs.table(x, d, y.astype(float)), lambda x1: 0 * x1 + 0.1, 0.1, {}


def clustered(random: Random, count: int, size: int) -> Drawn:
    """The nonlinear column is the cluster's own, so a flexible model could learn clusters."""
    cluster = np.repeat(np.arange(count), size)
    x = random.standard_normal((count * size, designs.N_CONTROLS))
    x[:, 1], level = random.standard_normal((2, count))[:, cluster]
    driver = 1.5 * (vee(x) - 0.8)
    d = random.random(len(x)) < expit(0.8 * driver)
    y = driver + 0.6 * level + x[:, 0] + d * _line(x[:, 0]) + random.standard_normal(len(x))
    return designs.table(x, d, y, cluster=cluster), _line, 1, {"cluster": "cluster"}


def weighted(random: Random, n: int) -> Drawn:
    data, *truth, _ = confounded_by(random, 2 * n, designs.N_CONTROLS, vee)
    inclusion = 0.1 + 0.8 * expit(data["y"] / 2)
    return data.assign(w=1 / inclusion)[random.random(2 * n) < inclusion], *truth, {"weights": "w"}


def correlated(random: Random, n: int, p: int, with_mean: bool = False) -> Drawn:
    drawn = hdcate.generate("correlated", n, p, int(random.integers(2**53)))
    more = {"x_mean": drawn.data[drawn.controls].mean(axis=1)} if with_mean else {}
    return drawn.data.assign(**more), drawn.effect, 0, {}


def six_values(random: Random, n: int) -> Drawn:
    """The outcome and the propensity are both nonlinear in the by column."""
    first = random.integers(6, size=n)
    data = designs.confounded(random, n, lambda x: np.sin(x[:, 0]), first)
    return data, np.sin, float(np.sin(np.arange(6)).mean()), {"grid": None}


def _is_flagged(fit: hdcate.Fit) -> bool:
    """Of the warnings, only those about bias count."""
    return any("biased" in text or "may not cover" in text for text in fit.warnings)


def both_stages(random: Random, draw: Callable[[Random], Drawn]) -> Measures:
    data, effect, average, options = draw(random)
    options = options | {"seed": int(random.integers(2**31))}
    fit = fit_of(data, random, **options)
    linear = fit_of(data, random, first_stage="lasso-ridge", **options)
    return {
        "nonlinear": "bends" in fit.diagnostics().tables,
        "curve": covers(fit, effect(fit.grid["x1"].to_numpy())),
        "average": holds(fit.ate, average),
        "warned": _is_flagged(fit),
        "average, or warned": holds(fit.ate, average) or _is_flagged(fit),
        "linear: curve": covers(linear, effect(linear.grid["x1"].to_numpy())),
        "linear: average": holds(linear.ate, average),
        "width / linear": half_width(fit) / half_width(linear),
    }


def papers_cell(random: Random, design: str, n: int, p: int) -> Measures:
    """On linear data, the default is lasso-ridge, which then needs no fit of its own."""
    drawn = hdcate.generate(design, n, p, int(random.integers(2**53)))
    options = {"grid": np.linspace(-1, 1, 201), "seed": int(random.integers(2**31))}
    fit = linear = fit_of(drawn.data, random, **options)
    if is_nonlinear := "bends" in fit.diagnostics().tables:
        linear = fit_of(drawn.data, random, first_stage="lasso-ridge", **options)
    truth = drawn.effect(options["grid"])
    return {
        "nonlinear": is_nonlinear,
        "changed": not fit.band().equals(linear.band()),
        "curve": covers(fit, truth),
        "linear: curve": covers(linear, truth),
        "warned of the first stage": any("biased" in text for text in fit.warnings),
    }


def _covered_or_warned(fit: hdcate.Fit, truth: Any) -> Measures:
    covered = covers(fit, truth)
    return {
        "covered": covered,
        "warned": bool(fit.warnings),
        "either": covered or bool(fit.warnings),
    }


def weighted_groups(random: Random) -> Measures:
    data = with_quarters(designs.informatively_sampled(random, 1000, of_x1("linear")))
    return _covered_or_warned(fit_of(data, random, "quarter", grid=None, weights="weight"), 1)


def cross_validated(random: Random, curve: str) -> Measures:
    fit = fit_of(designs.confounded(random, 1000, of_x1(curve)), random, bandwidth="cv")
    return _covered_or_warned(fit, CURVES[curve](fit.grid["x1"]))


def _trials(draws: dict[str, Callable[[Random], Drawn]]) -> dict[str, Any]:
    return {name: partial(both_stages, draw=draw) for name, draw in draws.items()}


STUDIES = {
    "nonlinear": _trials(
        {
            "A V, 2,000 × 20": partial(confounded_by, n=2000, p=20, shape=vee),
            "A V, 300 × 20": partial(confounded_by, n=300, p=20, shape=vee),
            "A V, 400 × 500": partial(confounded_by, n=400, p=500, shape=vee),
            "A V, weak overlap": partial(confounded_by, n=2000, p=20, shape=vee, strength=2),
            "A product, 2,000 × 100": partial(confounded_by, n=2000, p=100, shape=product),
            "A corner, 2,000 × 20": partial(confounded_by, n=2000, p=20, shape=corner),
            "Two waves, 2,000 × 20": partial(confounded_by, n=2000, p=20, shape=wave),
            **{
                f"{name}, 2,000 × 10": partial(confounded_by, n=2000, p=10, shape=shape)
                for name, shape in {
                    "A hill": hill,
                    "The largest of three": largest,
                    "A slanted edge": slant,
                    "The gap between two": gap,
                    "A ratio": ratio,
                    "The length of six": length,
                }.items()
            },
            "Friedman's function, 2,000 × 10": partial(friedman, n=2000),
            "Distorted causes, 2,000 × 5": partial(distorted, n=2000),
            "A binary outcome, 2,000 × 20": partial(binary, n=2000),
            "A V in 100 clusters of 20": partial(clustered, count=100, size=20),
            "A V, informative weights": partial(weighted, n=2000),
            "6 whole values, 5,000 × 20": partial(six_values, n=5000),
        }
    ),
    "dense": _trials(
        {
            "500 × 200": partial(correlated, n=500, p=200),
            "500 × 200, with the controls' mean": partial(correlated, n=500, p=200, with_mean=True),
            "1,000 × 100": partial(correlated, n=1000, p=100),
            "500 × 30": partial(correlated, n=500, p=30),
        }
    ),
    "shortfalls": {
        "Four weighted groups of 250": weighted_groups,
        "A cross-validated bandwidth, line": partial(cross_validated, curve="linear"),
        "A cross-validated bandwidth, bump": partial(cross_validated, curve="bump"),
        "A cross-validated bandwidth, step": partial(cross_validated, curve="step"),
    },
    "screen": {
        str(cell): partial(papers_cell, design=cell.design, n=cell.n, p=cell.p)
        for cell in PAPERS_CELLS
    },
}
