"""What each arm's rows look like, before and after weighting."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats
from hdcate._errors import InputError
from hdcate._estimands.two_arms import ARMS, TwoArms
from hdcate._input.axes import ARM, OUTCOME
from hdcate._input.values import as_numbers, is_categorical
from hdcate._results.categories import MISSING, by_value, columns_of
from hdcate._results.record import Record


def baseline_table(record: Record, names: Any) -> tuple[pd.DataFrame, dict[str, int]]:
    """And each arm's rows, the reference first."""
    record.require("baseline()")
    table = record.single_rows_for("baseline()").table
    members, balancing = _arms(record)
    before = np.ones(len(table)) if table.weights is None else table.weights
    columns = columns_of(record, _controls(record) if names is None else names, "baseline()")
    lines = [
        {"column": name, "level": level}
        | _compared(values, bool(level), members, before, balancing)
        for name, column in columns.items()
        for level, values in _variables(column)
    ]
    return pd.DataFrame(lines), {arm: int(rows.sum()) for arm, rows in members.items()}


def _controls(record: Record) -> list[Any]:
    if (source := record.rows_for("baseline()").source) is None:
        raise InputError(
            "baseline() reads the columns of the table, which this result does not hold. Fit again "
            "from the data."
        )
    if not (names := [name for name in source.variables if name in source.store.names]):
        raise InputError("This fit has no controls. Give baseline() the columns to describe.")
    return names


def _arms(record: Record) -> tuple[dict[str, Bools], Floats]:
    """Each arm's rows, and the weights that should balance them. Of the first outcome's rows."""
    table = record.table.part(OUTCOME, 0) if record.table.label_axis(OUTCOME) else record.table
    estimand, axis = record.estimand, table.label_axis(ARM)
    if table.shown[0].propensity is None:
        raise InputError("baseline() needs a treatment and its propensity. Use hdcate.estimate.")
    if record.reference and axis is None:
        raise InputError("baseline() shows all the arms. Ask the whole fit, and not one arm().")
    treated = np.array([curve.treated for curve in table.shown])
    propensity = np.array([curve.propensity for curve in table.shown])
    used = ~np.isnan(propensity[0])
    members = np.vstack([used & ~treated.any(axis=0), treated])
    if axis is None:
        assert isinstance(estimand, TwoArms)
        weights = estimand.weights(treated[0], np.where(used, propensity[0], 0.5))
        return dict(zip(ARMS, members, strict=True)), weights
    received = np.choose(members.argmax(axis=0), [1 - propensity.sum(axis=0), *propensity])
    return dict(zip([record.reference, *map(str, axis.levels)], members, strict=True)), 1 / received


def _variables(column: pd.Series) -> Iterator[tuple[str, Floats]]:
    """A number has no level. Of a yes-or-no column, only the yes is shown."""
    missing = column.isna().to_numpy()
    if is_categorical(column) or column.nunique() <= 2:
        labels, codes = by_value(column)
        count = len(labels) - int(missing.any())
        is_flag = [label.lower() for label in labels[:2]] in (
            ["0", "1"],
            ["false", "true"],
            ["no", "yes"],
        )
        is_flag &= count == 2
        for code in range(is_flag, count):
            yield "yes" if is_flag else labels[code], np.where(missing, np.nan, codes == code)
    elif column.dtype.kind == "M":
        yield "", 1970 + np.asarray(as_numbers(column), dtype=float) / 365.2425  # in years
    else:
        yield "", np.asarray(as_numbers(column), dtype=float)
    if missing.any():
        yield MISSING, missing.astype(float)


def _compared(
    values: Floats, is_share: bool, members: dict[str, Bools], weights: Floats, balancing: Floats
) -> dict[str, float]:
    """Both differences are in the unweighted arms' pooled sd, and are the largest of any arm's."""
    line: dict[str, float] = {}
    for arm, rows in members.items():
        known = rows & ~np.isnan(values)
        x, weight = values[known], weights[known]
        mean = _mean(x, weight)
        correction = 1 if is_share else len(x) / max(len(x) - 1, 1)
        line[f"{arm}_rows"] = int(x.sum()) if is_share else len(x)
        line[f"{arm}_mean"] = mean
        line[f"{arm}_sd"] = (correction * _mean((x - mean) ** 2, weight)) ** 0.5
        line[f"{arm}_weighted"] = _mean(x, weight * balancing[known])
    sd = np.mean([line[f"{arm}_sd"] ** 2 for arm in members]) ** 0.5
    for when, statistic in (("before", "mean"), ("after", "weighted")):
        reference, *others = (line[f"{arm}_{statistic}"] for arm in members)
        gap = max((mean - reference for mean in others), key=abs)
        line[when] = gap / sd if sd > 1e-12 * abs(reference) else np.nan
    return line


def _mean(values: Floats, weights: Floats) -> float:
    return float(weights @ values / weights.sum()) if weights.any() else np.nan
