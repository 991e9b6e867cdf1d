"""Render a report's files, and then write them."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hdcate._errors import HdcateWarning, InputError
from hdcate._files import PathLike, as_path, csv_text, write_together
from hdcate._output.labels import displayed
from hdcate._output.plots import figure_of
from hdcate._output.plots.checks import diagnostics_figure
from hdcate._output.plots.screen import screen_figure
from hdcate._output.report.latex import latex_table
from hdcate._output.report.page import page, shape_tests
from hdcate._output.saving.derived import as_saved
from hdcate._output.saving.document import as_bytes
from hdcate._results.bands import band
from hdcate._results.hypotheses import Tester
from hdcate._results.result import Result
from hdcate._results.state import CurveState
from hdcate._threads import beside, managed_threads

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGES = (".html", ".htm")
_NOT_FOLDERS = (".pdf", ".png", ".tex", ".csv", ".json", ".md", ".txt", ".doc", ".docx")
_PRINT_DPI, _SCREEN_DPI = 300, 150
_SAVING: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},  # so that the same result gives the same file
    "png": {"pil_kwargs": {"compress_level": 3}},
}


def write_report(
    result: Result, path: PathLike, level: float = 0.95, with_ratio: bool = False
) -> Path:
    page_path, prefix = place_of(as_path(path))
    ratio = _ratio_of(result, with_ratio)
    result = as_saved(result, with_rows=False)  # a report is for sharing
    tester = Tester(displayed(result.state))
    # Matplotlib holds the interpreter, which the arithmetic and the compression hardly need.
    with managed_threads(), beside(lambda: (as_bytes(result), shape_tests(tester))) as finished:
        companions, images = _drawn(result, level, ratio, with_ratio)
        companions["fit.json"], _ = finished()
    files = {page_path.with_name(prefix + name): data for name, data in companions.items()}
    files[page_path] = _encoded(page(result, level, images, ratio, tester))
    try:
        page_path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {str(page_path.parent)!r}: {error.strerror}. Choose another."
        ) from error
    write_together(files)
    return page_path


def _drawn(
    result: Result, level: float, ratio: CurveState | None, with_ratio: bool
) -> tuple[dict[str, bytes], dict[str, bytes]]:
    """The files beside the page, and the images in it."""
    companions = _curve_files(result, None, level)
    checks = diagnostics_figure(result.state, result.facts, result.diagnostics(), shown=False)
    images = {"effect": companions["figure.png"], "diagnostics": _image(checks, "png", _SCREEN_DPI)}
    if ratio is not None and with_ratio:
        companions |= {f"ratio-{k}": v for k, v in _curve_files(result, ratio, level).items()}
        images["ratio"] = companions["ratio-figure.png"]
    elif ratio is not None:
        images["ratio"] = _image(figure_of(result, level, ratio), "png", _SCREEN_DPI)
    if isinstance(result.kept.get("screen"), dict) and len(result.screen()) > 1:
        images["screen"] = _image(screen_figure(result.screen()), "png", _SCREEN_DPI)
    return companions, images


def _ratio_of(result: Result, asked: bool) -> CurveState | None:
    """Unasked, only the risk ratio, and only where there is one."""
    if not asked and result.state.quantity.possible is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HdcateWarning)  # the page shows them
            found = replace(result, kept=dict(result.kept)).ratio()
    except InputError:
        if asked:
            raise
        return None
    is_wanted = asked or found.quantity.noun == "risk ratio"
    return replace(found, labels=result.state.labels) if is_wanted else None


def _curve_files(result: Result, curve: CurveState | None, level: float) -> dict[str, bytes]:
    state, figure = curve or result.state, figure_of(result, level, curve)
    return {
        "band.csv": _encoded(csv_text(band(state, level, "two-sided", "uniform"))),
        "figure.png": _image(figure, "png", _PRINT_DPI),
        "figure.pdf": _image(figure, "pdf", _PRINT_DPI),
        "table.tex": _encoded(latex_table(displayed(state), result.facts, level)),
    }


def place_of(path: Path) -> tuple[Path, str]:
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
    if (engine := figure.get_layout_engine()) is not None:
        # Left to savefig, each layout would cost a whole drawing.
        figure.set_dpi(dpi)
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format=kind, dpi=dpi, **_SAVING[kind])
    return buffer.getvalue()


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")
