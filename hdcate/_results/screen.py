"""Which of the table's columns the effect varies with."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import InputError, warn
from hdcate._input.values import as_numbers, at_rows, is_categorical
from hdcate._progress import progress_bar
from hdcate._results.further_columns import checked_source, not_adjusted_for
from hdcate._results.record import Record
from hdcate._second_stage.draws import MOST_VALUES
from hdcate._second_stage.screening import (
    BinnedColumn,
    Screened,
    by_level,
    by_quantile,
    screen,
    screen_pools,
)

COLUMNS = ("column", "statistic", "p_value", "where")
LEVEL = 0.05


def screen_tables(record: Record, columns: list[Any] | None = None) -> dict[str, pd.DataFrame]:
    rows, smoothing = record.rows_for("screen()"), record.settings.smoothing
    if rows.remote is not None:
        names = list(dict.fromkeys(rows.remote.variables if columns is None else columns))
        pools = rows.remote.pooled_for_screen(names)
        return _ranked(names, screen_pools(pools, smoothing.seed, smoothing.n_boot))
    if rows.source is None:
        raise InputError(
            "screen() reads the columns of the table, which this result does not hold. Fit again "
            "from the data."
        )
    source = checked_source(record, columns or [], "screen()")
    known = [name for name in source.variables if name in source.store.names]
    names = list(dict.fromkeys(known if columns is None else columns))
    if not names:
        raise InputError("screen() has no columns to test. Name some, or fit with controls.")
    if len(names) * smoothing.n_boot > MOST_VALUES:
        raise InputError(
            f"screen() with {len(names):,} columns and {smoothing.n_boot:,} draws is over the "
            f"limit of {MOST_VALUES:,} values. Name fewer columns, or resmooth with fewer draws."
        )
    warn(*not_adjusted_for(record, names if columns else []))
    with progress_bar("Screening", len(names), "columns") as advance:

        def binned(name: Hashable) -> BinnedColumn:
            advance()
            return _binned(at_rows(source.store.column(name), source.rows))

        screened = screen(rows.table, map(binned, names), smoothing.seed, smoothing.n_boot)
    return _ranked(names, screened)


def _ranked(names: list[Any], screened: Screened) -> dict[str, pd.DataFrame]:
    columns = [pd.Series(names, dtype=object), *screened]
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    table["where"] = table["where"].where(table["p_value"] <= LEVEL, "")
    ranked = table.sort_values("statistic", ascending=False, kind="stable", ignore_index=True)
    return {"columns": ranked}


def _binned(column: pd.Series) -> BinnedColumn:
    if is_categorical(column):
        return by_level(*pd.factorize(column, use_na_sentinel=False))
    return by_quantile(np.asarray(as_numbers(column), dtype=float))
