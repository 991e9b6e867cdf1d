"""Several estimators' bands on one Axes."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hdcate._input.axes import Axis
from hdcate._output.plots import marks
from hdcate._output.plots.canvas import axes_or_new
from hdcate._output.plots.panels import cut_note, finish
from hdcate._output.plots.scale import scale_for
from hdcate._output.plots.text import add_note, add_ticks, label_axes, placed


def plot_comparison(
    curves: dict[str, pd.DataFrame], xlabel: object, ylabel: object, ax: Axes | None = None
) -> Axes:
    """Overlay bands from tables of a continuous by column, `estimate`, `lower` and `upper`."""
    is_date = next(iter(curves.values())).iloc[:, 0].dtype.kind == "M"
    axis = Axis("by", "date" if is_date else "number")
    traces = [_trace(axis, table) for table in curves.values()]
    lower, upper = np.hstack([np.asarray(t.uniform)[:, np.concatenate(t.runs)] for t in traces])
    scale, ax = scale_for(lower, upper, [0.0]), axes_or_new(ax)
    entries = [
        (marks.draw_among(ax, trace, scale, style), str(name))
        for name, trace, style in zip(curves, traces, itertools.cycle(marks.STYLES))
    ]
    marks.draw_null(ax, 0.0)
    ax.margins(x=0.015)
    add_ticks(ax, ax.xaxis, axis, np.concatenate([trace.x for trace in traces]))
    label_axes(ax, xlabel, ylabel)
    finish(ax, scale, entries)
    if note := cut_note(scale, lower, upper):
        add_note(ax, note)
    return ax


def _trace(axis: Axis, table: pd.DataFrame) -> marks.Trace:
    """A band's table as a trace, with a gap at each row that has a missing value."""
    x = placed(axis, axis.encode(table.iloc[:, 0], "The grid"))
    values = table[["estimate", "lower", "upper"]].to_numpy(dtype=float).T
    order = np.argsort(x)
    known = np.flatnonzero(~np.isnan(values[:, order]).any(axis=0))
    runs = np.split(order[known], np.flatnonzero(np.diff(known) > 1) + 1)
    return marks.Trace(x, values[0], runs, values[1:])
