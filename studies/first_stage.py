"""The default first stage on public benchmarks with a known effect.

The folder holds the *-x.parquet and *-outcomes.parquet files of ACIC 2016, 2017 and 2019 and of
IHDP. studies/further.md describes them. Develop on odd replicates, and report on even ones.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from tqdm import tqdm

import hdcate
from studies import bart, designs, nonlinear
from studies.designs import Floats
from studies.real_data import BY, of_curve
from studies.running import markdown, stream
from studies.trials import Measures, Random, holds

REPLICATIONS = 200  # of a simulated design, in each half
N_ROWS = 1000


class Case(NamedTuple):
    data: pd.DataFrame  # y, d and the controls
    average: float
    effect: Floats | None = None  # each row's, where the curve is judged too


def _stored(folder: Path, name: str, parity: int) -> Iterator[tuple[int, pd.DataFrame, Floats]]:
    """Each table's setting, the table, and its rows' true effects."""
    x = pd.read_parquet(folder / f"{name}-x.parquet")
    outcomes = pd.read_parquet(folder / f"{name}-outcomes.parquet")
    outcomes = outcomes.rename(columns={"z": "treatment", "y": "outcome"})
    if name == "acic2017":
        # Its replicates' numbers share their setting's parity, so each setting's first is "odd".
        place = outcomes.groupby("setting")["replicate"].rank("dense").astype(int)
        outcomes["replicate"] = np.maximum(2 * (place - 1), 1)
    half = outcomes[outcomes["replicate"] % 2 == parity]
    for (replicate, setting), rows in half.groupby(["replicate", "setting"]):
        controls = (
            x[x["replicate"] == replicate].drop(columns="replicate") if "replicate" in x else x
        )
        controls = controls.iloc[rows["row"]] if "row" in rows else controls
        data = controls.copy().assign(y=rows["outcome"].to_numpy(), d=rows["treatment"].to_numpy())
        yield setting, data, rows["effect"].to_numpy(float)


def acic2016(folder: Path, parity: int) -> Iterator[Case]:
    for _, data, effect in _stored(folder, "acic", parity):
        yield Case(data, effect.mean(), effect)


def acic2017(folder: Path, parity: int, strong: bool) -> Iterator[Case]:
    for setting, data, effect in _stored(folder, "acic2017", parity):
        if (setting % 2 == 0) == strong:
            yield Case(data, effect.mean())


def acic2019(folder: Path, parity: int) -> Iterator[Case]:
    truth = pd.read_parquet(folder / "acic2019-settings.parquet").set_index("setting")
    for setting, data, _ in _stored(folder, "acic2019", parity):
        yield Case(data, truth.loc[setting, "population_effect"])


def ihdp(folder: Path, parity: int) -> Iterator[Case]:
    for _, data, effect in _stored(folder, "ihdp", parity):
        yield Case(data, effect.mean())


def nie_wager(random: Random) -> Case:
    """Their setup A."""
    x = random.random((N_ROWS, 6))
    ripple = np.sin(np.pi * x[:, 0] * x[:, 1])
    d = random.random(N_ROWS) < ripple.clip(0.1, 0.9)
    y = ripple + 2 * (x[:, 2] - 0.5) ** 2 + x[:, 3] + x[:, 4] / 2
    y += (d - 0.5) * (x[:, 0] + x[:, 1]) / 2 + random.standard_normal(N_ROWS)
    return Case(designs.table(x, d, y), 0.5)


def kang_schafer(random: Random) -> Case:
    a, b, c, e = random.standard_normal((4, N_ROWS))
    d = random.random(N_ROWS) < expit(-a + b / 2 - c / 4 - e / 10)
    y = 210 + 27.4 * a + 13.7 * (b + c + e) + random.standard_normal(N_ROWS)
    seen = np.exp(a / 2), b / (1 + np.exp(a)) + 10, (a * c / 25 + 0.6) ** 3, (b + e + 20) ** 2
    return Case(designs.table(np.column_stack(seen), d, y), 0)


def dense(random: Random) -> Case:
    return Case(nonlinear.correlated(random, 500, 200)[0], 0)


@cache
def _births() -> tuple[pd.DataFrame, Floats, float]:
    from sklearn.ensemble import GradientBoostingRegressor

    data = hdcate.births().drop(columns="lbweight").rename(columns={"bweight": "y", "mbsmoke": "d"})
    x = pd.get_dummies(data.drop(columns="y")).astype(float)
    trees = GradientBoostingRegressor(n_estimators=60, min_samples_leaf=20, random_state=0)
    mean = trees.fit(x, data["y"]).predict
    return data, mean(x), (mean(x.assign(d=1)) - mean(x.assign(d=0))).mean()


def births(random: Random) -> Case:
    """The real controls and smoking. The outcome is that of boosted trees, ± its real residual."""
    data, mean, average = _births()
    return Case(
        data.assign(y=mean + (data["y"] - mean) * random.choice([-1, 1], len(data))), average
    )


def simulated(draw: Callable[[Random], Case], _: Path, parity: int) -> Iterator[Case]:
    for number in range(parity, 2 * REPLICATIONS, 2):
        yield draw(stream(draw.__name__, 0, number))


BENCHMARKS: dict[str, Callable[[Path, int], Iterator[Case]]] = {
    "acic2016": acic2016,
    "acic2017-strong": partial(acic2017, strong=True),
    "acic2017-weak": partial(acic2017, strong=False),
    "acic2019": acic2019,
    "ihdp": ihdp,
    "nie-wager": partial(simulated, nie_wager),
    "kang-schafer": partial(simulated, kang_schafer),
    "dense": partial(simulated, dense),
    "births": partial(simulated, births),
}


def measures(case: Case, seed: int) -> Measures:
    """Errors are in standard deviations of the outcome."""
    data, start = case.data, time.process_time()
    by = None if case.effect is None else BY
    fit = hdcate.estimate(data, "y", "d", by, data.columns.drop(["y", "d"]), seed=seed)
    seconds, sd = time.process_time() - start, data["y"].std()
    curve = {} if case.effect is None else of_curve(fit, data, case.effect)
    return {
        "error": (fit.ate.estimate - case.average) / sd,
        "se": fit.ate.se / sd,
        "covered": holds(fit.ate, case.average),
        "overlap warned": any("Overlap is weak" in text for text in fit.warnings),
        "seconds": seconds,
        **{f"curve {name}": curve[name] for name in ("RMSE", "covered") if curve},
    }


def of_bart(rscript: str, case: Case, _: int) -> Measures:
    estimate, lower, upper, seconds = bart.average_effect(rscript, case.data)
    error = (estimate - case.average) / case.data["y"].std()
    return {"error": error, "covered": lower <= case.average <= upper, "seconds": seconds}


def summary(records: list[Measures]) -> Measures:
    table = pd.DataFrame(records).astype(float)
    means = table.mean().rename({"error": "bias"}).to_dict()
    return {"tables": len(table), "RMSE": np.sqrt(np.mean(table["error"] ** 2))} | means


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.first_stage", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("benchmarks", nargs="*", help=f"any of {', '.join(BENCHMARKS)}, or all")
    parser.add_argument("--replicates", choices=["odd", "even"], default="odd")
    parser.add_argument("--every", type=int, default=1, help="take every so many tables")
    parser.add_argument("--bart", metavar="RSCRIPT", help="measure BART instead, in this R")
    options = parser.parse_args()
    measure = partial(of_bart, options.bart) if options.bart else measures
    if unknown := set(options.benchmarks) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", hdcate.HdcateWarning)
    rows = {}
    for name in options.benchmarks or BENCHMARKS:
        cases = BENCHMARKS[name](options.folder, int(options.replicates == "odd"))
        chosen = tqdm(islice(enumerate(cases), 0, None, options.every), name, disable=None)
        rows[name] = summary([measure(case, seed) for seed, case in chosen])
    print(markdown(pd.DataFrame(rows).T))


if __name__ == "__main__":
    main()
