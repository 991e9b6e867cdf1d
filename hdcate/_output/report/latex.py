"""The band as a LaTeX table."""

import re
from dataclasses import replace

from hdcate._errors import InputError
from hdcate._files import PathLike, as_path, write_atomically
from hdcate._options import flag
from hdcate._output import summary
from hdcate._output.report.excerpt import excerpt
from hdcate._output.specifications import Layout
from hdcate._output.subject import Subject
from hdcate._own_files import require_ours, signed
from hdcate._results.record import Record

_ESCAPES = str.maketrans(
    {
        **{special: "\\" + special for special in "#$%&_{}"},
        # In braces, these are not read as an option of the previous row's \\, nor as a ligature.
        **{special: "{" + special + "}" for special in "[]*`"},
        **dict.fromkeys(map(chr, [*range(32), *range(127, 160)]), " "),
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "−": "$-$",
        "∞": r"$\infty$",
    }
)


def escaped(text: str) -> str:
    return re.sub(r"([-,'])(?=\1)", r"\1{}", text.translate(_ESCAPES))


def latex_table(subject: Subject, record: Record, level: float = 0.95) -> str:
    shown = excerpt(subject, level)
    writers = [_with_minus if is_number else str for is_number in shown.numeric]
    rows = [[write(cell) for write, cell in zip(writers, row, strict=True)] for row in shown.rows]
    overall = [] if subject.record is None else summary.overall_lines(record, level)
    notes = [f"{summary.sample_line(record)}.", *map(_with_minus, overall), *record.notes]
    table = replace(shown, sections=[rows], note=" ".join([*notes, shown.note]))
    return _table(table, "".join("lr"[is_number] for is_number in shown.numeric))


def latex_comparison(
    shown: Layout, caption: str | None, label: str | None, small: bool = False
) -> str:
    if label is not None and not re.fullmatch(r"[\w:./-]+", str(label)):
        raise InputError(f"label={label!r} is no key for LaTeX. Use one such as 'tab:effects'.")
    sections = [
        [[re.sub(r"(?<== )-(?=\d)", "−", term), *map(_with_minus, cells)] for term, *cells in rows]
        for rows in shown.sections
    ]
    shown = replace(shown, title=str(caption or shown.title), sections=sections)
    return _table(shown, "l" + "c" * (len(shown.header) - 1), label, small)


def signed_latex(text: str, path: PathLike | None, overwrite: bool) -> str:
    """With its checksum, and written to any path."""
    data = signed(text.encode("utf-8", "backslashreplace"), "% {}")
    if path is not None:
        if not flag("overwrite", overwrite):
            require_ours(as_path(path))
        write_atomically(as_path(path), data)
    return data.decode()


def _with_minus(text: str) -> str:
    return re.sub(r"(?<!\w)-(?=[\d∞])", "−", text)


def _table(shown: Layout, alignment: str, label: str | None = None, small: bool = False) -> str:
    lines = [
        r"% Needs \usepackage{booktabs}, and XeLaTeX or LuaLaTeX for names in other scripts.",
        *(f"% Warning: {escaped(text)}" for text in shown.warnings),
        r"\begin{table}",
        r"\centering" + r"\footnotesize\setlength{\tabcolsep}{4pt}" * small,
        rf"\caption{{{escaped(shown.title)}}}" + rf"\label{{{label}}}" * (label is not None),
        r"\smallskip",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _row(shown.header),
        *(line for rows in shown.sections for line in (r"\midrule", *map(_row, rows))),
        r"\bottomrule",
        r"\end{tabular}",
        r"\par\smallskip",
        rf"\parbox{{0.8\linewidth}}{{\footnotesize {escaped(shown.note)}}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: list[str]) -> str:
    return re.sub(r"^  (?=[^ &])", r"\\quad ", " & ".join(map(escaped, cells))) + r" \\"
