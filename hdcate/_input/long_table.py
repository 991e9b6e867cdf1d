"""From a table with a row for each unit and period to a sample with a row for each unit."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import InputError, counted, listing
from hdcate._input.axes import by_names
from hdcate._input.controls import ControlRequest, Controls
from hdcate._input.design import Base, Design, Term
from hdcate._input.panel import Panel
from hdcate._input.periods import NEVER, is_uneven
from hdcate._input.sample import Roles, Sample, read_sample, require_rows
from hdcate._input.sampling import is_nested
from hdcate._input.schedule import Schedule
from hdcate._input.store import MemoryStore, Store
from hdcate._input.table import Table, as_table
from hdcate._input.treatment import Treatment
from hdcate._input.values import as_numbers, at_rows, finite_numbers, is_categorical


def read_panel(
    store: Store,
    roles: Roles,
    schedule: Schedule,
    adoption: bool,
    anticipation: int,
    changes: Sequence[Hashable],
) -> tuple[Sample, Controls]:
    differenced = (
        schedule.periods.name,
        *([] if schedule.units is None else [schedule.units.name]),
    )
    for name in (name for name in roles.absorbed if name in differenced):
        raise InputError(f"Differences already remove the effects of {name!r}. Do not absorb it.")
    store, notes = _filled_in(store, roles, schedule)
    long, controls, cohort = _with_cohorts(store, roles, schedule, adoption)
    unit, period = schedule.unit[long.rows], schedule.period[long.rows]
    n_periods, start = len(schedule.periods), np.full(len(cohort), NEVER)
    np.minimum.at(start, unit, period)
    is_usable = cohort - anticipation > (0 if schedule.units is None else start)
    notes += _left_out(schedule, start, is_usable, anticipation)
    if not adoption:
        undated = is_usable & schedule.undated(
            cohort, store.column(roles.treatment).notna().to_numpy()
        )
        is_usable &= ~undated
        text = (
            f"Left out {counted(int(undated.sum()), 'treated unit')} with no row just before the "
            "first treated one, whose period of adoption is therefore unknown."
        )
        notes += [text] * bool(undated.any())
    kept = (period == start[unit]) & is_usable[unit]
    if is_uneven(schedule.periods):
        notes.append("The periods are unevenly spaced. Time since adoption counts them in order.")

    # A period whose rows are all left out still counts as time, but cannot be a base.
    has_rows = np.bincount(period, minlength=n_periods) > 0
    latest = np.maximum.accumulate(np.where(has_rows, np.arange(n_periods), -1))
    bases = np.r_[np.full(anticipation + 1, -1), latest][:n_periods]
    panel = Panel(schedule.periods, bases, cohort[unit], unit, period, schedule.units)
    if schedule.units is not None:
        require_rows(int(kept.sum()), "Each unit counts as one row, if it is seen untreated. ")
        _check_units(long, schedule, cohort)
        long, panel = _over_time(long, controls, panel, start[unit], changes)
    panel, controls = panel.at(kept), replace(controls, rows=controls.rows[kept])
    labels = ("", "") if adoption or long.treatment is None else long.treatment.labels
    treatment = Treatment(panel.cohort < n_periods, labels)
    sample = replace(long.at(kept), treatment=treatment, panel=panel, notes=tuple(notes))
    return sample, with_changes(controls, panel, changes) if panel.controls_move else controls


def _with_cohorts(
    store: Store, roles: Roles, schedule: Schedule, adoption: bool
) -> tuple[Sample, Controls, Ints]:
    treatment = store.named(roles.treatment, "treatment").rename(roles.treatment)
    if adoption:
        cohort = schedule.stated_cohorts(treatment)
        treated = pd.Series(cohort[schedule.unit] <= schedule.period, treatment.index)
        return *read_sample(store, roles, treated), cohort
    schedule.refuse_constant(treatment)
    long, controls = read_sample(store, roles)
    is_treated = treatment.isin(at_rows(treatment, long.rows)[long.treated].unique())
    return long, controls, schedule.observed_cohorts(is_treated.to_numpy(dtype=bool))


def _over_time(
    long: Sample, controls: Controls, panel: Panel, start: Ints, changes: Sequence[Hashable]
) -> tuple[Sample, Panel]:
    """Hand the panel all that differs between a unit's rows. Both still have every row."""
    unit, rows = panel.unit, np.full((len(panel.periods), panel.unit.max() + 1), -1)
    rows[panel.period, unit] = np.arange(len(long))
    first, columns = rows[start, unit], controls.design.columns_behind()
    outcomes = {
        o.name: o.y if o.observed is None else np.where(o.observed, o.y, np.nan)
        for o in long.outcomes
    }
    moving = _moving(controls.store, controls.rows, columns, first)
    # A formula's terms are not the user's columns, and an absorbed factor need not be a control.
    is_formula = controls.store is not long.store
    named = _moving(
        long.store, long.rows, [*long.variables * is_formula, *long.roles.absorbed], first
    )
    panel = replace(panel, rows=rows, outcomes=outcomes, moving=moving)
    panel = replace(panel, columns=named if is_formula else moving | named)
    panel = replace(panel, numbers=_moving_numbers(long, panel, changes, first))
    if (weights := long.weights) is not None and (weights != weights[first]).any():
        usual = (np.bincount(unit, weights) / np.bincount(unit).clip(1))[unit]
        panel = replace(panel, weights=weights / usual)
        long = replace(long, sampling=replace(long.sampling, weights=usual))
    return replace(long, outcomes=tuple(replace(o, observed=None) for o in long.outcomes)), panel


def change_in(name: Hashable) -> str:
    return f"change in {name}"


def _filled_in(store: Store, roles: Roles, schedule: Schedule) -> tuple[Store, list[str]]:
    """A control that is given once holds for its unit."""
    if schedule.units is None:
        return store, []
    names = ControlRequest(roles.controls, store, by_names(roles.by, store.names), {}, ()).names
    filled = {}
    for name in set(names).intersection(store.names):
        column = store.column(name)
        is_role = name in (roles.treatment, *np.ravel(np.array(roles.outcome, dtype=object)))
        held = schedule.held(column) if column.hasnans and not is_role else None
        if held is not None and held.count() > column.count():
            filled[name] = held
    if not filled:
        return store, []

    def column_of(name: Hashable) -> pd.Series:
        return filled[name] if name in filled else store.column(name)

    table = Table(store.names, store.index, column_of, store.index_columns, store.reading)
    listed = listing(str(name) for name in names if name in filled)
    return MemoryStore(table), [f"Each unit's one value of {listed} holds in all its periods."]


def _check_units(long: Sample, schedule: Schedule, cohort: Ints) -> None:
    unit, period = schedule.unit[long.rows], schedule.period[long.rows]
    if (twice := pd.Series(unit * len(schedule.periods) + period).duplicated()).any():
        raise InputError(
            f"There is more than one row for {schedule.place(long.rows[twice.argmax()])}, and for "
            f"{int(twice.sum()) - 1:,} other pairs. Keep one row for each unit and period."
        )
    if (off := ~long.treated & (period > cohort[unit])).any():
        raise InputError(
            f"The treatment switches off for {schedule.place(long.rows[off.argmax()])}. It must be "
            "1 from a unit's first treated period on. Recode it so, or leave such units out."
        )
    sampling = long.sampling
    for role, codes in (("cluster", long.units), ("stratum", sampling.strata)):
        if codes is not None:
            of_unit = np.empty(len(cohort), dtype=int)
            of_unit[unit[::-1]] = codes[::-1]
            if (moved := of_unit[unit] != codes).any():
                raise InputError(
                    f"The {role} changes for {schedule.place(long.rows[moved.argmax()])}. Give "
                    "each unit one."
                )
    if (second := sampling.second_clusters) is not None and not is_nested(unit, second):
        raise InputError(
            "One kind of cluster changes within a unit, as the periods do. Each comparison is of "
            "the same periods, whose common shocks cancel. Cluster on the other kind alone."
        )


def _left_out(schedule: Schedule, start: Ints, is_usable: Bools, anticipation: int) -> list[str]:
    noun, is_seen = "row" if schedule.units is None else "unit", start < NEVER
    notes = []
    if early := int((is_seen & ~is_usable).sum()):
        when = "treated, or anticipating it," if anticipation else "treated"
        notes.append(f"Left out {counted(early, noun)} {when} from the start.")
    if schedule.units is not None and (lost := int((~is_seen).sum())):
        notes.append(f"Left out {counted(lost, noun)} with no usable row.")
    return notes


def _moving(
    store: Store, rows: Ints, names: Sequence[Hashable], first: Ints
) -> dict[Hashable, pd.Series]:
    """The columns that differ from their unit's `first` row."""
    moving = {}
    for name in names:
        column = at_rows(store.column(name), rows)
        values = pd.factorize(column)[0] if is_categorical(column) else as_numbers(column)
        if not np.array_equal(values, values[first], equal_nan=True):
            moving[name] = column
    return moving


def _moving_numbers(
    long: Sample, panel: Panel, changes: Sequence[Hashable], first: Ints
) -> dict[Hashable, Floats]:
    numbers = {
        name: as_numbers(column)
        for name, column in panel.columns.items()
        if name in long.variables and not is_categorical(column) and not column.hasnans
    }
    for name in changes:
        if name in (long.roles.treatment, *(outcome.name for outcome in long.outcomes)):
            raise InputError(f"changes cannot hold the outcome or the treatment, {name!r}, fixed.")
        numbers[name] = finite_numbers(long.values_of(name, "changes"), f"{name!r}, in changes,")
        if np.array_equal(numbers[name], numbers[name][first]):
            raise InputError(
                f"{name!r} never changes within a unit. Name it in controls, and not in changes."
            )
    return numbers


def with_changes(controls: Controls, panel: Panel, changes: Sequence[Hashable]) -> Controls:
    """In a table of the units' own, where each comparison can put other values.

    A change is at first that from the unit's first period to its last.
    """
    assert panel.rows is not None
    design, store, rows = controls.design, controls.store, panel.rows[:, panel.unit]
    columns = {name: store.column(name).array[controls.rows] for name in design.columns_behind()}
    seen, units = rows >= 0, np.arange(len(panel.unit))
    first, last = rows[seen.argmax(axis=0), units], rows[-1 - seen[::-1].argmax(axis=0), units]
    for name in changes:
        values, term = panel.numbers[name], change_in(name)
        columns[term] = values[last] - values[first]
        bases = (*design.bases, Base(term, term, scale=float(values.std())))
        design = Design(bases, (*design.terms, Term(term, (len(bases) - 1,), (name,), term)))
    return Controls(design, MemoryStore(as_table(columns or {"unit": units})), units)
