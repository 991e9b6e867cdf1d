"""A result as a notebook shows it."""

from dataclasses import replace

from hdcate._messages import Message
from hdcate._output import summary
from hdcate._output.advice import advice
from hdcate._output.report.excerpt import excerpt
from hdcate._output.report.markup import bullets, joined, table, tag
from hdcate._output.subject import Subject
from hdcate._output.verdicts import findings
from hdcate._results.hypotheses import Tester


def as_html(subject: Subject) -> str:
    state, record = subject.state, subject.record
    shown = excerpt(Subject(replace(state, labels={})))  # by name, as the summary is
    parts = [tag("p", tag("strong", summary.title(state)))]
    if record is not None:
        sample = [f"{summary.sample_line(record)}.", *record.notes, *summary.overall_lines(record)]
        parts.append(tag("p", " ".join(sample)))
    parts += [
        tag(
            "p",
            " ".join(
                [*summary.curve_overall_lines(state), *findings(Tester(state), record=record)]
            ),
        ),
        table(shown.header, shown.rows, shown.numeric),
        tag("p", tag("small", shown.note)),
    ]
    if record is not None:
        parts.append(tag("p", tag("small", " ".join(summary.method_lines(record)))))
    if state.warnings:
        parts += [tag("p", tag("strong", "What to distrust")), bullets(state.warnings)]
    parts += [tag("p", f"Tip: {Message(text)}") for text in (advice(record) if record else [])]
    # These classes keep MathJax from reading a name with dollar signs as a formula.
    return str(tag("div", joined(parts), class_="hdcate tex2jax_ignore mathjax_ignore"))
