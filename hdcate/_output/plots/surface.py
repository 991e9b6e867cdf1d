"""A surface over two continuous columns, beside slices of it."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from hdcate._arrays import Ints
from hdcate._output.plots.canvas import split
from hdcate._output.plots.panels import Picture, draw_panel
from hdcate._output.plots.scale import Scale
from hdcate._output.plots.slices import describe, lying_at, planned_points
from hdcate._output.plots.text import (
    Entry,
    Look,
    add_legend,
    add_note,
    add_ticks,
    inches,
    label_axes,
    placed,
    thin_ticks,
)
from hdcate._results.intervals import percent

# Its lightness rises steadily, so it reads the same in grey.
_COLOURS = "cividis"
# A grid that fills less of its rectangle than this is a scatter of points.
_LEAST_FILLED = 0.05
_MOST_STEPS = 6  # between ticks


def draw_surfaces(ax: Axes, picture: Picture) -> None:
    """A row of two panels for each value of any third column."""
    state, layers, upward = picture.state, picture.slicing.panels, picture.slicing.upward
    assert upward is not None
    panels, strip = split(ax, len(layers), 2, 2 * len(layers))
    thirds = [{j: v for j, v in layer[0].fixed.items() if j != upward} for layer in layers]
    members = [lying_at(state.estimates.points, third) for third in thirds]
    colours, extend = _colour_scale(picture, np.concatenate(members))
    heights = list(dict.fromkeys(section.fixed[upward] for layer in layers for section in layer))
    legend: dict[str, Entry] = {}
    for number, layer in enumerate(layers):
        left, right = panels[2 * number : 2 * number + 2]
        _draw_surface(left, picture, upward, members[number], colours)
        _add_colour_bar(left, picture, colours, extend)
        usual = picture.look.styles(len(heights))
        styles = [usual[heights.index(section.fixed[upward])] for section in layer]
        entries = draw_panel(right, picture, layer, styles)
        picture.scale.apply(right)
        thin_ticks(_MOST_STEPS, left.xaxis, left.yaxis, right.xaxis)
        for k, (section, style) in enumerate(zip(layer, styles, strict=True)):
            name = picture.look.name_of(describe(state, {upward: section.fixed[upward]}))
            entries[k] = entries[k][0], name
            height = placed(state.axes[upward], np.array(section.fixed[upward]))
            # Outside the surface, where it hides none of the signs.
            reach: Look = {"xmin": 1, "xmax": 1.09, "clip_on": False}
            left.axhline(float(height), color=style.colour, ls=style.dashes, lw=1.8, **reach)
        legend |= {entry[1]: entry for entry in entries}
        label_axes(left, title=describe(state, thirds[number]) or None)
    add_legend(strip, [*_sign_entries(picture), *legend.values()], loc="center")
    if picture.notes:
        add_note(panels[-1], picture.notes)


def _colour_scale(picture: Picture, members: Ints) -> tuple[ScalarMappable, str]:
    """The colour scale, and which ends of its bar get arrows for estimates beyond them."""
    is_ratio = picture.state.quantity.is_ratio
    values = picture.state.estimates.estimate[members]
    inner_low, inner_high = np.quantile(values, [0.05, 0.95])
    reach = inner_high - inner_low
    low, high = max(values.min(), inner_low - reach), min(values.max(), inner_high + reach)
    extend = ("neither", "min", "max", "both")[(low > values.min()) + 2 * int(high < values.max())]
    norm = LogNorm(*np.exp([low, high])) if is_ratio else Normalize(low, high)
    return ScalarMappable(norm, colormaps[_COLOURS]), extend


def _add_colour_bar(ax: Axes, picture: Picture, colours: ScalarMappable, extend: str) -> None:
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.11, 0, 0.045, 1)), extend=extend)
    bar.set_label("Estimate")
    if picture.state.quantity.is_ratio:
        low, high = np.log(colours.get_clim())
        Scale(low, high, True).label_ratios(bar.ax.yaxis)
    thin_ticks(_MOST_STEPS, bar.ax.yaxis)


def _draw_surface(
    ax: Axes, picture: Picture, upward: int, members: Ints, colours: ScalarMappable
) -> None:
    state, along = picture.state, picture.slicing.along
    points, values = state.estimates.points, picture.estimate[members]
    planned = planned_points(state)
    x, y = (placed(state.axes[j], points[members, j]) for j in (along, upward))
    xs, ys = (placed(state.axes[j], np.unique(planned[:, j])) for j in (along, upward))
    look: Look = {"norm": colours.norm, "cmap": colours.cmap, "gid": "surface"}
    if len(planned) < _LEAST_FILLED * len(xs) * len(ys):
        ax.scatter(x, y, c=values, s=60, marker="s", **look)
    else:
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[np.searchsorted(ys, y), np.searchsorted(xs, x)] = values
        ax.pcolormesh(xs, ys, cells, shading="nearest", rasterized=True, **look)
    (lower, upper), null = picture.uniform[:, members], picture.scale.null
    size = np.clip(0.55 * 72 * inches(ax).min() / max(len(xs), len(ys)), 2, 6)
    is_light = np.asarray(colours.norm(values)) > 0.55
    for name, marker, sure in (("above", "+", lower > null), ("below", "_", upper < null)):
        # Marks of one colour are stamped from one drawing, which is far quicker.
        for ink, marked in (("black", sure & is_light), ("white", sure & ~is_light)):
            ax.scatter(x[marked], y[marked], size**2, ink, marker=marker, lw=size / 5, gid=name)
    for ruler, j in ((ax.xaxis, along), (ax.yaxis, upward)):
        add_ticks(ax, ruler, state.axes[j], points[:, j])
    label_axes(ax, picture.look.axis_labels(state.axes[along].name, "")[0], state.axes[upward].name)


def _sign_entries(picture: Picture) -> list[Entry]:
    band, null = f"{percent(picture.level)} uniform band", f"{picture.scale.null:g}"
    return [
        (Line2D([], [], color="black", marker=marker, ls="none"), f"{band} {side} {null}")
        for marker, side in (("+", "above"), ("_", "below"))
    ]
