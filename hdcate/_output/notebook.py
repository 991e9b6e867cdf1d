"""A result as a notebook shows it."""

from dataclasses import replace

from hdcate._messages import Message
from hdcate._output import summary
from hdcate._output.advice import advice
from hdcate._output.report.excerpt import excerpt
from hdcate._output.report.markup import bullets, joined, table, tag
from hdcate._output.subject import Subject
from hdcate._output.verdicts import findings
from hdcate._results.result import Result
from hdcate._results.state import CurveState


def as_html(state: CurveState, result: Result | None) -> str:
    shown = excerpt(Subject(replace(state, labels={})))  # by name, as the summary is
    facts = None if result is None else result.facts
    parts = [tag("p", tag("strong", summary.title(state)))]
    if facts is not None:
        parts.append(
            tag(
                "p",
                " ".join(
                    [
                        f"{summary.sample_line(facts)}.",
                        *facts.notes,
                        *summary.overall_lines(facts),
                    ]
                ),
            )
        )
    parts += [
        tag("p", " ".join(findings(state))),
        table(shown.header, shown.rows, shown.numeric),
        tag("p", tag("small", shown.note)),
    ]
    if facts is not None:
        parts.append(tag("p", tag("small", " ".join(summary.method_lines(state, facts)))))
    if state.warnings:
        parts += [tag("p", tag("strong", "What to distrust")), bullets(state.warnings)]
    parts += [tag("p", f"Tip: {Message(text)}") for text in (advice(result) if result else [])]
    # These classes keep MathJax from reading a name with dollar signs as a formula.
    return str(tag("div", joined(parts), class_="hdcate tex2jax_ignore mathjax_ignore"))
