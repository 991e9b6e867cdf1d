"""What a fit computes from its rows on request. Its record keeps the answer or the refusal."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from hdcate._errors import InputError, message_of
from hdcate._input.axes import COHORT, SINCE
from hdcate._messages import option
from hdcate._options import as_list
from hdcate._results import derived, targeting
from hdcate._results.bands import band, grid_table
from hdcate._results.contrasts import between_neighbours
from hdcate._results.diagnostic_tables import diagnostic_tables
from hdcate._results.distribution import distribution_tables
from hdcate._results.event_study import effects_by
from hdcate._results.intervals import Estimate
from hdcate._results.locate import continuous_axis
from hdcate._results.record import Record
from hdcate._results.screen import screen_tables
from hdcate._results.state import CurveState, Quantity
from hdcate._threads import managed_threads

Answer = TypeVar("Answer")


def slope(record: Record, along: Hashable | None) -> CurveState:
    state = record.curve
    j = continuous_axis(state.axes, along, "A slope")
    per = f"Change in the effect per {'day' if state.axes[j].kind == 'date' else 'unit'} of "
    quantity = Quantity("slope", ((per, str(state.axes[j].name)),), outcome=state.quantity.outcome)
    if state.matched[j]:
        return between_neighbours(state, j, quantity)
    return _curve(record, f"slope {j}", "derivative()", derived.slope, j, quantity)


def potential_outcome(record: Record, arm: str) -> CurveState:
    return _curve(record, arm, "potential_outcome()", derived.potential_outcome, arm)


def ratio(record: Record) -> CurveState:
    return _curve(record, "ratio", "ratio()", derived.ratio)


def compliers(record: Record) -> CurveState:
    if "compliers()" not in record.estimand.supports:
        raise InputError(
            f"compliers() needs an instrument, as in {option('estimand', 'compliers')}."
        )
    return _remembered(record, record.derived.curves, "compliers", "compliers()", derived.compliers)


def event_study(record: Record) -> CurveState:
    return _by_label(record, SINCE, "event_study()", "Periods since adoption")


def cohorts(record: Record) -> CurveState:
    return _by_label(record, COHORT, "cohorts()", "Period of adoption")


def _by_label(record: Record, name: str, wanted: str, label: str) -> CurveState:
    state = _remembered(record, record.derived.curves, name, wanted, effects_by, name, wanted)
    return replace(state, labels=record.curve.labels | {name: label})


def gain(record: Record, cost: float) -> CurveState:
    return _curve(record, f"gain {cost!r}", "gain()", targeting.gain_curve, cost)


def groups(record: Record, count: int, level: float) -> pd.DataFrame:
    key, kept = f"groups {count}", record.derived.tables
    described = _remembered(record, kept, key, "groups()", targeting.group_means, count)["means"]
    effects = band(_curve(record, key, "groups()", targeting.group_curve, count), level)
    return effects.astype({"group": int}).join(described.set_axis(range(1, count + 1)), "group")


def linear_summary(record: Record, columns: Any = None) -> list[Estimate]:
    record.require("best_linear()")
    if columns is not None:
        return derived.linear_summary(record, as_list(columns))
    kept = record.derived.coefficients
    return _remembered(record, kept, "best_linear", "best_linear()", derived.linear_summary, None)


def screen(record: Record, columns: Any = None) -> pd.DataFrame:
    record.require("screen()")
    if columns is None:
        return _remembered(record, record.derived.tables, "screen", "screen()", screen_tables)[
            "columns"
        ]
    with managed_threads():
        return screen_tables(record, as_list(columns))["columns"]


def distribution(record: Record) -> dict[str, pd.DataFrame]:
    return _remembered(record, record.derived.tables, "distribution", "plot()", distribution_tables)


def diagnostics(record: Record) -> dict[str, pd.DataFrame]:
    kept = record.derived.tables
    tables = _remembered(record, kept, "diagnostics", "diagnostics()", diagnostic_tables)
    axes, estimates = record.curve.axes, record.curve.estimates
    unwanted = () if axes else ("support", "splits")
    tables = {k: v for k, v in {**record.tables, **tables}.items() if len(v) and k not in unwanted}
    if "bandwidths" in tables:
        curves = tables["bandwidths"].astype(float)
        tables["bandwidths"] = grid_table(
            axes, estimates.points, estimate=estimates.estimate, **curves
        )
    return tables


def _curve(record: Record, key: str, wanted: str, *how: Any) -> CurveState:
    record.require(wanted)
    state = _remembered(record, record.derived.curves, key, wanted, *how)
    return replace(state, warnings=tuple(dict.fromkeys(record.curve.warnings + state.warnings)))


def _remembered(
    record: Record,
    answers: dict[str, Answer],
    key: str,
    wanted: str,
    compute: Callable[..., Answer],
    *arguments: Any,
) -> Answer:
    refusals = record.derived.refusals
    if key not in answers and key not in refusals:
        record.rows_for(wanted)
        try:
            with managed_threads():
                answers[key] = compute(record, *arguments)
        except InputError as error:
            refusals[key] = message_of(error)
    if key in refusals:
        raise InputError(refusals[key])
    return answers[key]
