"""Choose a bandwidth for each by column, or 0 where its values are matched exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import HdcateWarning, ThinDataWarning
from hdcate._second_stage.bandwidths import RULES
from hdcate._second_stage.bandwidths.plug_in import centred_in_cells
from hdcate._second_stage.bandwidths.rule import ByColumns
from hdcate._second_stage.bins import cell_numbers
from hdcate._second_stage.grid import GridRequest, Spread, spreads_of
from hdcate._second_stage.scores import Observations, ScoreTable
from hdcate._settings import ADAPTIVE, Smoothing

_MOST_OVER_WITHIN = 1.25


@dataclass(frozen=True)
class BandwidthChoice:
    chosen: Floats
    used: Floats  # 0 for groups, and below half a column's spacing
    warnings: tuple[HdcateWarning, ...] = ()


def choose_bandwidth(
    table: ScoreTable,
    spreads: Sequence[Spread],
    smoothing: Smoothing,
    grid: GridRequest,
    as_published: bool,
) -> BandwidthChoice:
    continuous = np.array([not axis.is_group for axis in table.axes], dtype=bool)
    half_spacing = np.array([spread.spacing / 2 for spread in spreads])
    chosen = np.zeros(len(spreads))
    if not isinstance(smoothing.bandwidth, str):
        chosen[continuous] = smoothing.bandwidth
    if not isinstance(smoothing.bandwidth, str) or not continuous.any():
        return BandwidthChoice(chosen, np.where(chosen >= half_spacing, chosen, 0.0))
    rule, smoothed = RULES[smoothing.bandwidth], continuous
    while True:
        columns = _by_columns(table, spreads, smoothing, grid, smoothed, as_published)
        chosen[smoothed] = rule.for_all_curves(columns)
        # A column that is matched exactly no longer counts as a dimension.
        smoothed = smoothed & (chosen >= half_spacing)
        if smoothed.sum() in (0, len(columns.axes)):
            break
    used = np.where(smoothed, chosen, 0.0)
    warnings = tuple(rule.review(columns, chosen[smoothed])) if smoothed.any() else ()
    if smoothing.bandwidth == ADAPTIVE:
        return BandwidthChoice(chosen, used, warnings)
    return BandwidthChoice(chosen, used, (*_long_tails(table, spreads, used), *warnings))


def adapted_bandwidth(
    table: ScoreTable, smoothing: Smoothing, grid: GridRequest, most: Floats, slope: int | None
) -> Floats:
    """For these rows' curve, or its slope along that axis. The same axes stay smoothed."""
    spreads = spreads_of(table)
    columns = _by_columns(table, spreads, smoothing, grid, most > 0, as_published=False)
    if slope is not None:
        columns = replace(columns, slope_along=columns.axes.tolist().index(slope))
    adapted = np.zeros(len(most))
    adapted[columns.axes] = RULES[ADAPTIVE].choose(columns)
    return np.minimum(most, np.maximum(adapted, [spread.spacing / 2 for spread in spreads]))


def _by_columns(
    table: ScoreTable,
    spreads: Sequence[Spread],
    smoothing: Smoothing,
    grid: GridRequest,
    smoothed: Bools,
    as_published: bool,
) -> ByColumns:
    axes = np.flatnonzero(smoothed)
    axis_spreads, cells = [spreads[j] for j in axes.tolist()], cell_numbers(table.x, axes)
    sd = np.array([spread.sd for spread in axis_spreads])
    sd = sd if as_published else _typical_sd(table.x, axes, axis_spreads, cells)
    listed = dict(grid.values or {}) if grid.points is None else dict(enumerate(grid.points.T))
    ends = [listed.get(j, np.array([spreads[j].low, spreads[j].high])) for j in axes.tolist()]
    span = np.array([[values.min(), values.max()] for values in ends])
    size = min(rows.size / design_effect(rows) for rows in table.shown)
    return ByColumns(table.shown, smoothing, axes, axis_spreads, sd, cells, size, span)


def _long_tails(
    table: ScoreTable, spreads: Sequence[Spread], used: Floats
) -> tuple[ThinDataWarning, ...]:
    return tuple(
        ThinDataWarning(
            f"The by column {axis.name!r} has a long tail or an outlier: its standard deviation is "
            f"{spread.sd / spread.core_sd:.1f} times what its quartiles imply. One bandwidth is "
            "then too wide where rows are dense, and the band can miss a bend there. Estimate by "
            "its logarithm or rank."
        )
        for axis, spread, h in zip(table.axes, spreads, used, strict=True)
        if h and spread.tamed_sd < spread.sd
    )


def design_effect(rows: Observations) -> float:
    """Rows of one cluster at one value of by tell less than independent rows would."""
    if rows.clusters is None:
        return 1.0
    order = np.lexsort((*rows.x, rows.clusters))
    keys = np.vstack([rows.x, rows.clusters])[:, order]
    starts = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
    centred = rows.response[order] - rows.response.mean()
    apart = float(centred @ centred)
    return max(float(np.square(np.add.reduceat(centred, starts)).sum()) / apart, 1) if apart else 1


def _typical_sd(x: Floats, axes: Ints, spreads: Sequence[Spread], cells: Ints) -> Floats:
    sd = np.array([spread.tamed_sd for spread in spreads])
    if not cells.any():
        return sd
    # Groups that lie apart inflate the sd, though each has its own curve.
    within = np.array([centred_in_cells(values, cells).std() for values in x[axes]])
    return np.where(within > 1e-6 * sd, np.minimum(sd, _MOST_OVER_WITHIN * within), sd)
