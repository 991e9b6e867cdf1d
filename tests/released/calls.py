"""The frozen calls in Python and the shell. Add to them, and change none."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, Ridge

import hdcate
from tests.cli_support import in_process

HERE = Path(__file__).parent
SAVED = HERE.parent / "saved" / "bec2d74"
CONTROLS = ["x2", "x3", "x4", "x5", "x6", "g"]
USUAL = {"outcome": "y", "treatment": "d", "by": "x1", "controls": CONTROLS, "grid": 7}
NAMED = USUAL | {"first_stage": "lasso-ridge", "n_boot": 300}
LEARNERS = ("lasso-ridge", "post-lasso", "hdm", "cv-lasso", "group-lasso", "parametric")
PREDICTIONS = {"untreated": "m0", "treated": "m1"}

OPTIONS = {
    **{name: {"first_stage": name, "controls": [*CONTROLS, "site"]} for name in LEARNERS},
    **{f"{name}, one fold": {"first_stage": name, "folds": 1} for name in LEARNERS},
    **{
        f"{name}, survey": {"first_stage": name, "cluster": "school", "weights": "w", "folds": 2}
        for name in LEARNERS
    },
    "learners": {"first_stage": hdcate.Learners(Ridge(), LogisticRegression()), "weights": "w"},
    "one learner": {"first_stage": hdcate.Learners(Ridge()), "propensity": "p", "folds": 3},
    "no controls": {"controls": None},
    "dictionary": {"controls": [hdcate.Dictionary(["x1", "x2", "x3", "g"], 3), "x4"]},
    "more terms than rows": {"controls": hdcate.Dictionary(["x1", "age", *CONTROLS], 4)},
    "formula": {"controls": "~ x2 * g + I(x3**2) + C(age)"},
    "treated value": {"treatment": "arm", "treated": "usual"},
    "drop": {"controls": ["x2", "x3", "gaps"], "missing": "drop"},
    "indicator": {"controls": ["x2", "x3", "gaps"], "missing": "indicator"},
    "clusters": {"cluster": "school", "multiplier": "wild"},
    "weights": {"weights": "w", "multiplier": "exponential"},
    "repeats": {"repeats": 3, "seed": 4},
    "given folds": {"folds": "part"},
    "clip": {"clip": 0.3},
    "known propensity": {"propensity": 0.5},
    "predictions": {"predictions": PREDICTIONS},
    "all given": {"predictions": PREDICTIONS, "propensity": "p"},
    "binary": {"outcome": "event"},
    "binary survey": {"outcome": "event", "cluster": "school", "weights": "w", "repeats": 2},
    "mostly zero": {"outcome": "cost"},
    "paper": {"method": "paper", "first_stage": "post-lasso", "clip": 0},
    "paper, one fold": {"method": "paper", "folds": 1, "multiplier": "wild", "jitter": 0.1},
    "default grid": {"grid": None},
    "given grid": {"grid": [-1, 0.25, 1], "bandwidth": 0.5},
    "plug-in": {"bandwidth": "plug-in"},
    "cv": {"bandwidth": "cv", "weights": "w"},
    "corrected": {"bias_correction": True},
    "constant": {"degree": 0, "kernel": "epanechnikov"},
    "quadratic": {"degree": 2},
    "groups": {"by": "site", "grid": None, "controls": ["x1", *CONTROLS]},
    "group curves": {"by": ["g", "x1"], "grid": 4},
    "per group": {"by": ["x1", "g"], "grid": 4, "per_group": True},
    "whole numbers": {"by": "age", "grid": None, "bandwidth": 0.3},
    "jitter": {"by": "age", "jitter": 0.5},
    "dates": {"by": "day"},
    "surface": {"by": ["x1", "x2"], "grid": 4},
    "surface, plug-in": {"by": ["x1", "x2"], "grid": 4, "bandwidth": "plug-in"},
}


def table():
    return pd.read_csv(HERE / "table.csv", parse_dates=["day"])


def estimate(data=None, **options):
    return hdcate.estimate(table() if data is None else data, **NAMED | options)


def streamed(folder, **options):
    table().to_parquet(folder / "table.parquet", row_group_size=250)
    return estimate(folder / "table.parquet", **options)


def on_births(_):
    births = hdcate.births()
    controls = births.columns.drop(["bweight", "lbweight", "mbsmoke"])
    return hdcate.estimate(
        births, "bweight", "mbsmoke", "mage", controls, first_stage="lasso-ridge"
    )


# Each takes a scratch folder.
FITS = {
    **{name: lambda _, more=more: estimate(**more) for name, more in OPTIONS.items()},
    "default": lambda _: hdcate.estimate(table(), **USUAL),
    "births": on_births,
    "weights, no ties": lambda _: estimate(table().drop_duplicates("x1"), **OPTIONS["weights"]),
    "streamed": lambda folder: streamed(folder, weights="w", repeats=2),
    "resmoothed": lambda _: estimate(repeats=2).resmooth("x2", grid=5, degree=2),
    "resmoothed as the paper": lambda _: estimate().resmooth(method="paper"),
    "scores": lambda _: hdcate.smooth(table()["y"], table()["x1"], grid=7, cluster=table().school),
    "scores, paper": lambda _: hdcate.smooth(
        table()["y"], table()["x1"], grid=7, method="paper", folds=table()["part"], n_boot=300
    ),
    "low": lambda _: hdcate.lee_okui_whang(table(), "y", "d", "x1", CONTROLS[:3], grid=7),
    "low, probit": lambda _: hdcate.lee_okui_whang(
        table(), "y", "d", "x1", CONTROLS[:3], link="probit", bandwidth=0.2
    ),
    "ahl": lambda _: hdcate.abrevaya_hsu_lieli(table(), "y", "d", "x1", CONTROLS, grid=7),
}
# By whether the file has rows.
FILES = {
    False: ("lasso-ridge", "group curves", "dates", "paper", "low", "scores"),
    True: ("repeats", "binary survey", "learners", "jitter", "surface", "low", "ahl", "scores"),
}

NULLS = ("zero", "constant", "linear", "never-positive", "increasing", "monotone")
QUESTIONS = {
    "band": lambda fit: fit.band(),
    "lower bound": lambda fit: fit.band(0.8, "lower"),
    "pointwise": lambda fit: fit.band(0.9, "upper", "pointwise"),
    "gumbel": lambda fit: fit.band(kind="gumbel"),
    "critical value": lambda fit: [fit.critical_value(0.999), fit.constant_fits()],
    "average": lambda fit: [fit.ate.estimate, fit.ate.se, *fit.ate.interval(), fit.ate.p_value],
    "sizes": lambda fit: [fit.n_rows, *fit.bandwidth],
    **{f"test {null}": lambda fit, null=null: _tested(fit, null) for null in NULLS},
    "slope": lambda fit: fit.derivative(fit.by[-1]).band(),
    "untreated": lambda fit: fit.potential_outcome("untreated").band(),
    "treated": lambda fit: fit.potential_outcome("treated").band(),
    "ratio": lambda fit: fit.ratio().band(),
    "difference": lambda fit: fit.difference("a", "b").band(),
    "contrast": lambda fit: fit.contrast(0.3, -0.4).interval(),
    "linear summary": lambda fit: fit.best_linear(),
    "linear in others": lambda fit: fit.best_linear(["x2", "site"]),
    "scores": lambda fit: fit.scores[::60],
    "propensity": lambda fit: fit.propensity[::60],
    "folds": lambda fit: fit.fold_ids[::60],
    "selected": lambda fit: fit.selected.groupby("model").size(),
    "wider": lambda fit: fit.resmooth(bandwidth=0.9 * fit.bandwidth[0] if fit.bandwidth else None),
    **{
        name: lambda fit, name=name: getattr(fit.diagnostics(), name).head(10)
        for name in ("overlap", "balance", "support", "influential", "bandwidths", "splits")
    },
    "model fit": lambda fit: fit.diagnostics().model_fit[["rows", "rmse", "r_squared"]],
}

ROLES = "--outcome y --treatment d --by x1 --controls 'x*' g --first-stage lasso-ridge --grid 5"
FLAGS = (
    "",
    "--exclude x6 --level 0.9 --side lower --kind pointwise --seed 3",
    "--cluster school --weights w --repeats 2 --multiplier wild --n-boot 200",
    "--first-stage hdm --method paper --folds part --clip 0 --jitter 0.1 --n-boot 200",
    "--dictionary-degree 3 --dictionary-interactions 2 --folds 2 --bandwidth cv",
    "--by age --categorical age --per-group --folds 2 --bandwidth 1.5",
    "--propensity p --predictions m0 m1 --bias-correction --no-progress",
    "--treatment arm --treated usual --kernel epanechnikov --degree 2 --propensity 0.5",
    "--controls gaps --missing indicator --na-values x3=0.5 --decimal . --delimiter , --header 1",
)


def _tested(fit, null):
    found = fit.test(null)
    return [found.statistic, found.p_value]


def numbers_in(answer):
    if isinstance(answer, hdcate.Curve):
        answer = answer.band()
    if isinstance(answer, pd.DataFrame):
        answer = answer.select_dtypes(["number", "bool"])
    return np.asarray(answer, dtype=float)


def answers(fit):
    """By question. One that is refused is absent."""
    found = {}
    for name, question in QUESTIONS.items():
        with contextlib.suppress(hdcate.InputError):
            found[name] = numbers_in(question(fit))
    return found


def file_of(name, with_rows):
    return SAVED / f"{name.replace(' ', '-')}{'-rows' * with_rows}.json"


def shell_band(flags):
    return numbers_in(in_process("fit", HERE / "table.csv", ROLES, flags, "--format csv").band())
