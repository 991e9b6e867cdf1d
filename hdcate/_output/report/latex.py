"""The band as a LaTeX table."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable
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
        "≈": r"$\approx$",
        "≠": r"$\ne$",
        **{sign: rf"\textsubscript{{{k}}}" for k, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
        **{sign: rf"\textsuperscript{{{k}}}" for k, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
        "⁺": r"\textsuperscript{+}",
        "⁻": r"\textsuperscript{$-$}",
    }
)
# A Greek letter on its own is a symbol, as in "β-blocker". Those that look Latin have no name.
_SYMBOL = re.compile(r"(?<![Ά-ώ])[α-ξπρσ-ωΓΔΘΛΞΠΣΦΨΩ](?![Ά-ώ])")
_LONGEST_LABEL, _SHORTEST, _LINES_OF_A_GROUP = 32, 13, 5
_ROOM = {False: (72, 38), True: (88, 46)}  # letters and lines of an article, by whether it is small
_SPREAD = r"@{\extracolsep{\fill}}"
_SHRINK = (
    r"\providecommand{\resizebox}[3]{\makebox[\linewidth]{#3}}%"
    "\n"
    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
)


def escaped(text: str) -> str:
    text = re.sub(r"([-,'])(?=\1)", r"\1{}", text.translate(_ESCAPES))
    return _SYMBOL.sub(_greek, text)


def _greek(letter: re.Match[str]) -> str:
    name = unicodedata.name(letter[0]).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.capitalize() if letter[0].isupper() else name.lower()}$"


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
    """As wide as the text. A wider one shrinks, and a longer one than a page goes on in another."""
    widths = [max(map(len, cells)) for cells in zip(*shown.rows, strict=True)]
    widths[0] = min(widths[0], _LONGEST_LABEL)
    header = [_lines(cell, max(w, _SHORTEST)) for cell, w in zip(shown.header, widths, strict=True)]
    letters = sum(max(w, *map(len, cell)) + 2 for cell, w in zip(header, widths, strict=True))
    most_letters, most_lines = _ROOM[small]
    begin, end = (
        rf"\begin{{tabular*}}{{\linewidth}}{{{_SPREAD}{alignment}@{{}}}}",
        r"\end{tabular*}",
    )
    if letters > most_letters:
        begin, end = rf"{_SHRINK}{{\begin{{tabular}}{{@{{}}{alignment}@{{}}}}", r"\end{tabular}}"
    head = _row(_stacked(cell, "b", side) for cell, side in zip(header, alignment, strict=True))
    lines = [
        r"% Needs \usepackage{booktabs}, and XeLaTeX or LuaLaTeX for names in other scripts.",
        *[r"% With \usepackage{graphicx} it shrinks to fit."] * (letters > most_letters),
        *(f"% Warning: {escaped(text)}" for text in shown.warnings),
    ]
    pages, title = _pages(shown, most_lines), escaped(shown.title)
    for page in pages:
        caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{title} (continued)}}"
        if page is pages[0]:
            caption = rf"\caption{{{title}}}" + rf"\label{{{label}}}" * (label is not None)
        note = [r"\par\smallskip", rf"\parbox{{\linewidth}}{{\footnotesize {escaped(shown.note)}}}"]
        lines += [
            r"\begin{table}" + "[p]" * (len(pages) > 1),
            r"\centering" + r"\footnotesize" * small + r"\setlength{\tabcolsep}{4pt}",
            *(caption, r"\smallskip", begin, r"\toprule", head, *page, r"\bottomrule", end),
            *note * (page is pages[-1]),
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _pages(shown: Layout, most_lines: int) -> list[list[str]]:
    """Near the end of a page, no new heading is begun."""
    pages: list[list[str]] = [[]]
    used = 0
    for rows in shown.sections:
        for k, (label, *cells) in enumerate(rows):
            is_heading = bool(label[:1].strip())
            if used >= most_lines - _LINES_OF_A_GROUP * is_heading:
                pages, used = [*pages, []], 0
            lines = _lines(label, _LONGEST_LABEL)
            first = r"\quad " * label.startswith("  ") + _stacked(lines, "t", "l")
            pages[-1] += [r"\midrule"] * (not k or not used) + [_row([first, *map(escaped, cells)])]
            used += len(lines)
    return pages


def _lines(text: str, width: int) -> list[str]:
    return textwrap.wrap(text.strip(), width, break_long_words=False) or [""]


def _stacked(lines: list[str], anchor: str, side: str) -> str:
    text = r"\\".join(map(escaped, lines))
    return (
        rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"
        if lines[1:]
        else text
    )


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
