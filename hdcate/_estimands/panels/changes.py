"""The scores of a panel: each cell is the effect on the treated of a change in the outcome."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._estimands.panels.cells import Cell, Sums, balanced, is_small, panel_of
from hdcate._estimands.panels.confounding import MovingControls
from hdcate._estimands.panels.propensity import odds_of, propensity_model, warn_of_levels
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.controls import Controls
from hdcate._input.folds import Split
from hdcate._input.long_table import change_in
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
        units = arms >= 0
        arms, positions = arms[units], np.flatnonzero(units)
        bases = sorted({cell.base for cell in batch})
        outcome = {t: y[panel.rows_in(t, units)] for t in {*bases, *(c.period for c in batch)}}
        start = np.mean([outcome[base] for base in bases], axis=0)
        origin = spelled(panel.periods[bases[0]]) if len(bases) == 1 else "the base periods"
        means = {
            t: Model(
                f"change from {origin} to {spelled(panel.periods[t])}",
                (0,),
                outcome[t] - start,
                may_be_sparse=True,
            )
            for t in sorted(outcome)
            if [t] != bases
        }
        propensities = {
            cohort: propensity_model(panel, cohort, (0,), (arm,))
            for arm, cohort in enumerate(cohorts, start=1)
        }
        names = ("comparison", *(f"cohort {spelled(panel.periods[g])}" for g in cohorts))
        models = (*means.values(), *propensities.values())
        scale = np.ones(len(arms))
        if panel.weights is not None:
            scale = panel.weights[panel.rows_in(bases[0], units)]
        weights = scale if sample.weights is None else scale * sample.weights[units]
        part = first.among(
            units,
            controls=_controls_in(first.controls, sample, units, batch[0], changes),
            weights=None if sample.weights is None else weights,
        )
        problem = Problem(arms, names, models, tuple(range(len(names))), tag)
        (predicted,) = part.predict([problem], split)
        warn_of_levels(part, arms == 0)
        fitted = {bases[0]: 0.0} | {t: predicted[model.name] for t, model in means.items()}
        for cell in batch:
            treated, others = cell.treated[units], arms == 0
            propensity = predicted[propensities[cell.cohort].name]
            odds, extreme = odds_of(propensity, others)
            change = outcome[cell.period] - outcome[cell.base]
            mean = np.subtract(fitted[cell.period], fitted[cell.base])
            if is_small(cell):
                mean, odds = balanced(change, mean, odds, treated, weights, slope=True)
            riesz: Floats = scale * (treated - odds)
            sums.add(cell, positions, riesz * (change - mean), scale * treated, extreme)
            moving.add(cell, units, change - mean, riesz, weights)
    return sums.values | moving.values


def _batches(sample: Sample, cells: Iterable[Cell], has_changes: bool) -> list[list[Cell]]:
    """Cells that one call of the first stage can serve: they read the same rows of the controls."""
    panel, batches = panel_of(sample), defaultdict(list)
    seen = panel.seen(sample.outcomes[0].name)
    reads_base = bool(panel.moving) or has_changes or panel.weights is not None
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
    if not panel.moving and not changes:
        return None
    store, rows = controls.store, controls.rows[units]
    before, after = panel.rows_in(cell.base, units), panel.rows_in(cell.period, units)
    columns = {
        name: panel.moving[name].array[before]
        if name in panel.moving and name != sample.absorbed
        else store.column(name).array[rows]
        for name in store.names
    }
    for name in changes:
        columns[change_in(name)] = panel.numbers[name][after] - panel.numbers[name][before]
    return replace(controls, store=MemoryStore(as_table(columns)), rows=np.arange(len(rows)))
