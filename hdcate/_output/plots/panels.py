"""Panels of curves with their bands."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import ScalarFormatter

from hdcate._arrays import Floats, Ints
from hdcate._errors import counted
from hdcate._locks import cached_property
from hdcate._output.plots import marks
from hdcate._output.plots.canvas import grid_shape, split
from hdcate._output.plots.event_study import draw_counts, mark_adoption
from hdcate._output.plots.scale import Scale, scale_for
from hdcate._output.plots.slices import Slice, Slicing
from hdcate._output.plots.style import PlotStyle
from hdcate._output.plots.text import (
    Entry,
    Look,
    add_legend,
    add_note,
    inches,
    label_axes,
    placed,
    set_by_axis,
)
from hdcate._results.intervals import percent
from hdcate._results.state import CurveState

_LINE_INCHES, _LABEL_INCHES = 0.18, 0.6


@dataclass(frozen=True)
class Picture:
    """All that a curve's plot shows."""

    state: CurveState
    slicing: Slicing
    level: float
    estimate: Floats
    uniform: Floats  # 2 × points
    pointwise: Floats | None  # a single number has one interval
    average: float | None
    bins: pd.DataFrame | None  # along the horizontal axis
    look: PlotStyle
    inner: str  # what `pointwise` holds, if not the pointwise band
    row_names: dict[str, str]  # for the histograms, where the usual ones would mislead

    @cached_property
    def shown(self) -> Ints:
        return np.concatenate([line.members for line in self.slicing.lines])

    @cached_property
    def scale(self) -> Scale:
        return scale_of([self])

    @cached_property
    def notes(self) -> str:
        if self.state.axes[0].is_outcome:
            return self.slicing.note
        return f"{cut_note(self.scale, *self.uniform[:, self.shown])} {self.slicing.note}".strip()


def scale_of(pictures: list[Picture]) -> Scale:
    is_ratio, lines = pictures[0].state.quantity.is_ratio, []
    for picture in pictures:
        lines += [] if picture.average is None else [picture.average]
        if (random := picture.state.random) is not None:
            lines += [random.min(), random.max()]
        if picture.state.quantity.has_null:
            lines.append(float(is_ratio))
        if np.isinf(picture.uniform[1, picture.shown]).any():
            lines += np.quantile(picture.estimate[picture.shown], [0.25, 0.75]).tolist()
    lower, upper = np.hstack([picture.uniform[:, picture.shown] for picture in pictures])
    return scale_for(lower, upper, lines, is_ratio)


def cut_note(scale: Scale, lower: Floats, upper: Floats) -> str:
    count = int(np.logical_or(*scale.cuts(lower, upper)).sum())
    unbounded = np.isinf(upper - lower).sum()
    if unbounded and not scale.is_ratio:
        more = f" and cut off at {count - unbounded:,} more" * bool(count > unbounded)
        return f"The band is unbounded at {counted(unbounded, 'grid point')}{more} (triangles)."
    return f"The band is cut off at {counted(count, 'grid point')} (triangles)." if count else ""


def draw_single(ax: Axes, picture: Picture) -> None:
    entries = draw_panel(ax, picture, picture.slicing.panels[0])
    if (random := picture.state.random) is not None:
        shares = picture.state.estimates.points[:, 0]
        (line,) = ax.plot(shares, random, color="0.3", linestyle="--", linewidth=1)
        entries.append((line, "Random targeting"))
    if picture.bins is not None:
        state, along = picture.state, picture.slicing.along
        limits = ax.get_xlim()
        axis, apart = state.axes[along], state.matched[along]
        entries += marks.draw_histograms(ax, axis, picture.bins, apart, picture.row_names)
        if len(np.unique(state.estimates.points[:, along])) > 1:
            ax.set_xlim(limits)
        else:
            ax.set_xlim(min(limits[0], ax.dataLim.x0), max(limits[1], ax.dataLim.x1))
    below = 0.04 + marks.HISTOGRAM_HEIGHT * (picture.bins is not None)
    entries += mark_adoption(ax, picture.state)
    finish(ax, picture.scale, entries, below + draw_counts(ax, picture.state))
    if picture.notes:
        add_note(ax, picture.notes)


def finish(ax: Axes, scale: Scale, entries: list[Entry], below: float = 0.04) -> None:
    """Put the legend above the marks, inside the Axes, so that a title still has its place."""
    height = add_legend(ax, entries) * _LINE_INCHES + 0.1
    # The figure's layout will take the room for tall labels from the Axes.
    is_low = isinstance(ax.xaxis.get_major_formatter(), ScalarFormatter)
    labels = None if is_low and "\n" not in ax.get_xlabel() else ax.xaxis.get_tightbbox()
    lost = 0.0 if labels is None else max(labels.height / ax.figure.dpi - _LABEL_INCHES, 0.0)
    scale.apply(ax, below, min(height / max(inches(ax)[1] - lost, height), 0.45))


def draw_multiples(ax: Axes, picture: Picture) -> None:
    """A panel for each slice, all on one scale, or for each outcome, on its own."""
    count = len(picture.slicing.panels)
    rows, columns = grid_shape(count)
    panels, strip = split(ax, rows, columns, count)
    for panel, slices in zip(panels, picture.slicing.panels, strict=True):
        outcome = slices[0].outcome(picture.state)
        alone = replace(picture.slicing, panels=[slices])
        shown = replace(picture, slicing=alone) if outcome else picture
        entries = draw_panel(panel, shown, slices)
        shown.scale.apply(panel)
        label_axes(panel, title=outcome or slices[0].label)
        if outcome and not picture.slicing.along:
            x = picture.state.estimates.points[slices[0].members[0], 0]
            panel.set(xlim=(x - 0.5, x + 0.5), xticks=[], xlabel="")
    thin_labels(panels, columns, share_scale=not outcome)
    add_legend(strip, entries, loc="center")
    if picture.notes:
        add_note(panels[-1], picture.notes)


def thin_labels(panels: list[Axes], columns: int, share_scale: bool = True) -> None:
    """Only the outer panels keep theirs."""
    for number, panel in enumerate(panels):
        if number % columns:
            panel.set_ylabel("")
            panel.tick_params(labelleft=not share_scale)
        if number + columns < len(panels):
            panel.set_xlabel("")


def draw_panel(
    ax: Axes, picture: Picture, slices: list[Slice], styles: list[marks.LineStyle] | None = None
) -> list[Entry]:
    """Draws all but the legend and the vertical limits, and returns the legend's entries."""
    state, along, scale = picture.state, picture.slicing.along, picture.scale
    axis, codes = state.axes[along], state.estimates.points[:, along]
    x, level = placed(axis, codes), percent(picture.level)
    look, steps = picture.look, np.diff(np.unique(x))
    step = float(steps.min()) if len(steps) else 1.0
    joined = any(len(run) > 1 for line in slices for run in line.runs)
    kind = "band" if joined else "interval"

    def trace(line: Slice, shift: float = 0.0) -> marks.Trace:
        return marks.Trace(
            x + shift, picture.estimate, line.runs, picture.uniform, picture.pointwise
        )

    if len(slices) == 1 and styles is None:
        name = slices[0].label if len(picture.slicing.panels) == 1 else ""
        labels = (
            look.name_of(name) or "Estimate",
            f"{level} {'uniform ' * (axis.name != '')}{kind}",
            picture.inner or f"{level} pointwise {kind}",
        )
        handles = marks.draw_alone(ax, trace(slices[0]), scale, *look.styles(1))
        entries = list(zip(handles, labels, strict=False))
    else:
        # Bars at one value stand side by side.
        shifts = (np.arange(len(slices)) - (len(slices) - 1) / 2) * 0.16 * step * (not joined)
        entries, styles = [], styles or look.styles(len(slices))
        for line, shift, style in zip(slices, shifts, styles, strict=True):
            handle = marks.draw_among(ax, trace(line, shift), scale, style)
            entries.append((handle, look.name_of(line.label)))
        entries.append((Patch(visible=False), f"with {level} uniform {kind}s"))
    marks.draw_null(ax, scale.null)
    if picture.average is not None:
        dashed: Look = {"color": "0.3", "lw": 1.1, "ls": (0, (9, 2, 1, 2)), "zorder": 2.5}
        entries.append((ax.axhline(picture.average, gid="average", **dashed), "Average effect"))
    set_by_axis(ax, axis, codes, 0 if joined else step / 2)
    label_axes(ax, *look.axis_labels(axis.name, state.quantity.label))
    return entries
