"""Row-level values in a saved file. They are written only on request."""

from typing import Any

import numpy as np
import pandas as pd

from hdcate import _errors
from hdcate._arrays import read_only
from hdcate._input.axes import Axis
from hdcate._results.analysis import Analysis, Scored
from hdcate._results.bands import grid_table
from hdcate._results.saving.curves import require_groups
from hdcate._results.saving.fields import Field, Json, write_array
from hdcate._results.saving.tables import read_column, read_index, write_column, write_index
from hdcate._results.state import CurveState, Facts
from hdcate._second_stage.grid import read_grid
from hdcate._second_stage.observations import BinaryOutcome, Observations
from hdcate._second_stage.options import read_smoothing
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.windows import Kernel

_WARNINGS = {
    "general": _errors.HdcateWarning,
    "missing-data": _errors.MissingDataWarning,
    "overlap": _errors.OverlapWarning,
    "influence": _errors.InfluenceWarning,
    "thin-data": _errors.ThinDataWarning,
    "overfit": _errors.OverfitWarning,
}
_SMOOTHING = ("kernel", "degree", "multiplier", "n_boot", "jitter", "bias_correction", "seed")
# These tables belong to one curve. The others hold for any curve from the same scores.
_CURVE_TABLES = ("support", "splits")


def write_rows(analysis: Analysis) -> Json:
    scored, plan, rows = analysis.scored, analysis.plan, analysis.scored.rows
    # A loaded result has no table, and could not find the second kind of warning again.
    warnings = [*scored.warnings, *scored.not_adjusted_for([axis.name for axis in rows.axes])]
    kinds: dict[type, str] = {kind: name for name, kind in _WARNINGS.items()}
    binary, labels, fold_ids = rows.binary, scored.cluster_labels, scored.fold_ids
    return {
        "index": write_index(scored.index),
        "by": write_array(rows.x),
        "jittered_by": None if plan.smoothing.jitter is None else write_array(plan.x),
        "scores": write_array(rows.scores),
        "scores_by_arm": write_array(rows.by_arm),
        "scores_by_split": write_array(scored.by_split),
        "treated": write_array(rows.treated),
        "propensity": write_array(scored.propensity),
        "weights": write_array(rows.weights),
        "clusters": write_array(rows.clusters),
        "cluster_labels": None if labels is None else write_index(labels),
        "folds": write_array(rows.folds),
        "fold_labels": None if fold_ids is None else _write_fold_labels(fold_ids),
        "events": None if binary is None else write_array(binary.event),
        "event_noise": None if binary is None else write_array(binary.noise),
        "two_valued": binary is not None and binary.two_valued,
        "resolution": rows.resolution,
        "method": plan.smoothing.method,
        "grid": _write_grid(plan.smoothing.grid, rows.axes),
        "warnings": [{"kind": kinds.get(type(w), "general"), "text": str(w)} for w in warnings],
    }


def read_rows(field: Field, state: CurveState, facts: Facts) -> Analysis:
    n, settings = facts.n_rows, facts.settings
    rows = _read_observations(field, state.axes, facts)
    tables = {name: table for name, table in facts.tables.items() if name not in _CURVE_TABLES}
    scored = Scored(
        rows=rows,
        index=read_index(field["index"], n),
        settings=settings,
        cluster_labels=field["cluster_labels"].optional(read_index, facts.n_clusters),
        propensity=field["propensity"].optional(Field.floats, n),
        fold_ids=field["fold_labels"].optional(_read_fold_labels, n),
        by_split=field["scores_by_split"].optional(Field.floats, settings.get("repeats", 1), n),
        n_terms=facts.n_terms,
        clipped_share=facts.clipped_share,
        tables=tables or None,
        warnings=tuple(
            _WARNINGS[one["kind"].choice(_WARNINGS)](one["text"].text())
            for one in field["warnings"].items()
        ),
    )
    return Analysis(scored, _read_plan(field, rows, state, facts), state.planned)


def _read_observations(field: Field, axes: tuple[Axis, ...], facts: Facts) -> Observations:
    n = facts.n_rows
    x, weights = field["by"].floats(len(axes), n), field["weights"].optional(Field.floats, n)
    require_groups(field["by"], axes, x)
    field["weights"].require(weights is None or weights.min() > 0, "are not positive")
    event = field["events"].optional(Field.flags, n)
    binary = None
    if event is not None:
        two_valued = "two_valued" not in field or field["two_valued"].flag()
        binary = BinaryOutcome(event, field["event_noise"].floats(2, n), two_valued)
    return Observations(
        axes=axes,
        x=x,
        scores=field["scores"].floats(n),
        weights=weights,
        clusters=field["clusters"].optional(Field.codes, n, min(facts.n_clusters or 0, n)),
        folds=field["folds"].optional(Field.codes, n, n),
        treated=field["treated"].optional(Field.flags, n),
        by_arm=field["scores_by_arm"].optional(Field.floats, 2, n),
        binary=binary,
        resolution=field["resolution"].number(0),
    )


def _read_plan(field: Field, rows: Observations, state: CurveState, facts: Facts) -> Plan:
    smoothing = read_smoothing(
        rows.axes,
        method=field["method"].text(),
        grid=_read_grid(field["grid"], rows.axes),
        bandwidth=facts.settings["bandwidth"],
        **{name: facts.settings[name] for name in _SMOOTHING},
    )
    continuous = [not axis.is_group for axis in rows.axes]
    chosen, used = np.zeros((2, len(rows.axes)))
    chosen[continuous] = facts.bandwidth
    used[continuous] = np.where(facts.by_means, 0, facts.bandwidth)
    degree = smoothing.degree + smoothing.bias_correction
    kernel = Kernel(used, degree, smoothing.kernel == "epanechnikov")
    x = rows.x if smoothing.jitter is None else field["jittered_by"].floats(*rows.x.shape)
    require_groups(field["jittered_by"], rows.axes, x)
    return Plan(smoothing, x, chosen, kernel, state.estimates.points, explicit_grid=False)


def _write_fold_labels(fold_ids: Any) -> list[Json]:
    by_split = fold_ids.reshape(len(fold_ids), -1).T
    return [
        write_column(pd.Series(ids, dtype=object if ids.dtype == object else None))
        for ids in by_split
    ]


def _read_fold_labels(field: Field, n_rows: int) -> Any:
    by_split = [np.asarray(read_column(one, n_rows)) for one in field.items()]
    return read_only(by_split[0].copy() if len(by_split) == 1 else np.column_stack(by_split))


def _write_grid(grid: Any, axes: tuple[Axis, ...]) -> Json:
    """The grid as it was asked for, since another bandwidth may keep other points of it."""
    request = read_grid(grid, axes)
    return {
        "count": request.count,
        "points": write_array(request.points),
        "values": [write_array((request.values or {}).get(j)) for j in range(len(axes))],
    }


def _read_grid(field: Field, axes: tuple[Axis, ...]) -> Any:
    if field["points"].value is not None:
        return grid_table(axes, field["points"].floats(None, len(axes)))
    values = {
        axis.name: axis.decode(one.floats(None))
        for axis, one in zip(axes, field["values"].items(len(axes)), strict=True)
        if one.value is not None
    }
    count = field["count"].optional(Field.whole)
    return values or count
