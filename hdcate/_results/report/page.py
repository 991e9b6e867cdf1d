"""The report's web page. It holds its own figures and styles, and no script."""

import base64
import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import InputError, counted
from hdcate._results import summary
from hdcate._results.diagnostics import _FINDINGS
from hdcate._results.fit import Fit
from hdcate._results.hypotheses import p_in_words, run_test
from hdcate._results.intervals import rounded
from hdcate._results.report.excerpt import excerpt
from hdcate._results.report.markup import Html, bullets, joined, table, tag
from hdcate._results.report.methods import methods_paragraph, references
from hdcate._results.report.style import STYLE
from hdcate._results.state import CurveState, draws_of

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NULLS = ("zero", "constant", "linear", "never-positive", "never-negative")
_ROWS_OPEN, _MOST_ROWS = 12, 1000
_MODELS = {
    "untreated": "Outcome, untreated",
    "treated": "Outcome, treated",
    "propensity": "Propensity",
}


def page(fit: Fit, figure_png: bytes, diagnostics_png: bytes) -> str:
    title = summary.title(fit._state)
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        tag("style", Html(STYLE)),
    ]
    sections = {
        "Findings": _findings(fit, figure_png),
        "Tests": _tests(fit._state),
        "Diagnostics": _diagnostics(fit, diagnostics_png),
        "Selected controls": _selected(fit),
        "Settings": [_settings(fit.settings)],
        "Methods": _methods(fit),
    }
    body = [
        tag("header", tag("h1", title), tag("p", summary.sample_line(fit._facts))),
        *(
            tag("section", joined([tag("h2", name), *parts]), id=name.lower().replace(" ", "-"))
            for name, parts in sections.items()
            if parts
        ),
    ]
    whole = [tag("head", joined(head)), tag("body", tag("main", joined(body)))]
    return f"<!DOCTYPE html>\n{tag('html', joined(whole), lang='en')}\n"


def _findings(fit: Fit, png: bytes) -> list[Html]:
    state, shown = fit._state, excerpt(fit._state)
    cautions = tag("div", tag("h3", "What to distrust"), bullets(fit.warnings), class_="warnings")
    return [
        bullets([f"{fit.ate}.", *summary.findings(state)]),
        cautions if fit.warnings else _note("The fit raised no warnings."),
        _figure(
            png,
            f"{summary.title(state)}. The 95% uniform band is built to cover the true effect at "
            "all grid points at once, so it can be used to judge the shape.",
            "wide" if len(fit.bandwidth) > 1 or len(state.axes) > 2 else "narrow",
        ),
        _scrolling(table(shown.header, shown.rows, shown.numeric)),
        _note(shown.note),
    ]


def _tests(state: CurveState) -> list[Html]:
    # Draw once for all the tests.
    draws = draws_of(state.estimates, state.seed, state.n_boot)
    state = replace(state, estimates=replace(state.estimates, draws=draws))
    requests: list[tuple[str, Any]] = [(null, None) for null in _NULLS]
    for axis in state.axes:
        requests += [("increasing", axis.name), ("decreasing", axis.name)]
    rows = []
    for null, along in requests:
        with contextlib.suppress(InputError):  # such as "linear", across groups
            found = run_test(state, null, None, along)
            p_value = p_in_words(found.p_value).removeprefix("p ").removeprefix("= ")
            rows.append((found.null, f"{found.statistic:z.2f}", p_value))
    return [
        _scrolling(table(["Null hypothesis", "Statistic", "p"], rows, [False, True, True])),
        _note(
            "A small p-value is evidence against the null. A large one does not show that the null "
            "is true. Each allows for the whole grid, but not for the other tests in this table."
        ),
    ]


def _diagnostics(fit: Fit, png: bytes) -> list[Html]:
    tables = fit.diagnostics().tables
    return [
        bullets(_FINDINGS[name](found, fit._state, fit._facts) for name, found in tables.items()),
        _figure(png, "Checks of the data and the models behind the band.", "wide"),
        *(_folded(name.replace("_", " ").capitalize(), found) for name, found in tables.items()),
    ]


def _selected(fit: Fit) -> list[Html]:
    selected, settings = fit._facts.tables.get("selected"), fit.settings
    if selected is None:
        return []
    if selected.empty:
        return [tag("p", "This first stage reports no selected terms.")]
    counts = pd.crosstab(selected["term"], selected["model"])
    models = [model for model in _MODELS if model in counts]
    rows = counts.loc[list(fit.selected_union), models].rename(columns=_MODELS)
    fits = counted(settings["folds"], "fold")
    fits += f" in each of {settings['repeats']} splits" * (settings["repeats"] > 1)
    fits += " in each group" * settings["per_group"]
    note = f"How many fits of each model kept the term. There is one fit for each fold: {fits}."
    if settings["first_stage"] == "lasso-ridge":
        note += " The outcome models also hold all other terms, under a ridge penalty."
    heading = f"{len(rows):,} of {counted(fit._facts.n_terms or 0, 'term')}"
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


def _methods(fit: Fit) -> list[Html]:
    paragraph = methods_paragraph(fit._state, fit._facts, fit._version)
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
    finite = column[np.isfinite(column)]
    is_whole = (finite == finite.round()).all()
    spread = 100 if is_whole else max(finite.max() - finite.min(), finite.abs().max() / 10)
    # A long column shares its decimals. A short one may mix units, such as grams and a chance.
    own = finite[finite != 0].abs() if len(column) <= 3 and not is_whole else finite.iloc[:0]
    scales = own.reindex(column.index, fill_value=spread)
    return ["–" if pd.isna(v) else rounded(v, s) for v, s in zip(column, scales, strict=True)]


def _figure(png: bytes, caption: str, style: str) -> Html:
    source = "data:image/png;base64," + base64.b64encode(png).decode("ascii")
    image = tag("img", src=source, alt=caption, class_=style)
    return tag("figure", _scrolling(image), tag("figcaption", caption))


def _scrolling(content: Html) -> Html:
    return tag("div", content, class_="scroll")


def _note(text: str) -> Html:
    return tag("p", text, class_="note")
