"""The report's web page. It holds its own figures and styles, and no script."""

import base64
import contextlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import AbsentError, InputError, counted
from hdcate._output import screen, summary
from hdcate._output.confounding import bounds_lines, robustness_sentence
from hdcate._output.findings import FINDINGS
from hdcate._output.first_stage import balance_title
from hdcate._output.labels import displayed
from hdcate._output.report.bars import balance_bars, screen_bars
from hdcate._output.report.excerpt import excerpt
from hdcate._output.report.markup import Html, bullets, joined, table, tag
from hdcate._output.report.methods import methods_paragraph
from hdcate._output.report.sources import references
from hdcate._output.report.style import STYLE
from hdcate._output.specifications import Layout
from hdcate._output.subject import Subject
from hdcate._output.trial_tables import INDENT
from hdcate._output.verdicts import findings
from hdcate._results import remembered
from hdcate._results.hypotheses import Tester, short_p
from hdcate._results.intervals import percent, rounded
from hdcate._results.ranking import GROUPS
from hdcate._results.record import Record

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NULLS = ("zero", "constant", "linear", "never-positive", "never-negative")
_UNIFORM = (
    "The {} uniform band is built to cover the true effect at all grid points at once, so it can "
    "be used to judge the shape."
)
_ROWS_OPEN, _MOST_ROWS = 12, 1000
_MODELS = {
    "untreated": "Outcome, untreated",
    "treated": "Outcome, treated",
    "propensity": "Propensity",
}


def page(
    record: Record,
    level: float,
    images: dict[str, bytes],
    further: dict[str, Subject],
    tester: Tester,
    baseline: Layout | None = None,
) -> str:
    """`further` may have the "asked" result, "events", "ratio" and "gain". `images` has one for
    each of them and for the "effect", and may have the "diagnostics"."""
    title = summary.title(tester.state)
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        tag("style", Html(STYLE)),
    ]
    sections: dict[str, Any] = {
        **_further(further.get("asked"), record, level, images.get("asked", b"")),
        **_further(further.get("events"), record, level, images.get("events", b"")),
        "Findings": _findings(tester, record, level, images["effect"]),
        **_further(further.get("ratio"), record, level, images.get("ratio", b"")),
        "Sorted groups": [] if record.ranking is None else _groups(record, level),
        **_further(further.get("gain"), record, level, images.get("gain", b"")),
        "Tests": shape_tests(tester),
        "Which columns matter": _screen(record),
        "Baseline characteristics": baseline and _baseline(baseline),
        "Diagnostics": _diagnostics(record, images.get("diagnostics")),
        "Selected controls": _selected(record),
        "Settings": [_settings(record.flat_settings)],
        "Methods": _methods(record, level),
    }
    body = [
        tag("header", tag("h1", title), tag("p", summary.sample_line(record))),
        *(
            tag("section", joined([tag("h2", name), *parts]), id=name.lower().replace(" ", "-"))
            for name, parts in sections.items()
            if parts
        ),
    ]
    whole = [tag("head", joined(head)), tag("body", tag("main", joined(body)))]
    return f"<!DOCTYPE html>\n{tag('html', joined(whole), lang='en')}\n"


def _findings(tester: Tester, record: Record, level: float, png: bytes) -> list[Html]:
    state = tester.state
    robustness = [robustness_sentence(value) for value in [record.robustness_value] if value]
    lines = [*record.notes, *summary.overall_lines(record, level), *findings(tester, level, record)]
    return [
        bullets([*lines, *robustness]),
        _cautions(state.warnings) if state.warnings else _note("The fit raised no warnings."),
        *_curve(Subject(state), record, level, png),
    ]


def _further(
    subject: Subject | None, record: Record, level: float, png: bytes
) -> dict[str, list[Html]]:
    if subject is None:
        return {}
    state, heading = displayed(subject.state), subject.state.quantity.noun.capitalize()
    heading = "Event study" if state.base is not None else "Cohorts" if state.counts else heading
    new = [w for w in (subject.bounds or state).warnings if w not in record.curve.warnings]
    lines = bounds_lines(subject.bounds) if subject.bounds else findings(Tester(state), level)
    lines[:0] = summary.curve_overall_lines(state, level)
    parts = [bullets(lines), *[_cautions(new)] * bool(new), *_curve(subject, record, level, png)]
    return {"Sensitivity" if subject.bounds else heading: parts}


def _groups(record: Record, level: float) -> list[Html]:
    """A column for each group, so that its many means run down the page."""
    groups = remembered.groups(record, GROUPS, level)
    rows = [[name, *_cells(column)] for name, column in groups.drop(columns="group").items()]
    header = ["Group", *map(str, groups["group"])]
    return [
        _scrolling(table(header, rows[:_MOST_ROWS], [False] + [True] * len(groups))),
        _note(
            f"Group 1 ranks lowest. The {percent(level)} intervals hold for all groups at once. "
            "The means say who is in each group, and not which column causes the effect to differ."
        ),
    ]


def _cautions(warnings: Iterable[str]) -> Html:
    return tag("div", tag("h3", "What to distrust"), bullets(warnings), class_="warnings")


def _curve(subject: Subject, record: Record, level: float, png: bytes) -> list[Html]:
    axes, shown = subject.state.axes, excerpt(subject, level)
    about = _UNIFORM if axes else "With its {} interval."
    width = "wide" if len(record.bandwidth) > 1 or len(axes) > 2 else "narrow"
    return [
        _figure(png, f"{shown.title}. {about.format(percent(level))}", width),
        _scrolling(table(shown.header, shown.rows, shown.numeric)),
        _note(shown.note),
    ]


def shape_tests(tester: Tester) -> list[Html]:
    requests: list[tuple[str, Any]] = [(null, None) for null in _NULLS]
    for axis in tester.state.axes:
        requests += [("increasing", axis.name), ("decreasing", axis.name)]
    rows = []
    for null, along in requests:
        with contextlib.suppress(InputError):  # such as "linear", across groups
            test = tester.test(null, along=along)
            rows.append((test.null, f"{test.statistic:z.2f}", short_p(test.p_value)))
    return [
        _scrolling(table(["Null hypothesis", "Statistic", "p"], rows, [False, True, True])),
        _note(
            "A small p-value is evidence against the null. A large one does not show that the null "
            "is true. Each allows for the whole grid, but not for the other tests in this table."
        ),
    ]


def _screen(record: Record) -> list[Html]:
    if "screen" not in record.derived.tables or len(tested := remembered.screen(record)) < 2:
        return []
    return [tag("p", screen.verdict(tested)), *_with_bars(*screen_bars(tested))]


def _with_bars(bars: Html, note: str) -> list[Html]:
    return [tag("div", bars, class_="scroll bars"), _note(note)]


def _baseline(shown: Layout) -> list[Html]:
    rows = [
        [tag("span", label.strip(), class_="level") if label.startswith(INDENT) else label, *cells]
        for label, *cells in shown.rows
    ]
    return [_scrolling(table(shown.header, rows, shown.numeric)), _note(shown.note)]


def _diagnostics(record: Record, png: bytes | None) -> list[Html]:
    try:
        every = remembered.diagnostics(record)
    except AbsentError:
        return []
    if not (tables := {name: every[name] for name in FINDINGS if name in every}):
        return []
    parts = [bullets(FINDINGS[name](table, record) for name, table in tables.items())]
    if png is not None:
        width = "wide" if "support" in tables else "narrow"
        parts.append(_figure(png, "Checks of the data and the models behind the band.", width))
    for name, frame in tables.items():
        heading = name.replace("_", " ").capitalize()
        if name == "balance":
            title, bars = balance_title(frame), _with_bars(*balance_bars(frame))
            parts.append(tag("details", tag("summary", title), *bars, open=""))
            if title == heading:  # the bars show every term
                continue
        parts.append(_folded(heading, frame))
    return parts


def _selected(record: Record) -> list[Html]:
    if (settings := record.settings.scoring) is None:
        return []
    selected = record.tables["selected"]
    if selected.empty:
        return [tag("p", "This first stage reports no selected terms.")]
    counts = pd.crosstab(selected["term"], selected["model"])
    models = list(dict.fromkeys(selected["model"]))
    rows = counts.loc[record.selected_union(), models].rename(columns=_MODELS)
    fits = counted(settings.folds, "fold")
    fits += f" in each of {settings.repeats} splits" * (settings.repeats > 1)
    fits += " in each group" * settings.per_group
    note = f"How many fits of each model kept the term. There is one fit for each fold: {fits}."
    if settings.first_stage in ("auto", "lasso-ridge"):
        note += " The outcome models also hold all other terms, under a ridge penalty."
    if "candidates" in record.tables:
        note += " These are the terms of the stack's linear candidate."
    heading = f"{len(rows):,} of {counted(record.n_terms or 0, 'term')}"
    return [_folded(heading, rows.rename_axis("Term").reset_index(), 25), _note(note)]


def _settings(settings: dict[str, Any]) -> Html:
    rows = [(tag("code", name), _setting(value)) for name, value in settings.items()]
    return _scrolling(table(["Option", "As used"], rows, [False, False]))


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + "; ".join(f"{name}: {_setting(v)}" for name, v in value.items()) + ")"
    if isinstance(value, list):
        return ", ".join(map(_setting, value)) or "None"
    return str(value)


def _methods(record: Record, level: float) -> list[Html]:
    paragraph = methods_paragraph(record, level)
    return [tag("p", paragraph), tag("h3", "References"), bullets(references(paragraph))]


def _folded(heading: str, frame: pd.DataFrame, rows_open: int = _ROWS_OPEN) -> Html:
    """A long table starts closed."""
    shown = frame.head(_MOST_ROWS).reset_index(drop=True)
    numeric = [dtype.kind in "fiu" for dtype in frame.dtypes]
    columns = [_cells(column) for _, column in shown.items()]
    parts = [_scrolling(table(list(frame.columns), zip(*columns, strict=True), numeric))]
    if len(shown) < len(frame):
        parts.append(_note(f"The first {len(shown):,} rows. The saved result has them all."))
    if len(frame) <= rows_open:
        return tag("details", tag("summary", heading), *parts, open="")
    return tag("details", tag("summary", f"{heading} ({counted(len(frame), 'row')})"), *parts)


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "M":
        return column.astype(str).tolist()
    if column.dtype.kind != "f":
        return [str(value) for value in column.tolist()]
    values = column.to_numpy(float, na_value=np.nan)
    is_finite, sizes = np.isfinite(values), np.abs(values)
    finite = values[is_finite]
    is_whole = (finite == finite.round()).all()
    spread = 100 if is_whole else float(max(np.ptp(finite), sizes[is_finite].max() / 10))
    # A long column shares its decimals. A short one may mix units, as grams and a share.
    mixes_units = column.name == "rmse" or (len(column) <= 3 and not is_whole)
    scales = np.where(mixes_units & is_finite & (values != 0), sizes, spread)
    pairs = zip(values.tolist(), scales.tolist(), strict=True)
    return ["–" if math.isnan(v) else rounded(v, s) for v, s in pairs]


def _figure(png: bytes, caption: str, style: str) -> Html:
    source = "data:image/png;base64," + base64.b64encode(png).decode("ascii")
    image = tag("img", src=source, alt=caption, class_=style)
    return tag("figure", _scrolling(image), tag("figcaption", caption))


def _scrolling(content: Html) -> Html:
    return tag("div", content, class_="scroll")


def _note(text: str) -> Html:
    return tag("p", text, class_="note")
