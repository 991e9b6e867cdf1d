"""A table's figures, with their Monte Carlo errors and the paper's own."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from hdcate._simulation.runner import Results
from hdcate._simulation.tables import LEVELS, POINTS, TABLES

Figure = tuple[float, float]  # a value and its Monte Carlo error
# Where it holds (a level or a point), what it measures, and the figure.
Measured = tuple[dict[str, float], str, Figure]

_KEYS = ["table", "p", "n", "estimator", "level", "x", "measure"]
_COLUMNS = ["table", "design", *_KEYS[1:], "value", "error"]


def figures(name: str, results: Results) -> pd.DataFrame:
    """One row for each figure of this table. Refused samples count only in `refused`."""
    table = TABLES[name]
    measure = _accuracy if table.of_accuracy else _coverage
    rows: list[dict[str, Any]] = [
        {"table": name, **vars(cell), "estimator": estimator, **place, "measure": what}
        | {"value": value, "error": error}
        for cell in table.cells
        for estimator in table.estimators
        if (cell, estimator) in results
        for place, what, (value, error) in measure(results[cell, estimator])
    ]
    beside_paper = pd.DataFrame(rows, columns=_COLUMNS).merge(_published(), "left", _KEYS)
    return beside_paper.dropna(how="all", subset=["value", "paper"]).reset_index(drop=True)


def _coverage(samples: pd.DataFrame) -> Iterator[Measured]:
    for level in LEVELS:
        place = {"level": level}
        yield place, "EMP", _mean(samples[f"covers {level}"])
        yield place, "Mcri", _mean(samples[f"critical {level}"])
        yield place, "Sdcri", _sd(samples[f"critical {level}"])
        yield place, "Gumbel", _mean(samples[f"Gumbel {level}"])
        if level == 0.95:
            for name in ("half-width", "warned", "refused"):
                yield place, name, _mean(samples[name])


def _accuracy(samples: pd.DataFrame) -> Iterator[Measured]:
    for x in POINTS:
        place, errors = {"x": float(x)}, samples[f"error {x}"]
        yield place, "BIAS", _mean(errors)
        yield place, "SD", _sd(errors)
        yield place, "ASE", _mean(samples[f"se {x}"])
        yield place, "RMSE", _root(_mean(errors**2))


def _mean(values: pd.Series) -> Figure:
    return float(values.mean()), float(values.sem())


def _sd(values: pd.Series) -> Figure:
    return _root((float(values.var()), float(((values - values.mean()) ** 2).sem())))


def _root(square: Figure) -> Figure:
    """The square root of a figure, with its standard error by the delta method."""
    root = float(np.sqrt(square[0]))
    return root, square[1] / (2 * root) if root else 0.0


@cache
def _published() -> pd.DataFrame:
    with (files("hdcate._data") / "published.csv").open(encoding="utf-8") as text:
        wide = pd.read_csv(text, comment="#", dtype={"table": str})
    return wide.melt(_KEYS[:-1], var_name="measure", value_name="paper").dropna(subset="paper")
