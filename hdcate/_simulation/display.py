"""The study's figures as Markdown tables, and as one plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hdcate._output.plots.canvas import new_figure
from hdcate._simulation.tables import ESTIMATORS, TABLES

_PLACE = {"design": "Design", "p": "p", "n": "N", "estimator": "Estimator"}
_PLACE |= {"level": "Level", "x": "x"}
_MARKS: dict[str, dict[str, Any]] = {
    "cross-fitting": {"marker": "s", "facecolors": "none", "edgecolors": "#b45309"},
    "full-sample": {"marker": "^", "facecolors": "none", "edgecolors": "#6b7280"},
    "LOW": {"marker": "+", "color": "#7e22ce"},
    "default": {"marker": "o", "color": "#123a63", "zorder": 3},
    "hdm": {"marker": "x", "color": "#0f766e"},
}


def markdown(figures: pd.DataFrame, replications: int, seed: int) -> str:
    parts = [
        f"{replications:,} replications, with seed {seed}. Each figure has its Monte Carlo error, "
        "and then the paper's figure in brackets."
    ]
    for name, in_table in figures.groupby("table", sort=False):
        number = f"Table {name}. " if str(name).isdigit() else ""
        parts += [f"## {number}{TABLES[str(name)].title}", _table(in_table)]
    return "\n\n".join(parts)


def _table(figures: pd.DataFrame) -> str:
    place = [name for name in _PLACE if figures[name].notna().all()]
    if figures["design"].nunique() == 1:
        place.remove("design")
    # A column of zero refusals says nothing.
    if not figures["value"][figures["measure"] == "refused"].any():
        figures = figures[figures["measure"] != "refused"]
    measures = list(dict.fromkeys(figures["measure"]))
    rows = [[*(_PLACE[name] for name in place), *measures]]
    for key, in_row in figures.groupby(place, sort=False):
        texts = {row.measure: _text(row.value, row.error, row.paper) for row in in_row.itertuples()}
        labels = [part if isinstance(part, str) else f"{part:g}" for part in key]
        rows.append([*labels, *(texts.get(measure, "") for measure in measures)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _text(value: float, error: float, paper: float) -> str:
    ours = "none" if np.isnan(value) else f"{value:z.3f} ± {error:.3f}"
    return ours if np.isnan(paper) else f"{ours} [{paper:.3f}]"


def coverage_against_width(figures: pd.DataFrame) -> Figure:
    """One mark for each cell and estimator. Widths are relative, since designs differ in scale."""
    cell = ["design", "p", "n"]
    usual = figures[figures["level"] == 0.95]
    measures = usual.pivot_table("value", [*cell, "estimator"], "measure")
    half_width = measures["half-width"]
    measures["width"] = half_width / half_width.groupby(cell).transform("min")
    figure = new_figure((7.5, 6), shown=False)
    whole, near = figure.subplots(2, sharex=True, height_ratios=[2, 3])
    for ax in (whole, near):
        ax.axhspan(0.93, 0.975, color="0.92", linewidth=0, label="0.93 to 0.975")
        ax.axhline(0.95, color="0.4", linewidth=0.8)
        for name in filter(measures.index.unique("estimator").__contains__, ESTIMATORS):
            marks = measures.xs(name, level="estimator")
            ax.scatter(marks["width"], marks["EMP"], s=22, label=name, **_MARKS[name])
        ax.spines[["top", "right"]].set_visible(False)
    whole.set(ylim=(-0.03, 1.03), ylabel="Coverage of the 95% band")
    near.set(ylim=(0.85, 1.005), ylabel="The same, from 0.85", xscale="log")
    near.set_xlabel("Mean width, over that of the narrowest estimator in the same cell")
    top = max(1.25, float(measures["width"].max()))
    ticks = [1, 1.1, 1.25, 1.5, 2] if top < 3 else [1, 1.5, 2, 3, 5, 10, 30, 100, 1000]
    near.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    near.set_xlim(top**-0.03, top**1.05)
    near.minorticks_off()
    figure.legend(
        *whole.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    return figure
