"""The points at which the curve is estimated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hdcate._arrays import Floats, evenly_spaced, quantile
from hdcate._errors import InputError, listing, suggestion
from hdcate._input.axes import Axis
from hdcate._input.table import as_table
from hdcate._messages import given, named
from hdcate._options import is_number, whole_number
from hdcate._second_stage.scores import ScoreTable

MOST_POINTS = 5000
_POINTS_PER_AXIS = {0: 0, 1: 201, 2: 41, 3: 13}
_DEFAULT_BUDGET = 2200
_POINTS_OF_CURVES, _FEWEST_OF_A_CURVE = 402, 51
_ALL_VALUES_UP_TO = 10
_LONG_TAIL = 1.6
_WELL_FILLED, _WELL_FILLED_ROWS = 0.02, 200


@dataclass(frozen=True)
class Spread:
    """How one by column's values lie."""

    low: float  # the 5% quantile, or a well-filled value below it
    high: float
    sd: float
    core_sd: float  # what the quartiles imply for a normal column
    n_distinct: int
    values: Floats | None  # the distinct ones, when the column is discrete

    @property
    def tamed_sd(self) -> float:
        """The sd, unless a long tail or an outlier has inflated it."""
        return min(self.sd, _LONG_TAIL * self.core_sd)

    @property
    def spacing(self) -> float:
        if self.values is None or len(self.values) < 2:
            return 0.0
        return float(np.median(np.diff(self.values)))


def spread_of(x: Floats, population: Floats | None = None) -> Spread:
    """With `population`, the range and the spread are those of the rows that it weights."""
    if population is not None:
        whole, order = spread_of(x), np.argsort(x)
        marks = (np.arange(len(x)) + 0.5) / len(x) * population.sum()
        weighted = spread_of(x[order][np.searchsorted(population[order].cumsum(), marks)])
        weighted = replace(weighted, n_distinct=whole.n_distinct, values=whole.values)
        return weighted if weighted.sd else whole
    ordered = np.sort(x)
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    n_distinct = int(np.count_nonzero(is_new))
    is_discrete = n_distinct <= len(x) / 3
    if not is_discrete and 1 < n_distinct < min(len(x), MOST_POINTS):
        gaps = np.diff(ordered[is_new])
        steps = gaps / gaps.min()
        is_discrete = steps.sum() < 3 * n_distinct and np.allclose(steps, steps.round(), 0, 1e-4)
    low, high = (float(quantile(ordered, share)) for share in (0.05, 0.95))
    if low == high:
        low, high = ordered[0], ordered[-1]
    if is_discrete:
        counts = np.diff(np.append(np.flatnonzero(is_new), len(x)))
        filled = ordered[is_new][counts >= max(_WELL_FILLED * len(x), _WELL_FILLED_ROWS)]
        low, high = _reaching(ordered[is_new], filled, low, high)
    values = ordered[is_new] if is_discrete else None
    # A mass point would pull the quartiles together, so look at the distinct values too.
    samples = [ordered] if n_distinct in (1, len(x)) else [ordered, ordered[is_new]]
    core_sd = max(float(quantile(v, 0.75) - quantile(v, 0.25)) for v in samples) / 1.349
    return Spread(float(low), float(high), float(x.std(ddof=1)), core_sd, n_distinct, values)


def spreads_of(table: ScoreTable) -> list[Spread]:
    """Among the rows whose effects the shown curves are."""
    masses = [m / m.mean() for rows in table.shown if (m := rows.population) is not None]
    population = None if table.shown[0].population is None else np.mean(masses, axis=0)
    return [spread_of(values, population) for values in table.x]


def _reaching(values: Floats, filled: Floats, low: float, high: float) -> tuple[float, float]:
    """The range, widened over well-filled values as far as they follow each other."""
    sparse = np.setdiff1d(values, filled)
    first = sparse[sparse < low].max(initial=-np.inf)
    last = sparse[sparse > high].min(initial=np.inf)
    inside = filled[(filled > first) & (filled < last)]
    return inside.min(initial=low), inside.max(initial=high)


@dataclass(frozen=True)
class GridRequest:
    """The user's grid, decoded: whole points, or the values of some axes, or a count."""

    points: Floats | None = None
    values: dict[int, Floats] | None = None
    count: int | None = None

    @property
    def is_explicit(self) -> bool:
        return self.points is not None or bool(self.values)

    def fewest_points(self, axes: Sequence[Axis]) -> int:
        if self.points is not None:
            return len(self.points)
        listed = self.values or {}
        return math.prod(
            len(listed[j]) if j in listed else len(axis.levels) or 2 for j, axis in enumerate(axes)
        )


def read_grid(grid: Any, axes: Sequence[Axis]) -> GridRequest:
    names = [axis.name for axis in axes]
    if grid is None or isinstance(grid, GridRequest):
        return grid or GridRequest()
    if not axes:
        raise InputError(f"There is no by column, so {named('grid')} has no meaning. Leave it out.")
    if is_number(grid):
        if all(axis.is_group for axis in axes):
            raise InputError(
                f"{given('grid', grid)} counts points, but by has only groups. List them."
            )
        count = whole_number("grid", grid, 2, MOST_POINTS)
        require_few_points(count ** sum(not axis.is_group for axis in axes))
        return GridRequest(count=count)
    if hasattr(grid, "columns") and not isinstance(grid, Mapping):
        table = as_table(grid)
        if absent := [repr(name) for name in names if name not in table.names]:
            raise InputError(
                f"grid is a table of points, so it needs the column {listing(absent)}."
            )
        columns = [_encoded(axis, table.column(axis.name)) for axis in axes]
        return GridRequest(points=np.column_stack(columns))
    if isinstance(grid, np.ndarray) and grid.ndim == 2 and grid.shape[1] == len(axes):
        columns = [_encoded(axis, column) for axis, column in zip(axes, grid.T, strict=True)]
        return GridRequest(points=np.column_stack(columns))
    values = {}
    for name, listed in _by_name(grid, names).items():
        if name not in names:
            raise InputError(f"grid names {name!r}, which is not in by. {suggestion(name, names)}")
        values[names.index(name)] = _encoded(axes[names.index(name)], listed)
    require_few_points(math.prod(map(len, values.values())))
    return GridRequest(values=values)


def _by_name(grid: Any, names: list[Any]) -> Mapping[Any, Any]:
    if isinstance(grid, Mapping):
        return grid
    if is_list_like(grid, allow_sets=False) and hasattr(grid, "__len__"):
        nested = len(grid) == len(names) and all(is_list_like(item) for item in grid)
        if nested and isinstance(grid, pd.Series) and not isinstance(grid.index, pd.RangeIndex):
            return dict(grid)
        if nested:
            return dict(zip(names, grid, strict=True))
        if len(names) == 1:
            return {names[0]: grid}
    raise InputError(
        "grid must be a number of points, a list of values for one by column, a mapping such as "
        f"{{{names[0]!r}: [...]}}, or a table of points."
    )


def _encoded(axis: Axis, values: Any) -> Floats:
    size = len(values) if is_list_like(values) and hasattr(values, "__len__") else 1
    require_few_points(size)
    if size == 0:
        raise InputError(f"{named('grid')} has no values for {axis.name!r}. Give at least one.")
    return axis.encode(values, named("grid"))


def require_few_points(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"The grid has {count:,} points, over the limit of {MOST_POINTS:,}. Its covariance "
            "grows with their square, so pass a coarser grid, or merge some groups."
        )


def grid_points(
    request: GridRequest, spreads: Sequence[Spread], table: ScoreTable, bandwidth: Floats
) -> Floats:
    """Points × axes, on each curve. An axis with bandwidth 0 has only observed values."""
    listed, axes, n_curves = request.values or {}, table.axes, len(table.keys)
    if not axes:
        return table.keys
    if request.points is not None:
        columns = list(request.points.T)
    else:
        fixed = {
            j: listed[j] if j in listed else _observed(spreads[j], axes[j], request.count)
            for j in range(len(axes))
            if j in listed or bandwidth[j] == 0
        }
        free = [j for j in range(len(axes)) if j not in fixed]
        lines = n_curves * math.prod(map(len, fixed.values()))
        side = max(int((_DEFAULT_BUDGET / lines) ** (1 / max(len(free), 1))), 5)
        # The joint covariance costs the square of the points, so many curves get fewer each.
        side = min(side, max(_POINTS_OF_CURVES // n_curves, _FEWEST_OF_A_CURVE))
        count = request.count or min(_POINTS_PER_AXIS[int(np.count_nonzero(bandwidth))], side)
        sides = [
            fixed[j] if j in fixed else _default(spreads[j], axes[j], count, request.count is None)
            for j in range(len(axes))
        ]
        require_few_points(n_curves * math.prod(map(len, sides)))
        columns = [mesh.ravel() for mesh in np.meshgrid(*sides, indexing="ij")]
    for j in np.flatnonzero(bandwidth == 0).tolist():
        columns[j] = _snapped(columns[j], spreads[j])
    return on_each_curve(table.keys, np.column_stack(columns))


def on_each_curve(keys: Floats, points: Floats) -> Floats:
    """These by values, after each curve's labels."""
    return np.hstack([keys.repeat(len(points), axis=0), np.tile(points, (len(keys), 1))])


def _observed(spread: Spread, axis: Axis, most: int | None = None) -> Floats:
    if axis.is_group:
        return np.arange(len(axis.levels), dtype=float)
    assert spread.values is not None
    values = spread.values
    if len(values) > _ALL_VALUES_UP_TO:
        values = values[(values >= spread.low) & (values <= spread.high)]
    return evenly_spaced(values, most or len(values))


def _default(spread: Spread, axis: Axis, count: int, prefer_observed: bool) -> Floats:
    if prefer_observed and spread.values is not None and len(_observed(spread, axis)) > 1:
        return _observed(spread, axis, count)
    return np.linspace(spread.low, spread.high, count)


def _snapped(points: Floats, spread: Spread) -> Floats:
    """0.30000000000000004 on a user's grid means the observed 0.3."""
    if spread.values is None:
        return points
    midpoints = (spread.values[1:] + spread.values[:-1]) / 2
    nearest = spread.values[np.searchsorted(midpoints, points)]
    return np.where(np.abs(nearest - points) < 1e-4 * spread.spacing, nearest, points)
