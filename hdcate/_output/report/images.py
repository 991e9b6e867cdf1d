"""Figures as the bytes of image files."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from PIL import Image

_PRINT_DPI, _SCREEN_DPI = 300, 150


def printed_images(figure: Figure) -> dict[str, bytes]:
    images, buffer = {"png": png(figure, _PRINT_DPI)}, io.BytesIO()
    with _fonts_without_layout_tables():
        # With no date, the same result gives the same file.
        figure.savefig(buffer, format="pdf", dpi=_PRINT_DPI, metadata={"CreationDate": None})
    return images | {"pdf": buffer.getvalue()}


def png(figure: Figure, dpi: int = _SCREEN_DPI) -> bytes:
    """It fixes the figure's layout."""
    # On one canvas, the layout and the drawing share their measurements of the text.
    canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
    figure.set_dpi(dpi)
    canvas.draw()
    figure.set_layout_engine(None)
    image = Image.fromarray(np.asarray(canvas.buffer_rgba()))
    image = image.convert("RGB") if to_rgba(figure.get_facecolor())[3] == 1 else image
    image.save(buffer, "png", dpi=(dpi, dpi), compress_level=3)
    return buffer.getvalue()


def png_of_grid(figure: Figure) -> bytes:
    """A plain grid of panels needs only one round of measuring, where nested ones need two."""
    figure.set_layout_engine("tight", pad=0.5, w_pad=0.8, h_pad=0.8)
    return png(figure)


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
