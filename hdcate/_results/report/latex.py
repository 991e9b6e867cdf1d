"""The band as a LaTeX table."""

import re

from hdcate._results import summary
from hdcate._results.report.excerpt import excerpt
from hdcate._results.state import CurveState, Facts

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
    }
)


def escaped(text: str) -> str:
    return re.sub(r"([-,'])(?=\1)", r"\1{}", text.translate(_ESCAPES))


def latex_table(state: CurveState, facts: Facts) -> str:
    shown = excerpt(state)
    rows = [
        [
            cell.replace("-", "−") if is_number else cell
            for cell, is_number in zip(row, shown.numeric, strict=True)
        ]
        for row in shown.rows
    ]
    notes = [f"{summary.sample_line(facts)}.", f"{facts.ate}.", shown.note]
    notes[1] = re.sub(r"-(?=\d)", "−", notes[1])
    lines = [
        r"% Needs \usepackage{booktabs}. Names outside the Latin script need XeLaTeX or LuaLaTeX.",
        *(f"% Warning: {escaped(text)}" for text in state.warnings),
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escaped(summary.title(state))}}}",
        r"\smallskip",
        rf"\begin{{tabular}}{{{''.join('lr'[is_number] for is_number in shown.numeric)}}}",
        r"\toprule",
        _row(shown.header),
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\par\smallskip",
        rf"\parbox{{0.8\linewidth}}{{\footnotesize {escaped(' '.join(notes))}}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: list[str]) -> str:
    return " & ".join(map(escaped, cells)) + r" \\"
