"""One replication of each study. A trial returns its measures by name."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import hdcate
from hdcate._simulation.designs import risk
from studies import designs
from studies.designs import Floats

Measures = dict[str, float]
Random = np.random.Generator

GRID = 51

# Each takes x1.
CURVES: dict[str, Callable[[Floats], Floats]] = {
    "zero": lambda x: 0 * x,
    "constant": lambda x: 0 * x + 1,
    "linear": lambda x: 1 + 0.5 * x,
    "quadratic": lambda x: 0.5 * x**2,
    "sine": lambda x: np.sin(1.5 * x),
    "bump": lambda x: np.exp(-(x**2)),
    "step": lambda x: np.tanh(2 * x),
}


def fit_of(data: pd.DataFrame, random: Random, by: Any = "x1", **options: Any) -> hdcate.Fit:
    options = {"grid": GRID, "seed": int(random.integers(2**31)), **options}
    return hdcate.estimate(data, "y", "d", by, designs.controls_of(data), **options)


def covers(curve: hdcate.Curve, truth: Any) -> bool:
    band = curve.band()
    return bool(((band["lower"] <= truth) & (truth <= band["upper"])).all())


def half_width(curve: hdcate.Curve) -> float:
    band = curve.band()
    return float((band["upper"] - band["lower"]).median() / 2)


def holds(estimate: hdcate.Estimate, truth: float) -> bool:
    lower, upper = estimate.interval()
    return lower <= truth <= upper


def of_x1(curve: str) -> designs.Effect:
    return lambda x: CURVES[curve](x[:, 0])


def papers_design(random: Random, design: str, n: int, p: int, **options: Any) -> Measures:
    drawn = hdcate.generate(design, n, p, int(random.integers(2**53)))
    fit = fit_of(drawn.data, random, **{"grid": None, **options})
    return {
        "curve": covers(fit, drawn.effect(fit.grid["x1"])),
        "average": holds(fit.ate, 10),
        "half-width": half_width(fit),
        "warned": bool(fit.warnings),
    }


def with_quarters(data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(quarter=pd.cut(data["x5"], [-np.inf, -0.67, 0, 0.67, np.inf]).astype(str))


def _every_answer(data: pd.DataFrame, random: Random, **options: Any) -> Measures:
    """For the linear effect, whose average is 1 in each quarter of x5."""
    fit = fit_of(with_quarters(data), random, **options)
    return {
        "curve": covers(fit, CURVES["linear"](fit.grid["x1"])),
        "slope": covers(fit.derivative(), 0.5),
        "groups": covers(fit.resmooth(by="quarter"), 1),
        "average": holds(fit.ate, 1),
        "contrast": holds(fit.contrast(1, -1), 1),
        "linear summary": bool(fit.best_linear().eval("lower <= 0.5 <= upper").iloc[1]),
    }


def independent(random: Random, n: int, **options: Any) -> Measures:
    return _every_answer(designs.confounded(random, n, of_x1("linear")), random, **options)


def clusters(random: Random, count: int, size: int, whole: bool, heed: bool = True) -> Measures:
    data = designs.clustered(random, count, size, of_x1("linear"), whole)
    # Trees would learn the clusters that they are not told of, and the fit might be refused.
    options = {"cluster": "cluster"} if heed else {"first_stage": "lasso-ridge"}
    return _every_answer(data, random, **options)


def weights(random: Random, n: int, heed: bool = True) -> Measures:
    data = designs.informatively_sampled(random, n, of_x1("linear"))
    return _every_answer(data, random, weights="weight" if heed else None)


def surface(random: Random, n: int) -> Measures:
    data = designs.confounded(random, n, lambda x: 1 + 0.5 * x[:, 0] * x[:, 3])
    fit = fit_of(data, random, ["x1", "x4"], grid=15)
    return {"curve": covers(fit, 1 + 0.5 * fit.grid["x1"] * fit.grid["x4"])}


def curve_per_group(random: Random, n: int) -> Measures:
    data = designs.confounded(random, n, lambda x: np.where(x[:, 4] > 0, x[:, 0], 1))
    fit = fit_of(data.assign(high=data["x5"] > 0), random, ["high", "x1"])
    gap = fit.difference(True, False)
    return {
        "curve": covers(fit, np.where(fit.grid["high"].astype(bool), fit.grid["x1"], 1)),
        "difference": covers(gap, gap.grid["x1"] - 1),
    }


def whole_numbers(random: Random, n: int, n_values: int) -> Measures:
    """A curved effect of a whole-number column."""

    def effect(value: Any) -> Any:
        return np.sin(6 * value / n_values)

    first = random.integers(n_values, size=n)
    data = designs.confounded(random, n, lambda x: effect(x[:, 0]), first)
    fit = fit_of(data, random, grid=None)
    return {"curve": covers(fit, effect(fit.grid["x1"]))}


def rare_outcome(random: Random, n: int) -> Measures:
    drawn = hdcate.generate("rare-outcome", n, designs.N_CONTROLS, int(random.integers(2**53)))
    fit = fit_of(drawn.data, random)
    untreated, treated = (risk(fit.grid["x1"].to_numpy(), arm) for arm in (False, True))
    ratio = fit.ratio()
    x = ratio.grid["x1"].to_numpy()
    return {
        "curve": covers(fit, treated - untreated),
        "risk if treated": covers(fit.potential_outcome("treated"), treated),
        "risk ratio": covers(ratio, risk(x, True) / risk(x, False)),
        "half-width": half_width(fit),
        "flagged": any("events" in text for text in fit.warnings),
    }


def bandwidths(random: Random, n: int, curve: str) -> Measures:
    default = fit_of(designs.confounded(random, n, of_x1(curve)), random)
    fits = {
        "default": default,
        "corrected": default.resmooth(bias_correction=True),
        "plug-in": default.resmooth(bandwidth="plug-in"),
        "cv": default.resmooth(bandwidth="cv"),
    }
    measures: Measures = {name: covers(f, CURVES[curve](f.grid["x1"])) for name, f in fits.items()}
    measures["corrected width / default"] = half_width(fits["corrected"]) / half_width(default)
    return measures


def rejections(random: Random, n: int, curve: str, size: float = 1) -> Measures:
    fit = fit_of(designs.confounded(random, n, lambda x: size * CURVES[curve](x[:, 0])), random)
    nulls = "zero constant linear never-positive never-negative increasing decreasing monotone"
    return {null: fit.test(null).p_value <= 0.05 for null in nulls.split()}


def skewed(
    random: Random, n: int, sigma: float, share: float, zeros: float = 0, trend: float = 0
) -> Measures:
    """An experiment on revenue, which rises with x1 by `trend`. There is no effect."""
    x, d = random.standard_normal((n, 3)), random.random(n) < share
    y = random.lognormal(trend * x[:, 0], sigma) * (random.random(n) >= zeros)
    fit = fit_of(designs.table(x, d, y), random, propensity=share)
    return {
        "curve": covers(fit, 0),
        '"constant" rejected': fit.test("constant").p_value <= 0.05,
        "overall": holds(fit.overall, 0),
        "half-width": half_width(fit),
    }
