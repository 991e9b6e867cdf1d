"""The figure of the diagnostics: a panel for each table."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from hdcate._arrays import Floats
from hdcate._errors import AbsentError
from hdcate._input.axes import Axis
from hdcate._output.first_stage import BALANCED, balance_title, least_balanced
from hdcate._output.plots import marks
from hdcate._output.plots.canvas import grid_shape, new_figure
from hdcate._output.plots.panels import cut_note, finish
from hdcate._output.plots.scale import Scale, scale_for
from hdcate._output.plots.slices import runs_of, slicing_of
from hdcate._output.plots.text import (
    LITERAL,
    add_legend,
    add_note,
    add_ticks,
    label_axes,
    pin_title,
    placed,
    thin_ticks,
    wrapped,
)
from hdcate._results import remembered
from hdcate._results.bands import band
from hdcate._results.intervals import percent
from hdcate._results.record import Record
from hdcate._results.state import CurveState
from hdcate._second_stage.support import FEW_ROWS

_MOST_STEPS = 4  # between the ticks of a panel


def diagnostics_figure(record: Record, shown: bool, without: Collection[str] = ()) -> Figure:
    painters: dict[str, Callable[[Axes, pd.DataFrame, Record], None]] = {
        "propensity_bins": _overlap,
        "balance": _balance,
        "model_fit": _model_fit,
        "support": _support,
        "influential": _influential,
        "bandwidths": _bandwidths,
        "splits": _splits,
    }
    tables = remembered.diagnostics(record)
    if not (names := [name for name in painters if name in tables and name not in without]):
        raise AbsentError("This result has no diagnostics to draw. Save it with rows=True.")
    rows, columns = grid_shape(len(names))
    figure = new_figure((4.2 * columns, 3.4 * rows), shown)
    for number, name in enumerate(names, start=1):
        painters[name](ax := figure.add_subplot(rows, columns, number), tables[name], record)
        thin_ticks(_MOST_STEPS, ax.xaxis, ax.yaxis)
        pin_title(ax)
    return figure


def _overlap(ax: Axes, bins: pd.DataFrame, record: Record) -> None:
    add_legend(ax, marks.draw_histograms(ax, Axis("", "number"), bins, False, {}, height=0.85))
    ax.set(xlim=(0, 1), yticks=[])
    title = f"Overlap: {record.clipped_share:.1%} of rows clipped"
    label_axes(ax, "Propensity", "Share of the arm's rows", title)


def _balance(ax: Axes, table: pd.DataFrame, *_: object) -> None:
    worst = least_balanced(table)
    y, sizes = _name_rows(ax, worst["term"]), worst[["before", "after"]].abs()
    ax.hlines(y, sizes["before"], sizes["after"], color=marks.GREY, zorder=1)
    entries = [
        (ax.plot(sizes[when], y, "o", color=marks.INK, mfc=fill, ms=5)[0], label)
        for when, fill, label in (("before", "white", "Before"), ("after", marks.INK, "Weighted"))
    ]
    ax.axvline(BALANCED, color="black", lw=0.7, ls=":")
    ax.set_xlim(left=-0.02 * ax.get_xlim()[1])
    add_legend(ax, entries, loc="lower right", ncols=1)
    label_axes(ax, "Difference between the arms, in sd", title=balance_title(table))


def _model_fit(ax: Axes, table: pd.DataFrame, record: Record) -> None:
    shares = table["r_squared"].astype(float)
    y = _name_rows(ax, table["model"])
    bars = ax.barh(y, shares.fillna(0).clip(lower=-1), 0.5, color=marks.MID)
    texts = ["constant outcome" if np.isnan(share) else f"{share:z.2f}" for share in shares]
    for bar, text in zip(bars, texts, strict=True):
        end = max(bar.get_width(), 0), bar.get_center()[1]
        ax.annotate(text, end, (4, 0), textcoords="offset points", va="center")
    ax.axvline(0, color="black", lw=0.7)
    ax.set_xlim(right=1.15)
    label_axes(ax, f"R², {record.scored_rows}", title="First-stage models")


def _influential(ax: Axes, table: pd.DataFrame, *_: object) -> None:
    unit = table.columns[0]
    ax.barh(_name_rows(ax, table[unit]), table["variance_share"], 0.7, color=marks.MID)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)))
    label_axes(ax, "Share of the average's variance", title=f"Most influential {unit}s")


def _name_rows(ax: Axes, names: pd.Series) -> Floats:
    y = np.arange(len(names))
    ax.set_yticks(y, [wrapped(name, 22, lines=1) for name in names], fontsize="small", **LITERAL)
    ax.set_ylim(len(y) - 0.4, -0.6)
    return y


def _support(ax: Axes, table: pd.DataFrame, record: Record) -> None:
    state = record.curve
    counts = table.iloc[:, len(state.axes) :].filter(regex="rows$")
    entries = [
        (_envelope(ax, state, counts[name], "min", style), name.split("_")[1].capitalize())
        for name, style in zip(counts, marks.STYLES, strict=False)
    ]
    entries.append((ax.axhline(FEW_ROWS, color="black", lw=0.7, ls=":"), "Too few"))
    label_axes(ax, y="Effective rows", title="Support" + _over_others(state, "least"))
    low, high = np.log([min(FEW_ROWS, counts.min().min()), max(2 * FEW_ROWS, ax.dataLim.y1)])
    finish(ax, Scale(low, high, is_ratio=True), entries)


def _splits(ax: Axes, table: pd.DataFrame, record: Record) -> None:
    _envelope(ax, record.curve, table.iloc[:, -1], "max", marks.STYLES[0])
    ax.set_ylim(bottom=0)
    label_axes(ax, y="Sd across splits, in se", title="Splits" + _over_others(record.curve, "most"))


def _envelope(
    ax: Axes, state: CurveState, values: pd.Series, how: str, style: marks.LineStyle
) -> object:
    """At each value of the horizontal axis, the worst over any other by columns."""
    along = slicing_of(state).along
    axis, worst = state.axes[along], values.groupby(state.estimates.points[:, along]).agg(how)
    codes = worst.index.to_numpy()
    trace = marks.Trace(placed(axis, codes), worst.to_numpy(), runs_of(state, along, {}, codes))
    handle = marks.draw_line(ax, trace, None, style)
    add_ticks(ax, ax.xaxis, axis, codes)
    label_axes(ax, axis.name)
    return handle


def _over_others(state: CurveState, extreme: str) -> str:
    along = slicing_of(state).along
    others = [str(axis.name) for j, axis in enumerate(state.axes) if j != along]
    return f": the {extreme} over {' and '.join(others)}" if others else ""


def _bandwidths(ax: Axes, table: pd.DataFrame, record: Record) -> None:
    """With several by columns, along the slice that is estimated best."""
    state, slicing, se = record.curve, slicing_of(record.curve), record.curve.estimates.se
    best = max(slicing.lines, key=lambda line: np.sum(np.median(se) / se[line.members]))
    axis, codes = state.axes[slicing.along], state.estimates.points[:, slicing.along]
    x, (used, half, twice) = placed(axis, codes), table.iloc[:, -3:].to_numpy().T
    ends = band(state)[["lower", "upper"]].to_numpy().T
    reach = np.array([*ends, half, twice])[:, best.members]
    scale = scale_for(np.nanmin(reach, axis=0), np.nanmax(reach, axis=0), [])
    handle = marks.draw_among(ax, marks.Trace(x, used, best.runs, ends), scale, marks.STYLES[0])
    entries = [(handle, "Used")]
    for curve, label, style in zip(
        (half, twice), ("Half", "Twice"), marks.STYLES[1:], strict=False
    ):
        entries.append((marks.draw_line(ax, marks.Trace(x, curve, best.runs), scale, style), label))
    add_ticks(ax, ax.xaxis, axis, codes)
    title = "Bandwidths and the 95% band" + f", along the slice at {best.label}" * bool(best.label)
    label_axes(ax, axis.name, state.quantity.label, title)
    finish(ax, scale, entries)
    if note := cut_note(scale, *ends[:, best.members]):
        add_note(ax, note)
