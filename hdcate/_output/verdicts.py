"""What a curve shows, as a person would put it: whether it varies, and where its sign is sure."""

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import in_words
from hdcate._input.axes import Axis
from hdcate._results.bands import band
from hdcate._results.hypotheses import Tester, p_in_words, run_test
from hdcate._results.intervals import percent
from hdcate._results.state import CurveState

LEVEL = 0.05
# A shorter stretch of the grid comes and goes with the noise, and is not worth naming.
_NOTABLE_SHARE = 0.1
_MOST_RANGES, _MOST_GROUPS = 3, 4
_COURSES = {
    (True, False): " It rises, and nowhere clearly falls.",
    (False, True): " It falls, and nowhere clearly rises.",
    (True, True): " It both rises and falls.",
}


def findings(state: CurveState, level: float = 0.95, tester: Tester | None = None) -> list[str]:
    return [*_variation(state, tester or Tester(state)), _signs(state, level)] if state.axes else []


def p_of_constant(state: CurveState, tester: Tester | None = None) -> float | None:
    if len(np.unique(state.estimates.points, axis=0)) < 2:
        return None
    return run_test(state, "constant", None, None, tester).p_value


def _variation(state: CurveState, tester: Tester) -> list[str]:
    if (p_value := p_of_constant(state, tester)) is None:
        return []
    by = " or ".join(str(axis.name) for axis in state.axes)
    claim = f"{state.quantity.noun} varies with {by} ({p_in_words(p_value)})."
    if p_value >= LEVEL:
        return [f"There is no clear evidence that the {claim}"]
    if len(state.axes) > 1 or state.axes[0].is_group:
        return [f"The {claim}"]
    rises, falls = (
        run_test(state, null, None, None, tester).p_value < LEVEL / 2
        for null in ("decreasing", "increasing")
    )
    return [f"The {claim}{_COURSES.get((rises, falls), '')}"]


def _signs(state: CurveState, level: float) -> str:
    table, noun = band(state, level, "two-sided", "uniform"), state.quantity.noun
    nothing, name = (1, "1") if state.quantity.is_ratio else (0, "zero")
    sides = {"below": table["upper"] < nothing, "above": table["lower"] > nothing}
    parts = [
        f"{side} {name} {_region(state, sure.to_numpy())}"
        for side, sure in sides.items()
        if sure.any()
    ]
    uniform = f"{percent(level)} uniform band"
    if not parts:
        return f"The {uniform} includes {name} throughout, so nowhere is the sign sure."
    rest = "" if (sides["below"] | sides["above"]).all() else f" Elsewhere it may be {name}."
    return f"By the {uniform}, the {noun} is {', and '.join(parts)}.{rest}"


def _region(state: CurveState, sure: Bools) -> str:
    axes, points = state.axes, state.estimates.points
    groups = [j for j, axis in enumerate(axes) if axis.is_group]
    if sure.all() and (groups or len(axes) > 1):
        return "in every group" if len(groups) == len(axes) else "over the whole grid"
    if len(axes) == 1 and groups:
        shown = map(axes[0].show, points[sure, 0])
        return f"where {axes[0].name} is {in_words(shown, 'or', 2 * _MOST_GROUPS)}"
    if len(axes) == 1:
        return _ranges(axes[0], points[:, 0], sure)
    if len(axes) > 2 or len(groups) != 1:
        return f"at {sure.sum():,} of {len(sure):,} grid points"
    g, along, regions = groups[0], 1 - groups[0], []
    for code in np.unique(points[sure, g]):
        own = points[:, g] == code
        ranges = _ranges(axes[along], points[own, along], sure[own])
        regions.append(f"{ranges} where {axes[g].name} is {axes[g].show(code)}")
    return "; ".join(regions[:_MOST_GROUPS]) + "; and in other groups" * (
        len(regions) > _MOST_GROUPS
    )


def _ranges(axis: Axis, x: Floats, sure: Bools) -> str:
    order = np.argsort(x)
    x, edges = x[order], np.diff(np.concatenate([[0], sure[order], [0]]).astype(int))
    starts, stops = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
    lengths = stops - starts
    longest = np.argsort(-lengths, kind="stable")[:_MOST_RANGES]
    named = np.sort(longest[lengths[longest] >= min(_NOTABLE_SHARE * len(x), lengths.max())])

    def show(position: int) -> str:
        return axis.about(x[position], np.ptp(x))

    others = lengths.sum() - lengths[named].sum()
    if others >= lengths[named].sum():
        return f"for {axis.name} in patches between {show(starts[0])} and {show(stops[-1] - 1)}"
    ends = [(show(starts[k]), show(stops[k] - 1)) for k in named]
    texts = [f"at {first}" if first == last else f"from {first} to {last}" for first, last in ends]
    if others:
        texts.append("at one other point" if others == 1 else "at some other points")
    return f"for {axis.name} {in_words(texts)}"
