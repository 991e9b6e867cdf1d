"""Render a report's files, and then write them."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from hdcate._errors import InputError
from hdcate._files import PathLike, as_path, csv_text, write_together
from hdcate._results.fit import Fit
from hdcate._results.plots import figure_of
from hdcate._results.report.latex import latex_table
from hdcate._results.report.page import page
from hdcate._results.saving import as_bytes, as_saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGES = (".html", ".htm")
_NOT_FOLDERS = (".pdf", ".png", ".tex", ".csv", ".json", ".md", ".txt", ".doc", ".docx")
_PRINT_DPI, _SCREEN_DPI = 300, 150


def write_report(fit: Fit, path: PathLike) -> Path:
    page_path, prefix = _place(as_path(path))
    fit = as_saved(fit, with_rows=False)  # a report is for sharing
    saved, figure = as_bytes(fit), figure_of(fit)
    png = _image(figure, "png", _PRINT_DPI)
    checks = _image(fit.diagnostics()._figure(), "png", _SCREEN_DPI)
    companions = {
        "band.csv": _encoded(csv_text(fit.band())),
        "figure.png": png,
        "figure.pdf": _image(figure, "pdf", _PRINT_DPI),
        "table.tex": _encoded(latex_table(fit._state, fit._facts)),
        "fit.json": saved,
    }
    files = {page_path.with_name(prefix + name): data for name, data in companions.items()}
    files[page_path] = _encoded(page(fit, png, checks))
    try:
        page_path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {str(page_path.parent)!r}: {error.strerror}. Choose another."
        ) from error
    write_together(files)
    return page_path


def _place(path: Path) -> tuple[Path, str]:
    """The page, and what the other files' names start with."""
    if path.suffix.lower() in _PAGES and not path.is_dir():
        # Not the stem alone: births.html must not replace births.csv, nor paper.html paper.tex.
        return path, f"{path.stem}-"
    if not path.is_dir() and (path.exists() or path.suffix.lower() in _NOT_FOLDERS):
        raise InputError(
            f"A report cannot be written to {str(path)!r}. Give a folder, or a name that ends in "
            ".html. The figure, the tables and the saved result go beside the page."
        )
    return path / "report.html", ""


def _image(figure: "Figure", kind: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    # Without a date in it, the same result gives the same file.
    metadata = {"CreationDate": None} if kind == "pdf" else None
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
    return buffer.getvalue()


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")
