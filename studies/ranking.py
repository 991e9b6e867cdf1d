"""Rankings: false findings and coverage, the gain beside grf's, and two real experiments.

    python -m studies.ranking simulated --replications 400
    python -m studies.ranking acic FOLDER --rscript PATH
    python -m studies.ranking real FOLDER

The folder holds acic-x, acic-outcomes, gusto and hillstrom as Parquet files.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import rankdata

import hdcate
from studies.designs import Floats
from studies.running import markdown, run_trials
from studies.trials import Measures, Random

N_ROWS, N_CLUSTERS, CONTROLS = 2000, 100, [f"x{j}" for j in range(10)]
KINDS = ("plain", "clusters", "skewed", "weights", "treated")
_FOREST = """
data <- read.csv("data.csv")
x <- as.matrix(data[setdiff(names(data), c("y", "d"))])
took <- system.time(forest <- grf::causal_forest(x, data$y, data$d, num.threads = 1, seed = 1))
writeBin(c(took[["user.self"]] + took[["sys.self"]], predict(forest)$predictions), "answer")
"""


def world(random: Random, kind: str, varies: bool, n: int = N_ROWS) -> pd.DataFrame:
    """With clusters, x1 and part of the noise and of the effect are shared within each."""
    x, cluster = random.normal(size=(n, len(CONTROLS))), np.arange(n) // (N_ROWS // N_CLUSTERS)
    noise = random.lognormal(size=n) - np.exp(0.5) if kind == "skewed" else random.normal(size=n)
    propensity = expit(0.5 * x[:, 0] - 0.3 * x[:, 2])
    d = random.random(n) < propensity
    if kind == "clusters":
        shared = random.normal(size=(3, cluster.max() + 1))[:, cluster]
        x[:, 1], noise = shared[0], noise + 0.5 * shared[1] + 0.5 * shared[2] * d
    effect = 0.5 + varies * (0.4 * x[:, 1] + 0.5 * (x[:, 0] > 0))
    weight = np.exp(0.5 * x[:, 1].clip(-2, 2)) if kind == "weights" else np.ones(n)
    return pd.DataFrame(x, columns=CONTROLS).assign(
        y=x[:, 0] + 0.5 * x[:, 2] + effect * d + noise,
        d=d,
        cluster=cluster,
        weight=weight,
        effect=effect,
        mass=weight * (propensity if kind == "treated" else 1),
    )


def trial(kind: str, varies: bool, random: Random) -> Measures:
    options = {
        "clusters": {"cluster": "cluster"},
        "weights": {"weights": "weight"},
        "treated": {"estimand": "treated"},
    }.get(kind, {})
    data, seed = world(random, kind, varies), int(random.integers(2**31))
    fit = hdcate.estimate(data, "y", "d", None, CONTROLS, seed=seed, n_boot=500, **options)
    ranked, cost = fit.ranked(), 0.5
    curve, gain = ranked.band(), ranked.gain(cost).band()
    by_percentile = np.full(100, 0.5)
    if varies:
        by_percentile = true_effects(ranked, world(random, kind, varies, 40_000))
    true_curve = np.interp(curve["percentile"], np.arange(100) + 0.5, by_percentile)
    true_gain = np.cumsum(by_percentile[::-1] - cost) / 100
    lower, upper = ranked.value(0.3, cost).interval()
    return {
        "finds heterogeneity": ranked.test("constant").p_value < 0.05,
        "band covers": _covers(curve, true_curve),
        "gain's band covers": _covers(
            gain, true_gain[(100 * gain["share"]).round().astype(int) - 1]
        ),
        "value covers": lower <= true_gain[29] <= upper,
        "warns": bool(ranked.warnings),
    }


def true_effects(ranked: hdcate.Ranked, population: pd.DataFrame) -> Floats:
    """The mean effect in each hundredth of the population, averaged over the folds' models."""
    ranking = ranked._record.ranking
    z = ranking.terms_of({name: population[name] for name in ranking.columns}, len(population))
    mass, effect, means = population["mass"].to_numpy(), population["effect"].to_numpy(), []
    for ranker in ranking.rankers:
        order = np.argsort(ranker(z), kind="stable")
        part = ((mass[order].cumsum() - mass[order] / 2) / mass.sum() * 100).astype(int)
        means.append(np.bincount(part, (mass * effect)[order]) / np.bincount(part, mass[order]))
    return np.mean(means, axis=0)


def _covers(band: pd.DataFrame, truth: Floats) -> bool:
    return bool(((band["lower"] <= truth) & (truth <= band["upper"])).all())


def acic_cases(folder: Path, every: int) -> Iterator[tuple[int, pd.DataFrame, Floats]]:
    """The first replicate of some settings, but for those with a constant effect."""
    x, outcomes = (pd.read_parquet(folder / f"acic-{name}.parquet") for name in ("x", "outcomes"))
    for setting, rows in outcomes[outcomes["replicate"] == 1].groupby("setting"):
        if setting % every == 0 and rows["effect"].std() > 1e-4:
            data = x.assign(y=rows["y"].to_numpy(float), d=rows["z"].to_numpy())
            yield setting, data, rows["effect"].to_numpy(float)


def causal_forest(data: pd.DataFrame, rscript: str) -> tuple[Floats, float]:
    """grf's out-of-bag predictions under its defaults, and its processor time on one thread."""
    with tempfile.TemporaryDirectory() as folder:
        pd.get_dummies(data, dtype=int).to_csv(Path(folder, "data.csv"), index=False)
        subprocess.run([rscript, "-e", _FOREST.strip()], cwd=folder, check=True)
        answer = np.fromfile(Path(folder, "answer"))
    return answer[1:], answer[0]


def share_of_best(priority: Floats, effect: Floats) -> float:
    """The true gain over random targeting, averaged over all shares. The true ranking has 1."""
    return float(np.cov(rankdata(priority), effect)[0, 1] / np.cov(rankdata(effect), effect)[0, 1])


def beside_forest(data: pd.DataFrame, effect: Floats, forest: tuple[Floats, float]) -> Measures:
    start = time.process_time()
    fit = hdcate.estimate(data, "y", "d", None, data.columns.drop(["y", "d"]))
    fitted = time.process_time()
    ranked = fit.ranked()
    end = time.process_time()
    return {
        "gain, out of fold": share_of_best(ranked.percentiles, effect),
        "gain, predict()": share_of_best(ranked.predict(data)["percentile"], effect),
        "gain, grf": share_of_best(forest[0], effect),
        "seconds, fit": fitted - start,
        "seconds, ranking": end - fitted,
        "seconds, grf": forest[1],
    }


def real(folder: Path) -> None:
    gusto = pd.read_parquet(folder / "gusto.parquet")
    fit = hdcate.estimate(gusto, "day30", "tpa", None, gusto.columns.drop(["day30", "tpa"]))
    ranked = fit.ranked("risk", better="lower")
    print(ranked.groups(4).iloc[:, :7].round(4), ranked.test("constant"), sep="\n", end="\n\n")
    mails = pd.read_parquet(folder / "hillstrom.parquet")
    controls = mails.columns.drop(["treatment", "conversion", "visit", "spend"])
    reference = next(arm for arm in mails["treatment"].unique() if arm.lower().startswith("no"))
    arms = partial(hdcate.estimate, mails, controls=controls, estimand=hdcate.Arms(reference))
    print(arms("spend", "treatment").effects().round(3), end="\n\n")
    visits = arms("visit", "treatment", "womens")
    print(visits.predict(pd.DataFrame({"womens": [0, 1]})).round(3), end="\n\n")
    for arm in visits.grid["arm"].unique():
        ranked = visits.arm(arm).ranked()
        groups = ranked.groups(5)[["group", "estimate", "lower", "upper", "mean womens"]]
        print(arm, ranked.test("constant"), groups.round(3), sep="\n", end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["simulated", "acic", "real"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--effects", nargs="+", default=["constant", "varying"])
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--every", type=int, default=6, help="take each such ACIC setting")
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hdcate.HdcateWarning)
    if options.part == "real":
        real(options.folder)
    elif options.part == "acic":
        rows = {
            setting: beside_forest(data, effect, causal_forest(data, options.rscript))
            for setting, data, effect in acic_cases(options.folder, options.every)
        }
        table = pd.DataFrame(rows).T
        print(markdown(pd.concat([table, table.mean().to_frame("mean").T])))
    else:
        trials = {
            f"{kind}, {effect}": partial(trial, kind, effect == "varying")
            for effect in options.effects
            for kind in options.kinds
        }
        print(markdown(run_trials(trials, options.replications, options.seed, 1)))


if __name__ == "__main__":
    main()
