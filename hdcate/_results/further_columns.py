"""Columns of the user's table that a fit is asked about afterwards."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import HdcateWarning, InputError
from hdcate._input.axes import by_names, read_axes, require_room
from hdcate._input.sample import outcome_at, values_at
from hdcate._input.table import require_columns
from hdcate._results.record import Scored, Source


def further_columns(scored: Scored, names: list[Any], role: str) -> dict[Any, pd.Series]:
    source = checked_source(scored, names, role)
    return {name: values_at(source.store, source.rows, name, role) for name in names}


def checked_source(scored: Scored, names: list[Any], role: str) -> Source:
    """The table, if it is as it was fitted and these columns of it may be used."""
    if (source := scored.single_rows_for(f"{role} with another column").source) is None:
        raise InputError(
            f"This result does not hold the table, so {role} can use only its by columns. "
            "Fit again from the data."
        )
    require_columns(source.store.names, names, role)
    for name in names:
        if name in (*scored.scoring.outcome_columns, scored.scoring.treatment):
            raise InputError(f"{role} cannot use the outcome or the treatment, {name!r}.")
    name = source.outcome.name
    now = outcome_at(source.store.named(name, "outcome"), source.rows, name)
    known = slice(None) if source.outcome.observed is None else source.outcome.observed
    if not np.array_equal(now.y[known], source.outcome.y[known]):
        raise InputError("The table has changed since it was fitted. Fit it again.")
    return source


def not_adjusted_for(scored: Scored, names: Iterable[Hashable]) -> tuple[HdcateWarning, ...]:
    source = scored.rows and scored.rows.source
    return tuple(
        HdcateWarning(
            f"{name!r} was not among the controls. Results by it hold only if it precedes the "
            "treatment and is no confounder. Otherwise fit again with it as a control."
        )
        for name in names
        if source and scored.ranking is None and name not in source.variables
    )


def with_by(scored: Scored, by: Any) -> Scored:
    """Its own by columns need no table, which a loaded result lacks."""
    rows = scored.rows_for("resmooth()")
    if rows.remote is not None:
        return scored.with_table(rows.remote.pooled(by_names(by)))
    table, present = rows.table, [axis.name for axis in rows.table.axes]
    labels = [axis.name for axis in table.shown_labels]
    names = by_names(by, present if rows.source is None else rows.source.store.names)
    names = [name for name in names if name not in labels]  # those stay anyway
    if not names or (rows.source is None and all(name in present for name in names)):
        chosen = [present.index(name) for name in names]
        axes, x = tuple(table.axes[j] for j in chosen), table.x[chosen]
    else:
        axes, x = read_axes(further_columns(scored, names, "by"))
    require_room(table.shown_labels, axes)
    return scored.with_table(replace(table, axes=axes, x=x))
