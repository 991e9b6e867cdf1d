"""From a streamed table to its pooled scores."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import logit

from hdcate._api.aggregated.pooling import Pools
from hdcate._api.aggregated.rows import BUCKETS_OF_CLUSTERS, RowReader, UnitKeys
from hdcate._api.aggregated.sampling import FirstPass, draw
from hdcate._api.aggregated.scoring import Levels, Scorer, with_level_intercepts
from hdcate._api.modelling import Modelling, scores_of
from hdcate._api.pipeline import settings_of
from hdcate._arrays import Floats
from hdcate._errors import (
    HdcateWarning,
    InputError,
    MissingDataWarning,
    OverlapWarning,
    listing,
)
from hdcate._estimands.base import AGGREGATED, MISSING_OUTCOMES, Estimand
from hdcate._estimands.two_arms import ARMS, TwoArms
from hdcate._first_stage.models import PROPENSITY
from hdcate._input.absorb import (
    MANY_LEVELS,
    absorbed_note,
    lost_levels,
    whole_levels_refusal,
    with_both_arms,
)
from hdcate._input.axes import by_names
from hdcate._input.dictionary import columns_in
from hdcate._input.missing_codes import Extremes, refuse_codes
from hdcate._input.sample import SEVERAL_OUTCOMES, Roles, require_rows
from hdcate._input.sources import open_store
from hdcate._input.spelling import respellings
from hdcate._input.store import Store
from hdcate._input.streaming.dask_columns import as_in_pandas
from hdcate._input.streaming.frames import DaskFrames, StoreFrames, is_dask_frame
from hdcate._input.survey import TWO_WAY
from hdcate._input.survival import SURVIVAL
from hdcate._input.table import is_name, require_columns
from hdcate._input.treatment import read_treatment
from hdcate._input.values import as_numbers, is_categorical
from hdcate._limits import Limits, refuse_unsupported
from hdcate._messages import given, option, phrase
from hdcate._options import as_list, is_number
from hdcate._results.diagnostic_tables import overlap_tables
from hdcate._results.record import Rows, Scored
from hdcate._second_stage.options import Request
from hdcate._second_stage.scores import CurveScores
from hdcate._settings import checked

_LIMITS = Limits(
    f"{{}} needs the rows, which {given('keep_rows', False)} does not keep.",
    dict.fromkeys(
        (
            "repeats",
            "per_group",
            "predictions",
            MISSING_OUTCOMES,
            "This estimand",
            "strata",
            "Absorbing several factors",
            TWO_WAY,
            SEVERAL_OUTCOMES,
            SURVIVAL,
            "A formula",
            "A first stage of Learners",
            "A value for each row",
            "Any split but two or more random folds",
        ),
        "Leave one of the two out.",
    ),
)
_WEIGHT = "weight in the sample"


def aggregated_scores(
    data: Any, roles: Roles, estimand: Estimand, plan: Modelling, options: Mapping[str, Any]
) -> tuple[Scored, Request]:
    source = as_in_pandas(data) if is_dask_frame(data) else open_store(data)
    if isinstance(source, Store) and not source.streamed:
        raise InputError(
            f"{given('keep_rows', False)} is for a Parquet path or a Dask DataFrame, and this "
            f"table is in memory. {phrase('Leave it out.', shell='Add --stream, or leave it out.')}"
        )
    names = list(source.names if isinstance(source, Store) else source.columns)
    reading, items = _reading(names, roles, estimand, plan, options["seed"])
    frames = (DaskFrames if is_dask_frame(data) else StoreFrames)(source, reading.names)
    drawn = draw(frames, reading)
    warnings = _missing_warnings(drawn, reading)
    require_rows(len(drawn.sample))
    _check_sample(drawn.sample, reading)
    weights = pd.Series(reading.weights(drawn.sample) * drawn.inflation, drawn.sample.index)
    sample = pd.concat([drawn.sample, weights.rename(_WEIGHT)], axis=1).sort_index()
    is_treated = read_treatment(sample[roles.treatment], roles.treatment, roles.treated).treated
    treated, cluster, levels = sample[roles.treatment][is_treated].iloc[0], roles.cluster, None
    notes, few = [], None
    if reading.absorb is not None:
        levels, left_out = _levels(drawn, reading.absorb, treated)
        sample, warnings = levels.joined(sample)[0], warnings + left_out
        if cluster is None and len(levels.terms) >= MANY_LEVELS:
            cluster = reading.absorb
        items = [item for item in items if item != reading.absorb] + list(levels.terms.columns)
        notes.append(absorbed_note(reading.absorb, len(levels.terms)))
    if cluster is not None:
        labels = pd.Index(sample[cluster].astype(object).unique()).sort_values()
        few = labels if len(labels) <= BUCKETS_OF_CLUSTERS else None
        pooled = f", pooled at random into {BUCKETS_OF_CLUSTERS}" * (few is None)
        notes.append(f"Standard errors are clustered on {cluster}{pooled}.")
    units = UnitKeys(reading, cluster, few)
    n_folds = checked("folds", plan.folds)
    pooled_roles = replace(roles, controls=items, cluster=cluster, weights=_WEIGHT, further=())
    plan = replace(plan, folds=units.of(sample) % n_folds, absorb=None, may_absorb=False)
    store = open_store(sample.reset_index(drop=True))
    small, request = scores_of(store, pooled_roles, estimand, plan, options)
    scoring, (curve,), fitted = small.scoring, small.table.curves, small.rows_for("This").source
    assert fitted is not None
    assert fitted.models is not None
    scorer = Scorer(
        reading,
        units,
        cast(TwoArms, small.estimand),
        treated,
        *fitted.models,
        _constants(fitted.outcome.y, curve, small.table.weights),
        (fitted.outcome.y.min(), fitted.outcome.y.max()),
        scoring.folds,
        scoring.clip,
        levels,
    )
    scorer = scorer if levels is None else with_level_intercepts(scorer, frames)
    is_whole = len(sample) == drawn.sizes.sum()
    if not is_whole:
        notes.append(f"The first stage and its checks rest on a sample of {len(sample):,} rows.")
    template = CurveScores(
        scores={},
        outcome_values=curve.outcome_values if is_whole else None,
        resolution=curve.resolution,
        notes=(*notes, *curve.notes),
        warnings=(*warnings, *(w for w in curve.warnings if not isinstance(w, MissingDataWarning))),
    )
    pools = Pools(frames, scorer, sample, template)
    table, n_treated, n_clipped = pools.pooled_with_counts(reading.roles.by)
    variables = list(pools.variables)
    scoring = replace(scoring, controls=variables, absorb=reading.absorb, keep_rows=False)
    clusters = None if table.clusters is None else pd.RangeIndex(table.clusters.max() + 1)
    scored = Scored(
        settings=settings_of(scoring, roles),
        rows=Rows(table, pd.RangeIndex(len(table)), clusters, remote=pools),
        n_treated=n_treated,
        n_terms=small.n_terms,
        clipped_share=n_clipped / table.n_rows,
        tables={**small.tables, **overlap_tables(small)},
        about=with_both_arms(reading.absorb) if levels is not None and left_out else "",
    )
    return scored, request


def _constants(y: Floats, curve: CurveScores, weights: Floats | None) -> dict[str, float]:
    """Each model's value where it has no terms."""
    assert curve.treated is not None
    mass = np.bincount(curve.treated, weights)
    means = np.bincount(curve.treated, y if weights is None else y * weights) / mass
    return dict(zip(ARMS, means.tolist(), strict=True)) | {PROPENSITY: mass[1] / mass.sum()}


def _reading(
    names: list[Any], roles: Roles, estimand: Estimand, plan: Modelling, seed: int
) -> tuple[RowReader, list[Any]]:
    """And the controls, as names and dictionaries."""
    folds, propensity = plan.folds, plan.propensity
    by_row = (roles.cluster, roles.weights, None if is_number(propensity) else propensity)
    used = plan.features(roles, estimand) | {
        "This estimand": AGGREGATED not in estimand.supports,
        "Absorbing several factors": isinstance(plan.absorb, list),
        "A formula": isinstance(roles.controls, str) and roles.controls not in names,
        "A value for each row": not all(is_name(value, names) for value in by_row),
        "Any split but two or more random folds": not is_number(folds) or folds == 1,
    }
    refuse_unsupported([_LIMITS], used)
    items = [] if roles.controls is None else as_list(roles.controls)
    by, missing = by_names(roles.by, names), checked("missing", roles.missing)
    plain = replace(roles, by=by, controls=columns_in(items), missing=missing)
    reading = RowReader(plain, plan.absorb, propensity, seed)
    require_columns(names, reading.names, "The table")
    return reading, items


def _check_sample(sample: pd.DataFrame, reading: RowReader) -> None:
    roles = reading.roles
    labels = [name for name in (roles.cluster, reading.absorb) if name is not None]
    for name in (roles.outcome, *roles.by, *roles.controls):
        if name not in labels and not is_categorical(sample[name]):
            refuse_codes(name, Extremes.of(as_numbers(sample[name])), streamed=True)
    # Each partition sees only its own labels, so none can choose between two spellings.
    for name in labels:
        for label, other in respellings(sample[name]).items():
            raise InputError(
                f"Column {name!r} holds both {other!r} and {label!r}. Give each label one "
                f"spelling, or leave out {given('keep_rows', False)}, and they count as one."
            )


def _missing_warnings(drawn: FirstPass, reading: RowReader) -> list[HdcateWarning]:
    gaps, rule = drawn.gaps[drawn.gaps > 0], reading.roles.missing_rules[0]
    if gaps.empty:
        return []
    counts = listing((f"{name!r} ({int(count):,})" for name, count in gaps.items()), most=12)
    if rule == "drop":
        return [MissingDataWarning(f"Dropped the rows with missing values in {counts}.")]
    if rule == "indicator" and not set(gaps.index) & set(reading.essential):
        return [MissingDataWarning(f"Filled in missing controls, and added indicators: {counts}.")]
    raise InputError(
        f"Values are missing in {counts}. Pass {option('missing', 'drop')} to leave those rows out."
    )


def _levels(drawn: FirstPass, name: Hashable, treated: Any) -> tuple[Levels, list[HdcateWarning]]:
    assert drawn.level_sizes is not None
    assert drawn.level_sums is not None
    sizes = drawn.level_sizes.unstack(fill_value=0)
    kept = sizes[sizes.min(axis=1) > 0]
    if kept.empty:
        raise whole_levels_refusal([name])
    total, terms = kept.sum(axis=1), pd.DataFrame(index=kept.index)
    if len(kept) >= MANY_LEVELS:
        terms = drawn.level_sums.loc[kept.index].div(total, axis=0).iloc[:, : len(kept) // 5]
        terms = terms.drop(columns=name, errors="ignore")
        terms.columns = [f"mean {control} in {name}" for control in terms]
    terms[f"logit of the share treated in {name}"] = logit(kept[treated] / total)
    lost = int(sizes.to_numpy().sum() - total.sum())
    warning = OverlapWarning(lost_levels(name, len(sizes) - len(kept), lost))
    return Levels(name, terms, np.zeros((2, len(kept)))), [warning] * bool(lost)
