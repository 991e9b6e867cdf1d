"""Critical values and bands."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from hdcate._arrays import Floats, Ints, quantile
from hdcate._errors import InputError
from hdcate._frames import frame_of
from hdcate._input.axes import Axis
from hdcate._messages import given, option
from hdcate._options import choice, confidence_level
from hdcate._results.intervals import margins, student_quantile, within
from hdcate._results.state import CurveState, suprema_of
from hdcate._second_stage.draws import MOST_VALUES

SIDES = ("two-sided", "lower", "upper")
KINDS = ("uniform", "pointwise", "gumbel")
# A quantile needs this many draws beyond it. Gaussian draws can be made afresh when it lacks them.
_DRAWS_BEYOND = 2
_FRESH_DRAWS_BEYOND = 20
_UNIFORM = option("kind", "uniform")


def critical_value(
    state: CurveState, level: float = 0.95, side: str = "two-sided", kind: str = "uniform"
) -> float:
    """On the normal scale."""
    alpha = 1 - confidence_level(level)
    tails = 2 if choice("side", side, SIDES) == "two-sided" else 1
    pointwise = -float(ndtri(alpha / tails))
    if choice("kind", kind, KINDS) == "gumbel":
        return _gumbel(state, level, tails)
    if kind == "pointwise" or not state.axes:
        return pointwise
    if state.analytic:
        square = _a_squared(state) - 2 * math.log(-math.log(level) / tails)
        if square <= 0:
            raise InputError(f"The analytic band has no level as low as {level}. Use a higher one.")
        return math.sqrt(square)
    value = float(quantile(np.sort(_enough_suprema(state, alpha)[tails - 1]), level))
    if state.estimates.is_uncorrected:
        return value
    if tails == 1 and (draws := state.estimates.draws) is not None:
        # Dividing by an estimated se reverses the skew that these draws copy, so take either tail.
        value = max(value, float(np.quantile(-(draws / state.estimates.se).min(axis=1), level)))
    # With few grid points, chance in the draws could put it below the pointwise value.
    return max(value, pointwise)


def band(
    state: CurveState, level: float = 0.95, side: str = "two-sided", kind: str = "uniform"
) -> pd.DataFrame:
    table = band_of(state, critical_value(state, level, side, kind), side, kind)
    return table if state.random is None else table.assign(random=state.random)


def band_of(state: CurveState, critical: float, side: str, kind: str) -> pd.DataFrame:
    estimates, dof = state.estimates, np.inf if kind == "gumbel" else state.estimates.dof
    multiple = np.where(np.isinf(dof), critical, student_quantile(dof, ndtr(-critical)))
    se, (below, above) = estimates.se, margins(estimates.se, multiple, estimates.denominator)
    ends = estimates.estimate + np.array([np.zeros_like(se), below, above])
    estimate, lower, upper = within(state.quantity.possible, ends)
    if side == "upper":
        lower[:] = -np.inf
    elif side == "lower":
        upper[:] = np.inf
    if state.quantity.is_ratio:
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper])
        se = se * estimate
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return grid_table(state.axes, estimates.points, **columns, **counts_at_points(state))


def counts_at_points(state: CurveState) -> dict[str, Ints]:
    codes = state.estimates.points
    return {what: np.take(counts, codes[:, 0].astype(int)) for what, counts in state.counts.items()}


def grid_table(axes: tuple[Axis, ...], points: Floats, **values: Floats) -> pd.DataFrame:
    columns = [*(axis.decode(points[:, j]) for j, axis in enumerate(axes)), *values.values()]
    return frame_of([*(axis.name for axis in axes), *values], columns)


def _enough_suprema(state: CurveState, alpha: float) -> Floats:
    if alpha * state.n_boot > _DRAWS_BEYOND * (1 - 1e-9):
        return state.suprema
    fresh = math.ceil(_FRESH_DRAWS_BEYOND / alpha)
    if state.estimates.draws is None and fresh * len(state.estimates) <= MOST_VALUES:
        return suprema_of(state.estimates, state.seed, fresh)
    needed = math.ceil(_DRAWS_BEYOND / alpha - 1e-6)
    raise InputError(
        f"{given('level', round(1 - alpha, 12))} lies beyond what {state.n_boot:,} draws can tell. "
        f"Use a lower level, or {option('n_boot', needed)} or more."
    )


def _a_squared(state: CurveState) -> float:
    if not state.span:
        return 0.0
    return max(0.0, 2 * math.log(state.span * math.sqrt(0.5) / (2 * math.pi)))


def _gumbel(state: CurveState, level: float, tails: int) -> float:
    if state.span is None or tails == 1:
        raise InputError(
            "The Gumbel band is two-sided, and holds for the level of a fit that smooths one "
            f"continuous by column with the Gaussian kernel. Use {_UNIFORM}."
        )
    a = math.sqrt(_a_squared(state))
    if a == 0:
        raise InputError(
            f"The grid spans {state.span:.1f} bandwidths, and the Gumbel limit needs more than "
            f"{2 * math.pi / math.sqrt(0.5):.1f}. Widen the grid, or use {_UNIFORM}."
        )
    return a - math.log(-math.log(level) / 2) / a
