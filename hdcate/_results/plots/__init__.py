"""Plots. Importing this loads Matplotlib, but pyplot only for a figure that may be shown."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdcate._results.intervals import Estimate
from hdcate._results.plots.canvas import SINGLE, axes_or_new, grid_shape, new_figure
from hdcate._results.plots.comparison import plot_comparison
from hdcate._results.plots.panels import (
    Picture,
    draw_multiples,
    draw_single,
    picture_of,
)
from hdcate._results.plots.slices import Slicing, slicing_of
from hdcate._results.plots.surface import draw_surfaces
from hdcate._results.state import CurveState

if TYPE_CHECKING:
    from hdcate._results.curve import Curve

__all__ = ["figure_of", "plot_comparison", "plot_curve"]


def plot_curve(
    state: CurveState,
    ax: Axes | None,
    level: float,
    ate: Estimate | None,
    distribution: dict[str, pd.DataFrame] | None,
    at: Any = None,
) -> Axes:
    """A plot of several panels divides the place of `ax`, which becomes the first of them."""
    picture = picture_of(state, slicing_of(state, at), level, ate, distribution)
    ax = axes_or_new(ax, _size(picture.slicing))
    _draw(ax, picture)
    return ax


def figure_of(curve: "Curve", level: float = 0.95) -> Figure:
    """The figure of `curve.plot()`, for callers that write files. It needs no display."""
    picture = picture_of(curve._state, slicing_of(curve._state), level, *curve._backdrop())
    figure = new_figure(_size(picture.slicing), shown=False)
    _draw(figure.add_subplot(), picture)
    return figure


def _draw(ax: Axes, picture: Picture) -> None:
    if picture.slicing.upward is not None:
        draw_surfaces(ax, picture)
    elif len(picture.slicing.panels) > 1:
        draw_multiples(ax, picture)
    else:
        draw_single(ax, picture)


def _size(slicing: Slicing) -> tuple[float, float]:
    count = len(slicing.panels)
    if slicing.upward is not None:
        return 10.0, 1.5 + 2.8 * count
    if count == 1:
        return SINGLE
    rows, columns = grid_shape(count)
    return 2.0 + 2.4 * columns, 0.9 + 2.3 * rows
