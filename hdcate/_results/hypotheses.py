"""Tests of a curve's shape. Each is the largest of some standardised contrasts."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, counted, listing
from hdcate._input.axes import Axis
from hdcate._options import choice
from hdcate._results.intervals import on_normal_scale
from hdcate._results.locate import continuous_axis, differences, lines_along, select_range
from hdcate._results.state import CurveState, draws_of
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
_ORDERED = ("increasing", "decreasing", "monotone")
_MOST_PAIRS = 2000
_MOST_POINTS_IN_LINE = 30
_DRAWS_AT_ONCE = 2000


@dataclass(frozen=True)
class TestResult:
    """A test of a curve's shape.

    Attributes:
        null: The null hypothesis, in words.
        statistic: The largest standardised departure from it, on the normal scale.
        p_value: From the bootstrap, so never below 1/(n_boot + 1).
    """

    __test__ = False  # pytest would otherwise collect it from users' test files

    null: str
    statistic: float
    p_value: float

    def __str__(self) -> str:
        return f"Null: {self.null}\nStatistic {self.statistic:.2f}, {p_in_words(self.p_value)}"


def p_in_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def run_test(state: CurveState, null: str, within: Any, along: Hashable | None) -> TestResult:
    choice("null", null, NULLS)
    if along is not None and null not in _ORDERED:
        raise InputError(f"along= applies to {listing(map(repr, _ORDERED))}, not to {null!r}.")
    chosen = np.flatnonzero(select_range(state.axes, state.estimates.points, within))
    tested = state.estimates.at(chosen)
    axis = continuous_axis(state.axes, along, f"The null {null!r}") if null in _ORDERED else 0
    weights = _contrasts(null, state.axes, tested.points, axis)
    weights = weights[np.abs(weights).max(axis=1, initial=0) > 1e-9]
    if not len(weights):
        raise InputError(
            f"With {counted(len(tested), 'grid point')}, the null {null!r} is true of any curve. "
            "Use a wider range or a finer grid."
        )
    observed, drawn = _suprema(
        tested, weights, draws_of(state.estimates, state.seed, state.n_boot), chosen
    )
    if null in ("zero", "constant", "linear"):
        sides = [(observed.max(), drawn.max(axis=0))]
    else:
        # Monotone is rejected only if both directions are.
        directions = {"never-positive": [0], "decreasing": [0], "monotone": [0, 1]}.get(null, [1])
        if tested.draws is not None and not tested.is_the_papers:
            # As for a one-sided band, skewed draws are judged by their longer tail.
            drawn[:] = np.sort(drawn, axis=1).max(axis=0)
        sides = [(observed[side], drawn[side]) for side in directions]
    p_value, statistic = max(
        ((1 + int((draws >= value).sum())) / (1 + len(draws)), -float(value))
        for value, draws in sides
    )
    claims = _CLAIMS | _RATIO_CLAIMS if state.quantity.is_ratio else _CLAIMS
    claim = claims[null].format(along=state.axes[axis].name)
    return TestResult(
        f"The {state.quantity.noun} {claim}, for {_extent(state.axes, tested.points)}.",
        -statistic,
        p_value,
    )


def _contrasts(null: str, axes: Sequence[Axis], points: Floats, axis: int) -> Floats:
    identity = np.eye(len(points))
    if null == "constant":
        return identity - 1 / len(points)
    if null == "linear":
        return _off_the_line(axes, points)
    if null in _ORDERED:
        return _rises(points, axis)
    return identity


def _off_the_line(axes: Sequence[Axis], points: Floats) -> Floats:
    """Residuals from a line or plane, with one for each group."""
    is_group = np.array([axis.is_group for axis in axes])
    if is_group.all():
        continuous_axis(axes, None, "The null 'linear'")
    weights = np.eye(len(points))
    for group in np.unique(points * is_group, axis=0):
        own = np.flatnonzero((points * is_group == group).all(axis=1))
        x = points[own][:, ~is_group]
        x = (x - x[0]) / np.maximum(np.ptp(x, axis=0), 1e-300)
        design = np.column_stack([np.ones(len(own)), x])
        weights[np.ix_(own, own)] -= design @ np.linalg.pinv(design, rcond=1e-10)
    return weights


def _rises(points: Floats, axis: int) -> Floats:
    """Later minus earlier, for all pairs: distant ones show a slow trend, close ones a dip."""
    lines = lines_along(points, axis)
    count = int(np.clip(np.sqrt(2 * _MOST_PAIRS / len(lines)), 2, _MOST_POINTS_IN_LINE))
    later, earlier = [], []
    for line in lines:
        kept = line[np.unique(np.linspace(0, len(line) - 1, count).round().astype(int))]
        first, second = np.triu_indices(len(kept), 1)
        later += kept[second].tolist()
        earlier += kept[first].tolist()
    return differences(np.array(later, dtype=int), np.array(earlier, dtype=int), len(points))


def _suprema(
    tested: Estimates, weights: Floats, draws: Floats, chosen: Ints
) -> tuple[Floats, Floats]:
    """The largest contrast and the largest negated one: as observed, and in each draw."""
    is_sparse = np.count_nonzero(weights) <= 2 * len(weights)
    operator = sparse.csr_array(weights) if is_sparse else weights
    variance = np.einsum("cg,cg->c", operator @ tested.covariance, weights)
    se = np.sqrt(variance + NUGGET * tested.separate_variance(weights))
    z = on_normal_scale(weights @ tested.estimate / se, tested.dof_of(weights))
    drawn = np.empty((2, len(draws)))
    for start in range(0, len(draws), _DRAWS_AT_ONCE):
        span = slice(start, start + _DRAWS_AT_ONCE)
        t = operator @ draws[span, chosen].T / se[:, None]
        drawn[:, span] = t.max(axis=0), -t.min(axis=0)
    return np.array([z.max(), -z.min()]), drawn


def _extent(axes: Sequence[Axis], points: Floats) -> str:
    parts = []
    for axis, values in zip(axes, points.T, strict=True):
        if axis.is_group:
            parts.append(f"{axis.name} in {listing(map(axis.show, np.unique(values)), most=6)}")
        else:
            low, high = (
                axis.show(end, np.ptp(values) / 100) for end in (values.min(), values.max())
            )
            parts.append(f"{axis.name} from {low} to {high}")
    return " and ".join(parts)
