"""The adaptive bandwidth, the tests of shape and the screen, on scores whose mean is known."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import hdcate
from studies.designs import Floats
from studies.running import Trial, markdown, run_trials
from studies.trials import Measures, Random, covers

Shape = Callable[[Floats], Floats]

# The rule's constants were chosen on these.
TUNED: dict[str, Shape] = {
    "flat": lambda x: 0 * x,
    "parabola": lambda x: x**2 / 2,
    "slow wave": lambda x: np.sin(1.5 * x),
    "fast wave": lambda x: np.sin(4 * x),
    "bump": lambda x: np.exp(-8 * x**2),
    "soft step": lambda x: np.tanh(5 * x),
    "kink": np.abs,
    "two peaks": lambda x: 1 / (1 + 12 * (x + 0.6) ** 2) + 0.7 / (1 + 4 * (x - 0.8) ** 2),
    "notch": lambda x: x / 2 - np.exp(-np.abs(x - 0.2) / 0.4),
    "growth": lambda x: np.exp(0.6 * x),
    "chirp": lambda x: np.sin(0.6 * (x + 2) ** 2) / (1 + x**2 / 8),
    "phase-in": lambda x: np.clip(x + 0.3, 0, 1),
    "tent": lambda x: np.maximum(1 - np.abs(x + 0.4) / 0.8, 0),
    "plateau": lambda x: 1 / (1 + (x / 0.7) ** 8),
}
UNTUNED: dict[str, Shape] = {
    "line": lambda x: 0.7 * x,
    "saturation": lambda x: 1 - np.exp(-0.8 * (x + 2)),
    "logistic": lambda x: 2 / (1 + np.exp(-2 * (x - 0.3))),
    "hinge": lambda x: np.maximum(x - 0.6, 0),
    "life cycle": lambda x: np.exp(-((x + 0.3) ** 2) / 0.8) - 0.2 * x,
    "terraces": lambda x: 0.5 * np.tanh(4 * (x + 0.7)) + 0.3 * np.tanh(3 * (x - 0.6)),
    "ripple": lambda x: 0.4 * x + 0.3 * np.cos(3 * x + 1),
}
SHAPES = TUNED | UNTUNED
NOISES = {
    300: (0.5, 1),
    1000: (0.25, 1, 4),
    5000: (1, 2, 4),
    20_000: (1, 4),
}  # by the number of rows
QUICK = {"grid": 61, "n_boot": 500}


def column(random: Random, n: int, skewed: bool) -> Floats:
    return (random.gamma(4, size=n) - 4) / 2 if skewed else random.standard_normal(n)


def width(curve: hdcate.Curve) -> float:
    band = curve.band()
    return float((band["upper"] - band["lower"]).mean())


def blurred(fit: hdcate.Fit) -> bool:
    return any("blurs" in text or "can resolve" in text for text in fit.warnings)


def both_rules(fit: Callable[..., hdcate.Fit], truth: Callable[[pd.DataFrame], Any]) -> Measures:
    adaptive, rule = fit(), fit(bandwidth="rule-of-thumb")
    held = covers(rule, truth(rule.grid))
    return {
        "adaptive": covers(adaptive, truth(adaptive.grid)),
        "adaptive warns": blurred(adaptive),
        "rule": held,
        "rule warns": blurred(rule),
        "rule misses silently": not held and not blurred(rule),
        "width / rule's": width(adaptive) / width(rule),
    }


def one_curve(random: Random, shape: str, n: int, noise: float) -> Measures:
    """Half of the samples have a skewed column, and noise that grows along it."""
    skewed = random.random() < 0.5
    x = column(random, n, skewed)
    spread = noise * (np.exp(0.25 * np.tanh(x)) if skewed else 1)
    scores = SHAPES[shape](x) + spread * random.standard_normal(n)
    fit = partial(hdcate.smooth, scores, x, seed=int(random.integers(2**31)), **QUICK)
    return both_rules(fit, lambda grid: SHAPES[shape](grid["x"]))


def one_design(random: Random, design: str, shape: str, n: int = 5000) -> Measures:
    curve, options = SHAPES[shape], QUICK | {"seed": int(random.integers(2**31))}
    x, noise = pd.DataFrame({"x": random.standard_normal(n)}), random.standard_normal(n)
    if "clusters" in design:
        count = int(design.split()[0])
        options["cluster"] = unit = random.integers(count, size=n)
        place, level = random.standard_normal((2, count))[:, unit]
        x["x"] = place if "one value" in design else 0.6 * place + 0.8 * x["x"]
        noise += 0.4 * level
    elif design == "weights":
        options["weights"] = random.lognormal(0, 0.7, n)
    elif design == "whole numbers":
        x["x"], options["grid"] = (x["x"] * 6).round() / 6, None
    elif design == "heavy tails":
        noise = random.standard_t(3, n) / 3**0.5
    elif design == "three groups":
        x["group"] = random.choice(["a", "b", "c"], n, p=[0.6, 0.3, 0.1])
    elif design == "surface":
        x["z"], options["grid"] = random.standard_normal(n), 13

    def truth(at: pd.DataFrame) -> Any:
        """Only the middle group has the shape."""
        return curve(at["x"]) * (at.get("group", "b") == "b") + at.get("z", 0) * at["x"] / 4

    fit = partial(hdcate.smooth, truth(x) + noise, x, **options)
    if design == "slope":
        return both_rules(
            lambda **rule: fit(**rule).derivative(),
            lambda grid: (curve(grid["x"] + 1e-6) - curve(grid["x"] - 1e-6)) / 2e-6,
        )
    return both_rules(fit, truth)


KINDS_OF_NOISE = ("normal", "skewed", "uneven", "clustered")
NULLS = ("zero", "constant", "linear", "never-positive", "increasing", "decreasing")
# The last two are scaled to give middling power.
TRUTHS: dict[str, Shape] = {
    "0": lambda x: 0 * x,
    "x": lambda x: x,
    "gentle trend": lambda x: 0.06 * x,
    "narrow bump": lambda x: 0.6 * np.exp(-(((x - 0.5) / 0.05) ** 2) / 2),
}


def noise_of(random: Random, kind: str, x: Floats) -> tuple[Floats, dict[str, Any]]:
    """With the options that it calls for."""
    n, noise = len(x), random.standard_normal(len(x))
    if kind == "skewed":  # as with a lognormal outcome and a tenth treated
        treated = random.random(n) < 0.1
        return (np.exp(noise) - np.exp(0.5)) * np.where(treated, 10, -1 / 0.9), {}
    if kind == "uneven":
        return noise * np.exp(0.7 * x), {"weights": random.lognormal(0, 0.5, n)}
    if kind == "clustered":  # 60 clusters, which differ in x
        unit = np.argsort(np.argsort(x + random.standard_normal(n) / 2)) * 60 // n
        return noise + 0.5 * random.standard_normal(60)[unit], {"cluster": unit}
    return noise, {}


def rejections(random: Random, truth: str, noise: str, n: int = 3000) -> Measures:
    x = random.standard_normal(n)
    errors, options = noise_of(random, noise, x)
    options |= QUICK | {"seed": int(random.integers(2**31))}
    rule = hdcate.smooth(TRUTHS[truth](x) + errors, x, bandwidth="rule-of-thumb", **options)
    fit = rule.resmooth(bandwidth="adaptive")
    found = {null: fit.test(null).p_value <= 0.05 for null in NULLS}
    return found | {"constant, rule of thumb": rule.test("constant").p_value <= 0.05}


def screened(random: Random, noise: str, effect: str | None = None, n: int = 2000) -> Measures:
    """100 idle columns: correlated, skewed, whole, rare and grouped. The first may set the noise.

    The outcome models are given as zero, so the scores are twice the outcome, with a random sign.
    """
    z = 0.6 * random.standard_normal(n) + 0.8 * random.standard_normal((100, n))
    errors, options = noise_of(random, noise, z[0])
    if "cluster" in options:
        z[1:20] = random.standard_normal((19, 60))[:, options["cluster"]]
    columns = [*z[:50], *np.exp(z[50:65]), *z[65:80].round(), *(z[80:95] > 1.7)]
    columns += [pd.Categorical((2 * values).round()) for values in z[95:]]
    data = {f"x{j}": values for j, values in enumerate(columns)}
    names, scores = list(data), 1 + errors
    if effect is not None:
        data["modifier"] = random.standard_normal(n)
        names, scores = [*names, "modifier"], scores + MODIFIERS[effect](data["modifier"])
    data["d"] = random.random(n) < 0.5
    data["y"] = scores * (data["d"] - 0.5)
    options |= {
        "n_boot": 500,
        "propensity": 0.5,
        "predictions": dict.fromkeys(("untreated", "treated"), 0 * z[0]),
    }
    fit = hdcate.estimate(data, "y", "d", None, seed=int(random.integers(2**31)), **options)
    found = fit.screen(names).set_index("column")["p_value"] <= 0.05
    return {
        "a false finding": found.filter(regex="^x").any(),
        "the modifier is found": found.get("modifier", np.nan),
    }


# Each has a standard deviation of about an eighth of the noise's.
MODIFIERS: dict[str, Shape] = {
    "trend": lambda x: 0.13 * x,
    "U": lambda x: 0.22 * np.abs(x),
    "bump": lambda x: 0.35 * (np.abs(x - 0.4) < 0.22),
}
DESIGNS = (
    "50 clusters",
    "500 clusters, one value each",
    "weights",
    "whole numbers",
    "heavy tails",
    "three groups",
    "surface",
    "slope",
)
STUDIES: dict[str, dict[str, Trial]] = {
    "curves": {
        f"{shape}, N = {n:,}, noise {noise}": partial(one_curve, shape=shape, n=n, noise=noise)
        for shape in SHAPES
        for n in NOISES
        for noise in (NOISES[n] if shape != "flat" else (1,))
    },
    "designs": {
        f"{design}: {shape}": partial(one_design, design=design, shape=shape)
        for design in DESIGNS
        for shape in ("growth", "plateau")
    },
    "tests": {
        f"{truth}, {noise} noise": partial(rejections, truth=truth, noise=noise)
        for truth in TRUTHS
        for noise in (KINDS_OF_NOISE if truth == "0" else ("normal",))
    },
    "screen": {
        **{f"{noise} noise": partial(screened, noise=noise) for noise in KINDS_OF_NOISE},
        **{name: partial(screened, noise="normal", effect=name) for name in MODIFIERS},
    },
}
REPLICATIONS = {"screen": 200, "curves": 100, "designs": 100, "tests": 200}


def by_shape(cells: pd.DataFrame) -> pd.DataFrame:
    shapes = cells.groupby(lambda name: name.split(",")[0], sort=False)
    large = cells.filter(regex=r"(5|20),000, noise", axis=0)
    return pd.DataFrame(
        {
            "adaptive": shapes["adaptive"].mean(),
            "its worst cell": shapes["adaptive"].min(),
            "rule": shapes["rule"].mean(),
            "rule's worst cell": shapes["rule"].min(),
            "rule warns": shapes["rule warns"].mean(),
            "rule misses silently": shapes["rule misses silently"].mean(),
            "width / rule's": large.groupby(lambda name: name.split(",")[0])[
                "width / rule's"
            ].mean(),
        },
        index=list(shapes.groups),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.adaptive", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--replications", type=int, help="by default, as in studies/adaptive.md")
    parser.add_argument("--only", default="", help="the cells whose names hold this text")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; all cores by default")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"no study is called {', '.join(sorted(unknown))}")
    for study in options.studies or STUDIES:
        trials = {name: one for name, one in STUDIES[study].items() if options.only in name}
        replications = options.replications or REPLICATIONS[study]
        table = run_trials(trials, replications, options.seed, options.jobs)
        print(f"\n{study}\n\n{markdown(table)}", flush=True)
        if study == "curves":
            print(f"\n{markdown(by_shape(table))}\n\nMean coverage: {table['adaptive'].mean():.3f}")


if __name__ == "__main__":
    main()
