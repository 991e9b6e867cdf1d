"""A column of the user's table as a few named groups, for a paper's tables."""

from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Ints
from hdcate._errors import InputError
from hdcate._input.axes import Axis
from hdcate._input.values import (
    as_numbers,
    at_rows,
    declared_levels,
    is_categorical,
    level_codes,
    not_finite,
    ordered_levels,
)
from hdcate._options import as_list
from hdcate._results.further_columns import checked_source
from hdcate._results.record import Record

MISSING = "(missing)"
_MOST_VALUES_AS_GROUPS = 5


def columns_of(record: Record, names: Any, role: str) -> dict[Hashable, pd.Series]:
    """At the rows used, with any gaps. A result without its table still has its by columns."""
    rows, names = record.single_rows_for(role), list(dict.fromkeys(as_list(names)))
    if not names:
        raise InputError(f"{role} has no columns. Name some.")
    held = {
        axis.name: axis.decode(x) for axis, x in zip(rows.table.axes, rows.table.x, strict=True)
    }
    if rows.source is None and all(name in held for name in names):
        return {name: pd.Series(held[name]) for name in names}
    source = checked_source(record, names, role)
    columns = {name: at_rows(source.store.column(name), source.rows) for name in names}
    for name, column in columns.items():
        if column.isna().all():
            raise InputError(f"Every value is missing in {name!r}. Leave it out of {role}.")
        if not is_categorical(column) and (infinite := int(np.isinf(as_numbers(column)).sum())):
            raise not_finite(f"Column {name!r}", infinite)
    return columns


def by_value(column: pd.Series) -> tuple[list[str], Ints]:
    """The groups' names, and each row's. Missing values form the last."""
    levels = ordered_levels(column.dropna().unique().tolist(), declared_levels(column))
    if not is_categorical(column):
        levels = tuple(sorted(levels))
    names = [f"{level:.10g}" if isinstance(level, float) else str(level) for level in levels]
    return _with_missing(names, level_codes(column, levels).astype(int))


def by_value_or_quartile(column: pd.Series) -> tuple[list[str], Ints]:
    if is_categorical(column) or column.nunique() <= _MOST_VALUES_AS_GROUPS:
        return by_value(column)
    values = np.asarray(as_numbers(column), dtype=float)
    known = values[~np.isnan(values)]
    cuts = np.unique(np.quantile(known, [0.25, 0.5, 0.75], method="lower"))
    cuts = cuts[cuts < known.max()]
    if not len(cuts):  # three quarters of the rows have the largest value
        cuts = np.array([known[known < known.max()].max()])
    axis = Axis("", "date" if column.dtype.kind == "M" else "number")
    resolution = (np.diff(cuts).min() if len(cuts) > 1 else known.std()) / 20
    shown = [axis.show(cut, resolution) for cut in cuts.tolist()]
    between = [f"> {low} to {high}" for low, high in pairwise(shown)]
    codes = np.where(np.isnan(values), -1, np.searchsorted(cuts, values))
    return _with_missing([f"≤ {shown[0]}", *between, f"> {shown[-1]}"], codes)


def _with_missing(names: list[str], codes: Ints) -> tuple[list[str], Ints]:
    return names + [MISSING] * bool((codes < 0).any()), np.where(codes < 0, len(names), codes)
