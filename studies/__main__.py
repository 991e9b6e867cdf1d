"""Run the studies, and print their tables in Markdown."""

import argparse
import warnings
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import hdcate
from studies import trials as t

Trial = Callable[[np.random.Generator], t.Measures]

STUDIES: dict[str, dict[str, Trial]] = {
    "sampling": {
        "Independent rows": partial(t.independent, n=1000),
        "Five repeats": partial(t.independent, n=1000, repeats=5),
        "Informative weights": partial(t.weights, n=1000),
        "50 clusters": partial(t.clusters, count=50, size=40, whole=False),
        "500 clusters": partial(t.clusters, count=500, size=5, whole=False),
        "50 clusters, treated whole": partial(t.clusters, count=50, size=40, whole=True),
        "500 clusters, treated whole": partial(t.clusters, count=500, size=5, whole=True),
    },
    "ignored": {
        "Weights ignored": partial(t.weights, n=1000, heed=False),
        "50 clusters ignored": partial(t.clusters, count=50, size=40, whole=False, heed=False),
    },
    "shapes": {
        "Surface, N = 3,000": partial(t.surface, n=3000),
        "A curve in each of two groups, N = 2,000": partial(t.curve_per_group, n=2000),
        "6 whole values, N = 500": partial(t.whole_numbers, n=500, n_values=6),
        "40 whole values, N = 500": partial(t.whole_numbers, n=500, n_values=40),
        "6 whole values, N = 5,000": partial(t.whole_numbers, n=5000, n_values=6),
    },
    "rare": {f"N = {n:,}": partial(t.rare_outcome, n=n) for n in (1000, 5000, 20_000)},
    "bandwidths": {
        curve.capitalize(): partial(t.bandwidths, n=1000, curve=curve)
        for curve in ("quadratic", "sine", "bump", "step")
    },
    "tests": {
        "0": partial(t.rejections, n=1000, curve="zero"),
        "1 + x/2": partial(t.rejections, n=1000, curve="linear"),
        "sin 1.5x": partial(t.rejections, n=1000, curve="sine"),
        "x²": partial(t.rejections, n=1000, curve="quadratic", size=2),
    },
}
REPLICATIONS = dict.fromkeys(STUDIES, 400) | {"sampling": 1000, "tests": 1000, "ignored": 100}
BATCH = 25


def run_batch(trial: Trial, name: str, seed: int, replications: range) -> list[t.Measures]:
    """Each replication has its own stream, so the figures do not depend on the batches."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hdcate.HdcateWarning)
        key = zlib.crc32(name.encode())
        return [trial(np.random.default_rng([seed, key, number])) for number in replications]


def run_study(study: str, replications: int, seed: int, jobs: int) -> pd.DataFrame:
    batches = [
        range(replications)[start : start + BATCH] for start in range(0, replications, BATCH)
    ]
    means = {}
    for name, trial in STUDIES[study].items():
        work = (delayed(run_batch)(trial, name, seed, batch) for batch in batches)
        results = Parallel(jobs, return_as="generator")(work)
        done = tqdm(results, name, len(batches), leave=False, disable=None)
        means[name] = pd.DataFrame([row for batch in done for row in batch]).mean()
    return pd.DataFrame(means).T


def markdown(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], ["---"] * (1 + len(table.columns))]
    for name, values in table.iterrows():
        rows.append([str(name), *("" if np.isnan(value) else f"{value:.3f}" for value in values)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--replications", type=int, help="by default, as in docs/evidence.md")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; all cores by default")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"no study is called {', '.join(sorted(unknown))}")
    for study in options.studies or STUDIES:
        table = run_study(
            study, options.replications or REPLICATIONS[study], options.seed, options.jobs
        )
        print(f"\n{study}\n\n{markdown(table)}", flush=True)


if __name__ == "__main__":
    main()
