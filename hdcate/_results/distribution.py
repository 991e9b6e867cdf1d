"""How the rows of each arm lie along each by column."""

import numpy as np
import pandas as pd

from hdcate._results.analysis import Analysis
from hdcate._second_stage.grid import spread_of

_BINS = 60


def distribution_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """For each by column, by its position: bins (`left`, `right`) and the rows in them."""
    rows, tables = analysis.scored.rows, {}
    arms = {"rows": np.ones(len(rows), dtype=bool)}
    if rows.treated is not None:
        arms = {"untreated": ~rows.treated, "treated": rows.treated}
    for j, x in enumerate(analysis.plan.x):
        spread, points = spread_of(x), analysis.plan.points[:, j]
        low, high = min(spread.low, points.min()), max(spread.high, points.max())
        if rows.axes[j].is_group:
            edges = np.arange(len(rows.axes[j].levels) + 1) - 0.5
        elif spread.spacing * _BINS * 2 > high - low:
            edges = np.arange(low - spread.spacing / 2, high + spread.spacing, spread.spacing)
        else:
            edges = np.linspace(low, high, _BINS + 1)
        counts = {name: np.histogram(x[own], edges)[0] for name, own in arms.items()}
        tables[str(j)] = pd.DataFrame({"left": edges[:-1], "right": edges[1:], **counts})
    return tables
