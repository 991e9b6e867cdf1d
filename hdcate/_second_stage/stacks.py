"""Several curves under one band, as one curve with a further by column.

Each curve gets its own copy of the rows, and a row's copies form a cluster.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from hdcate._input.axes import Axis
from hdcate._second_stage.grid import GridRequest
from hdcate._second_stage.observations import Observations


def stacked(axis: Axis, parts: Sequence[Observations]) -> Observations:
    """The parts have the same rows and names of scores."""
    first, count = parts[0], len(parts)

    def joined(of: Callable[[Any], Any]) -> Any:
        return np.concatenate([of(part) for part in parts], axis=-1)

    def optional(name: str) -> Any:
        return None if getattr(first, name) is None else joined(attrgetter(name))

    arms, events = first.arms, first.events
    return replace(
        first,
        axes=(axis, *first.axes),
        x=np.vstack([np.repeat(np.arange(count), len(first)), joined(attrgetter("x"))]).astype(
            float
        ),
        scores={
            name: np.concatenate([part.scores[name] for part in parts]) for name in first.scores
        },
        weights=optional("weights"),
        clusters=np.tile(np.arange(len(first)), count)
        if first.clusters is None and count > 1
        else optional("clusters"),
        folds=optional("folds"),
        population=optional("population"),
        arms=None if arms is None else replace(arms, members=joined(attrgetter("strata.members"))),
        events=None
        if events is None
        else replace(
            events,
            event=joined(attrgetter("events.event")),
            noise=joined(attrgetter("events.noise")),
        ),
        copies=count,
    )


def unstacked(rows: Observations, part: int) -> Observations:
    own = rows.x[0] == part

    def cut(values: Any) -> Any:
        return None if values is None else values[..., own]

    arms, events = rows.arms, rows.events
    return replace(
        rows,
        axes=rows.axes[1:],
        x=np.ascontiguousarray(cut(rows.x[1:])),
        scores={name: cut(values) for name, values in rows.scores.items()},
        weights=cut(rows.weights),
        clusters=cut(rows.clusters) if rows.is_clustered else None,
        folds=cut(rows.folds),
        population=cut(rows.population),
        arms=None if arms is None else replace(arms, members=cut(arms.members)),
        events=None
        if events is None
        else replace(events, event=cut(events.event), noise=cut(events.noise)),
        copies=0,
    )


def grid_of_stack(grid: GridRequest, copies: int) -> GridRequest:
    """The user's grid, for each curve."""
    points = grid.points
    if points is not None:
        points = np.column_stack(
            [np.repeat(np.arange(copies), len(points)), np.tile(points, (copies, 1))]
        )
    return GridRequest(
        points, {j + 1: own for j, own in (grid.values or {}).items()} or None, grid.count
    )


def grid_of_part(grid: GridRequest) -> GridRequest:
    points = None if grid.points is None else grid.points[grid.points[:, 0] == 0, 1:]
    return GridRequest(
        points, {j - 1: own for j, own in (grid.values or {}).items()} or None, grid.count
    )
