"""The scores of a panel: each cell is the effect on the treated of a change in the outcome."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._estimands.panels.cells import Cell, Sums, factors_in, panel_of
from hdcate._estimands.panels.confounding import MovingControls
from hdcate._estimands.panels.propensity import odds_of, propensity_model, warn_of_levels
from hdcate._estimands.panels.small_samples import FEW_UNITS, balanced, is_small, regressors
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.controls import Controls
from hdcate._input.folds import Split
from hdcate._input.long_table import change_in
from hdcate._input.panel import Panel
from hdcate._input.periods import spelled
from hdcate._input.sample import Sample
from hdcate._input.store import MemoryStore
from hdcate._input.table import as_table

# With this many comparison units, a difference of two models is as good as a model of the change.
_ENOUGH_TO_SHARE = 150


def panel_sums(
    sample: Sample,
    cells: Iterable[Cell],
    changes: Sequence[Hashable],
    tag: str,
    first: FirstStage,
    split: Split,
) -> Predicted:
    panel = panel_of(sample)
    sums, moving = Sums(panel), MovingControls(panel, changes)
    y = panel.outcomes[sample.outcomes[0].name]
    for batch in _batches(sample, cells, bool(changes)):
        cohorts = {cell.cohort: cell for cell in batch}
        arms = np.full(len(sample), -1)
        for arm, members in enumerate([batch[0].others, *(c.treated for c in cohorts.values())]):
            arms[members] = arm
        units, origin = arms >= 0, batch[len(batch) // 2].base
        arms, start = arms[units], panel.rows_in(origin, units)
        times = sorted({time for cell in batch for time in (cell.base, cell.period)} - {origin})
        change = {t: y[panel.rows_in(t, units)] - y[start] for t in times}
        scale = (
            np.ones(len(sample)) if panel.weights is None else panel.weights[panel.rows_in(origin)]
        )
        every = scale if sample.weights is None else scale * sample.weights
        scale, weights = scale[units], every[units]
        in_base = replace(
            sample,
            sampling=replace(sample.sampling, weights=None if sample.weights is None else every),
            factors=factors_in(sample, origin),
        )
        controls = _controls_in(first.controls, sample, units, batch[0], changes)
        part = first.among(units, sample=in_base, controls=controls)
        problem = replace(_problem(panel, arms, [*cohorts], origin, change), outcome=tag)
        (predicted,) = part.predict([problem], split)
        warn_of_levels(part, arms == 0)
        values = [predicted[model.name] for model in problem.models if not model.auxiliary]
        propensity = dict(zip(cohorts, values, strict=False))
        mean = dict(zip(times, values[len(cohorts) :], strict=False))
        mean[origin] = change[origin] = np.zeros(len(arms))
        sizes = np.bincount(arms)
        terms = regressors(part, sizes[0] * is_small(sizes.min(), split))
        for cell in batch:
            treated = cell.treated[units]
            odds, extreme = odds_of(propensity[cell.cohort], arms == 0)
            outcome, fitted = (of[cell.period] - of[cell.base] for of in (change, mean))
            residual = outcome - fitted
            if is_small(min(treated.sum(), sizes[0]), split):
                residual, odds = balanced(outcome, fitted, odds, treated, weights, terms)
            riesz = scale * (treated - odds)
            sums.add(cell, np.flatnonzero(units), riesz * residual, scale * treated, extreme)
            moving.add(cell, units, residual, riesz, weights)
    return sums.values | moving.values


def _problem(
    panel: Panel, arms: Ints, cohorts: list[int], origin: int, change: dict[int, Floats]
) -> Problem:
    """Each cohort's propensity, and then each change among the comparison units, who are arm 0."""
    models = [propensity_model(panel, g, (0,), (arm,)) for arm, g in enumerate(cohorts, start=1)]
    # A few comparison units cannot choose among the controls. The cohort's changes can. Elsewhere
    # they are only an aid, which doubles the work, so only a single cell gets it.
    is_needed = bool(np.sum(arms == 0) < min(FEW_UNITS, np.sum(arms == 1)))
    is_fitted = is_needed or len(cohorts) == len(change) == 1
    for arm, whose in enumerate(["", " in the cohort"][: 1 + is_fitted]):
        is_aid = arm > 0 and not is_needed
        for t, values in change.items():
            name = f"change from {spelled(panel.periods[origin])} to {spelled(panel.periods[t])}"
            models.append(
                Model(name + whose, (arm,), values.copy(), may_be_sparse=True, auxiliary=is_aid)
            )
    names = ("comparison", *(f"cohort {spelled(panel.periods[g])}" for g in cohorts))
    return Problem(arms, names, tuple(models), tuple(range(len(names))))


def _batches(sample: Sample, cells: Iterable[Cell], has_changes: bool) -> list[list[Cell]]:
    """Cells that one call of the first stage can serve: they read the same rows of the controls."""
    panel, batches = panel_of(sample), defaultdict(list)
    seen = panel.seen(sample.outcomes[0].name)
    reads_base = panel.controls_move or panel.weights is not None
    for cell in cells:
        is_alone = reads_base or cell.others.sum() < _ENOUGH_TO_SHARE
        present = np.packbits([cell.others, seen[cell.base] & seen[cell.period]]).tobytes()
        batches[present, is_alone and cell.cohort, has_changes and cell.period].append(cell)
    return list(batches.values())


def _controls_in(
    controls: Controls, sample: Sample, units: Bools, cell: Cell, changes: Sequence[Hashable]
) -> Controls | None:
    """As they are in the cell's base period, if any move."""
    panel = panel_of(sample)
    if not panel.controls_move:
        return None
    store, rows, moving = controls.store, controls.rows[units], panel.columns | panel.moving
    before, after = panel.rows_in(cell.base, units), panel.rows_in(cell.period, units)
    columns = {
        name: moving[name].array[before] if name in moving else store.column(name).array[rows]
        for name in store.names
    }
    for name in changes:
        columns[change_in(name)] = panel.numbers[name][after] - panel.numbers[name][before]
    return replace(controls, store=MemoryStore(as_table(columns)), rows=np.arange(len(rows)))
