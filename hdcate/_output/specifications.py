"""Several results in one table, with a column for each."""

import contextlib
import functools
import itertools
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, evenly_spaced
from hdcate._errors import InputError
from hdcate._input.axes import Axis
from hdcate._output.labels import displayed
from hdcate._output.subject import Subject
from hdcate._output.summary import title, wrapped_lines
from hdcate._output.verdicts import p_of_constant
from hdcate._results.chosen_points import neighbours, read_points
from hdcate._results.hypotheses import Tester, short_p
from hdcate._results.intervals import percent, rounded, three_digits
from hdcate._results.sensitivity import overall_bounds
from hdcate._results.state import CurveState

Key = tuple[str, str]  # a term and a statistic
_STATISTICS = ("estimate", "se", "least", "most", "lower", "upper")
_MOST_VALUES = (7, 3, 2)  # of each smoothed column, by how many by columns there are
_LONGEST_VALUE = 12  # characters
_SMOOTHER = "Polynomial degree"
_FOOTER = {
    "p_constant": "Test of no variation, p",
    "p_placebo": "Placebo test, p",
    "robustness_value": "Robustness value",
    "bandwidth": "Bandwidth",
    "n_terms": "Control terms",
    "n_clusters": "Clusters",
    "n_rows": "Observations",
}


@dataclass(frozen=True)
class Layout:
    """The table as it is printed. A rule stands between its sections."""

    title: str
    header: list[str]
    sections: list[list[list[str]]]
    numeric: list[bool]  # for each column
    note: str
    warnings: list[str]

    @property
    def rows(self) -> list[list[str]]:
        return [row for section in self.sections for row in section]


def numbers(subjects: Mapping[str, Subject], level: float, at: Any) -> pd.DataFrame:
    chosen = _points(subjects, at)
    axes = displayed(next(iter(subjects.values())).state).axes
    texts = [
        {} if axis.is_group else _texts(axis, np.concatenate([grid[:, j] for grid in chosen]))
        for j, axis in enumerate(axes)
    ]
    columns = {
        name: _curve_rows(subject, level, points, texts)
        | _overall_rows(subject, level)
        | _footer_rows(subject)
        for (name, subject), points in zip(subjects.items(), chosen, strict=True)
    }
    keys = list(dict.fromkeys(key for column in columns.values() for key in column))
    terms, order = list(dict.fromkeys(term for term, _ in keys)), [*_STATISTICS, *_FOOTER]
    footer = sorted((key for key in keys if key[1] in _FOOTER), key=lambda k: order.index(k[1]))
    body = (key for key in keys if key[1] not in _FOOTER)
    keys = sorted(body, key=lambda k: (_is_overall(k[0]), terms.index(k[0]), order.index(k[1])))
    keys += footer
    return pd.DataFrame(
        {name: [column.get(key, np.nan) for key in keys] for name, column in columns.items()},
        pd.MultiIndex.from_tuples(keys, names=["term", "statistic"]),
    )


def layout(subjects: Mapping[str, Subject], table: pd.DataFrame, level: float) -> Layout:
    sections: list[list[list[str]]] = [[], [], []]
    scales = {name: _usual_se(subject.state) for name, subject in subjects.items()}
    for term in table.index.unique("term"):
        rows = table.xs(term, level="term")
        if (statistic := rows.index[0]) in _FOOTER:
            if statistic == "bandwidth" and not any(row[0] == _SMOOTHER for row in sections[2]):
                sections[2] += _smoother_rows(list(subjects.values()))
            sections[2].append([term, *(_footer_cell(statistic, value) for value in rows.iloc[0])])
            continue
        cells = [_cells(rows[name].dropna(), scales[name]) for name in table]
        lines = zip(*cells, strict=True)
        sections[_is_overall(term)] += [[term * (k == 0), *line] for k, line in enumerate(lines)]
    states = [displayed(subject.state) for subject in subjects.values()]
    heading = title(states[0], shared_label(states))
    note = _note(list(subjects.values()), bool(sections[1]), level)
    cautions = [f"{name}: {text}" for name in subjects for text in subjects[name].state.warnings]
    numeric = [False] + [True] * len(subjects)
    return Layout(heading, ["", *subjects], list(filter(None, sections)), numeric, note, cautions)


def _smoother_rows(subjects: list[Subject]) -> list[list[str]]:
    rows = [[_SMOOTHER], ["Bandwidth rule"]]
    for subject in subjects:
        cells = ["", ""]
        if subject.record is not None and not all(subject.record.by_means):
            used = subject.record.settings.smoothing
            rule = used.bandwidth if isinstance(used.bandwidth, str) else "given"
            cells = [f"{used.degree}{', corrected' * used.bias_correction}", rule]
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    return rows


def as_text(shown: Layout) -> str:
    widths = [max(map(len, column)) for column in zip(shown.header, *shown.rows, strict=True)]

    def line(row: list[str]) -> str:
        cells = (cell.center(width) for cell, width in zip(row[1:], widths[1:], strict=True))
        return "   ".join([row[0].ljust(widths[0]), *cells]).rstrip()

    rule = "-" * (sum(widths) + 3 * (len(widths) - 1))
    lines = [wrapped_lines([shown.title]), "", line(shown.header), rule]
    for section in shown.sections:
        lines += [*map(line, section), rule]
    lines.append(textwrap.fill(shown.note, 88))
    if shown.warnings:
        lines += ["", wrapped_lines(["What to distrust:", *(f"- {w}" for w in shown.warnings)])]
    return "\n".join(lines)


def shared_label(states: list[CurveState]) -> str:
    """What the curves' labels begin with, such as the effect without whose it is."""
    phrases = zip(*(filter(any, state.quantity.phrases) for state in states), strict=False)
    shared = itertools.takewhile(lambda versions: len(set(versions)) == 1, phrases)
    return "".join(text + column for (text, column), *_ in shared) or "Estimate"


def _points(subjects: Mapping[str, Subject], at: Any) -> list[Floats]:
    states = [subject.state for subject in subjects.values()]
    if at is not None:
        return [read_points(state, at) for state in states]
    if not states[0].axes:
        return [np.empty((1, 0))] * len(states)
    smoothed = [j for j, axis in enumerate(states[0].axes) if not axis.is_group]
    for rounds in (True, False):
        at = {states[0].axes[j].name: _usual_values(states, j, rounds) for j in smoothed}
        if all(len(values) for values in at.values()):
            supported = [_supported(subject, at) for subject in subjects.values()]
            if min(map(len, supported)) > 1 or not rounds:
                return supported
    raise InputError("The curves' grids share no points. Choose some with at=, or use one grid.")


def _supported(subject: Subject, at: Any) -> Floats:
    """A group may lack rows at some of the values, and its cell then stays empty."""
    points = read_points(subject.state, at)
    is_near = np.array([neighbours(subject.state, point) is not None for point in points])
    if subject.record is None or subject.record.rows is None:
        return points[is_near]
    for k in np.flatnonzero(~is_near):
        with contextlib.suppress(InputError):
            is_near[k] = len(subject.band(0.5, points[k : k + 1])) == 1
    return points[is_near]


def _usual_values(states: list[CurveState], j: int, rounds: bool) -> Any:
    """Round values in the range that all the grids span, or else points that they share."""
    axis, most = states[0].axes[j], _MOST_VALUES[len(states[0].axes) - 1]
    grids = [np.unique(state.estimates.points[:, j]) for state in states]
    low, high = max(grid[0] for grid in grids), min(grid[-1] for grid in grids)
    if not rounds or low >= high or any(state.matched[j] for state in states):
        shared = functools.reduce(np.intersect1d, grids)
        return axis.decode(evenly_spaced(shared, most + 4))
    power = 10 ** math.floor(math.log10((high - low) / most))
    steps = (power * multiple for multiple in (1, 2, 5, 10, 20))
    candidates = (np.arange(np.ceil(low / s), np.floor(high / s) + 1) * s for s in steps)
    return axis.decode(next(values for values in candidates if len(values) <= most) + 0.0)


def _texts(axis: Axis, values: Floats) -> dict[float, str]:
    """Exact where that is short, and otherwise with the digits that tell the values apart."""
    exact = {x: f"{x:.15g}" for x in np.unique(values)}
    if axis.kind == "number" and all(len(text) <= _LONGEST_VALUE for text in exact.values()):
        return exact
    gap = np.diff(list(exact)).min() if len(exact) > 1 else 0.0
    short = {x: axis.show(x, gap / 10) for x in exact}
    if len(set(short.values())) == len(short):
        return short
    return dict(zip(exact, map(str, axis.decode(np.array(list(exact)))), strict=True))


def _curve_rows(
    subject: Subject, level: float, points: Floats, texts: list[dict[float, str]]
) -> dict[Key, float]:
    if not (axes := displayed(subject.state).axes):
        is_curve = subject.record is None and subject.bounds is None
        return _entries("Overall", subject.band(level).iloc[0]) if is_curve else {}
    entries: dict[Key, float] = {}
    if len(points):
        for point, (_, row) in zip(points, subject.band(level, points).iterrows(), strict=True):
            values = (
                f"{axis.name} = {words.get(x) or axis.show(x)}"
                for axis, words, x in zip(axes, texts, point, strict=True)
            )
            entries |= _entries(", ".join(values), row)
    return entries


def _overall_rows(subject: Subject, level: float) -> dict[Key, float]:
    if subject.bounds is not None:
        ends = overall_bounds(subject.bounds, level)
        return _entries("Overall", {"estimate": (ends["least"] + ends["most"]) / 2, **ends})
    # Where only labels tell the points apart, the curve's own rows are the overall effects.
    if subject.record is None or {axis.is_label for axis in subject.state.axes} == {True}:
        return {}
    entries: dict[Key, float] = {}
    for effect in subject.record.effects:
        term = "Overall" + f", {effect.part}" * (len(subject.record.effects) > 1)
        lower, upper = effect.interval(level)
        entries |= _entries(term, {**vars(effect), "lower": lower, "upper": upper})
    return entries


def _footer_rows(subject: Subject) -> dict[Key, float]:
    values: dict[str, Any] = {}
    if subject.bounds is not None:
        values["robustness_value"] = subject.bounds.robustness_value
    elif subject.state.axes:
        values["p_constant"] = p_of_constant(Tester(subject.state))
    widths = {}
    if subject.record is not None:
        record = subject.record
        values |= {"n_terms": record.n_terms, "n_rows": record.n_rows}
        values["n_clusters"] = min(record.n_clusters, default=None)
        values["p_placebo"] = record.placebo_p_value
        smoothed = [axis.name for axis in displayed(subject.state).axes if not axis.is_group]
        widths = {
            ("Bandwidth" + f", {name}" * (len(smoothed) > 1), "bandwidth"): width
            for name, width, exact in zip(smoothed, record.bandwidth, record.by_means, strict=True)
            if not exact
        }
    return widths | {(_FOOTER[name], name): v for name, v in values.items() if v is not None}


def _entries(term: str, row: Any) -> dict[Key, float]:
    return {(term, name): float(row[name]) for name in _STATISTICS if name in row}


def _is_overall(term: str) -> bool:
    return term.partition(",")[0] == "Overall"


def _usual_se(state: CurveState) -> float:
    """It sets a column's decimals: two digits of it, which is one fewer than the summary's."""
    estimates = state.estimates
    se = estimates.se * np.exp(estimates.estimate) if state.quantity.is_ratio else estimates.se
    return 10 * float(np.quantile(se, 0.25))


def _cells(row: pd.Series, scale: float) -> list[str]:
    if row.empty:
        return [""] * 3
    text = {name: rounded(value, scale) for name, value in row.items()}
    is_bounded = math.isfinite(row["upper"] - row["lower"])
    return [
        text["estimate"],
        f"({text['se']})" if "se" in text else f"{text['least']} to {text['most']}",
        f"[{text['lower']}, {text['upper']}]" if is_bounded else "[unbounded]",
    ]


def _footer_cell(statistic: str, value: float) -> str:
    if math.isnan(value):
        return ""
    if statistic.startswith("p_"):
        return short_p(value)
    if statistic == "robustness_value":
        return f"{value:.1%}"
    return three_digits(value) if statistic == "bandwidth" else f"{value:,.0f}"


def _note(subjects: list[Subject], has_overall: bool, level: float) -> str:
    has_bounds = [subject.bounds is not None for subject in subjects]
    parts = ["Standard errors are in parentheses."] * (not all(has_bounds))
    if subjects[0].state.axes:
        also = ", and the usual interval for an overall effect" * has_overall
        parts.append(
            f"Brackets hold the {percent(level)} uniform band, which covers all of a column's "
            f"curve at once{also}."
        )
    else:
        parts.append(f"Brackets hold {percent(level)} confidence intervals.")
    if any(has_bounds):
        parts.append("A range gives the bounds under hidden confounding, which its brackets cover.")
    return " ".join(parts)
