"""Row-level values in a saved file. They are written only on request."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdcate import _errors
from hdcate._arrays import Bools, Floats, read_only
from hdcate._estimands.two_arms import ARMS, LOADINGS
from hdcate._first_stage.models import PROPENSITY
from hdcate._input.axes import Axis
from hdcate._output.saving.curves import read_range, require_groups
from hdcate._output.saving.fields import Field, Json, write_array
from hdcate._output.saving.tables import read_column, read_index, write_column, write_index
from hdcate._results.analysis import Analysis
from hdcate._results.scored import Scored
from hdcate._results.state import CurveState, Facts
from hdcate._second_stage.grid import MOST_POINTS, GridRequest
from hdcate._second_stage.observations import ComparedArms, Observations, RareEvents
from hdcate._second_stage.options import Request
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.smoothers.lee_okui_whang import LOW
from hdcate._second_stage.transforms import EFFECT

_WARNINGS = {
    "general": _errors.HdcateWarning,
    "missing-data": _errors.MissingDataWarning,
    "overlap": _errors.OverlapWarning,
    "influence": _errors.InfluenceWarning,
    "thin-data": _errors.ThinDataWarning,
    "first-stage": _errors.FirstStageWarning,
    "overfit": _errors.OverfitWarning,
}
# These tables belong to one curve. The others hold for any curve from the same scores.
_CURVE_TABLES = ("support", "splits", "averages", "contrasts")


def write_rows(analysis: Analysis) -> Json:
    scored, plan, rows = analysis.scored, analysis.plan, analysis.scored.rows
    # A loaded result has no table, and could not find the second kind of warning again.
    warnings = [*scored.warnings, *scored.not_adjusted_for([axis.name for axis in scored.own_axes])]
    kinds: dict[type, str] = {kind: name for name, kind in _WARNINGS.items()}
    by_arm = np.array([rows.scores[arm] for arm in ARMS]) if ARMS[0] in rows.scores else None
    binary, labels, fold_ids = rows.events, scored.cluster_labels, scored.fold_ids
    return {
        "index": write_index(scored.index),
        "by": write_array(rows.x),
        "jittered_by": None if plan.smoothing.jitter is None else write_array(plan.x),
        "scores": write_array(rows.scores[EFFECT]),
        "scores_by_arm": write_array(by_arm),
        "scores_by_split": write_array((scored.by_split or {}).get(EFFECT)),
        "more_scores": _write_named(rows.scores, (EFFECT, *ARMS)),
        "more_scores_by_split": _write_named(scored.by_split or {}, (EFFECT,)),
        "strata": None if rows.arms is None else _write_strata(rows.arms),
        "counts": write_array(rows.counts),
        "copies": rows.copies,
        "about": scored.about,
        "population": write_array(rows.population),
        "treated": write_array(scored.treated),
        "propensity": write_array(scored.propensity),
        "weights": write_array(rows.weights),
        "clusters": write_array(rows.clusters),
        "cluster_labels": None if labels is None else write_index(labels),
        "folds": write_array(rows.folds),
        "fold_labels": None if fold_ids is None else _write_fold_labels(fold_ids),
        "events": None if binary is None else write_array(binary.event),
        "event_noise": None if binary is None else write_array(binary.noise),
        "two_valued": binary is not None and binary.two_valued,
        "outcome_values": scored.outcome_values,
        "resolution": rows.resolution,
        "method": "pooled" if plan.smoother is LOW else plan.smoothing.method,
        "grid": _write_grid(plan.request.grid, rows.axes),
        "warnings": [{"kind": kinds.get(type(w), "general"), "text": str(w)} for w in warnings],
    }


def _write_named(arrays: Mapping[str, Floats], written: tuple[str, ...]) -> Json:
    return {name: write_array(values) for name, values in arrays.items() if name not in written}


def _read_named(field: Field, *shape: int) -> dict[str, Floats]:
    return {name: one.floats(*shape) for name, one in (field.optional(Field.members) or {}).items()}


def _write_strata(arms: ComparedArms) -> Json:
    members = {name: write_array(own) for name, own in zip(arms.names, arms.members, strict=True)}
    return {
        "names": list(members),
        "members": list(members.values()),
        "loadings": dict(arms.loadings),
    }


def _read_strata(field: Field, n_rows: int, scores: Collection[str]) -> ComparedArms:
    names = tuple(name.text() for name in field["names"].items())
    members = np.array([own.flags(n_rows) for own in field["members"].items(len(names))])
    loadings = {
        score: tuple(load.number() for load in loads.items(len(names)))
        for score, loads in field["loadings"].members().items()
    }
    field.require(
        names and members.any(axis=1).all() and set(scores) <= set(loadings), "is incomplete"
    )
    return ComparedArms(names, members, loadings)


def read_rows(field: Field, state: CurveState, facts: Facts) -> Analysis:
    copies = field.later("copies").optional(Field.whole) or 0
    n, settings = _length(field, facts, copies), facts.settings
    treated = field["treated"].optional(Field.flags, n)
    rows = _read_observations(field, state.axes, facts, treated, copies)
    propensity = field["propensity"].optional(Field.floats, n)
    repeats = 1 if settings.scoring is None else settings.scoring.repeats
    by_split = field["scores_by_split"].optional(Field.floats, repeats, n)
    tables = {name: table for name, table in facts.tables.items() if name not in _CURVE_TABLES}
    scored = Scored(
        rows=rows,
        index=read_index(field["index"], n),
        settings=settings,
        cluster_labels=field["cluster_labels"].optional(read_index, facts.n_clusters),
        treated=treated,
        predicted={} if propensity is None else {PROPENSITY: propensity},
        fold_ids=field["fold_labels"].optional(_read_fold_labels, n),
        by_split=None
        if by_split is None
        else {EFFECT: by_split, **_read_named(field.later("more_scores_by_split"), repeats, n)},
        n_terms=facts.n_terms,
        clipped_share=facts.clipped_share,
        outcome_values=field.later("outcome_values").optional(read_range),
        tables=tables,
        notes=facts.notes,
        n_treated=facts.n_treated,
        about=field.later("about").optional(Field.text) or "",
        warnings=tuple(
            _WARNINGS[one["kind"].choice(_WARNINGS)](one["text"].text())
            for one in field["warnings"].items()
        ),
    )
    return Analysis(scored, _read_plan(field, rows, state, facts), state.planned)


def _length(field: Field, facts: Facts, copies: int) -> int:
    counts = field.later("counts").optional(Field.floats, None)
    return facts.n_rows * max(copies, 1) if counts is None else len(counts)


def _read_observations(
    field: Field, axes: tuple[Axis, ...], facts: Facts, treated: Bools | None, copies: int
) -> Observations:
    n = _length(field, facts, copies)
    x, weights = field["by"].floats(len(axes), n), field["weights"].optional(Field.floats, n)
    require_groups(field["by"], axes, x)
    field["weights"].require(weights is None or weights.min() > 0, "are not positive")
    event = field["events"].optional(Field.flags, n)
    binary = None
    if event is not None:
        two_valued = "two_valued" not in field or field["two_valued"].flag()
        binary = RareEvents(event, field["event_noise"].floats(2, n), two_valued)
    scores, arms = {EFFECT: field["scores"].floats(n)}, None
    if field["scores_by_arm"].value is not None:
        scores |= dict(zip(ARMS, field["scores_by_arm"].floats(2, n), strict=True))
    scores |= _read_named(field.later("more_scores"), n)
    if field.later("strata").value is not None:
        arms = _read_strata(field["strata"], n, scores)
    elif treated is not None:
        arms = ComparedArms(ARMS, np.array([~treated, treated]), LOADINGS)
    return Observations(
        axes=axes,
        x=x,
        scores=scores,
        weights=weights,
        clusters=field["clusters"].optional(
            Field.codes, n, min(facts.n_clusters or facts.n_rows * bool(copies), n)
        ),
        folds=field["folds"].optional(Field.codes, n, n),
        arms=arms,
        events=binary,
        resolution=field["resolution"].number(0),
        copies=copies,
        counts=field.later("counts").optional(Field.floats, n),
        allows_for_skew=facts.settings.scoring is None or facts.scoring.link is None,
        population=field.later("population").optional(Field.floats, n),
    )


def _read_plan(field: Field, rows: Observations, state: CurveState, facts: Facts) -> Plan:
    smoothing = facts.settings.smoothing
    request = Request(smoothing, _read_grid(field["grid"], rows.axes))
    continuous = [not axis.is_group for axis in rows.axes]
    chosen, used = np.zeros((2, len(rows.axes)))
    chosen[continuous] = facts.bandwidth
    if isinstance(smoothing.bandwidth, str):
        multiples = chosen[continuous] / np.ptp(rows.x[continuous], axis=1).clip(1e-150)
        is_possible = ((multiples > 1e-70) & (multiples < 1e70)).all()
        field["by"].require(is_possible, "does not suit the bandwidth")
    used[continuous] = np.where(facts.by_means, 0, facts.bandwidth)
    x = rows.x if smoothing.jitter is None else field["jittered_by"].floats(*rows.x.shape)
    require_groups(field["jittered_by"], rows.axes, x)
    return Plan(request, x, chosen, used, state.estimates.points, explicit_grid=False)


def _write_fold_labels(fold_ids: Any) -> list[Json]:
    by_split = fold_ids.reshape(len(fold_ids), -1).T
    return [
        write_column(pd.Series(ids, dtype=object if ids.dtype == object else None))
        for ids in by_split
    ]


def _read_fold_labels(field: Field, n_rows: int) -> Any:
    by_split = [np.asarray(read_column(one, n_rows)) for one in field.items()]
    return read_only(by_split[0].copy() if len(by_split) == 1 else np.column_stack(by_split))


def _write_grid(request: GridRequest, axes: tuple[Axis, ...]) -> Json:
    """The grid as it was asked for, since another bandwidth may keep other points of it."""
    return {
        "count": request.count,
        "points": write_array(request.points),
        "values": [write_array((request.values or {}).get(j)) for j in range(len(axes))],
    }


def _read_grid(field: Field, axes: tuple[Axis, ...]) -> GridRequest:
    listed = [one.optional(Field.floats, None) for one in field["values"].items(len(axes))]
    return GridRequest(
        field["points"].optional(Field.floats, None, len(axes)),
        {j: values for j, values in enumerate(listed) if values is not None} or None,
        field["count"].optional(Field.whole, 2, MOST_POINTS),
    )
