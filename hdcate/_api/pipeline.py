"""From a sample to its scores: the steps that every estimator shares."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, is_two_valued
from hdcate._estimands.base import ArmPair, Estimand
from hdcate._estimands.missing import completed, reweighted
from hdcate._estimands.randomisation import randomisation_warnings
from hdcate._estimands.two_arms import ARMS, LOADINGS
from hdcate._first_stage.cross_fit import CrossFit
from hdcate._first_stage.models import PROPENSITY
from hdcate._first_stage.options import FirstStage
from hdcate._input.axes import Axis
from hdcate._input.controls import Controls, is_formula
from hdcate._input.folds import Split
from hdcate._input.leakage import refuse_outcome_among_controls
from hdcate._input.repeats import repeat_warnings
from hdcate._input.sample import Sample
from hdcate._input.separation import refuse_separating_range
from hdcate._options import is_number
from hdcate._results.scored import Scored, Source
from hdcate._second_stage.observations import ComparedArms, Observations
from hdcate._second_stage.stacks import stacked
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT
from hdcate._settings import Scoring, Settings, checked


def score(
    sample: Sample,
    controls: Controls,
    estimand: Estimand,
    stage: FirstStage,
    splits: list[Split],
    groups: pd.Series | None,
    scoring: Scoring,
) -> Scored:
    try:
        exposed, propensity = stage.problem.exposed, stage.problem.propensity
        if exposed is not None and propensity is not None:
            refuse_separating_range(controls, exposed, sample.units, propensity.about)
        first, by_split = CrossFit(sample, controls, stage, groups), []
        predicted: dict[str, Floats] = {}
        scores: dict[str, Floats] = {}
        for repeat, split in enumerate(splits):
            own = estimand.predicted(sample, first, split, repeat)
            _add_share(predicted, own, len(splits))
            estimand = estimand.with_threshold_fixed(sample, own)
            own = estimand.scores(completed(sample, stage.problem, own), own)
            _add_share(scores, own, len(splits))
            by_split.append(
                {name: own[name] for name in own if name.startswith((EFFECT, DENOMINATOR))}
            )
        if not stage.problem.has_parts:
            refuse_outcome_among_controls(sample, controls, first.selected)
        compared = estimand.compared_rows(sample, predicted, first)
        compared = reweighted(compared, sample, stage.problem, predicted)
        tables, warnings = first.tables(predicted, compared.weights), [*compared.warnings]
        if exposed is not None and PROPENSITY in stage.given:
            stated = exposed, stage.given[PROPENSITY]
            warnings += randomisation_warnings(sample, controls, *stated, tables["balance"])
    finally:
        sample.store.release()
    rows = Observations(
        sample.axes,
        sample.x,
        scores,
        sample.weights,
        sample.units,
        splits[0].fold,
        compared.arms,
        compared.events,
        resolution=float(1e-9 * sample.y.std() + 4e-15 * abs(sample.y.mean())) * compared.unit,
        allows_for_skew=not stage.as_published,
        population=compared.population,
    )
    index, fold_ids = sample.store.index, [split.labels[split.fold] for split in splits]
    scoring = replace(scoring, estimand=estimand.name, estimand_options=vars(estimand) or None)
    of_splits = {
        name: np.array([own[name] for own in by_split]) for name in by_split[0] if len(splits) > 1
    }
    scored = Scored(
        rows=rows,
        index=index if len(index) == len(sample) else index[sample.rows],
        settings=Settings(
            scoring, described(sample.roles.cluster), described(sample.roles.weights)
        ),
        cluster_labels=None if sample.clusters is None else sample.clusters.labels,
        treated=exposed,
        n_treated=None if sample.treatment is None else int(sample.treated.sum()),
        predicted=predicted,
        fold_ids=fold_ids[0] if len(splits) == 1 else np.column_stack(fold_ids),
        by_split=of_splits or None,
        n_terms=len(controls.design),
        clipped_share=first.clipped_share,
        tables=tables | {"term_rows": _term_rows(sample, controls)},
        warnings=(*sample.warnings, *repeat_warnings(sample), *first.warnings, *warnings),
        outcome_values=(float(np.nanmin(sample.y)), float(np.nanmax(sample.y)))
        if (compared.events or compared.curves) and is_two_valued(sample.y)
        else None,
        source=Source(
            sample.store,
            sample.rows,
            sample.y,
            sample.variables,
            (controls.design, first.predictor_of_new_rows),
        ),
        notes=sample.notes + compared.notes,
        about=sample.population,
    )
    return scored if compared.curves is None else _stacked_arms(scored, *compared.curves)


def _term_rows(sample: Sample, controls: Controls) -> pd.DataFrame:
    """For the privacy of files. In a panel, one unit may have a row in every period."""
    per_unit = 1 if sample.panel is None else len(sample.panel.periods)
    records = [
        (term.name, ":".join(map(str, term.variables)), term.rows / per_unit)
        for term in controls.design.terms
        if term.rows < np.inf
    ]
    return pd.DataFrame(records, columns=["term", "column", "rows"])


def _stacked_arms(scored: Scored, axis: Axis, pairs: Sequence[ArmPair]) -> Scored:
    rows, count = scored.rows, len(pairs)
    parts = [
        replace(
            rows,
            scores={usual: rows.scores[own] for usual, own in pair.scores.items()},
            arms=ComparedArms(ARMS, pair.members, LOADINGS),
            events=pair.events,
        )
        for pair in pairs
    ]
    if not all(part.events for part in parts):
        parts = [replace(part, events=None) for part in parts]
    by_split = scored.by_split and {
        EFFECT: np.hstack([scored.by_split[pair.scores[EFFECT]] for pair in pairs])
    }
    assert scored.fold_ids is not None
    return replace(
        scored,
        rows=stacked(axis, parts),
        index=scored.index.append([scored.index] * (count - 1)),
        treated=np.concatenate([pair.exposed for pair in pairs]),
        predicted={PROPENSITY: np.concatenate([pair.propensity for pair in pairs])},
        fold_ids=np.concatenate([scored.fold_ids] * count),
        by_split=by_split,
    )


def _add_share(means: dict[str, Floats], values: Mapping[str, Floats], count: int) -> None:
    for name, own in values.items():
        means[name] = own if count == 1 else means.get(name, 0) + own / count


def scoring_of(sample: Sample, stage: FirstStage, splits: list[Split], **more: Any) -> Scoring:
    """The options of the first stage as plain values, without any row-level data."""
    roles = sample.roles
    return Scoring(
        outcome=roles.outcome,
        treatment=roles.treatment,
        treated="" if sample.treatment is None else sample.treatment.labels[1],
        controls=roles.controls
        if is_formula(roles.controls, sample.store)
        else [*sample.variables],
        dictionaries=[vars(one) | {"columns": list(one.columns)} for one in sample.dictionaries],
        missing=checked("missing", roles.missing),
        first_stage="given" if stage.is_given else stage.learner.name,
        folds=len(splits[0]),
        repeats=len(splits),
        clip=stage.clip,
        **more,
    )


def described(value: Any) -> Any:
    """A name or a number as it is, and a word in place of an array."""
    if value is None or isinstance(value, str):
        return value
    return np.asarray(value).item() if is_number(value) else "(given)"
