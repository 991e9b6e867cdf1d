"""Tests of a curve's shape. Each is the largest of some standardised contrasts."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from hdcate._arrays import Bools, Floats
from hdcate._errors import InputError, counted, listing
from hdcate._options import choice
from hdcate._results.departures import (
    ORDERED,
    Departures,
    can_depart,
    of_blocks,
    of_curve,
    side_by_side,
)
from hdcate._results.intervals import on_normal_scale
from hdcate._results.locate import continuous_axis, select_range
from hdcate._results.state import CurveState, Trend, draws_of, outcomes_apart
from hdcate._second_stage.blocks import BlockMeans
from hdcate._second_stage.draws import NUGGET
from hdcate._second_stage.estimates import Estimates

_CLAIMS = {
    "zero": "is zero everywhere",
    "constant": "is constant",
    "linear": "is linear",
    "never-positive": "is never positive",
    "never-negative": "is never negative",
    "increasing": "never falls as {along} rises",
    "decreasing": "never rises as {along} rises",
    "monotone": "is monotone in {along}",
}
_RATIO_CLAIMS = {
    "zero": "is 1 everywhere",
    "linear": "is log-linear",
    "never-positive": "is never above 1",
    "never-negative": "is never below 1",
}
NULLS = tuple(_CLAIMS)
_SAME_CONTRASTS = dict.fromkeys(ORDERED, "monotone") | dict.fromkeys(
    ("never-positive", "never-negative"), "zero"
)
Evidence = tuple[Estimates, Departures, Floats]  # what is tested, its contrasts, and its draws
Maxima = tuple[Estimates, Floats, Floats]  # what is tested, and its `_suprema`
# The suprema that count against a one-sided null. Monotone is rejected only if both do.
_SIDES = {"never-positive": [0], "decreasing": [0], "monotone": [0, 1]}
_FEWEST_BLOCKS = 5
_WEAK = 1 / 3  # a denominator's relative standard error
_DRAWS_AT_ONCE = 250  # with fewer, a report waits while its second thread asks for the GIL


@dataclass(frozen=True)
class TestResult:
    """A test of a curve's shape.

    Attributes:
        null: The null hypothesis, in words.
        statistic: The standardised departure from it that counts most, on the normal scale.
        p_value: From the bootstrap, so never below 1/(n_boot + 1). A ranking's slope needs none.

    Examples:
        >>> import hdcate
        >>> fit = hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", "mage", ["medu"])
        >>> fit.test("zero").p_value < 0.01
        True
    """

    __test__ = False  # pytest would otherwise collect it from users' test files

    null: str
    statistic: float
    p_value: float

    def __str__(self) -> str:
        return f"Null: {self.null}\nStatistic {self.statistic:.2f}, {p_in_words(self.p_value)}"


def short_p(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"


def p_in_words(p_value: float) -> str:
    return f"p {'= ' * bool(p_value >= 0.001)}{short_p(p_value)}"


class Tester:
    """Several tests of one curve, which share their draws and contrasts."""

    def __init__(self, state: CurveState) -> None:
        self.state = state
        self._draws: dict[bytes | None, Floats] = {}
        self._maxima: dict[tuple[str, int, bytes], Maxima | None] = {}

    def test(self, null: str, within: Any = None, along: Hashable | None = None) -> TestResult:
        state, null = self.state, choice("null", null, NULLS)
        if along is not None and null not in ORDERED:
            raise InputError(f"along= applies to {listing(map(repr, ORDERED))}, not to {null!r}.")
        chosen = select_range(state.axes, state.estimates.points, within)
        points = state.estimates.points[chosen]
        axis = continuous_axis(state.axes, along, f"The null {null!r}") if null in ORDERED else 0
        if null == "constant" and within is None and state.trend is not None:
            return _test_of_trend(state.trend)
        if not (maxima := self.maxima(null, chosen, axis)):
            raise InputError(
                f"With {counted(len(points), 'grid point')}, the null {null!r} is true of any "
                "curve. Use a wider range or a finer grid."
            )
        tested, observed, drawn = maxima
        if null in ("zero", "constant", "linear"):
            sides = [(observed[observed[:, 0].argmax()], drawn.max(axis=0))]
        else:
            if tested.draws is not None and not tested.is_uncorrected:
                # As for a one-sided band, skewed draws are judged by their longer tail.
                drawn = np.broadcast_to(np.sort(drawn, axis=1).max(axis=0), drawn.shape)
            sides = [(observed[side], drawn[side]) for side in _SIDES.get(null, [1])]
        p_value, statistic = max(
            ((1 + int((draws >= value).sum())) / (1 + len(draws)), -float(z))
            for (value, z), draws in sides
        )
        return TestResult(_null_in_words(state, null, points, axis), -statistic, p_value)

    def maxima(self, null: str, chosen: Bools, axis: int) -> Maxima | None:
        """None where there is no contrast."""
        key = _SAME_CONTRASTS.get(null, null), axis, chosen.tobytes()
        if key not in self._maxima:
            tested, departures, draws = self._evidence(null, chosen, axis)
            self._maxima[key] = None
            if len(departures.weights):
                if_null = tested.if_truly(departures.nearest)
                draws = draws if if_null is tested else draws * (if_null.se / tested.se)
                self._maxima[key] = tested, *_suprema(if_null, departures, draws)
        return self._maxima[key]

    def sure_blocks(self, level: float) -> tuple[BlockMeans, Floats] | None:
        """The blocks that alone reject the test of zero, and their signs. All hold at once."""
        state, every = self.state, np.ones(len(self.state.estimates), dtype=bool)
        on_blocks, maxima = self._on_blocks("zero", every, 0), self.maxima("zero", every, 0)
        if state.blocks is None or on_blocks is None or maxima is None:
            return None
        if_zero = on_blocks[0].if_truly(on_blocks[1].nearest)
        z = on_normal_scale(if_zero.estimate / if_zero.se, if_zero.dof)
        sure = np.abs(z) - on_blocks[1].handicap > np.quantile(maxima[2].max(axis=0), level)
        inside = state.blocks.among(state.estimates.points, np.array(state.matched, dtype=bool))
        return state.blocks.at(inside).at(sure), np.sign(z[sure])

    def _evidence(self, null: str, chosen: Bools, axis: int) -> Evidence:
        if on_blocks := self._on_blocks(null, chosen, axis):
            return on_blocks
        state = self.state
        tested, draws = state.estimates, self._drawn(None, state.estimates)
        if not chosen.all():
            tested, draws = tested.at(chosen), draws[:, chosen]
        apart, by_precision = outcomes_apart(state.axes, tested.points), state.blocks is not None
        tested, draws = _without_weak_points(null, tested, draws, apart)
        parts = [of_curve(null, state.axes, tested.at(at), axis, by_precision) for at in apart]
        return tested, side_by_side(parts, apart), draws

    def _on_blocks(self, null: str, chosen: Bools, axis: int) -> Evidence | None:
        state = self.state
        points, matched = state.estimates.points[chosen], np.array(state.matched, dtype=bool)
        # Two blocks of a surface differ along both axes, so a rise along one does not order them.
        if not state.blocks or (null in ORDERED and np.flatnonzero(~matched).tolist() != [axis]):
            return None
        if not can_depart(null, state.axes, points, axis):
            return None
        inside = state.blocks.among(points, matched)
        reached = np.unique(state.blocks.low[inside][:, matched], axis=0)
        has_every_cell = len(reached) == len(np.unique(points[:, matched], axis=0))
        if inside.sum() < _FEWEST_BLOCKS or not has_every_cell:
            return None
        blocks = state.blocks.at(inside)
        draws = self._drawn(inside.tobytes(), blocks.estimates)
        apart = outcomes_apart(state.axes, blocks.low)
        estimates, draws = _without_weak_points(null, blocks.estimates, draws, apart)
        blocks = replace(blocks, estimates=estimates)
        parts = [of_blocks(null, state.axes, blocks.at(at), axis) for at in apart]
        departures = side_by_side(parts, apart)
        return (estimates, departures, draws) if len(departures.weights) else None

    def _drawn(self, key: bytes | None, estimates: Estimates) -> Floats:
        if key not in self._draws:
            self._draws[key] = draws_of(estimates, self.state.seed, self.state.n_boot)
        return self._draws[key]


def _test_of_trend(trend: Trend) -> TestResult:
    z, way = trend.statistic, {1: "rise", -1: "fall"}.get(trend.expected, "slope")
    # Folds that rank each other in a ring skew it towards the expected sign. One tail at 5% would
    # reject in up to 8% of samples, so the tail is doubled either way.
    p_value = min(2 * float(ndtr(-z * trend.expected if trend.expected else -abs(z))), 1.0)
    return TestResult(f"The effect is constant, against a {way} along the ranking.", z, p_value)


def _without_weak_points(
    null: str, estimates: Estimates, draws: Floats, apart: list[Bools]
) -> tuple[Estimates, Floats]:
    """A null with unknowns cannot be fitted through a denominator near zero, so it is silenced."""
    if estimates.denominator is None or null in ("zero", "never-positive", "never-negative"):
        return estimates, draws
    factor = np.where(estimates.denominator[1] > _WEAK, 1e3, 1)
    judged = estimates.with_se(estimates.se * factor)
    if null != "linear":
        constants = sum(at * _least_rejected(judged.at(at)) for at in apart)
        judged = replace(judged.if_truly(np.asarray(constants)), denominator=None)
    return judged, draws * (judged.se / estimates.se)


def _least_rejected(ratios: Estimates) -> float:
    """A ratio's errors depend on the constant that it is tested against."""
    levels = np.quantile(ratios.estimate, np.linspace(0, 1, 41))
    misses = [np.square((ratios.estimate - c) / ratios.se_if_truly(c)).sum() for c in levels]
    return float(levels[np.argmin(misses)])


def _suprema(tested: Estimates, departures: Departures, draws: Floats) -> tuple[Floats, Floats]:
    """The largest handicapped contrast, and the largest negated one.

    As observed, each with its value before the handicap (2 × 2), and in each draw.
    """
    weights, handicap = departures.operator, departures.handicap
    variance = (weights * departures.times(tested.covariance)).sum(axis=1)
    se = np.sqrt(variance + NUGGET * tested.separate_variance(weights))
    z = on_normal_scale(weights @ tested.estimate / se, tested.dof_of(weights))
    drawn = np.empty((2, len(draws)))
    for start in range(0, len(draws), _DRAWS_AT_ONCE):
        span = slice(start, start + _DRAWS_AT_ONCE)
        t = departures.times(np.ascontiguousarray(draws[span].T))
        t /= se[:, None]
        lowered, raised = (
            (t - handicap[:, None], t + handicap[:, None]) if handicap.any() else (t, t)
        )
        drawn[:, span] = lowered.max(axis=0), -raised.min(axis=0)
    observed = [max(zip(side - handicap, side, strict=True)) for side in (z, -z)]
    return np.array(observed), drawn


def _null_in_words(state: CurveState, null: str, points: Floats, along: int) -> str:
    claim = (_CLAIMS | _RATIO_CLAIMS if state.quantity.is_ratio else _CLAIMS)[null]
    if not state.axes:
        return f"The {state.quantity.noun} {claim.replace(' everywhere', '')}."
    parts, claim = [], claim.format(along=state.axes[along].name)
    for axis, x in zip(state.axes, points.T, strict=True):
        if axis.is_group:
            parts.append(f"{axis.name} in {listing(map(axis.show, np.unique(x)), most=6)}")
        else:
            low, high = (axis.show(end, np.ptp(x) / 100) for end in (x.min(), x.max()))
            parts.append(f"{axis.name} from {low} to {high}")
    return f"The {state.quantity.noun} {claim}, for {' and '.join(parts)}."
