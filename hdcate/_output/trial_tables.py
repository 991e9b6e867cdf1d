"""The table of subgroups and the baseline table, as a journal prints them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import InputError, counted
from hdcate._estimands.two_arms import ARMS
from hdcate._input.absorb import MANY_LEVELS
from hdcate._input.values import is_categorical
from hdcate._options import as_list
from hdcate._output.labels import displayed
from hdcate._output.saving.privacy import FEWEST_ROWS
from hdcate._output.specifications import Layout
from hdcate._results.baseline import baseline_table
from hdcate._results.categories import MISSING
from hdcate._results.hypotheses import short_p
from hdcate._results.intervals import percent
from hdcate._results.record import Record
from hdcate._results.subgroups import SubgroupEffects

INDENT = "  "
_MOST_COLUMNS = 60  # in a report


@dataclass(frozen=True)
class Forest:
    """The printed table, with the numbers to draw beside each of its lines."""

    layout: Layout  # the last section is the overall effect
    marks: pd.DataFrame  # `estimate`, `lower`, `upper` and `share` of the rows. NaN for a heading.
    scale: str  # the horizontal axis, in words
    is_ratio: bool


def forest(effects: SubgroupEffects, record: Record, labels: Mapping[str, str]) -> Forest:
    table, overall = effects.table, effects.overall
    is_risk = "treated_events" in table and record.table.shown[0].outcome_values == (0, 1)
    is_censored = record.scoring.outcomes[0] in record.scoring.survival
    unit = 100 if is_risk and not effects.ratio else 1
    decimals = 2 if effects.ratio else max(_decimals(unit * table["se"].median()), int(is_risk))
    mean_decimals = _decimals(
        np.nanmedian(table["se"] * table["untreated_mean"] ** bool(effects.ratio))
    )

    def cells(row: Any) -> list[str]:
        arms = [_arm_cell(row, arm, is_risk, is_censored, mean_decimals) for arm in reversed(ARMS)]
        estimate, lower, upper = (
            f"{unit * row[k]:z,.{decimals}f}" for k in ("estimate", "lower", "upper")
        )
        return [*arms, "" if math.isnan(row["estimate"]) else f"{estimate} ({lower} to {upper})"]

    lines: list[list[str]] = []
    marks: list[Any] = []
    for name, groups in table.groupby("column", sort=False):
        p_value = groups["adjusted_p_value"].iloc[0]
        tested = "" if math.isnan(p_value) else short_p(p_value)
        lines.append([labels.get(str(name), str(name)), "", "", "", tested])
        lines += [[INDENT + row["level"], *cells(row), ""] for _, row in groups.iterrows()]
        marks += [{}, *groups.to_dict("records")]
    drawn = pd.DataFrame([*marks, *overall.to_dict("records")])
    rows = drawn["treated_rows"] + drawn["untreated_rows"]
    drawn = (unit * drawn[["estimate", "lower", "upper"]]).assign(share=rows / rows.iloc[-1])

    measure = (effects.ratio or ("risk difference" if is_risk else "difference")).capitalize()
    names = [_arm_name(record, arm, labels) for arm in reversed(ARMS)]
    heading = f"{measure.replace(' of mean outcomes', '')} ({percent(effects.level)} CI)"
    shown = "the mean outcome (n)"
    if is_risk:
        shown = f"events/total ({'estimated risk, %' if is_censored else '%'})"
    tests = table.dropna(subset="p_value")["column"].nunique()
    note = (
        f"Each arm shows {shown}. {'Differences are in percentage points. ' * (unit == 100)}"
        f"{'Effects are adjusted for the controls. ' * bool(record.n_terms)}Intervals are for one "
        f"subgroup at a time. P-values test for interaction"
        f"{f', and are adjusted for all {tests} tests' * (tests > 1)}."
    )
    layout = Layout(
        f"{displayed(replace(record.curve, labels=dict(labels))).quantity.label}, by subgroup",
        ["Subgroup", *names, heading, "Interaction p"],
        [lines, [["Overall", *cells(overall.iloc[0]), ""]]],
        [False, *[True] * 4],
        note,
        [*effects.warnings],
    )
    scale = measure + ", percentage points" * (unit == 100)
    return Forest(layout, drawn, scale, bool(effects.ratio))


def _arm_cell(row: Any, arm: str, is_risk: bool, is_censored: bool, decimals: int) -> str:
    rows, mean = int(row[f"{arm}_rows"]), row[f"{arm}_mean"]
    if not rows or math.isnan(mean):
        return f"({rows:,})"
    if not is_risk:
        return f"{mean:z,.{decimals}f} ({rows:,})"
    events = int(row[f"{arm}_events"])
    risk = min(max(mean, 0), 1) if is_censored else events / rows
    return f"{events:,}/{rows:,} ({100 * risk:.1f})"


def baseline_layout(
    table: pd.DataFrame, sizes: Mapping[str, int], record: Record, labels: Mapping[str, str]
) -> Layout:
    """Weighted means are left out where weighting changes nothing, as in a simple trial."""
    arms = [*list(sizes)[1:], next(iter(sizes))]
    is_weighted = not np.allclose(table["before"], table["after"], equal_nan=True)
    names = [_arm_name(record, arm, labels) for arm in arms]
    lines = [["n", *(f"{sizes[arm]:,}" for arm in arms)]]
    for name, rows in table.groupby("column", sort=False):
        label, has_heading = (
            labels.get(str(name), str(name)),
            rows["level"].iloc[0] not in ("", "yes"),
        )
        has_heading |= (rows["level"] != MISSING).sum() > 1
        lines += [[label]] * int(has_heading)
        for k, (_, row) in enumerate(rows.iterrows()):
            line = [INDENT + row["level"] if k or has_heading else label]
            line += [*(_baseline_cell(row, arm, arms) for arm in arms), _smd(row["before"])]
            if is_weighted:
                line += [
                    *(_baseline_cell(row, arm, arms, True) for arm in arms),
                    _smd(row["after"]),
                ]
            lines.append(line)
    header = ["", *names, "SMD"] + [*(f"{name}*" for name in names), "SMD*"] * is_weighted
    note = (
        "Values are the mean (SD), or n (% of those with a value). SMD is "
        f"the standardised mean difference{', of the arm that is farthest' * (len(arms) > 2)} from "
        f"{names[-1]}."
        + " Means and percentages use the sampling weights." * (record.settings.weights is not None)
        + " *The mean or %, after weighting by the propensity." * is_weighted
    )
    lines = [line + [""] * (len(header) - len(line)) for line in lines]
    numeric = [bool(j) for j in range(len(header))]
    return Layout("Baseline characteristics", header, [lines[:1], lines[1:]], numeric, note, [])


def _baseline_cell(row: Any, arm: str, arms: list[str], weighted: bool = False) -> str:
    mean = row[f"{arm}_weighted" if weighted else f"{arm}_mean"]
    if math.isnan(mean):
        return ""
    if row["level"]:
        return f"{100 * mean:.1f}" if weighted else f"{row[f'{arm}_rows']:,} ({100 * mean:.1f})"
    decimals = _decimals(np.nanmax([row[f"{name}_sd"] for name in arms]) / 10)
    return f"{mean:z,.{decimals}f}" + f" ({row[f'{arm}_sd']:,.{decimals}f})" * (not weighted)


def _smd(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z.2f}"


def _decimals(se: float) -> int:
    """For two digits of it, or one where it begins with 3 or more."""
    return max(0, math.ceil(math.log10(3 / se))) if se > 0 else 1


def _arm_name(record: Record, arm: str, labels: Mapping[str, str]) -> str:
    if record.reference and arm in ARMS and record.scoring.treated:  # one of several arms
        return labels.get(arm, record.scoring.treated if arm == ARMS[1] else record.reference)
    return labels.get(arm, arm.capitalize() if arm in ARMS else arm)


def reported_baseline(record: Record, labels: Mapping[str, str]) -> Layout | None:
    """For the report's page, where the fit has arms and its table is at hand."""
    source = record.rows.source if record.rows else None
    if source is None or source.store.streamed:
        return None
    names = [name for name in source.variables if name in source.store.names]
    columns = {name: source.store.column(name) for name in names[:_MOST_COLUMNS]}
    short = [
        name
        for name, column in columns.items()
        if name not in as_list(record.scoring.absorb or [])
        and not (is_categorical(column) and column.nunique() >= MANY_LEVELS)
    ]
    try:
        table, sizes = baseline_table(record, short)
    except InputError:
        return None
    # The arms of a very small group would be those of its rows.
    rows = table.filter(regex="_rows$").sum(axis=1)
    others = (sum(sizes.values()) - rows).where(table["level"] == "yes", FEWEST_ROWS)
    is_shown = (rows >= FEWEST_ROWS) & (others >= FEWEST_ROWS)
    layout = baseline_layout(table[is_shown], sizes, record, labels)
    note = f" Groups of under {FEWEST_ROWS} rows are left out." * (not is_shown.all())
    if more := len(names) - len(short):
        note += f" For the other {counted(more, 'control')}, ask baseline()."
    return replace(layout, note=layout.note + note)


def shared(table: pd.DataFrame) -> pd.DataFrame:
    """As a file may show it, with no name for a group of very few rows."""
    rows = table.filter(regex="_rows$").sum(axis=1)
    is_small = (rows < FEWEST_ROWS) & ~table["level"].isin(["", "yes", MISSING])
    numbers = is_small.groupby(table["column"], sort=False).cumsum()
    return table.assign(level=table["level"].mask(is_small, numbers.map("(small group {})".format)))
