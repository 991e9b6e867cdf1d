"""Several results' curves on one scale."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hdcate._arrays import Floats
from hdcate._errors import InputError
from hdcate._input.axes import Axis
from hdcate._output.plots import marks
from hdcate._output.plots.canvas import grid_shape, split
from hdcate._output.plots.panels import Picture, cut_note, finish, scale_of, thin_labels
from hdcate._output.plots.scale import Scale
from hdcate._output.plots.slices import Slice
from hdcate._output.plots.text import (
    Entry,
    add_legend,
    add_note,
    label_axes,
    placed,
    set_by_axis,
)
from hdcate._output.specifications import shared_label
from hdcate._results.intervals import percent


@dataclass(frozen=True)
class Layer:
    picture: Picture
    line: Slice
    name: str
    style: marks.LineStyle
    outcome: str = ""  # where there are several, each has its own scale

    @property
    def axis(self) -> Axis:
        return self.picture.state.axes[self.picture.slicing.along]


def draw_overlay(ax: Axes, panels: dict[str, list[Layer]], note: str = "") -> None:
    """The panels are by their titles. Each takes its axes' labels from the last layer's style."""
    layers = [layer for members in panels.values() for layer in members]
    if len({(layer.axis.kind, layer.picture.state.quantity.is_ratio) for layer in layers}) > 1:
        raise InputError(
            "These curves share no axes: their by columns are of different kinds, or only one is a "
            "ratio. Draw each on an Axes of its own."
        )
    scales, cuts = {}, {}
    for outcome in dict.fromkeys(layer.outcome for layer in layers):
        members = [layer for layer in layers if layer.outcome == outcome]
        pictures = {id(layer.picture): layer.picture for layer in members}
        scales[outcome] = scale = scale_of(list(pictures.values()))
        ends = np.hstack([layer.picture.uniform[:, layer.line.members] for layer in members])
        cuts[cut_note(scale, *ends)] = True
    note = " ".join(filter(None, [*cuts, note]))
    if len(panels) == 1:
        places, entries = [ax], _draw_layers(ax, layers, layers, scale)
        label_axes(ax, title=next(iter(panels)) or None)
        finish(ax, scale, entries)
    else:
        rows, columns = grid_shape(len(panels))
        places, strip = split(ax, rows, columns, len(panels))
        legend: dict[str, Entry] = {}
        for place, (title, members) in zip(places, panels.items(), strict=True):
            scale = scales[members[0].outcome]
            legend |= {entry[1]: entry for entry in _draw_layers(place, members, layers, scale)}
            scale.apply(place)
            label_axes(place, title=title)
        if len(scales) == 1:
            thin_labels(places, columns)
        add_legend(strip, list(legend.values()), loc="center")
    if note:
        add_note(places[-1], note)


def _draw_layers(ax: Axes, layers: list[Layer], every: list[Layer], scale: Scale) -> list[Entry]:
    groups = tuple(dict.fromkeys(level for layer in every for level in layer.axis.levels))
    axis = replace(every[0].axis, levels=groups)
    codes = np.concatenate([_codes(layer, groups)[layer.line.members] for layer in every])
    x = placed(axis, np.unique(codes))
    step = float(np.diff(x).min()) if len(x) > 1 else 1.0
    joined = any(len(run) > 1 for layer in layers for run in layer.line.runs)
    # Results with no by column each stand over their own name, and need no legend.
    named_below = axis.name == "" and len(groups) == len(layers)
    gap = min(0.16, 0.7 / len(layers)) * step * (not joined and not named_below)
    levels = sorted({layer.picture.level for layer in layers})
    entries = []
    for number, layer in enumerate(layers):
        picture, shift = layer.picture, (number - (len(layers) - 1) / 2) * gap
        at = placed(axis, _codes(layer, groups)) + shift
        trace = marks.Trace(at, picture.estimate, layer.line.runs, picture.uniform)
        own_level = f" ({percent(picture.level)})" * (len(levels) > 1)
        entries.append((marks.draw_among(ax, trace, scale, layer.style), layer.name + own_level))
    kind = "intervals" if axis.name == "" else "uniform " + ("bands" if joined else "intervals")
    said = f"with {f'{percent(levels[0])} ' * (len(levels) == 1)}{kind}"
    entries = [*entries * (not named_below), (Patch(visible=False), said)]
    if named_below:
        entries = [(Patch(visible=False), f"Estimates {said}")]
    marks.draw_null(ax, scale.null)
    set_by_axis(ax, axis, codes, 0 if joined else step / 2)
    xlabel, ylabel = axis.name, shared_label([layer.picture.state for layer in every])
    for look in (layer.picture.look for layer in every):
        xlabel, ylabel = look.axis_labels(xlabel, ylabel)
    label_axes(ax, xlabel, ylabel)
    return entries


def _codes(layer: Layer, groups: tuple[object, ...]) -> Floats:
    """Fits may have different groups, so a group's place comes from its name."""
    codes = layer.picture.state.estimates.points[:, layer.picture.slicing.along]
    if not layer.axis.is_group:
        return codes
    return np.array([groups.index(layer.axis.levels[int(code)]) for code in codes], dtype=float)
