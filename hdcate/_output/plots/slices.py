"""Cut a curve's grid into the lines that a plot shows."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, listing
from hdcate._input.axes import show_point
from hdcate._messages import shown
from hdcate._results.locate import axis_named
from hdcate._results.state import CurveState

MOST_OVERLAID = 4
MOST_PANELS = 12
_SLICES = 3


@dataclass(frozen=True)
class Slice:
    """The points that differ only along the horizontal axis."""

    label: str
    fixed: dict[int, float]  # the other axes' values
    runs: list[Ints]  # each ascending. A line joins the points of a run, and never two runs.

    @property
    def members(self) -> Ints:
        return np.concatenate(self.runs)

    def outcome(self, state: CurveState) -> str:
        """Its name, where there are several."""
        first = state.axes[0]
        return first.show(state.estimates.points[self.members[0], 0]) if first.is_outcome else ""


@dataclass(frozen=True)
class Slicing:
    along: int  # the horizontal axis
    upward: int | None  # a surface's vertical axis
    panels: list[list[Slice]]
    note: str = ""

    @property
    def lines(self) -> list[Slice]:
        return [line for panel in self.panels for line in panel]


def slicing_of(state: CurveState, at: Any = None) -> Slicing:
    given = _read_at(state, at)
    if state.axes[0].is_outcome:
        return _by_outcome(state, given)
    along, *others = _axes_by_role(state, given)
    upward = others[0] if others and _has_surface(state, along, others[0]) else None
    values = {j: given[j] if j in given else _default_values(state, j) for j in others}
    candidates = (
        slice_at(state, along, dict(zip(others[::-1], combination, strict=True)))
        for combination in itertools.product(*(values[j] for j in others[::-1]))
    )
    slices = [line for line in candidates if line is not None]
    if not slices:
        raise InputError(f"No grid point lies at={shown(at)}. Choose values from .grid.")
    if upward is None:
        panels = [slices] if len(slices) < MOST_OVERLAID else [[line] for line in slices]
        most = MOST_PANELS
    else:
        if len(values[upward]) > MOST_OVERLAID:
            raise InputError(
                f"at gives {len(values[upward])} values of {state.axes[upward].name!r}, and a "
                f"surface's plot has room for {MOST_OVERLAID} slices. Give fewer."
            )
        layers = itertools.groupby(slices, lambda line: [line.fixed[j] for j in others[1:]])
        panels, most = [list(layer) for _, layer in layers], MOST_OVERLAID
    note = f"Showing the first {most} of {len(panels):,}. Choose others with at=."
    return Slicing(along, upward, panels[:most], note if len(panels) > most else "")


def _by_outcome(state: CurveState, given: dict[int, Floats]) -> Slicing:
    """A panel for each outcome, since each has its own unit. It overlays any further slices."""
    codes, panels, along = given.get(0, _values(state, 0)), [], 0
    if len(state.axes) == 1:
        places = (lying_at(state.estimates.points, {0: code}) for code in codes)
        panels = [[Slice("", {}, [at])] for at in places]
    else:
        along, *others = (j for j in _axes_by_role(state, given | {0: codes}) if j)
        values = [given[j] if j in given else _default_values(state, j) for j in others]
        for code in codes:
            fixed = (dict(zip(others, at, strict=True)) for at in itertools.product(*values))
            lines = ((slice_at(state, along, at | {0: code}), describe(state, at)) for at in fixed)
            panels.append([replace(line, label=label) for line, label in lines if line])
    note = f"Showing the first {MOST_PANELS} of {len(panels):,}. Choose others with at=."
    note *= len(panels) > MOST_PANELS
    return Slicing(along, None, [*filter(None, panels)][:MOST_PANELS], note)


def slice_at(state: CurveState, along: int, fixed: dict[int, float]) -> Slice | None:
    points = state.estimates.points
    members = lying_at(points, fixed)
    if not len(members):
        return None
    members = members[np.unique(points[members, along], return_index=True)[1]]
    runs = runs_of(state, along, fixed, points[members, along])
    return Slice(describe(state, fixed), fixed, [members[run] for run in runs])


def runs_of(state: CurveState, along: int, fixed: dict[int, float], values: Floats) -> list[Ints]:
    """Split the positions of ascending values wherever a point between them was left out."""
    positions = np.arange(len(values))
    if state.matched[along]:
        return list(positions[:, None])
    planned = planned_points(state)
    ranks = np.searchsorted(np.unique(planned[lying_at(planned, fixed), along]), values)
    return np.split(positions, np.flatnonzero(np.diff(ranks) > 1) + 1)


def planned_points(state: CurveState) -> Floats:
    """The grid with the points that were left out. A point may occur twice."""
    planned, points = state.planned, state.estimates.points
    return points if planned is None else np.vstack([planned, points])


def lying_at(points: Floats, fixed: dict[int, float]) -> Ints:
    return np.flatnonzero((points[:, list(fixed)] == list(fixed.values())).all(axis=1))


def describe(state: CurveState, fixed: dict[int, float]) -> str:
    axes, spans = sorted(fixed), np.ptp(state.estimates.points, axis=0)
    return show_point([state.axes[j] for j in axes], [fixed[j] for j in axes], spans[axes] / 100)


def _values(state: CurveState, j: int) -> Floats:
    return np.unique(state.estimates.points[:, j])


def _axes_by_role(state: CurveState, given: dict[int, Floats]) -> list[int]:
    """The horizontal axis, then a surface's vertical one, then the rest."""

    def rank(j: int) -> tuple[bool, bool, bool, int]:
        count, is_group = len(_values(state, j)), state.axes[j].is_group
        few = count <= _SLICES
        return is_group, few, j in given, -count if is_group or few else state.matched[j]

    order = sorted(range(len(state.axes)), key=rank)
    along = next(j for j in order if j not in given)
    return [along, *(j for j in order if j != along)]


def _has_surface(state: CurveState, *pair: int) -> bool:
    return all(not state.axes[j].is_group and len(_values(state, j)) > _SLICES for j in pair)


def _default_values(state: CurveState, j: int) -> Floats:
    """Every group, or a low, a middle and a high value."""
    column = state.estimates.points[:, j]
    if state.axes[j].is_group or len(np.unique(column)) <= _SLICES:
        return np.unique(column)
    return np.unique(np.quantile(column, [0.15, 0.5, 0.85], method="nearest"))


def _read_at(state: CurveState, at: Any) -> dict[int, Floats]:
    if at is None:
        return {}
    names = [axis.name for axis in state.axes]
    if not isinstance(at, Mapping):
        raise InputError(
            f"at={shown(at)} must map by columns to values, as in {{{names[-1]!r}: [...]}}."
        )
    given = {axis_named(state.axes, name, "at"): values for name, values in at.items()}
    if len(given) == len(names):
        raise InputError(
            f"at fixes every by column ({listing(map(repr, names))}), which leaves none to draw "
            "along. Leave one out."
        )
    return {j: _on_grid(state, j, values) for j, values in given.items()}


def _on_grid(state: CurveState, j: int, given: Any) -> Floats:
    """The nearest grid values, in the order given."""
    axis, values = state.axes[j], _values(state, j)
    wanted = axis.encode(given, "at")
    nearest = values[np.abs(values - wanted[:, None]).argmin(axis=1)]
    reach = 1e-9 * np.ptp(values)
    if len(values) > 1 and not state.matched[j]:
        reach += np.median(np.diff(values)) / 2
    if len(absent := wanted[np.abs(nearest - wanted) > reach]):
        raise InputError(
            f"at asks for {axis.name} = {axis.show(absent[0])}, which is not on the grid. Choose "
            "from .grid, or estimate on a grid that has it."
        )
    return np.array(list(dict.fromkeys(nearest)))
