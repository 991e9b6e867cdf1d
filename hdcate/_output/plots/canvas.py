"""Figures, and room for several panels in the place of one Axes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec, SubplotSpec

from hdcate._errors import InputError
from hdcate._locks import process_lock

SINGLE = (6.5, 4.3)


class PrintFigure(Figure):
    """A figure that embeds TrueType fonts, since journals reject Matplotlib's usual Type 3."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        # Matplotlib's settings belong to the whole process, so files are drawn one at a time.
        with (
            process_lock("drawing"),
            matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}),
        ):
            super().savefig(*args, **kwargs)


@dataclass
class Drawn:
    """What `plot` has put on an Axes. A further curve redraws it all, on a scale that suits all."""

    pictures: list[Any] = field(default_factory=list)
    artists: set[Artist] = field(default_factory=set)

    @contextmanager
    def replaced(self, ax: Axes, pictures: list[Any]) -> Iterator[None]:
        before = set(ax.get_children())
        yield
        for artist in self.artists & set(ax.get_children()):
            artist.remove()
        self.pictures, self.artists = pictures, set(ax.get_children()) - before


def drawn_on(ax: Axes) -> Drawn:
    drawn = vars(ax).get("_hdcate_drawn")
    if drawn is None or not drawn.artists & set(ax.get_children()):  # it may have been cleared
        drawn = vars(ax)["_hdcate_drawn"] = Drawn()
    return drawn


def new_figure(size: tuple[float, float], shown: bool) -> Figure:
    """An empty figure. Only one that may be shown needs pyplot, and with it a backend."""
    if not shown:
        return PrintFigure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, FigureClass=PrintFigure, layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = SINGLE) -> Axes:
    if ax is None:
        return new_figure(size, shown=True).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, not a {type(ax).__name__}. Pass the other options "
            "by name, as in plot(level=0.9)."
        )
    return ax


def grid_shape(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, 3)
    return -(-count // columns), columns


def split(ax: Axes, rows: int, columns: int, count: int) -> tuple[list[Axes], Axes]:
    """`count` panels, of which `ax` is the first, and a blank strip above them for a legend."""
    cells = _place_of(ax).subgridspec(rows + 1, columns, height_ratios=[0.16] + [1] * rows)
    ax.set_subplotspec(cells[1, 0])
    panels = [ax, *(ax.figure.add_subplot(cells[columns + k]) for k in range(1, count))]
    strip = ax.figure.add_subplot(cells[0, :])
    strip.set_axis_off()
    return panels, strip


def _place_of(ax: Axes) -> SubplotSpec:
    if (place := ax.get_subplotspec()) is not None:
        return place
    left, bottom, right, top = ax.get_position().extents
    return GridSpec(1, 1, left=left, bottom=bottom, right=right, top=top)[0]
