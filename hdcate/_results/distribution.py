"""How the rows of each arm lie along each by column."""

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._results.record import Record
from hdcate._second_stage.grid import spread_of

_BINS = 60


def distribution_tables(record: Record) -> dict[str, pd.DataFrame]:
    """For each by column, by its position on the grid: bins (`left`, `right`) and their rows."""
    table, plan, tables = record.table, record.plan, {}
    by_arm = {"rows": np.ones(len(table), dtype=bool)}
    if (arms := [rows.arms for rows in table.shown if rows.arms]) and table.counts is None:
        by_arm = dict(zip(arms[0].names, np.any([of.members for of in arms], axis=0), strict=True))
    for j, (axis, x) in enumerate(zip(table.axes, plan.x, strict=True), len(table.shown_labels)):
        if axis.is_group:
            left, right = _around(np.arange(len(axis.levels)), 1.0)
        else:
            left, right = _bins(x, plan.points[:, j], plan.matched[j])
        edges = np.append(left, right[-1])
        size = np.ones(len(table), dtype=np.int64) if table.counts is None else table.counts
        counts = {k: np.histogram(x[at], edges, weights=size[at])[0] for k, at in by_arm.items()}
        tables[str(j)] = pd.DataFrame({"left": left, "right": right, **counts})
    return tables


def _bins(x: Floats, points: Floats, matched: bool) -> tuple[Floats, Floats]:
    """They cover the grid and the middle of the data. Discrete values lie at their centres."""
    spread = spread_of(x)
    low, high = min(spread.low, points.min()), max(spread.high, points.max())
    values, step = spread.values, spread.spacing
    if values is not None and matched:
        return _around(values[(values >= low) & (values <= high)], np.diff(values).min())
    if values is not None and step * _BINS * 2 > high - low:
        first, last = np.round((np.array([low, high]) - values[0]) / step)
        return _around(values[0] + step * np.arange(first, last + 1), step)
    edges = np.linspace(low, high, _BINS + 1)
    return edges[:-1], edges[1:]


def _around(centres: Floats, width: float) -> tuple[Floats, Floats]:
    return centres - width / 2, centres + width / 2
