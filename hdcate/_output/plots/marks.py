"""The marks of a plot: curves, bands, bars and histograms. None relies on colour alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hdcate._arrays import Floats, Ints
from hdcate._input.axes import Axis
from hdcate._output.plots.scale import Scale
from hdcate._output.plots.text import Entry, Look, placed

INK, STEEL, MID, PALE, GREY = "#12314f", "#6f93b9", "#a9c1d9", "#e0e9f2", "#c9c9c9"
HISTOGRAM_HEIGHT = 0.11


@dataclass(frozen=True)
class LineStyle:
    colour: str
    dashes: Any
    marker: str


STYLES = (
    LineStyle(INK, "-", "o"),
    LineStyle("#c8581b", (0, (5, 2)), "s"),
    LineStyle("#2a8f76", (0, (1, 1.2)), "^"),
    LineStyle("#7a4fa3", (0, (3, 1, 1, 1, 1, 1)), "D"),
)
COLOURS = (
    *(style.colour for style in STYLES),
    *("#c2185b", "#3f8fd2", "#8a6d00", "#555555", "#5d9c1e", "#e58f8f", "#00606b", "#7b3f1d"),
)


@dataclass(frozen=True)
class Trace:
    """Values at positions. Each run is joined by a line, and a run of one gets a point."""

    x: Floats
    estimate: Floats
    runs: list[Ints]
    uniform: Floats | None = None  # 2 × points
    pointwise: Floats | None = None

    @property
    def joined(self) -> list[Ints]:
        return [run for run in self.runs if len(run) > 1]

    @property
    def lone(self) -> Ints:
        return np.array([run[0] for run in self.runs if len(run) == 1], dtype=int)


def draw_alone(ax: Axes, trace: Trace, scale: Scale, style: LineStyle = STYLES[0]) -> list[Any]:
    """Draw a lone trace. Returns legend handles: estimate, uniform band, any pointwise one."""
    before, ink = set(ax.get_children()), style.colour
    handles: list[Any] = [draw_line(ax, trace, scale, style)]
    thin = min(1.0, 40 / max(len(trace.lone), 1))
    tints = (to_hex(tuple(1 - k * (1 - np.array(to_rgb(ink))))) for k in (0.14, 0.36, 0.6))
    pale, mid, steel = (PALE, MID, STEEL) if ink == INK else tints
    for name, ends, fill, colour, width in (
        ("uniform", trace.uniform, pale, ink, 1.1),
        ("pointwise", trace.pointwise, mid, steel, 4.5),
    ):
        if ends is None:
            continue
        bar: Look = {"color": colour, "linewidth": width * thin}
        face: Look = {"facecolor": fill, "edgecolor": ink, "linewidth": 0.5 * (name == "uniform")}
        _draw_band(ax, trace, scale.finite(ends), name, face, bar)
        handles.append(Patch(**face) if trace.joined else Line2D([], [], **bar))
    _mark_cuts(ax, trace, scale, ink, before)
    return handles


def draw_among(ax: Axes, trace: Trace, scale: Scale, style: LineStyle) -> Any:
    """One of several overlaid traces, with its uniform band. Returns its legend handle."""
    assert trace.uniform is not None
    before, line = set(ax.get_children()), draw_line(ax, trace, scale, style)
    face: Look = {"facecolor": to_rgba(style.colour, 0.11), "linewidth": 0}
    bar = {"color": style.colour, "linewidth": 1.1}
    ends = scale.finite(trace.uniform)
    _draw_band(ax, trace, ends, "uniform", face, bar)
    for run in trace.joined:
        ax.plot(trace.x[run], ends[:, run].T, color=style.colour, ls=style.dashes, lw=0.7)
    _mark_cuts(ax, trace, scale, style.colour, before)
    return (Patch(**face), line) if trace.joined else line


def draw_line(ax: Axes, trace: Trace, scale: Scale | None, style: LineStyle) -> Line2D:
    y = trace.estimate if scale is None else scale.finite(trace.estimate)
    if scale is not None and trace.uniform is not None:
        # Where its denominator passes zero, a ratio would draw a line across the whole picture.
        y = np.where(np.isinf(trace.uniform[1]) & np.logical_or(*scale.cuts(y, y)), np.nan, y)
    line: Look = {"color": style.colour, "linestyle": style.dashes, "linewidth": 1.8}
    size = 5.0 if len(trace.lone) < 60 else 2.0
    point: Look = {"color": style.colour, "linestyle": "none", "marker": style.marker, "ms": size}
    for run in trace.joined:
        ax.plot(trace.x[run], y[run], gid="estimate", zorder=4, **line)
    if len(lone := trace.lone):
        ax.plot(trace.x[lone], y[lone], gid="estimate", zorder=4, **point)
    return Line2D([], [], **(line if trace.joined else point))


def _draw_band(ax: Axes, trace: Trace, ends: Floats, name: str, face: Look, bar: Look) -> None:
    for run in trace.joined:
        ax.fill_between(trace.x[run], ends[0, run], ends[1, run], gid=name, zorder=1, **face)
    if len(lone := trace.lone):
        ax.vlines(trace.x[lone], ends[0, lone], ends[1, lone], gid=name, zorder=3, **bar)


def _mark_cuts(ax: Axes, trace: Trace, scale: Scale, colour: str, before: set[Artist]) -> None:
    assert trace.uniform is not None
    members = np.concatenate(trace.runs)
    below, above = scale.cuts(*trace.uniform[:, members])
    if not (below | above).any():
        return
    scale.confine(ax, [artist for artist in ax.get_children() if artist not in before])
    for cut, share, marker in ((below, 0, "v"), (above, 1, "^")):
        x = trace.x[members[cut]]
        ax.plot(x, np.full(len(x), scale.at(share)), marker, color=colour, ms=4, gid="cut")


def draw_null(ax: Axes, value: float) -> None:
    ax.axhline(value, color="black", linewidth=0.7, zorder=2, gid="null")


def draw_histograms(
    ax: Axes,
    axis: Axis,
    bins: pd.DataFrame,
    apart: bool,
    names: dict[str, str],
    height: float = HISTOGRAM_HEIGHT,
) -> list[Entry]:
    """Each arm's share of its own rows, along the foot of the Axes."""
    shares = bins.drop(columns=["left", "right"])
    shares = shares / shares.sum().clip(lower=1)
    shares *= height / max(shares.to_numpy().max(), 1e-12)
    ends = placed(axis, bins[["left", "right"]].to_numpy())
    entries, foot = [], ax.get_xaxis_transform()
    for number, arm in enumerate(shares):
        look = arm_look(arm)
        if number and arm.startswith("arm "):
            look = arm_look("treated") | {"edgecolor": COLOURS[number % len(COLOURS)]}
        x, y = ends.ravel(), np.repeat(shares[arm].to_numpy(), 2)
        if apart:
            width = (ends[:, 1] - ends[:, 0]) * min(0.2, len(bins) / 40)
            left = ends.mean(axis=1) + width * (number - shares.shape[1] / 2)
            x = np.column_stack([left, left, left + width, left + width]).ravel()
            y = np.outer(shares[arm], [0, 1, 1, 0]).ravel()
        ax.fill_between(x, 0, y, transform=foot, gid=arm, zorder=0.9, **look)
        usual = "Rows" if arm == "rows" else f"{arm[0].upper()}{arm[1:]} rows"
        entries.append((Patch(**look), names.get(arm, usual)))
    return entries


def arm_look(arm: str) -> Look:
    if arm in ("treated", "encouraged"):
        return {"facecolor": "none", "edgecolor": "black", "linewidth": 0.8}
    return {"facecolor": GREY, "linewidth": 0}
