"""A forest plot: the table of subgroups, with their intervals drawn in one of its columns."""

import textwrap
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from hdcate._arrays import Floats
from hdcate._output.plots.canvas import axes_or_new, new_figure
from hdcate._output.plots.marks import INK
from hdcate._output.plots.text import LITERAL, Look, inches, wrapped
from hdcate._output.trial_tables import INDENT, Forest

_POINTS = 8.0  # the type's size
# In inches.
_LINE, _GAP, _PLOT_WIDTH, _MARGIN = 0.175, 0.16, 2.0, 0.1
_ABOVE, _BELOW = 2.4, 5.4  # lines for the header, and for the ruler and the note
_PLACE = 3  # of the plot among the columns
_RATIOS = (
    0.1,
    10,
    0.01,
    100,
    0.5,
    2,
    0.2,
    5,
    3,
    0.3,
    1.5,
    0.7,
    0.8,
    1.2,
    0.9,
    1.1,
    0.95,
    1.05,
    0.98,
    1.02,
)


def plot_forest(forest: Forest, ax: Axes | None, xlabel: str | None = None) -> Axes:
    """The Axes holds the text, and an inset of it the intervals."""
    lines, widths = cells_of(forest), _widths(forest)
    is_new = ax is None
    ax = axes_or_new(ax, _size(forest))
    if is_new:
        _fill_figure(ax)
    shrunk = min(1.0, *(inches(ax) / (np.array(_size(forest)) - 2 * _MARGIN)))
    size, edges, count = _POINTS * shrunk, np.r_[0, np.cumsum(widths)], len(lines) - 1
    ax.set(xlim=(0, edges[-1]), ylim=(count + _BELOW, -_ABOVE))
    ax.set_axis_off()
    centres = np.delete((edges[1:] + edges[:-1]) / 2, _PLACE)
    for place, line in zip([-1.3, *np.arange(count) + 0.5], lines, strict=True):
        is_group = line[0].startswith(INDENT)
        for j, cell in enumerate(line):
            x = centres[j] if j else 0.03 + 0.12 * is_group
            weight = "bold" if place < 0 or (not j and not is_group) else "normal"
            look: Look = {
                "size": size,
                "weight": weight,
                "ha": "center" if j else "left",
                "va": "center",
            }
            ax.text(x, place, cell.strip(), **look, **LITERAL)
    starts = [k for k, line in enumerate(lines[1:]) if not line[0].startswith(INDENT)]
    for start, stop in list(pairwise([*starts, count]))[::2]:
        ax.axhspan(start, stop, color="0.955", linewidth=0, zorder=0)
    ax.hlines([-_ABOVE + 0.05, -0.15], 0, edges[-1], color="black", linewidth=0.7)
    note = textwrap.fill(forest.layout.note, int(edges[-1] * 19))
    ax.text(0, count + 2.8, note, size=0.875 * size, va="top", color="0.25", **LITERAL)
    box = edges[_PLACE] + _GAP / 2, 0, _PLOT_WIDTH, count
    _draw_intervals(forest, ax.inset_axes(box, transform=ax.transData), size, xlabel)
    return ax


def forest_figure(forest: Forest) -> Figure:
    """For callers that write files. It needs no display."""
    figure = new_figure(_size(forest), shown=False)
    plot_forest(forest, _fill_figure(figure.add_subplot()))
    return figure


def ruler_of(forest: Forest) -> tuple[Floats, Floats]:
    """Its ends and its ticks. A few wide intervals run off it, so that the rest can be read."""
    marks = forest.marks.dropna()[["estimate", "lower", "upper"]].to_numpy()
    estimate, lower, upper = (np.log(marks) if forest.is_ratio else marks).T
    reach = 2.5 * np.median(upper - lower)
    low = min(max(lower.min(), estimate[-1] - reach), estimate.min(), 0)
    high = max(min(upper.max(), estimate[-1] + reach), estimate.max(), 0)
    ends = np.array([low, high]) + np.array([-0.05, 0.05]) * (high - low)
    if not forest.is_ratio:
        ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*ends))
        return ends, ticks[(ends[0] <= ticks) & (ticks <= ends[1])]
    chosen = [1.0]
    for tick in _RATIOS:  # the roundest first, and then those that fit between
        has_room = np.abs(np.log(chosen) - np.log(tick)).min() > np.ptp(ends) / 7
        if has_room and ends[0] <= np.log(tick) <= ends[1]:
            chosen.append(tick)
    return np.exp(ends), np.sort(chosen)


def _draw_intervals(forest: Forest, ax: Axes, size: float, xlabel: str | None) -> None:
    marks, (ends, ticks) = forest.marks.dropna(), ruler_of(forest)
    places, groups, overall = marks.index.to_numpy() + 0.5, marks.iloc[:-1], marks.iloc[-1]
    ax.set(xscale="log" if forest.is_ratio else "linear", xlim=ends, ylim=(len(forest.marks), 0))
    ax.axvline(float(forest.is_ratio), color="black", linewidth=0.7)
    ax.axvline(overall["estimate"], color=INK, linewidth=0.6, linestyle=(0, (2, 2)))
    lower, upper = groups["lower"].to_numpy(), groups["upper"].to_numpy()
    ax.hlines(places[:-1], lower.clip(*ends), upper.clip(*ends), color=INK, linewidth=0.9)
    for end, beyond, arrow in ((ends[0], lower < ends[0], "<"), (ends[1], upper > ends[1], ">")):
        at = places[:-1][beyond]
        ax.plot([end] * len(at), at, arrow, color=INK, markersize=0.4 * size, clip_on=False)
    areas = size**2 * (0.08 + 0.7 * groups["share"])
    ax.scatter(groups["estimate"], places[:-1], areas, INK, marker="s", linewidths=0, zorder=3)
    corners = overall[["lower", "estimate", "upper", "estimate"]]
    ax.fill(corners, places[-1] + np.array([0, 0.36, 0, -0.36]), color=INK, linewidth=0, zorder=3)
    ax.set_xticks(ticks, [f"{tick:z,.6g}".replace("-", "−") for tick in ticks], size=size)
    ax.set_xlabel(forest.scale if xlabel is None else xlabel, size=size, labelpad=2, **LITERAL)
    ax.minorticks_off()
    ax.set_yticks([])
    ax.spines[["top", "left", "right"]].set_visible(False)
    ax.patch.set_visible(False)


def cells_of(forest: Forest) -> list[list[str]]:
    """The header, on two lines of type, and then the rows."""
    *names, effect, _ = forest.layout.header
    header = [
        *(wrapped(name, 16, 2) for name in names),
        effect.replace(" (", "\n("),
        "P for\ninteraction",
    ]
    rows = (row for section in forest.layout.sections for row in section)
    return [header, *([row[0], *(cell.replace("-", "−") for cell in row[1:])] for row in rows)]


def _widths(forest: Forest) -> Floats:
    font = FontProperties(size=_POINTS, weight="bold")

    def width(cell: str) -> float:
        return (
            max(
                text_to_path.get_text_width_height_descent(part, font, False)[0]
                for part in cell.split("\n")
            )
            / 72
        )

    columns = zip(*cells_of(forest), strict=True)
    widths = [width(max(cells[1:], key=len)) * 0.92 for cells in columns]
    headings = [width(cell) for cell in cells_of(forest)[0]]
    return np.insert(np.maximum(widths, headings), _PLACE, _PLOT_WIDTH) + _GAP


def _size(forest: Forest) -> tuple[float, float]:
    height = _LINE * (len(forest.marks) + _ABOVE + _BELOW)
    return _widths(forest).sum() + 2 * _MARGIN, height + 2 * _MARGIN


def _fill_figure(ax: Axes) -> Axes:
    figure = ax.figure
    assert isinstance(figure, Figure)
    figure.set_layout_engine("none")
    left, bottom = _MARGIN / figure.get_size_inches()
    ax.set_position((left, bottom, 1 - 2 * left, 1 - 2 * bottom))
    return ax
