"""The default first stage on real data, beside DoubleML and a competition's entries.

The folder holds acic-x.parquet, acic-outcomes.parquet and acic-entries.parquet, from the 2016
Atlantic Causal Inference Competition, and the 401(k) sample sipp1991.parquet. studies/further.md
describes them.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import hdcate
from studies.designs import Floats
from studies.running import markdown
from studies.trials import Measures, covers, half_width, holds

BY = "x_1"
SEEDS = range(10)


def acic_tables(options: argparse.Namespace) -> Iterator[tuple[Any, pd.DataFrame, Floats]]:
    """The replicate and setting, the table, and each row's true effect."""
    x = pd.read_parquet(options.folder / "acic-x.parquet")
    outcomes = pd.read_parquet(options.folder / "acic-outcomes.parquet")
    chosen = outcomes[outcomes["replicate"].isin(options.replicates)]
    every = list(chosen.groupby(["replicate", "setting"]))[:: options.every]
    for key, own in tqdm(every, "ACIC", leave=False, disable=None):
        yield key, x.assign(y=own["y"].to_numpy(), z=own["z"].to_numpy()), own["effect"].to_numpy()


def of_curve(curve: hdcate.Fit, data: pd.DataFrame, effect: Floats) -> Measures:
    """The truth is the rows' effects, smoothed as the scores are. The unit is the sd of y."""
    grid, sd = curve.grid[BY].to_numpy(), data["y"].std()
    same = {"bandwidth": curve.bandwidth[0], "degree": curve.settings["degree"]}
    smoothed = hdcate.smooth(effect, data[BY], grid=grid, n_boot=20, **same)
    truth = smoothed.band()["estimate"].to_numpy()
    return {
        "covered": covers(curve, truth),
        "RMSE": float(np.sqrt(np.mean((curve.band()["estimate"] - truth) ** 2)) / sd),
        "half-width": half_width(curve) / sd,
        "average covered": holds(curve.ate, effect.mean()),
    }


def of_treated(found: tuple[float, ...], data: pd.DataFrame, effect: Floats) -> Measures:
    """`found` is an estimate with its interval."""
    (estimate, lower, upper), truth, sd = found, effect[data["z"] == 1].mean(), data["y"].std()
    return {
        "error": (estimate - truth) / sd,
        "covered": lower <= truth <= upper,
        "length": (upper - lower) / sd,
    }


def ours(data: pd.DataFrame, effect: Floats, first_stage: str) -> tuple[Measures, Measures]:
    controls, start = data.columns.drop(["y", "z"]), time.process_time()
    fit = hdcate.estimate(data, "y", "z", BY, controls, first_stage=first_stage)
    seconds, curve = time.process_time() - start, of_curve(fit, data, effect)
    is_flagged = any("biased" in text or "may not cover" in text for text in fit.warnings)
    curve |= {"average covered, or warned": curve["average covered"] or is_flagged}
    treated = hdcate.estimate(
        data, "y", "z", None, controls, estimand="treated", first_stage=first_stage
    ).overall
    found = (treated.estimate, *treated.interval())
    return curve | {"seconds": seconds}, of_treated(found, data, effect)


def doubleml(data: pd.DataFrame, effect: Floats) -> tuple[Measures, Measures]:
    """Four folds and LightGBM's defaults. Its scores go through our second stage."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from lightgbm import LGBMClassifier, LGBMRegressor
    from sklearn.model_selection import StratifiedKFold

    start, quiet = time.process_time(), {"n_jobs": 1, "verbose": -1}
    table = DoubleMLData(pd.get_dummies(data, dtype=float), "y", "z")
    folds = list(StratifiedKFold(4, shuffle=True, random_state=0).split(data, data["z"]))
    learners = LGBMRegressor(**quiet), LGBMClassifier(**quiet)

    def fitted(score: str, **options: Any) -> Any:
        model = DoubleMLIRM(table, *learners, score=score, draw_sample_splitting=False)
        return model.set_sample_splitting(folds).fit(**options)

    everyone = fitted("ATE")
    seconds = time.process_time() - start
    reused = {name: values[:, :, 0] for name, values in everyone.predictions.items()}
    treated = fitted("ATTE", external_predictions={"z": reused})
    curve = hdcate.smooth(everyone.psi_elements["psi_b"].ravel(), data[BY])
    found = (treated.coef[0], *treated.confint().iloc[0])
    return of_curve(curve, data, effect) | {"seconds": seconds}, of_treated(found, data, effect)


def acic(options: argparse.Namespace) -> list[pd.DataFrame]:
    entries = pd.read_parquet(options.folder / "acic-entries.parquet")
    curves, treated = [], []
    for (replicate, setting), data, effect in acic_tables(options):
        for name, (curve, overall) in {
            "hdcate": ours(data, effect, "auto"),
            'hdcate, `"lasso-ridge"`': ours(data, effect, "lasso-ridge"),
            "DoubleML with LightGBM": doubleml(data, effect),
        }.items():
            curves.append({"name": name} | curve)
            treated.append({"name": name} | overall)
        own = entries[(entries["replicate"] == replicate) & (entries["setting"] == setting)]
        for name, *found in own[["entry", "estimate", "lower", "upper"]].to_numpy():
            treated.append({"name": f"`{name}`"} | of_treated(tuple(found), data, effect))
    by_curve = pd.DataFrame(curves).set_index("name").astype(float).groupby("name", sort=False)
    first = by_curve.mean()
    first.insert(2, "pooled RMSE", by_curve["RMSE"].agg(_root_mean_square))
    second = (
        pd.DataFrame(treated)
        .groupby("name")
        .agg(
            RMSE=("error", _root_mean_square),
            covered=("covered", "mean"),
            length=("length", "mean"),
        )
    )
    return [first, second.sort_values("RMSE")]


def _root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))


def over_seeds(*arguments: Any) -> list[pd.DataFrame]:
    records = {}
    for stage in ("auto", "lasso-ridge"):
        fits = [hdcate.estimate(*arguments, first_stage=stage, seed=seed) for seed in SEEDS]
        records[stage] = pd.DataFrame(
            {
                "estimate": fit.ate.estimate,
                "se": fit.ate.se,
                "imbalance": fit.diagnostics().balance["after"].abs().max(),
                "warned": float(bool(fit.warnings)),
            }
            for fit in fits
        )
    records["auto"]["se / linear"] = records["auto"]["se"] / records["lasso-ridge"]["se"]
    tables = {stage: one.agg(["min", "mean", "max"]) for stage, one in records.items()}
    return [pd.concat([one.add_prefix(f"{stage}, ", axis=0) for stage, one in tables.items()])]


def pensions(options: argparse.Namespace) -> list[pd.DataFrame]:
    controls = ["inc", "age", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]
    data = pd.read_parquet(options.folder / "sipp1991.parquet")
    return over_seeds(data, "net_tfa", "e401", "age", controls)


def births(_: argparse.Namespace) -> list[pd.DataFrame]:
    data = hdcate.births()
    controls = data.columns.drop(["bweight", "lbweight", "mbsmoke"])
    return over_seeds(data, "bweight", "mbsmoke", "mage", controls)


def nhefs(_: argparse.Namespace) -> list[pd.DataFrame]:
    from causaldata import nhefs_complete

    controls = "sex race age education smokeintensity smokeyrs exercise active wt71"
    return over_seeds(nhefs_complete.load_pandas().data, "wt82_71", "qsmk", "age", controls.split())


STUDIES: dict[str, Callable[[argparse.Namespace], list[pd.DataFrame]]] = {
    "acic": acic,
    "401k": pensions,
    "births": births,
    "nhefs": nhefs,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.real_data", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--replicates", type=int, nargs="+", default=[4], help="of ACIC")
    parser.add_argument("--every", type=int, default=1, help="take every so many ACIC tables")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"no study is called {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", hdcate.HdcateWarning)
    warnings.filterwarnings("ignore", module="doubleml|sklearn")
    for study in options.studies or STUDIES:
        for table in STUDIES[study](options):
            print(f"\n{study}\n\n{markdown(table)}", flush=True)


if __name__ == "__main__":
    main()
