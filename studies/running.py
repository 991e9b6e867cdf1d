"""Replicate trials, and print their means in Markdown."""

import warnings
import zlib
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import hdcate
from studies.trials import Measures

Trial = Callable[[np.random.Generator], Measures]

BATCH = 25


def stream(name: str, seed: int, number: int) -> np.random.Generator:
    """Each replication has its own, so the figures do not depend on the batches."""
    return np.random.default_rng([seed, zlib.crc32(name.encode()), number])


def run_batch(trial: Trial, name: str, seed: int, replications: range) -> list[Measures]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hdcate.HdcateWarning)
        return [trial(stream(name, seed, number)) for number in replications]


def run_trials(trials: dict[str, Trial], replications: int, seed: int, jobs: int) -> pd.DataFrame:
    batches = [
        range(replications)[start : start + BATCH] for start in range(0, replications, BATCH)
    ]
    means = {}
    for name, trial in trials.items():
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
