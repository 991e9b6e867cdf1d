"""A band at points of the user's choice, on or off the grid."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints, spans
from hdcate._errors import InputError
from hdcate._input.axes import show_point
from hdcate._results import bands, derived
from hdcate._results.locate import axis_named, position_of, require_axes
from hdcate._results.record import Record
from hdcate._results.state import CurveState
from hdcate._second_stage.curve import smooth_curves
from hdcate._threads import managed_threads

# Between neighbours this alike, a line departs from a smoother's noise by about 0.01 se.
_CLOSE_CORRELATION = 0.98
_MOST_POINTS, _MOST_JOINT, _BATCH = 100_000, 2_000, 500

Neighbours = tuple[Ints, Floats]  # grid points, and the weights that interpolate between them


def read_points(state: CurveState, at: Any) -> Floats:
    """A by column that `at` does not name takes each of its values on the grid."""
    axes, grid = state.axes, state.estimates.points
    require_axes(axes, "at=")
    if not isinstance(at, Mapping | pd.DataFrame):
        smoothed = [axis for axis in axes if not axis.is_group] or axes
        if len(smoothed) > 1:
            raise InputError(f"Name the column in at, as in {{{smoothed[0].name!r}: [...]}}.")
        at = {smoothed[0].name: at}
    given = {
        (j := axis_named(axes, name, "at")): axes[j].encode(values, "at")
        for name, values in at.items()
    }
    blocks: dict[tuple[int, ...], Floats] = {
        (j,): np.unique(grid[:, j])[:, None] for j in range(len(axes)) if j not in given
    }
    if isinstance(at, pd.DataFrame) and given:
        blocks[tuple(given)] = np.column_stack(list(given.values()))
    else:
        blocks |= {(j,): values[:, None] for j, values in given.items()}
    order = sorted(blocks, key=lambda positions: (not axes[positions[0]].is_group, positions))
    sizes = [len(blocks[positions]) for positions in order]
    if np.prod(sizes, dtype=float) > _MOST_POINTS:
        raise InputError(f"at gives more than {_MOST_POINTS:,} points. Ask for fewer.")
    points = np.empty((int(np.prod(sizes)), len(axes)))
    for positions, rows in zip(order, np.indices(sizes).reshape(len(sizes), -1), strict=True):
        points[:, positions] = blocks[positions][rows]
    return points


def band_at(record: Record, points: Floats, level: float, side: str, kind: str) -> pd.DataFrame:
    """Estimated from the rows."""
    state, (distinct, back) = record.curve, np.unique(points, axis=0, return_inverse=True)
    off = distinct[[position_of(state.estimates.points, point) is None for point in distinct]]
    critical, tables = bands.critical_value(state, level, side, kind), []
    with managed_threads():
        if kind != "pointwise" and any(neighbours(state, point) is None for point in off):
            critical = max(critical, _joint_critical(record, off, level, side, kind))
        for span in spans(len(distinct), _BATCH):
            batch = derived.effect_at(record, distinct[span])
            tables.append(bands.band_of(replace(state, estimates=batch), critical, side, kind))
    return pd.concat(tables).iloc[back.ravel()].reset_index(drop=True)


def read_off(state: CurveState, table: pd.DataFrame, points: Floats) -> pd.DataFrame:
    """From a table with a row for each grid point."""
    values, rows = table.iloc[:, len(state.axes) :], []
    numbers = values.to_numpy(dtype=float)
    for point in points:
        if (around := neighbours(state, point)) is None:
            raise InputError(
                f"{show_point(state.axes, point)} is not on this curve's grid, nor between close "
                "points of it. Choose from .grid, or estimate on a grid that has it."
            )
        rows.append(around[1] @ numbers[around[0]])
    return bands.grid_table(state.axes, points, **dict(zip(values, np.array(rows).T, strict=True)))


def neighbours(state: CurveState, point: Floats) -> Neighbours | None:
    """The corners of the grid's cell around a point, if the curve is all but straight there."""
    estimates = state.estimates
    sides = []
    for j, x in enumerate(point):
        values = np.unique(estimates.points[:, j])
        above = int(np.searchsorted(values, x))
        if np.abs(values - x).min() <= 1e-9 * np.ptp(values):
            sides.append([(x, 1.0)])
        elif 0 < above < len(values) and not state.matched[j]:
            low, high = values[above - 1 : above + 1]
            sides.append([(low, (high - x) / (high - low)), (high, (x - low) / (high - low))])
        else:
            return None
    corners = np.array(list(itertools.product(*sides)))
    positions = [position_of(estimates.points, corner) for corner in corners[:, :, 0]]
    if None in positions:
        return None
    around = estimates.at(candidates := np.array(positions))
    correlation = around.covariance / np.outer(around.se, around.se)
    steps = sum(len(side) - 1 for side in sides)
    is_close = not steps or correlation.min() >= _CLOSE_CORRELATION**steps
    return (candidates, corners[:, :, 1].prod(axis=1)) if is_close else None


def _joint_critical(record: Record, more: Floats, level: float, side: str, kind: str) -> float:
    """For the grid together with points that it does not stand for."""
    if kind == "gumbel" or len(more) > _MOST_JOINT:
        raise InputError(
            f"The band is uniform over the grid and at most {_MOST_JOINT:,} points away from it, "
            "and the Gumbel band over the grid alone. Estimate on a grid that spans these points."
        )
    state, points = record.curve, np.vstack([record.curve.estimates.points, more])
    estimates = smooth_curves(record.table, record.plan.at(points, explicit=True)).estimates
    return bands.critical_value(state.derived(estimates, state.quantity), level, side, kind)
