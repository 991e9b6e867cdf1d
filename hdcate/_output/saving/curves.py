"""Curves, their by columns and single estimates in a saved file."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, mirror_lower
from hdcate._errors import HdcateWarning, warn
from hdcate._input.axes import MOST_AXES, Axis
from hdcate._output.saving.fields import DamageError, Field, Json, write_array
from hdcate._output.saving.labels import read_label, write_label
from hdcate._results.intervals import Estimate
from hdcate._results.state import CurveState, Quantity, suprema_of
from hdcate._second_stage.blocks import BlockMeans
from hdcate._second_stage.draws import MOST_VALUES
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.grid import MOST_POINTS

_OTHER_DRAWS = (
    "This installation's random numbers are not those that made the saved result, most likely "
    "since NumPy has changed. The saved bands are exact. Tests, and other bands that need new "
    "draws, are as valid as before, but differ by simulation error."
)


def write_axes(axes: tuple[Axis, ...]) -> list[Json]:
    return [
        {
            "name": write_label(axis.name),
            "kind": axis.kind,
            "groups": write_label([*axis.levels]),
            "zone": axis.zone,
        }
        for axis in axes
    ]


def read_axes(field: Field) -> tuple[Axis, ...]:
    axes = []
    for item in field.items():
        groups = tuple(map(read_label, item["groups"].items()))
        kind = item["kind"].choice(["group"] if groups else ["number", "date"])
        item.require(len(set(groups)) == len(groups), "names a group twice")
        item.require(not any(pd.isna(group) is True for group in groups), "has a nameless group")
        name = read_label(item["name"])
        is_huge = any(type(label) is int and abs(label) > 1e300 for label in (name, *groups))
        item.require(not is_huge, "has a label that no table can hold")
        axes.append(Axis(name, kind, groups, item["zone"].optional(Field.text)))
    distinct = len({axis.name for axis in axes})
    field.require(len(axes) == distinct <= MOST_AXES, "must name up to three columns")
    return tuple(axes)


def require_groups(field: Field, axes: tuple[Axis, ...], by_axis: Floats) -> None:
    for axis, values in zip(axes, by_axis, strict=True):
        known = not axis.is_group or np.isin(values, np.arange(len(axis.levels))).all()
        field.require(known, f"holds a group that {axis.name!r} does not have")


def write_curve(state: CurveState) -> Json:
    found = state.estimates
    return {
        "noun": state.quantity.noun,
        "label": state.quantity.label,
        "logarithm": state.quantity.is_ratio,
        "possible": state.quantity.possible,
        "points": write_array(found.points),
        "planned_points": write_array(state.planned),
        "matched": list(state.matched),
        "estimate": write_array(found.estimate),
        "dof": write_array(found.dof),
        "covariance": write_array(found.covariance[np.tri(len(found), dtype=bool)]),
        "seed": state.seed,
        "suprema": write_array(state.suprema),
        "draws": write_array(found.draws),
        "denominator": write_array(found.denominator),
        "blocks": None if state.blocks is None else _write_blocks(state.blocks),
        "span": state.span,
        "analytic": state.analytic,
        "warnings": [text for text in state.warnings if text != _OTHER_DRAWS],
    }


def read_curve(field: Field, axes: tuple[Axis, ...]) -> CurveState:
    points, suprema = field["points"].floats(None, len(axes)), field["suprema"].floats(2, None)
    size, n_boot = len(points), suprema.shape[1]
    field.require(
        0 < size <= MOST_POINTS and 0 < size * n_boot <= MOST_VALUES,
        "has more points or draws than a fit can have, or none",
    )
    require_groups(field["points"], axes, points.T)
    planned = field["planned_points"].floats(None, len(axes))
    require_groups(field["planned_points"], axes, planned.T)
    dof = field["dof"].array(size).astype(float)
    field["dof"].require((dof > 0).all(), "is not positive")
    estimates = Estimates(
        points,
        field["estimate"].floats(size),
        dof,
        _read_covariance(field["covariance"], size),
        field["draws"].optional(Field.floats, n_boot, size),
        field.later("denominator").optional(_read_denominator, size),
    )
    _require_testable(field, estimates)
    return CurveState(
        axes,
        estimates,
        Quantity(
            field["noun"].text(),
            field["label"].text(),
            field["logarithm"].flag(),
            field.later("possible").optional(read_range),
        ),
        field["seed"].whole(),
        suprema,
        span=field["span"].optional(Field.number, 0),
        analytic=field["analytic"].flag(),
        warnings=tuple(text.text() for text in field["warnings"].items()),
        planned=planned,
        matched=tuple(one.flag() for one in field["matched"].items(len(axes))),
        blocks=field.later("blocks").optional(_read_blocks, len(axes)),
    )


def _write_blocks(blocks: BlockMeans) -> Json:
    found = blocks.estimates
    arrays = vars(blocks) | vars(found)
    arrays["covariance"] = found.covariance[np.tri(len(found), dtype=bool)]
    return {name: write_array(one) for name, one in arrays.items() if isinstance(one, np.ndarray)}


def _read_blocks(field: Field, n_axes: int) -> BlockMeans:
    points = field["points"].floats(None, n_axes)
    size = len(points)
    field.require(0 < size <= MOST_POINTS, "has more blocks than a fit can have, or none")
    dof = field["dof"].floats(size)
    field["dof"].require((dof > 0).all(), "is not positive")
    estimates = Estimates(
        points,
        field["estimate"].floats(size),
        dof,
        _read_covariance(field["covariance"], size),
        denominator=field.later("denominator").optional(_read_denominator, size),
    )
    _require_testable(field, estimates)
    low, high = (field[end].floats(size, n_axes) for end in ("low", "high"))
    scale = field["scale"].array(size).astype(np.int64)
    field["scale"].require(((scale >= 0) & (scale < 64)).all(), "is impossible")
    return BlockMeans(estimates, low, high, scale)


def read_range(field: Field) -> tuple[float, float]:
    low, high = (end.number() for end in field.items(2))
    field.require(low < high, "is no range")
    return low, high


def _require_testable(field: Field, found: Estimates) -> None:
    """A ratio's test squares its gaps in standard errors."""
    is_workable = found.denominator is None or abs(found.estimate).max() / 1e70 < found.se.min()
    field["estimate"].require(is_workable, "is out of range")


def _read_denominator(field: Field, size: int) -> Floats:
    values = field.floats(2, size)
    _require_denominator(field, *values)
    return values


def _require_denominator(field: Field, correlation: Any, relative_se: Any) -> None:
    is_possible = (abs(correlation) <= 1) & (relative_se >= 0) & (relative_se < 1e75)
    field.require(np.all(is_possible), "is out of range")


def _read_covariance(field: Field, size: int) -> Floats:
    lower = field.floats(size * (size + 1) // 2, most=math.inf)
    covariance = np.zeros((size, size))
    covariance[np.tri(size, dtype=bool)] = lower
    field.require((covariance.diagonal() > 0).all(), "has a variance that is not positive")
    sd = np.sqrt(covariance.diagonal())
    field.require((abs(covariance) / 2 <= sd * sd[:, None]).all(), "is not positive definite")
    return mirror_lower(covariance)


def with_draws_checked(state: CurveState) -> CurveState:
    """Gaussian draws are made anew from the seed, and NumPy does not promise the same stream."""
    try:
        fresh = suprema_of(state.estimates, state.seed, state.n_boot)
    except np.linalg.LinAlgError:
        raise DamageError("its curve's covariance is not positive definite") from None
    # Another processor rounds the factor differently. Another stream moves suprema by about 1.
    if np.allclose(fresh, state.suprema, rtol=1e-5, atol=1e-5):
        return state
    if state.estimates.draws is not None:
        raise DamageError("its curve's suprema are not those of its draws")
    warn(HdcateWarning(_OTHER_DRAWS))
    return replace(state, warnings=(*state.warnings, _OTHER_DRAWS))


def write_estimate(one: Estimate) -> Json:
    dof = None if math.isinf(one.dof) else one.dof
    return {
        "name": one.what,
        "estimate": one.estimate,
        "se": one.se,
        "dof": dof,
        "denominator": one.denominator,
        "possible": one.possible,
    }


def read_estimate(field: Field) -> Estimate:
    positive = math.ulp(0)
    dof = field["dof"].optional(Field.number, positive) or math.inf
    denominator = None
    if field.later("denominator").value is not None:
        correlation, relative = field["denominator"].items(2)
        denominator = correlation.number(), relative.number()
        _require_denominator(field["denominator"], *denominator)
    return Estimate(
        field["name"].text(),
        field["estimate"].number(),
        field["se"].number(positive),
        dof,
        denominator,
        field.later("possible").optional(read_range),
    )
