"""Plots. Importing this loads Matplotlib, but pyplot only for a figure that may be shown."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdcate._errors import InputError
from hdcate._input.axes import Axis
from hdcate._output.labels import displayed
from hdcate._output.plots.canvas import SINGLE, axes_or_new, drawn_on, grid_shape, new_figure
from hdcate._output.plots.overlay import Layer, draw_overlay
from hdcate._output.plots.panels import Picture, draw_multiples, draw_single
from hdcate._output.plots.slices import MOST_PANELS, Slice, Slicing, describe, slicing_of
from hdcate._output.plots.style import PlotStyle
from hdcate._output.plots.surface import draw_surfaces
from hdcate._output.subject import Subject
from hdcate._results import remembered
from hdcate._results.bands import band
from hdcate._results.locate import axis_named, require_axes
from hdcate._results.state import CurveState


def plot_subject(subject: Subject, ax: Axes | None, level: float, at: Any, look: PlotStyle) -> Axes:
    """A plot of several panels divides the place of `ax`, which becomes the first of them."""
    picture = _picture(subject, level, at, look)
    ax = axes_or_new(ax, _size(picture.slicing))
    earlier = drawn_on(ax)
    pictures = [*earlier.pictures, picture]
    has_panels = any(p.slicing.upward is not None or len(p.slicing.panels) != 1 for p in pictures)
    if len(pictures) > 1 and has_panels:
        raise InputError("Plots of several panels cannot be overlaid. Use hdcate.compare().")
    with earlier.replaced(ax, pictures):
        if len(pictures) == 1:
            _draw(ax, picture)
        else:
            draw_overlay(ax, {"": _layers(pictures)})
    return ax


def plot_together(
    subjects: Mapping[str, Subject], ax: Axes | None, level: float, at: Any, look: PlotStyle
) -> Axes:
    """A panel for each outcome and slice, with a line for each result."""
    panels: dict[str, list[Layer]] = {}
    note, pictures, moved = "", [], False
    outcomes = {subject.state.quantity.outcome for subject in subjects.values()} - {""}
    for (name, subject), style in zip(subjects.items(), look.styles(len(subjects)), strict=True):
        pictures.append(picture := _picture(subject, level, at, replace(look, label=name)))
        note = picture.slicing.note or note
        if at is None:
            at = _slices_of(subject.state, picture.slicing)
        outcome = picture.state.quantity.outcome if len(outcomes) > 1 else ""
        for line in picture.slicing.lines:
            title = _title_in(pictures[0], picture, line)
            moved |= line.label != title
            title = ", ".join(filter(None, [outcome, title]))
            unit = outcome or line.outcome(picture.state)
            panels.setdefault(title, []).append(Layer(picture, line, name, style, unit))
    if moved:
        note = f"Each curve is at its grid's value nearest to the title's. {note}"
    if len(panels) > MOST_PANELS:
        note = f"Showing the first {MOST_PANELS} of {len(panels):,}. Choose others with at=."
        panels = dict(list(panels.items())[:MOST_PANELS])
    ax = axes_or_new(ax, _size_of_panels(len(panels)))
    draw_overlay(ax, panels, note)
    return ax


def figure_of(subject: Subject, level: float) -> Figure:
    """The figure of `fit.plot()`, or of another curve, for writing files. It needs no display."""
    picture = _picture(subject, level, None, PlotStyle())
    figure = new_figure(_size(picture.slicing), shown=False)
    _draw(figure.add_subplot(), picture)
    return figure


def _picture(subject: Subject, level: float, at: Any, look: PlotStyle) -> Picture:
    named, state, table = subject.state, displayed(subject.state), subject.band(level)
    if at is not None:
        require_axes(state.axes, "at=")
    if isinstance(at, Mapping):
        at = {state.axes[axis_named(named.axes, key, "at")].name: at[key] for key in at}
    if not state.axes:
        state = _as_one_group(state, look.label or "Overall")
    slicing, average, bins, inner_name = slicing_of(state, at), None, None, ""
    if (bounds := subject.bounds) is None:
        inner = band(named, level, "two-sided", "pointwise")[["lower", "upper"]]
    else:
        inner, shares = table[["least", "most"]], bounds.strength
        inner_name = f"Bounds, at shares of {shares.outcome:.1%} and {shares.treatment:.1%}"
    if subject.record is not None and named.axes:
        average = getattr(subject.record.overall, "estimate", None)
        if look.histogram:
            bins = remembered.distribution(subject.record).get(str(slicing.along))
    return Picture(
        state,
        slicing,
        level,
        table["estimate"].to_numpy(),
        table[["lower", "upper"]].to_numpy().T,
        inner.to_numpy().T if named.axes or inner_name else None,
        average,
        bins,
        look,
        inner_name,
        subject.row_names,
    )


def _as_one_group(state: CurveState, name: str) -> CurveState:
    """A fit with no by column."""
    estimates = replace(state.estimates, points=np.zeros((1, 1)))
    axes = (Axis("", "group", (name,)),)
    return replace(state, axes=axes, estimates=estimates, planned=None, matched=(True,))


def _layers(pictures: list[Picture]) -> list[Layer]:
    layers: list[Layer] = []
    for number, picture in enumerate(pictures, 1):
        (lines,), look = picture.slicing.panels, picture.look
        if look.label is None:
            names = [drawn.inner or drawn.state.quantity.label for drawn in pictures]
            usual = names[number - 1] if len(set(names)) == len(names) else f"Estimate {number}"
            look = replace(look, label=usual)
        for line, style in zip(lines, look.styles(len(lines), len(layers)), strict=True):
            layers.append(Layer(picture, line, look.name_of(line.label), style))
    return layers


def _slices_of(state: CurveState, slicing: Slicing) -> dict[Any, Any] | None:
    """Where the first result is sliced along its smoothed columns, so that the others follow."""
    return {
        axis.name: axis.decode(np.unique([line.fixed[j] for line in slicing.lines]))
        for j, axis in enumerate(state.axes)
        if j != slicing.along and not axis.is_group
    } or None


def _title_in(first: Picture, picture: Picture, line: Slice) -> str:
    """Grids differ, so a slice goes with the first result's nearest."""
    fixed = dict(line.fixed)
    for j in fixed:
        if not picture.state.axes[j].is_group:
            values = np.array([other.fixed.get(j, fixed[j]) for other in first.slicing.lines])
            fixed[j] = values[np.abs(values - fixed[j]).argmin()]
    spans = replace(picture.state, estimates=first.state.estimates)
    return describe(spans, fixed)


def _draw(ax: Axes, picture: Picture) -> None:
    if picture.slicing.upward is not None:
        draw_surfaces(ax, picture)
    elif len(picture.slicing.panels) > 1 or picture.state.axes[0].is_outcome:
        draw_multiples(ax, picture)
    else:
        draw_single(ax, picture)


def _size(slicing: Slicing) -> tuple[float, float]:
    count = len(slicing.panels)
    return _size_of_panels(count) if slicing.upward is None else (10.0, 1.5 + 2.8 * count)


def _size_of_panels(count: int) -> tuple[float, float]:
    if count == 1:
        return SINGLE
    rows, columns = grid_shape(count)
    return 2.0 + 2.4 * columns, max(0.9 + 2.3 * rows, 3.8)
