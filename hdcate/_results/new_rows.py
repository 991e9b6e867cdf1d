"""A curve's band at rows that it was not fitted on."""

from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats
from hdcate._errors import (
    InputError,
    MissingDataWarning,
    ThinDataWarning,
    counted,
    listing,
    warn,
)
from hdcate._input.axes import BAND_COLUMNS
from hdcate._input.design import Base
from hdcate._input.store import Store
from hdcate._input.values import as_numbers, is_categorical, level_codes, not_finite
from hdcate._messages import shown
from hdcate._results.bands import band, grid_table
from hdcate._results.chosen_points import band_at, neighbours, read_off
from hdcate._results.ranking import PERCENTILE
from hdcate._results.record import Record
from hdcate._second_stage.curve import smooth_curves

_ROLE = "predict()"
_MOST_EXACT = 1000  # distinct rows. Beyond that, smoothed columns are rounded to `_STEPS`.
_STEPS = {1: 400, 2: 40, 3: 12}  # over the grid's span, by the number of smoothed columns
_BATCH = 500


def at_by_values(record: Record, new: Store, level: float) -> pd.DataFrame:
    """With several curves, each has a copy of the rows."""
    state, n_rows = record.curve, len(new.index)
    labels = [j for j, axis in enumerate(state.axes) if axis.is_label]
    values, is_whole = np.zeros((n_rows, len(state.axes))), np.ones(n_rows, dtype=bool)
    for j, axis in enumerate(state.axes):
        if not axis.is_label:
            column = new.named(axis.name, _ROLE)
            codes, distinct = pd.factorize(column)
            is_whole &= ~_reported_gaps(axis.name, codes < 0)
            if len(distinct):
                values[:, j] = axis.encode(distinct.tolist(), _ROLE)[codes]
    keys = np.unique(state.estimates.points[:, labels], axis=0)
    points, is_whole = np.tile(values, (len(keys), 1)), np.tile(is_whole, len(keys))
    points[:, labels] = np.repeat(keys, n_rows, axis=0)
    numbers = np.full((len(points), len(BAND_COLUMNS)), np.nan)
    if is_whole.any():
        numbers[is_whole] = _band_where_known(record, points[is_whole], level)
    if beyond := int(np.isnan(numbers[is_whole, 0]).sum()):
        reach = "this curve's grid" if record.rows is None else "where the fit had enough rows"
        warn(
            ThinDataWarning(
                f"There is no estimate for {counted(beyond, 'new row')} beyond {reach}."
            )
        )
    label_axes = tuple(state.axes[j] for j in labels)
    table = grid_table(
        label_axes, points[:, labels], **dict(zip(BAND_COLUMNS, numbers.T, strict=True))
    )
    return table.set_axis(new.index.append([new.index] * (len(keys) - 1)))


def _band_where_known(record: Record, points: Floats, level: float) -> Floats:
    state, columns = record.curve, list(BAND_COLUMNS)
    if not state.axes:
        return band(state, level)[columns].to_numpy()
    smoothed = np.flatnonzero(np.logical_not(state.matched))
    if len(np.unique(points, axis=0)) > _MOST_EXACT:
        for j in smoothed:
            grid = state.estimates.points[:, j]
            if step := np.ptp(grid) / _STEPS[len(smoothed)]:
                points[:, j] = grid.min() + ((points[:, j] - grid.min()) / step).round() * step
    distinct, back = np.unique(points, axis=0, return_inverse=True)
    known, numbers = _is_known(record, distinct), np.full((len(distinct), len(columns)), np.nan)
    if known.any():
        if record.rows is None or state.analytic:
            table = read_off(state, band(state, level), distinct[known])
        else:
            table = band_at(record, distinct[known], level, "two-sided", "uniform")
        numbers[known] = table[columns]
    return numbers[back.ravel()]


def _is_known(record: Record, points: Floats) -> Bools:
    known = np.array([neighbours(record.curve, point) is not None for point in points])
    if record.rows is None or record.curve.analytic:
        return known
    others = np.flatnonzero(~known)
    for start in range(0, len(others), _BATCH):
        batch = others[start : start + _BATCH]
        with suppress(InputError):  # none of them has enough rows
            plan = record.plan.at(points[batch], explicit=False)
            kept = smooth_curves(record.table, plan).estimates.points
            known[batch] = (points[batch, None] == kept).all(axis=2).any(axis=1)
    return known


def at_percentiles(record: Record, new: Store, level: float) -> pd.DataFrame:
    ranking, curve = record.ranking, band(record.curve, level)
    assert ranking is not None
    columns = {name: new.named(name, _ROLE) for name in ranking.columns}
    percentiles = np.full(len(new.index), np.nan)
    usable = np.ones(len(new.index), dtype=bool)
    for name, column in columns.items():
        usable &= _is_usable(name, column, [b for b in ranking.bases if b.column == name])
    if usable.any():
        columns = {name: column[usable] for name, column in columns.items()}
        percentiles[usable] = ranking.percentiles(columns, int(usable.sum()))
    numbers = {
        name: np.interp(percentiles, curve[PERCENTILE], curve[name])
        for name in ("estimate", "lower", "upper")
    }
    return pd.DataFrame({PERCENTILE: percentiles, **numbers}, new.index)


def _is_usable(name: Hashable, column: pd.Series, bases: Sequence[Base]) -> Bools:
    """A gap or a new level can be ranked only if the fit had gaps or rare levels to learn from."""
    has_pool, is_gap = any(base.level == -1 for base in bases), column.isna().to_numpy()
    is_new = np.zeros(len(column), dtype=bool)
    if (levels := bases[0].levels) is not None:
        is_new = (level_codes(column, levels) < 0) & ~is_gap
    elif is_categorical(column) and column.dtype.kind != "b" and not is_gap.all():
        raise InputError(
            f"Column {name!r} held numbers in the fit, but the new rows have "
            f"{shown(column.dropna().iloc[0])}. Convert it to numbers."
        )
    elif infinite := int(np.isinf(as_numbers(column[~is_gap])).sum()):
        raise not_finite(f"Column {name!r}", infinite)
    if is_new.any():
        fate = (
            "They rank as its rare and missing levels did" if has_pool else "They get no estimate"
        )
        warn(
            MissingDataWarning(
                f"In {counted(int(is_new.sum()), 'new row')}, {name!r} has a level that the "
                f"ranking does not know: {listing(map(shown, column[is_new].unique()), 4)}. {fate}."
            )
        )
    return np.ones_like(is_gap) if has_pool else ~(_reported_gaps(name, is_gap) | is_new)


def _reported_gaps(name: Hashable, is_gap: Bools) -> Bools:
    if count := int(is_gap.sum()):
        text = f"There is no estimate for {counted(count, 'new row')} where {name!r} is missing."
        warn(MissingDataWarning(text))
    return is_gap
