"""Figures as the bytes of image files."""

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from PIL import Image

from hdcate._threads import Later, when_asked

Awaited = Callable[[], bytes]  # it waits for a file that another thread may still be making

_PRINT_DPI, _SCREEN_DPI = 300, 150


def printed_images(figure: Figure, later: Later = when_asked) -> dict[str, Awaited]:
    compressed, buffer = later(_drawn(figure, _PRINT_DPI)), io.BytesIO()
    for ax in (ax for outer in figure.axes for ax in (outer, *outer.child_axes)):
        for ruler in (ax.xaxis, ax.yaxis):  # the PDF need not measure the ticks again
            to_axes = ruler.label.get_transform() - ax.transAxes
            ruler.set_label_coords(*to_axes.transform(ruler.label.get_position()))
    with _fonts_without_layout_tables():
        # With no date, the same result gives the same file.
        figure.savefig(buffer, format="pdf", dpi=_PRINT_DPI, metadata={"CreationDate": None})
    return {"png": compressed, "pdf": buffer.getvalue}


def png(figure: Figure, later: Later) -> Awaited:
    return later(_drawn(figure, _SCREEN_DPI))


def png_of_grid(figure: Figure, later: Later) -> Awaited:
    """A plain grid of panels needs only one round of measuring. A `rect` would bring a second."""
    for ax in figure.axes:
        if (legend := ax.get_legend()) is not None:
            legend.set_in_layout(False)  # it lies within its panel
    figure.set_layout_engine("tight", pad=0.5, w_pad=0.8, h_pad=0.8, rect=None)
    return png(figure, later)


def finished(images: Mapping[str, Awaited]) -> dict[str, bytes]:
    return {name: image() for name, image in images.items()}


def _drawn(figure: Figure, dpi: int) -> Awaited:
    """Fix the layout and draw it. What is left is to compress the pixels, in any thread."""
    # On one canvas, the layout and the drawing share their measurements of the text.
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(dpi)
    for ax in figure.axes:
        ax.spines[:].set_in_layout(False)  # they are slow to measure, and reach past no label
    # Fitting letters to pixels is slow, and pointless at this resolution.
    with matplotlib.rc_context({"text.hinting": "no_hinting"}):
        canvas.draw()
    figure.set_layout_engine(None)
    mode = "RGB" if to_rgba(figure.get_facecolor())[3] == 1 else "RGBA"
    return partial(_compressed, Image.fromarray(np.asarray(canvas.buffer_rgba())), mode, dpi)


def _compressed(image: Image.Image, mode: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    image.convert(mode).save(buffer, "png", dpi=(dpi, dpi), compress_level=3)
    return buffer.getvalue()


@contextmanager
def _fonts_without_layout_tables() -> Iterator[None]:
    """A PDF places each glyph itself, yet most of its time goes to a font's rules for that.

    Matplotlib has no setting for the tables to leave out, so this adds to fontTools' default.
    """
    from fontTools.subset import Options

    dropped = getattr(Options, "_drop_tables_default", [])
    added = ["GPOS", "GSUB", "GDEF", "MATH", "kern"]
    dropped += added
    try:
        yield
    finally:
        for table in added:
            dropped.remove(table)
