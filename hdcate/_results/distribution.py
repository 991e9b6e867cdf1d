"""How the rows of each arm lie along each by column."""

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._results.analysis import Analysis
from hdcate._second_stage.grid import spread_of

_BINS = 60


def distribution_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """For each by column, by its position: bins (`left`, `right`) and the rows in them."""
    rows, plan, tables = analysis.scored.rows, analysis.plan, {}
    by_arm = {"rows": np.ones(len(rows), dtype=bool)}
    if rows.arms is not None and rows.counts is None:
        by_arm = dict(zip(rows.arms.names, rows.arms.members, strict=True))
    for j, x in enumerate(plan.x):
        if rows.axes[j].is_group:
            left, right = _around(np.arange(len(rows.axes[j].levels)), 1.0)
        else:
            left, right = _bins(x, plan.points[:, j], plan.matched[j])
        edges = np.append(left, right[-1])
        counts = {
            name: np.histogram(
                x[own], edges, weights=None if rows.counts is None else rows.counts[own]
            )[0]
            for name, own in by_arm.items()
        }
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
