"""Choose a bandwidth for each by column, or 0 where its values are matched exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import HdcateWarning, ThinDataWarning
from hdcate._second_stage.bandwidths import RULES
from hdcate._second_stage.bandwidths.plug_in import centred_in_cells
from hdcate._second_stage.bandwidths.rule import ByColumns
from hdcate._second_stage.bins import cell_numbers
from hdcate._second_stage.grid import Spread, spreads_of
from hdcate._second_stage.options import Request
from hdcate._second_stage.scores import Observations, ScoreTable
from hdcate._settings import ADAPTIVE

_MOST_OVER_WITHIN = 1.25


def choose_bandwidth(
    table: ScoreTable, spreads: Sequence[Spread], request: Request
) -> tuple[Floats, Floats, tuple[HdcateWarning, ...]]:
    """As chosen; as used, with 0 for groups and below half a column's spacing; and warnings."""
    continuous = np.array([not axis.is_group for axis in table.axes], dtype=bool)
    half_spacing = np.array([spread.spacing / 2 for spread in spreads])
    chosen, smoothing = np.zeros(len(spreads)), request.smoothing
    if not isinstance(smoothing.bandwidth, str):
        chosen[continuous] = smoothing.bandwidth
    if not isinstance(smoothing.bandwidth, str) or not continuous.any():
        return chosen, np.where(chosen >= half_spacing, chosen, 0.0), ()
    rule, smoothed = RULES[smoothing.bandwidth], continuous
    while True:
        columns = _by_columns(table, spreads, request, smoothed)
        each = [columns] if rule.is_joint else [replace(columns, curves=[c]) for c in table.shown]
        chosen[smoothed] = np.min(list(map(rule.choose, each)), axis=0)
        # A column that is matched exactly no longer counts as a dimension.
        smoothed = smoothed & (chosen >= half_spacing)
        if smoothed.sum() in (0, len(columns.axes)):
            break
    used = np.where(smoothed, chosen, 0.0)
    warnings = tuple(rule.review(columns, chosen[smoothed])) if smoothed.any() else ()
    long_tails = () if smoothing.bandwidth == ADAPTIVE else _long_tails(table, spreads, used)
    return chosen, used, (*long_tails, *warnings)


def adapted_bandwidth(
    table: ScoreTable, request: Request, most: Floats, slope: int | None
) -> Floats:
    """For these rows' curve, or its slope along that axis. The same axes stay smoothed."""
    spreads = spreads_of(table)
    columns = _by_columns(table, spreads, request, most > 0)
    if slope is not None:
        columns = replace(columns, slope_along=columns.axes.tolist().index(slope))
    adapted = np.zeros(len(most))
    adapted[columns.axes] = RULES[ADAPTIVE].choose(columns)
    return np.minimum(most, np.maximum(adapted, [spread.spacing / 2 for spread in spreads]))


def _by_columns(
    table: ScoreTable, spreads: Sequence[Spread], request: Request, smoothed: Bools
) -> ByColumns:
    axes, grid = np.flatnonzero(smoothed), request.grid
    axis_spreads, cells = [spreads[j] for j in axes.tolist()], cell_numbers(table.x, axes)
    sd = np.array([spread.sd for spread in axis_spreads])
    sd = sd if request.smoother.by_fold else _typical_sd(table.x, axes, axis_spreads, cells)
    listed = dict(grid.values or {}) if grid.points is None else dict(enumerate(grid.points.T))
    ends = [listed.get(j, np.array([spreads[j].low, spreads[j].high])) for j in axes.tolist()]
    span = np.array([[values.min(), values.max()] for values in ends])
    size = min(rows.size / design_effect(rows) for rows in table.shown)
    return ByColumns(table.shown, request.smoothing, axes, axis_spreads, sd, cells, size, span)


def _long_tails(
    table: ScoreTable, spreads: Sequence[Spread], used: Floats
) -> Iterator[ThinDataWarning]:
    for axis, spread, h in zip(table.axes, spreads, used, strict=True):
        if h and spread.tamed_sd < spread.sd:
            yield ThinDataWarning(
                f"The by column {axis.name!r} has a long tail or an outlier: its standard "
                f"deviation is {spread.sd / spread.core_sd:.1f} times what its quartiles imply. "
                "One bandwidth is then too wide where rows are dense, and the band can miss "
                "curvature there. Estimate by its logarithm or rank."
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
