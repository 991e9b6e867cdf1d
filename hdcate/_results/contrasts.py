"""Differences between points of a curve."""

from typing import Any

import numpy as np

from hdcate._errors import InputError
from hdcate._input.axes import show_point
from hdcate._results.intervals import Estimate, estimate_at, of_difference
from hdcate._results.locate import axis_named, differences, lines_along
from hdcate._results.state import CurveState, Quantity, outcomes_apart
from hdcate._second_stage.estimates import Estimates

_OTHER_UNITS = "Each outcome has its own unit, so their values cannot be compared. Stay within one."


def between_points(state: CurveState, estimates: Estimates, first: int, second: int) -> Estimate:
    a, b = (show_point(state.axes, estimates.points[position]) for position in (first, second))
    if a == b:
        raise InputError(f"Both points are {a}. Give two different ones.")
    if len(outcomes_apart(state.axes, estimates.points[[first, second]])) > 1:
        raise InputError(_OTHER_UNITS)
    contrast = estimates.combined(differences([first], [second], len(estimates)), np.zeros((1, 0)))
    noun = ("log " if state.quantity.is_ratio else "") + state.quantity.noun
    return estimate_at(
        contrast, 0, f"The {noun} at {a} minus that at {b}", of_difference(state.quantity.possible)
    )


def between_groups(state: CurveState, first: Any, second: Any, column: Any) -> CurveState:
    axes, points = state.axes, state.estimates.points
    groups = [j for j, axis in enumerate(axes) if axis.is_group and not axis.is_outcome]
    if column is not None:
        groups = [axis_named(axes, column, "column")]
    if len(axes) < 2 or len(groups) != 1:
        raise InputError(
            "difference() compares two groups' curves, so by needs a categorical column and "
            "another one. Name the column with column= if that is unclear. For two single "
            "points, use contrast()."
        )
    if axes[j := groups[0]].is_outcome:
        raise InputError(_OTHER_UNITS)
    a, b = axes[j].encode([first, second], "difference()")
    pairs = [
        (line[points[line, j] == a][0], line[points[line, j] == b][0])
        for line in lines_along(points, j)
        if a in points[line, j] and b in points[line, j]
    ]
    if a == b or not pairs:
        raise InputError(
            f"{first!r} and {second!r} must be two different values of {axes[j].name!r} whose "
            "curves share grid points. Check the names, or pass a grid that both can support."
        )
    plus, minus = np.array(pairs).T
    weights = differences(plus, minus, len(points))
    contrasts = state.estimates.combined(weights, np.delete(points[plus], j, axis=1))
    old, names = state.quantity, (axes[j].show(a), axes[j].show(b))
    if old.is_ratio:
        quantity = old.qualified(": {} over {}".format(*names), noun=f"ratio of the {old.noun}s")
    else:
        noun, possible = f"difference in the {old.noun}", of_difference(old.possible)
        text = ": {} minus {}".format(*names)
        quantity = old.qualified(text, noun=noun, possible=possible, has_null=True)
    planned = None if state.planned is None else np.unique(np.delete(state.planned, j, 1), axis=0)
    axes, matched = axes[:j] + axes[j + 1 :], state.matched[:j] + state.matched[j + 1 :]
    return state.derived(contrasts, quantity, axes=axes, planned=planned, matched=matched)


def between_neighbours(state: CurveState, axis: int, quantity: Quantity) -> CurveState:
    """Slopes as differences between adjacent values, placed halfway."""
    points = state.estimates.points
    lines = lines_along(points, axis)
    later = np.concatenate([line[1:] for line in lines])
    earlier = np.concatenate([line[:-1] for line in lines])
    if not len(later):
        raise InputError(
            f"A slope needs two values of {state.axes[axis].name!r} on the grid. Add one."
        )
    steps = points[later, axis] - points[earlier, axis]
    weights = differences(later, earlier, len(points)) / steps[:, None]
    slopes = state.estimates.combined(weights, (points[later] + points[earlier]) / 2)
    return state.derived(slopes, quantity, planned=None)
