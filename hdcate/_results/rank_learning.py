"""Learn a ranking from a fit's scores, and estimate the effect along it.

Each fold is ranked by a model of the next half of the folds. Under the usual cross-fitting, two
rows would each help to rank the other, and the standard errors would miss that.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, counted
from hdcate._estimands.two_arms import ARMS
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.learners import LEARNERS
from hdcate._first_stage.models import Model, Problem
from hdcate._first_stage.options import FirstStageOptions
from hdcate._first_stage.portable import PortableModel, copies_of
from hdcate._input.axes import Axis
from hdcate._input.blocks import Block, Labels, terms_of
from hdcate._input.controls import Controls
from hdcate._input.encoding import build_design
from hdcate._input.folds import Split, assign_folds
from hdcate._input.profile import Categories, Numbers
from hdcate._input.sample import Roles, Sample
from hdcate._messages import named
from hdcate._random import Stream, generator
from hdcate._results.analysis import analyse
from hdcate._results.derived import linear_summary
from hdcate._results.further_columns import checked_source, not_adjusted_for
from hdcate._results.intervals import on_normal_scale
from hdcate._results.parts import only_curve
from hdcate._results.ranking import (
    FEWEST_IN_TERM,
    KNOTS,
    PERCENTILE,
    SIGNS,
    Better,
    Ranking,
    Target,
    design_of,
)
from hdcate._results.record import Record, Scored, Source
from hdcate._results.state import Trend
from hdcate._second_stage.options import read_request
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

FOLDS = 5  # odd, so that of any two folds just one ranks the other
_INNER_FOLDS = 3
_FEWEST_ROWS, _FEWEST_CLUSTERS = 100, 2 * FOLDS
_GRID = np.arange(1.0, 100)
_COPIED_ROWS, _COPIED_ROWS_PER_TERM = 5000, 3
_LEAST_DENOMINATOR = 0.1  # as a share of its mean


def ranked_record(
    record: Record, target: Target, better: Better, columns: list[Any] | None
) -> Record:
    record.single_rows_for("ranked()")
    rows = only_curve(record, "ranked()")
    _require_rankable(record, rows, target)
    source = checked_source(record, columns or [], "ranked()")
    if columns is None:
        columns = [name for name in source.variables if name in source.store.names]
    random = generator(record.curve.seed, Stream.RANKING)
    arms = np.zeros(len(rows), dtype=int) if rows.treated is None else rows.treated.astype(int)
    fold = assign_folds(arms, rows.clusters, FOLDS, random)
    try:
        controls = _controls(source, columns)
        first = _first_stage(controls, rows, record.curve.seed)
        inner = assign_folds(fold, rows.clusters, _INNER_FOLDS, random)
        split = Split(inner, np.arange(_INNER_FOLDS), is_random=True)
        response, weight = _response(first, rows, target, split)
        response = response * (SIGNS[better] if target == "effect" else 1)
        rankers = _rankers(first, response, weight, fold, split, random)
        labels = replace(Labels.bare(controls.rows), cell=fold)
        (values,) = controls.blocks(labels).per_row(_ByOwnFold(rankers))
    finally:
        source.store.release()
    percentiles, cutoffs = _within_folds(values, fold, mass_of(rows), random)
    ranking = Ranking(target, better, controls.design.bases, tuple(rankers), cutoffs)
    note = (
        f"Rows are ranked by their {ranking.in_words}, from {counted(len(columns), 'column')}. "
        "Percentile 100 is the highest. No row's outcome helps to rank it."
    )
    doubts = not_adjusted_for(record, columns)
    curve = replace(
        record.table.curves[0], notes=(*rows.notes, note), warnings=rows.warnings + doubts
    )
    axes = (Axis(PERCENTILE, "number"),)
    scored = record.with_table(
        replace(record.table, axes=axes, x=percentiles[None], curves=(curve,), labels=()),
        ranking=ranking,
    )
    return _with_trend(along(scored, record, _GRID), SIGNS[better] * (target == "effect"))


def along(scored: Scored, like: Record, grid: Floats | None = None) -> Record:
    """The default second stage, with the draws of a fit whose warnings have been raised."""
    options = {"seed": like.curve.seed, "n_boot": like.curve.n_boot, "grid": grid}
    return analyse(scored, read_request(scored.table.axes, options), like.curve.warnings)


def mass_of(rows: Observations) -> Floats:
    """Each row's weight among those whose effect it is."""
    mass = np.ones(len(rows)) if rows.population is None else rows.population
    return mass if rows.weights is None else mass * rows.weights


def _require_rankable(record: Record, rows: Observations, target: Target) -> None:
    if record.settings.scoring is None or record.settings.smoothing.method != "pooled":
        raise InputError("ranked() needs a fit of a table, by the default method. Fit again so.")
    if target == "risk" and ARMS[0] not in rows.scores:
        raise InputError(
            "This estimand has no mean outcome without treatment, so it cannot rank by 'risk'. "
            "Rank by 'effect'."
        )
    counted_in = mass_of(rows) > 0
    sizes = [("row", int(counted_in.sum()), _FEWEST_ROWS)]
    if rows.clusters is not None:
        sizes.append(("cluster", len(np.unique(rows.clusters[counted_in])), _FEWEST_CLUSTERS))
    for noun, count, fewest in sizes:
        if count < fewest:
            raise InputError(
                f"The effect is that of {counted(count, noun)}, and a ranking needs {fewest}. "
                f"Name a column as {named('by')} instead."
            )


def _controls(source: Source, names: Sequence[Hashable]) -> Controls:
    """The raw columns, so that a new row needs no formula."""
    profiled = source.store.profile(list(names), source.rows, ()).columns if names else {}
    pooled = {name: _with_rare_levels_pooled(column) for name, column in profiled.items()}
    design = design_of(build_design(pooled, []).bases)
    if not len(design):
        raise InputError(
            "ranked() has no columns to rank by. Fit with controls, or name columns that vary."
        )
    return Controls(design, source.store, source.rows)


def _with_rare_levels_pooled(column: Numbers | Categories) -> Numbers | Categories:
    """They join the missing values, and so a saved ranking does not name them."""
    if isinstance(column, Numbers):
        return column
    common = Counter({level: n for level, n in column.counts.items() if n >= FEWEST_IN_TERM})
    missing = column.missing + column.counts.total() - common.total()
    return Categories(missing, common, column.declared or tuple(sorted(common, key=str)))


def _first_stage(controls: Controls, rows: Observations, seed: int) -> FirstStage:
    sample = Sample(
        store=controls.store,
        rows=controls.rows,
        roles=Roles(None, None, [], None),
        outcomes=(),
        treatment=None,
        axes=(),
        x=rows.x[:0],
        sampling=rows.sampling,
        cluster_labels=None,
        variables=(),
        dictionaries=(),
        warnings=(),
    )
    return FirstStage(sample, controls, FirstStageOptions(LEARNERS["auto"], 0, seed, {}))


def _fitted(first: FirstStage, values: Floats, split: Split) -> Floats:
    """Out of fold."""
    arms = np.zeros(len(values), dtype=np.int32)
    problem = Problem(arms, ("ranking's",), (Model(EFFECT, (0,), values),))
    return first.predict([problem], split)[0][EFFECT]


def _response(
    first: FirstStage, rows: Observations, target: Target, split: Split
) -> tuple[Floats, Floats]:
    """A value whose mean given the columns is the target, less a constant. Also its weight."""
    name = EFFECT if target == "effect" else ARMS[0]
    scores, weight = rows.scores[name], np.ones(len(rows))
    if (denominator := rows.scores.get(DENOMINATOR)) is not None:
        # A row's own denominator may be zero or negative, so its prediction stands in.
        mean = np.average(denominator, weights=rows.weights)
        scores = scores - np.average(scores, weights=rows.weights) / mean * denominator
        weight = (_fitted(first, denominator, split) / mean).clip(_LEAST_DENOMINATOR)
        scores = scores / (weight * mean)
    elif (propensity := rows.propensity) is not None:
        # The inverse of a score's variance, so that a few extreme scores do not set the ranking.
        weight = ((1 - propensity) * (propensity if name == EFFECT else 1)).clip(1e-3)
    return scores, weight if rows.weights is None else weight * rows.weights


def _rankers(
    first: FirstStage,
    response: Floats,
    weight: Floats,
    fold: Ints,
    split: Split,
    random: np.random.Generator,
) -> list[PortableModel]:
    """For each fold, a copy of the mean of the models that are cross-fitted in the next two."""
    sample = replace(first.sample, sampling=replace(first.sample.sampling, weights=weight))
    first, controls = FirstStage(sample, first.controls, first.options), first.controls
    most = max(_COPIED_ROWS, _COPIED_ROWS_PER_TERM * len(controls.design))
    copied = Labels.bare(controls.rows[np.sort(random.permutation(len(fold))[:most])])
    z, predictions = controls.blocks(copied).per_row(terms_of), np.zeros((FOLDS, len(copied)))
    for ranked, total in enumerate(predictions):
        taught = np.isin((fold - ranked) % FOLDS, range(1, FOLDS // 2 + 1))
        part = first.among(taught, outcomes=())
        _fitted(part, response[taught], split)
        assert part.predictor_of_new_rows is not None
        for inner in range(_INNER_FOLDS):
            block = Block(z, replace(copied, cell=copied.cell + inner))
            total += part.predictor_of_new_rows(block)[EFFECT]
    return copies_of(predictions, z)


@dataclass(frozen=True)
class _ByOwnFold:
    rankers: list[PortableModel]

    def __call__(self, block: Block) -> Floats:
        values = np.empty((1, len(block.labels)))
        for fold, ranker in enumerate(self.rankers):
            inside = block.labels.cell == fold
            values[0, inside] = ranker(block.z.compress(inside, axis=1))
        return values


def _within_folds(
    values: Floats, fold: Ints, mass: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each row's percentile, with ties in random order. Also each fold's values at the knots."""
    percentiles, cutoffs = np.empty(len(values)), np.empty((FOLDS, len(KNOTS)))
    for number in range(FOLDS):
        members = random.permutation(np.flatnonzero(fold == number))
        members = members[np.argsort(values[members], kind="stable")]
        if not (total := mass[members].sum()):
            raise InputError(
                "The rows whose effect it is lie in too few clusters for a ranking. Name a column "
                f"as {named('by')} instead."
            )
        upto = 100 * mass[members].cumsum() / total
        percentiles[members] = upto - 50 * mass[members] / total
        cutoffs[number] = values[members[np.searchsorted(upto, KNOTS)]]
    return percentiles, cutoffs


def _with_trend(record: Record, expected: int) -> Record:
    """The test of a constant effect looks for a slope, as Yadlowsky and others' (2025) does."""
    try:
        slope = linear_summary(record, None)[1]
    except InputError as error:
        raise InputError(
            f"ranked() cannot tell the effect at one end of the ranking from that at the other: "
            f"{record.estimand.weakness} there. Report the overall effect."
        ) from error
    z = float(on_normal_scale(np.array(slope.estimate / slope.se), np.array(slope.dof)))
    return replace(record, curve=replace(record.curve, trend=Trend(z, expected)))
