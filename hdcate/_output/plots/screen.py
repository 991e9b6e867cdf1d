"""The screen's strongest columns, as a dot chart."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hdcate._errors import counted
from hdcate._output.plots.canvas import SINGLE, axes_or_new
from hdcate._output.plots.marks import INK
from hdcate._output.plots.text import LITERAL, Look, add_note, label_axes, wrapped
from hdcate._results.hypotheses import p_in_words
from hdcate._results.screen import COLUMNS, LEVEL

_SIGNIFICANT, _OTHER = INK, "0.55"


def plot_screen(table: pd.DataFrame, ax: Axes | None, top: int) -> Axes:
    shown = table.head(top)
    ax = axes_or_new(ax, (SINGLE[0], 1.1 + 0.24 * len(shown)))
    places, statistics = np.arange(len(shown)), shown["statistic"].to_numpy()
    colours = [_SIGNIFICANT if p_value <= LEVEL else _OTHER for p_value in shown["p_value"]]
    ax.hlines(places, 0, statistics, colors=colours, linewidth=1)
    faces = [colour if colour == _SIGNIFICANT else "white" for colour in colours]
    ax.scatter(statistics, places, c=faces, edgecolors=colours, zorder=3, clip_on=False)
    for place, (statistic, p_value, where) in enumerate(shown[list(COLUMNS[1:])].to_numpy()):
        beside: Look = {"xytext": (8, 0), "textcoords": "offset points", "va": "center"}
        text = p_in_words(p_value) + f"\n{wrapped(where, 30, lines=1)}" * bool(where)
        size = "x-small" if where else "small"
        ax.annotate(text, (statistic, place), size=size, color="0.3", **beside, **LITERAL)
    ax.set_yticks(places, [wrapped(name, 28, lines=1) for name in shown["column"]], **LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.set(
        xlim=(0, (1.45 if shown["where"].any() else 1.2) * max(statistics.max(), 3)),
        ylim=(len(shown) - 0.4, -0.6),
    )
    label_axes(ax, x="Evidence that the effect varies with it")
    part = f"The strongest {len(shown)} are shown. " * (len(shown) < len(table))
    add_note(ax, f"{part}Filled: p ≤ {LEVEL}, adjusted for {counted(len(table), 'column')}.")
    return ax
