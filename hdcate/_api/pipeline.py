"""From a sample to its scores: the steps that every estimator shares."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._estimands.base import ComparedRows, Estimand
from hdcate._estimands.missing import completed, on_all_rows, reweighted, with_missing
from hdcate._estimands.randomisation import assignment_warnings
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Predicted, Problem
from hdcate._first_stage.options import FirstStageOptions
from hdcate._frames import Tables, Unbuilt, frame_of_rows
from hdcate._input.axes import OUTCOME, Axis
from hdcate._input.controls import Controls, is_formula
from hdcate._input.folds import Split
from hdcate._input.leakage import refuse_outcome_among_controls
from hdcate._input.repeats import repeat_warnings
from hdcate._input.sample import Roles, Sample
from hdcate._input.separation import refuse_separating_range
from hdcate._input.store import Store
from hdcate._input.survey import cluster_ways
from hdcate._options import is_number
from hdcate._results.record import Rows, Scored, Source
from hdcate._second_stage.scores import CurveScores, ScoreTable
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT
from hdcate._settings import Scoring, Settings, checked


def score(first: FirstStage, estimand: Estimand, splits: list[Split], scoring: Scoring) -> Scored:
    sample, controls = first.sample, first.controls
    curves: list[CurveScores] = []
    tables: list[Tables] = []
    try:
        for together in _by_missing_rows(sample):
            estimand, scored, more, labels = _scored_together(first, together, estimand, splits)
            curves += scored
            tables.append(more)
    finally:
        sample.store.release()
    as_read = replace(sample, outcomes=tuple(outcome.first_column for outcome in sample.outcomes))
    warnings = (*sample.warnings, *repeat_warnings(as_read), *first.warnings)
    curves = [
        replace(curve, notes=sample.notes + curve.notes, warnings=warnings + curve.warnings)
        for curve in sorted(curves, key=lambda curve: curve.label.get(OUTCOME, 0))
    ]
    table = ScoreTable(
        axes=sample.axes,
        x=sample.x,
        sampling=sample.sampling,
        folds=splits[0].fold,
        curves=tuple(curves),
        labels=(*label_axes(sample), *labels),
    )
    index, fold_ids = sample.store.index, [split.labels[split.fold] for split in splits]
    models = controls.design, first.predictor_of_new_rows
    rows = Rows(
        table,
        index if len(index) == len(sample) else index[sample.rows],
        sample.cluster_labels,
        fold_ids[0] if len(splits) == 1 else np.column_stack(fold_ids),
        unit_labels=sample.panel and sample.panel.unit_labels,
        source=Source(
            sample.store, sample.rows, sample.outcomes[0].first_column, sample.variables, models
        ),
    )
    scoring = replace(scoring, estimand=estimand.name, estimand_options=vars(estimand) or None)
    if len(tables) > 1:
        tables[0]["model_fit"] = pd.concat([t["model_fit"] for t in tables], ignore_index=True)
    return Scored(
        settings=settings_of(scoring, sample.roles, sample.store),
        rows=rows,
        n_treated=None if sample.treatment is None else int(sample.treated.sum()),
        n_terms=len(controls.design),
        clipped_share=first.clipped_share,
        tables=Tables(first.tables(), tables[0], {"term_rows": _term_rows(sample, controls)}),
        about=sample.population,
        reference=str(vars(estimand).get("reference", "")),
    )


def label_axes(sample: Sample) -> tuple[Axis, ...]:
    """Of the curves under the band."""
    names = tuple(outcome.name for outcome in sample.outcomes)
    return (Axis(OUTCOME, "group", names, is_label=True),) * (len(names) > 1) + sample.label_axes


def _by_missing_rows(sample: Sample) -> list[list[int]]:
    """Outcomes that are observed in the same rows can share one fit."""
    groups: dict[bytes, list[int]] = {}
    for k, outcome in enumerate(sample.outcomes):
        rows = b"" if outcome.observed is None else outcome.observed.tobytes()
        groups.setdefault(rows, []).append(k)
    return list(groups.values())


def _scored_together(
    whole: FirstStage, outcomes: list[int], estimand: Estimand, splits: list[Split]
) -> tuple[Estimand, list[CurveScores], Tables, tuple[Axis, ...]]:
    """The curves of these outcomes, their diagnostics, and the axes of any further labels."""
    every, first, kept = whole.sample.outcomes, whole, None
    if "drop" in whole.sample.roles.missing_rules and any(o.observed is not None for o in every):
        observed = every[outcomes[0]].observed
        kept = np.ones(len(whole.sample), dtype=bool) if observed is None else observed
    if len(every) > 1:
        first = whole.among(np.arange(len(whole.sample)) if kept is None else kept, outcomes)
    samples, controls = first.sample.by_outcome(), first.controls
    problems = [
        with_missing(replace(estimand.problem(sample), outcome=name), sample)
        for sample in samples
        for name in [str(sample.outcomes[0].name) * (len(every) > 1)]
    ]
    exposed, propensity = problems[0].exposed, problems[0].propensity
    if exposed is not None and propensity is not None:
        refuse_separating_range(controls, exposed, first.sample.units, propensity.about)
    by_split = []
    for split in splits:
        by_split.append(estimand.predicted(problems, first, split))
        estimand = estimand.with_threshold_fixed(first.sample, by_split[0][0])
    curves, means, balancing = [], [], []
    for k, sample, problem, *predictions in zip(
        outcomes, samples, problems, *by_split, strict=True
    ):
        if not problem.has_parts:
            refuse_outcome_among_controls(sample.as_recorded, controls, first.selected)
        means.append(_averaged(predictions))
        compared = _compared(first, sample, problem, estimand, predictions, means[-1])
        balancing.append(compared.weights)
        for curve in compared.curves:
            curve = replace(curve, label={OUTCOME: k} | curve.label) if len(every) > 1 else curve
            curves.append(curve if kept is None else on_all_rows(curve, kept, every[k].name))
    tables = Tables(
        {"balance": first.balance(balancing[0]), "model_fit": first.model_fit(problems, means)}
    )
    doubts = assignment_warnings(first, problems[0], tables)
    curves = [replace(curve, warnings=(*curve.warnings, *doubts)) for curve in curves]
    return estimand, curves, tables, compared.labels


def _compared(
    first: FirstStage,
    sample: Sample,
    problem: Problem,
    estimand: Estimand,
    by_split: Sequence[Predicted],
    predicted: Predicted,
) -> ComparedRows:
    """One outcome's curves, from each split's predictions and their mean."""
    scores = (estimand.scores(completed(sample, problem, each), each) for each in by_split)
    by_curve = list(zip(*scores, strict=True))
    sample, (outcome,) = sample.as_recorded, sample.outcomes
    compared = estimand.compared_rows(sample, predicted, list(map(_averaged, by_curve)), first)
    compared, y = reweighted(compared, sample, problem, predicted), sample.y
    rounding, curves = float(1e-9 * y.std() + 4e-15 * abs(y.mean())) * compared.unit, []
    for curve, splits in zip(compared.curves, by_curve, strict=True):
        if len(splits) > 1:
            moments = [name for name in (EFFECT, DENOMINATOR) if name in splits[0]]
            curve = replace(curve, by_split={m: np.array([s[m] for s in splits]) for m in moments})
        if curve.events and curve.events.two_valued:
            curve = replace(curve, outcome_values=(float(y.min()), float(y.max())))
        curve = replace(
            curve, notes=curve.notes + outcome.notes, warnings=curve.warnings + outcome.warnings
        )
        allows_for_skew = not first.options.as_published
        resolution = max(curve.resolution, rounding)
        curves.append(replace(curve, resolution=resolution, allows_for_skew=allows_for_skew))
    return replace(compared, curves=curves)


def _averaged(by_split: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    if len(by_split) == 1:
        return dict(by_split[0])
    return {name: np.mean([split[name] for split in by_split], axis=0) for name in by_split[0]}


def _term_rows(sample: Sample, controls: Controls) -> Unbuilt:
    """For the privacy of files. In a panel, one unit may have a row in every period."""
    per_unit = 1 if sample.panel is None or sample.panel.rows is None else len(sample.panel.rows)
    records = [
        (term.name, ":".join(map(str, term.variables)), term.rows / per_unit)
        for term in controls.design.terms
        if term.rows < np.inf
    ]
    return partial(frame_of_rows, ["term", "column", "rows"], records)


def settings_of(scoring: Scoring | None, roles: Roles, store: Store | None = None) -> Settings:
    ways = tuple(map(described, cluster_ways(roles.cluster, () if store is None else store.names)))
    return Settings(scoring, ways, described(roles.weights), described(roles.strata))


def scoring_of(
    sample: Sample, stage: FirstStageOptions, splits: list[Split], **more: Any
) -> Scoring:
    """The options of the first stage as plain values, without any row-level data."""
    roles, has_formula = sample.roles, is_formula(sample.roles.controls, sample.store)
    return Scoring(
        outcomes=tuple(outcome.name for outcome in sample.outcomes),
        treatment=roles.treatment,
        treated="" if sample.treatment is None else sample.treatment.labels[1],
        controls=roles.controls if has_formula else [*sample.variables],
        dictionaries=[vars(d) | {"columns": list(d.columns)} for d in sample.dictionaries],
        missing=checked("missing", roles.missing),
        first_stage="given" if stage.is_given else stage.learner.name,
        folds=len(splits[0]),
        repeats=len(splits),
        clip=stage.clip,
        learners=getattr(stage.learner, "by_role", {}),
        survival={str(question): dict(vars(question)) for question in roles.survival},
        **more,
    )


def described(value: Any) -> Any:
    """A name or a number as it is, and a word in place of an array."""
    if value is None or isinstance(value, str):
        return value
    return np.asarray(value).item() if is_number(value) else "(given)"
