"""Read back what a plot drew."""

import io

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text


def blank():
    return Figure(figsize=(7, 4.5)).add_subplot()


def figure_of(result):
    """The figure that `plot` makes for itself, which pyplot then forgets."""
    figure = result.plot().figure
    pyplot.close(figure)
    return figure


def marks(ax, name):
    return [artist for artist in ax.get_children() if artist.get_gid() == name]


def points(ax, name="estimate"):
    return np.vstack([line.get_xydata() for line in marks(ax, name)])


def band_ends(ax, name):
    """x, lower and upper of a shaded band or of bars, by ascending x."""
    corners = np.vstack([path.vertices for one in marks(ax, name) for path in one.get_paths()])
    ends = [(x, corners[corners[:, 0] == x, 1]) for x in np.unique(corners[:, 0])]
    return np.array([(x, y.min(), y.max()) for x, y in ends])


def texts(figure):
    return [" ".join(text.get_text().split()) for text in figure.findobj(Text) if text.get_text()]


def rendered(figure, form="svg"):
    file = io.BytesIO()
    figure.savefig(file, format=form, dpi=30)
    return file.getvalue()
