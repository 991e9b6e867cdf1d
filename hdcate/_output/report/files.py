"""Render a report's files, and then write them."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from hdcate._errors import AbsentError, InputError, unwarned
from hdcate._files import csv_text
from hdcate._input.axes import SINCE
from hdcate._locks import process_lock
from hdcate._memory import uncollected
from hdcate._output.labels import displayed
from hdcate._output.plots import figure_of
from hdcate._output.plots.checks import diagnostics_figure
from hdcate._output.report.images import Awaited, finished, png, png_of_grid, printed_images
from hdcate._output.report.latex import latex_table
from hdcate._output.report.page import page, shape_tests
from hdcate._output.saving.derived import as_saved
from hdcate._output.saving.document import as_bytes, holds_with_rows, require_replaceable
from hdcate._output.saving.privacy import Masks
from hdcate._output.subject import Subject
from hdcate._output.trial_tables import reported_baseline
from hdcate._own_files import require_ours, signed, write_over
from hdcate._results import remembered
from hdcate._results.hypotheses import Tester
from hdcate._results.record import Record
from hdcate._results.state import CurveState
from hdcate._threads import Later, managed_threads, second_thread

_CURVE_FILES = ("band.csv", "figure.png", "figure.pdf", "table.tex")
TABLE_FILES = (
    *(f"subgroups.{kind}" for kind in ("csv", "tex", "png", "pdf")),
    "baseline.csv",
    "baseline.tex",
)
_SHOWN_AS_TABLES = ("balance", "model_fit")
_PAGES = (".html", ".htm")
_NOT_FOLDERS = (".pdf", ".png", ".tex", ".csv", ".json", ".md", ".txt", ".doc", ".docx")


def write_report(
    record: Record,
    path: Path,
    level: float = 0.95,
    with_ratio: bool = False,
    overwrite: bool = False,
    asked: Subject | None = None,
    cost: float = 0.0,
    tables: Mapping[str, bytes] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Path:
    """A further result that was `asked` for leads the page, and fills the files beside it.

    `tables` are more files for beside it, among the `TABLE_FILES`.
    A ranking's page has its gain, net of `cost`. `labels` have been checked.
    """
    page_path, prefix = _place_of(path)
    saved = page_path.with_name(f"{prefix}fit.json")
    keeps_saved = holds_with_rows(saved, record)
    if not overwrite:
        check_place(path, with_ratio, keeps_saved, tables or ())
    labels = {**record.curve.labels, **(labels or {})}
    of_curve = {name: labels[name] for name in record.curve.labels}
    record = replace(record, curve=replace(record.curve, labels=of_curve))
    masks, further = Masks(record), {}
    if asked is not None:
        state = replace(asked.state, labels=of_curve)
        further["asked"] = Subject(masks.over(state), bounds=masks.over(asked.bounds))
    if (ratio := _ratio_of(record, with_ratio)) is not None:
        further["ratio"] = Subject(masks.over(ratio))
    if record.ranking is not None and (asked is None or asked.state.random is None):
        gain = replace(remembered.gain(record, cost), labels=record.curve.labels)
        further["gain"] = Subject(masks.over(gain))
    with_rows, record = record, as_saved(record, with_rows=False)  # a report is for sharing
    is_asked = asked is not None and asked.state.base is not None
    if SINCE in record.derived.curves and not is_asked:
        further["events"] = Subject(remembered.event_study(record))
    tester = Tester(displayed(record.curve))
    # Matplotlib holds the interpreter, which the arithmetic and the compression hardly need.
    with managed_threads(), second_thread() as later:
        saving = later(lambda: (as_bytes(record), shape_tests(tester)))
        with process_lock("drawing"):
            beside, drawn = _drawn(record, level, further, with_ratio, later)
        baseline = None if record.ranking else reported_baseline(with_rows, labels)
        companions, images, (document, _) = finished(beside), finished(drawn), saving()
    companions |= tables or {}
    files = {page_path.with_name(prefix + name): data for name, data in companions.items()}
    text = _encoded(page(record, level, images, further, tester, baseline))
    files[page_path] = signed(text, "<!-- {} -->", companions.values())
    files |= {} if keeps_saved else {saved: document}
    try:
        page_path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {str(page_path.parent)!r}: {error.strerror}. Choose another."
        ) from error
    write_over(page_path, files, companions_of(path, True, TABLE_FILES))
    return page_path


def check_place(
    path: Path, with_ratio: bool, keeps_saved: bool = False, tables: Iterable[str] = ()
) -> None:
    """Refuse a report that would cost the user a file."""
    page_path, prefix = _place_of(path)
    require_ours(page_path, companions_of(path, with_ratio, tables))
    if not keeps_saved:
        require_replaceable(page_path.with_name(f"{prefix}fit.json"), with_rows=False)


def companions_of(path: Path, with_ratio: bool, tables: Iterable[str] = ()) -> list[Path]:
    page_path, prefix = _place_of(path)
    prefixes = [prefix, f"{prefix}ratio-"][: 1 + with_ratio]
    names = [start + name for start in prefixes for name in _CURVE_FILES]
    return [page_path.with_name(name) for name in (*names, *(prefix + name for name in tables))]


@uncollected()
def _drawn(
    record: Record, level: float, further: dict[str, Subject], with_ratio: bool, later: Later
) -> tuple[dict[str, Awaited], dict[str, Awaited]]:
    """The files beside the page, and the images in it."""
    subjects = {"effect": Subject(record.curve, record)} | further
    prefixes = {"asked" if "asked" in further else "effect": ""}
    prefixes |= {"ratio": "ratio-"} if with_ratio else {}
    companions: dict[str, Awaited] = {}
    images = {}
    for name, subject in subjects.items():
        if name in prefixes:
            curve_files = _curve_files(record, subject, level, later)
            companions |= {prefixes[name] + file: data for file, data in curve_files.items()}
            images[name] = curve_files["figure.png"]
        else:
            images[name] = png(figure_of(subject, level), later)
    with contextlib.suppress(AbsentError):  # as for a panel with no by column
        figure = diagnostics_figure(record, shown=False, without=_SHOWN_AS_TABLES)
        images["diagnostics"] = png_of_grid(figure, later)
    return companions, images


def _ratio_of(record: Record, asked: bool) -> CurveState | None:
    """Unasked, only the risk ratio, and only where there is one."""
    if not asked and (record.curve.quantity.possible is None or record.ranking is not None):
        return None
    try:
        with unwarned():  # the page shows them
            ratio = remembered.ratio(replace(record, derived=record.derived.copy()))
    except InputError:
        if asked:
            raise
        return None
    is_wanted = asked or ratio.quantity.noun == "risk ratio"
    return replace(ratio, labels=record.curve.labels) if is_wanted else None


def _curve_files(
    record: Record, subject: Subject, level: float, later: Later
) -> dict[str, Awaited]:
    contents = (
        lambda: _encoded(csv_text(subject.band(level))),
        *printed_images(figure_of(subject, level), later).values(),
        lambda: _encoded(latex_table(subject, record, level)),
    )
    return dict(zip(_CURVE_FILES, contents, strict=True))


def _place_of(path: Path) -> tuple[Path, str]:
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


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")
