"""Who is treated from when. It is read from the whole table, before any row is left out."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Ints
from hdcate._errors import InputError
from hdcate._input.periods import NEVER, cohorts_of, read_periods, spelled
from hdcate._input.spelling import in_one_spelling
from hdcate._input.store import Store
from hdcate._messages import did_call, shown

_MOST_VALUES = 200_000_000


@dataclass(frozen=True)
class Schedule:
    """Its arrays have a value for each row of the table. −1 stands for a missing one."""

    period: Ints
    periods: pd.Index
    unit: Ints
    units: pd.Index | None  # None in repeated cross-sections, where each row is its own

    @staticmethod
    def read(store: Store, unit: Hashable, time: Hashable) -> "Schedule":
        period, periods = read_periods(store.named(time, "time"), time)
        codes, units = np.arange(len(period)), None
        if unit is not None:
            codes, labels = pd.factorize(in_one_spelling(store.named(unit, "unit")))
            units = pd.Index(labels, name=unit)
            if units.empty:
                raise InputError(f"Every value is missing in {unit!r}. Use another column.")
            if len(units) == np.count_nonzero(codes >= 0):
                raise InputError(
                    f"No {unit} has more than one row. If each period has new people, these are "
                    "repeated cross-sections: let the treatment hold the period in which each "
                    f"row's group is first treated, or 0 for never, and use "
                    f"{did_call(None, time, adoption=True)}."
                )
        if (cells := (codes.max() + 1) * len(periods)) > _MOST_VALUES:
            raise InputError(
                f"There are {cells:,} pairs of a unit and a period, over the limit of "
                f"{_MOST_VALUES:,}. Check both columns, or merge periods."
            )
        return Schedule(period, periods, codes, units)

    def place(self, row: int) -> str:
        assert self.units is not None
        when = f"{self.periods.name} {spelled(self.periods[self.period[row]])}"
        return f"{self.units.name} {shown(self.units[self.unit[row]])} at {when}"

    def held(self, column: pd.Series) -> pd.Series | None:
        """If no unit has two values: the column, with each unit's value in all its rows."""
        codes = np.where(self.unit >= 0, pd.factorize(column)[0], -1)
        known = np.flatnonzero(codes >= 0)
        source = np.full(self.unit.max() + 2, -1)
        source[self.unit[known]] = known
        source = np.where(source[self.unit] < 0, np.arange(len(codes)), source[self.unit])
        if (codes[source] != codes)[known].any():
            return None
        return column.iloc[source].set_axis(column.index)

    def stated_cohorts(self, adoption: pd.Series) -> Ints:
        """Each unit's, from a column of first treated periods."""
        if (held := self.held(adoption)) is None:
            assert self.units is not None
            raise InputError(
                f"The treatment {adoption.name!r} changes within a unit, so it is not the unit's "
                "first treated period. If it is 1 from adoption on, use "
                f"{did_call(self.units.name, self.periods.name)}."
            )
        cohort = np.full(self.unit.max() + 2, NEVER)
        cohort[self.unit] = cohorts_of(held, self.periods)
        if not (cohort[self.unit] <= self.period).any() or (cohort[:-1] == 0).all():
            raise InputError(
                f"No value of {adoption.name!r} lies within {self.periods.name} "
                f"{spelled(self.periods[0])} to {spelled(self.periods[-1])}. It must hold each "
                "first treated period, and 0 or nothing for never."
            )
        if ((cohort == 0) | (cohort == NEVER)).all():
            raise InputError(
                f"No value of {adoption.name!r} is later than {self.periods.name} "
                f"{spelled(self.periods[0])}, so no unit is seen before its treatment. It must "
                "hold each first treated period, and 0 or nothing for never."
            )
        return cohort[:-1]

    def observed_cohorts(self, treated: Bools) -> Ints:
        """Each unit's, from the rows that are treated."""
        rows = treated & (self.unit >= 0) & (self.period >= 0)
        cohort = np.full(self.unit.max() + 1, NEVER)
        np.minimum.at(cohort, self.unit[rows], self.period[rows])
        return cohort

    def undated(self, cohort: Ints, is_known: Bools) -> Bools:
        """The units that are seen untreated, but not just before their first treated row."""
        rows = is_known & (self.unit >= 0) & (self.period >= 0) & (self.period < cohort[self.unit])
        last = np.full(len(cohort), -1)
        np.maximum.at(last, self.unit[rows], self.period[rows])
        return (last >= 0) & (last < cohort - 1) & (cohort < NEVER)

    def refuse_constant(self, treatment: pd.Series) -> None:
        assert self.units is not None
        if treatment.nunique(dropna=False) < 2 or self.held(treatment) is None:
            return
        raise InputError(
            f"The treatment {treatment.name!r} never changes within a unit. If it holds each "
            "unit's first treated period, use "
            f"{did_call(self.units.name, self.periods.name, adoption=True)}. If it marks the "
            "units that are ever treated, set it to 0 in the periods before their treatment."
        )
