"""Draw a table, fit it, and measure the fit against the truth."""

import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._api.comparators import lee_okui_whang
from hdcate._api.estimate import estimate
from hdcate._api.fit import Fit
from hdcate._errors import InputError, unwarned
from hdcate._settings import RULE
from hdcate._simulation.designs import Simulated, generate
from hdcate._simulation.tables import ADDED_DESIGNS, LEVELS, PAPERS_ESTIMATORS, POINTS, Cell
from hdcate._threads import one_thread

_PAPERS_GRID = np.linspace(-1, 1, 201)
_MEASURES = [
    "refused",
    "warned",
    "half-width",
    *(f"{name} {level}" for name in ("covers", "critical", "Gumbel") for level in LEVELS),
    *(f"{name} {x}" for name in ("error", "se") for x in POINTS),
]


@dataclass(frozen=True)
class Batch:
    cell: Cell
    estimator: str
    numbers: range
    seed: int
    n_boot: int  # of the paper's estimators


def measure(batch: Batch) -> pd.DataFrame:
    """One row for each replication. What does not apply to it is missing."""
    with one_thread(), unwarned():
        rows = [_replicate(batch, number) for number in batch.numbers]
    return pd.DataFrame(rows, columns=_MEASURES, dtype=float)


def _replicate(batch: Batch, number: int) -> dict[str, float]:
    cell = batch.cell
    # Every estimator sees the same tables, however the replications are divided.
    entropy = [batch.seed, zlib.crc32(str(cell).encode()), number]
    for_table, for_fit = np.random.default_rng(entropy).integers(2**53, size=2).tolist()
    drawn = generate(cell.design, cell.n, cell.p, for_table)
    try:
        fit = _fit(batch, drawn, for_fit % 2**31)
    except InputError:
        return {"refused": True}
    bands = {level: fit.band(level) for level in LEVELS}
    x, centre, se = (bands[0.95][name].to_numpy() for name in ("x1", "estimate", "se"))
    error = centre - drawn.effect(x)
    measures = {"refused": False, "warned": bool(fit.warnings), "half-width": np.nan}
    for level, band in bands.items():
        margin = band["upper"].to_numpy() - centre
        measures[f"covers {level}"] = (np.abs(error) <= margin).all()
        measures[f"critical {level}"] = fit.critical_value(level)
        if level == 0.95:
            measures["half-width"] = margin.mean()
    if batch.estimator in ("full-sample", "LOW"):
        # The limit does not exist when the grid spans too few bandwidths.
        with suppress(InputError):
            for level in LEVELS:
                critical = fit.critical_value(level, kind="gumbel")
                measures[f"Gumbel {level}"] = (np.abs(error) <= critical * se).all()
    if cell.design not in ADDED_DESIGNS:
        for point in POINTS:
            nearest = np.abs(x - point).argmin()
            measures[f"error {point}"], measures[f"se {point}"] = error[nearest], se[nearest]
    return measures


def _fit(batch: Batch, drawn: Simulated, seed: int) -> Fit:
    roles = drawn.data, "y", "d", "x1", drawn.controls
    grid = None if batch.cell.design in ADDED_DESIGNS else _PAPERS_GRID
    if batch.estimator == "LOW":
        return lee_okui_whang(*roles, grid=grid, seed=seed)
    options: dict[str, Any] = {}  # every estimator keeps the paper's bandwidth
    if batch.estimator in PAPERS_ESTIMATORS:
        options = {"first_stage": "post-lasso", "method": "paper", "clip": 0}
        options |= {"folds": 1 if batch.estimator == "full-sample" else 4, "n_boot": batch.n_boot}
    elif batch.estimator == "hdm":
        options = {"first_stage": "hdm"}
    return estimate(*roles, grid=grid, seed=seed, progress=False, bandwidth=RULE, **options)
