"""Find the user's values, ranges and columns on a curve's grid."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import InputError, listing, suggestion
from hdcate._input.axes import SINCE, Axis
from hdcate._options import is_number


def require_axes(axes: Sequence[Axis], what: str) -> None:
    if not axes:
        raise InputError(f"{what} needs a by column, and this fit has none. Use resmooth(by=...).")


def axis_named(axes: Sequence[Axis], name: Hashable, option: str) -> int:
    names = [axis.name for axis in axes]
    if name not in names:
        raise InputError(f"{option} names {name!r}, which is not in by. {suggestion(name, names)}")
    return names.index(name)


def continuous_axis(axes: Sequence[Axis], along: Hashable | None, purpose: str) -> int:
    """The named continuous column, or the only one."""
    require_axes(axes, purpose)
    continuous = [j for j, axis in enumerate(axes) if not axis.is_group]
    if along is None and len(continuous) > 1:
        names = listing(repr(axes[j].name) for j in continuous)
        raise InputError(f"{purpose} needs along=, one of {names}.")
    chosen = continuous[:1] if along is None else [axis_named(axes, along, "along")]
    if not chosen or chosen[0] not in continuous:
        raise InputError(
            f"{purpose} needs a continuous by column. To compare groups, use contrast() or "
            'test("constant").'
        )
    return chosen[0]


def read_point(axes: Sequence[Axis], given: Any) -> Floats:
    """A value, or one for each by column as a tuple or a mapping."""
    require_axes(axes, "A point")
    if isinstance(given, Mapping):
        by_position = {axis_named(axes, name, "The point"): value for name, value in given.items()}
        values = [by_position[j] for j in sorted(by_position)]
    else:
        values = list(given) if isinstance(given, tuple | list | np.ndarray) else [given]
    if len(values) != len(axes) or any(np.ndim(value) for value in values):
        names = listing(repr(axis.name) for axis in axes)
        raise InputError(f"The point {given!r} must have one value for each of {names}.")
    return np.array([axis.encode(v, "The point")[0] for axis, v in zip(axes, values, strict=True)])


def position_of(points: Floats, point: Floats) -> int | None:
    matches = np.flatnonzero((np.abs(points - point) <= _tolerance(points)).all(axis=1))
    return int(matches[0]) if len(matches) else None


def select_range(axes: Sequence[Axis], points: Floats, within: Any) -> Bools:
    """`within` is (low, high), a list of groups, or a mapping from by columns to those."""
    chosen = np.ones(len(points), dtype=bool)
    if within is None:
        return chosen
    require_axes(axes, "within=")
    if not isinstance(within, Mapping):
        only = 0 if len(axes) == 1 else None
        continuous = [j for j, axis in enumerate(axes) if not axis.is_group]
        if only is None and len(continuous) != 1:
            raise InputError(f"Name the column in within, as in {{{axes[0].name!r}: {within!r}}}.")
        within = {axes[continuous[0] if only is None else only].name: within}
    for name, given in within.items():
        j = axis_named(axes, name, "within")
        is_time = (
            axes[j].is_label and name == SINCE and isinstance(given, tuple) and len(given) == 2
        )
        if is_time and all(end is None or is_number(end) for end in given):
            low, high = (
                far if end is None else end
                for end, far in zip(given, (-np.inf, np.inf), strict=True)
            )
            times = np.take(axes[j].levels, points[:, j].astype(int))
            chosen &= (low <= times) & (times <= high)
            continue
        if axes[j].is_group:
            chosen &= np.isin(points[:, j], axes[j].encode(given, "within"))
            continue
        if np.ndim(given) != 1 or len(given) != 2:
            raise InputError(f"within must give (low, high) for {name!r}, not {given!r}.")
        low, high = (
            beyond if end is None or end in (np.inf, -np.inf) else axes[j].encode(end, "within")[0]
            for end, beyond in zip(given, (-np.inf, np.inf), strict=True)
        )
        slack = _tolerance(points)[j]
        chosen &= (points[:, j] >= low - slack) & (points[:, j] <= high + slack)
    if not chosen.any():
        raise InputError(f"No grid point lies within {dict(within)!r}. Widen the range.")
    return chosen


def lines_along(points: Floats, axis: int) -> list[Ints]:
    """The points that differ only along one axis, each set ascending and without repeats."""
    others = np.delete(points, axis, axis=1)
    line = np.zeros(len(points), dtype=int)
    if others.size:
        line = np.unique(others, axis=0, return_inverse=True)[1].ravel()
    members = (np.flatnonzero(line == number) for number in range(line.max() + 1))
    return [on_line[np.unique(points[on_line, axis], return_index=True)[1]] for on_line in members]


def differences(plus: Sequence[int] | Ints, minus: Sequence[int] | Ints, n_points: int) -> Floats:
    """The weights of contrasts between pairs of points."""
    weights = np.zeros((len(plus), n_points))
    weights[np.arange(len(plus)), plus] += 1
    weights[np.arange(len(plus)), minus] -= 1
    return weights


def _tolerance(points: Floats) -> Floats:
    return 1e-9 * np.ptp(points, axis=0)
