"""A result as a notebook shows it."""

from hdcate._results import summary
from hdcate._results.report.excerpt import excerpt
from hdcate._results.report.markup import bullets, joined, table, tag
from hdcate._results.state import CurveState, Facts


def as_html(state: CurveState, facts: Facts | None) -> str:
    shown = excerpt(state)
    parts = [tag("p", tag("strong", summary.title(state)))]
    if facts is not None:
        parts.append(tag("p", f"{summary.sample_line(facts)}. {facts.ate}."))
    parts += [
        tag("p", " ".join(summary.findings(state))),
        table(shown.header, shown.rows, shown.numeric),
        tag("p", tag("small", shown.note)),
    ]
    if facts is not None:
        parts.append(tag("p", tag("small", " ".join(summary.method_lines(state, facts)))))
    if state.warnings:
        parts += [tag("p", tag("strong", "What to distrust")), bullets(state.warnings)]
    # These classes keep MathJax from reading a name with dollar signs as a formula.
    return str(tag("div", joined(parts), class_="hdcate tex2jax_ignore mathjax_ignore"))
