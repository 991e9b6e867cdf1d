"""A long panel, in which a unit once treated stays treated, as one row for each unit."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import InputError, counted
from hdcate._input.sample import Panel, Sample
from hdcate._input.values import is_categorical
from hdcate._messages import shown

_MOST_VALUES = 200_000_000


def read_panel(sample: Sample, unit: Hashable, time: Hashable) -> Panel:
    units, names = pd.factorize(sample.values_of(unit, "unit"))
    times = sample.values_of(time, "time")
    if is_categorical(times) and not getattr(times.dtype, "ordered", False):
        raise InputError(
            f"The time {time!r} holds labels, whose order is not known. Convert it to numbers, "
            "dates or an ordered categorical."
        )
    period, periods = pd.factorize(times, sort=True)
    if len(periods) < 2 or len(names) * len(periods) > _MOST_VALUES:
        raise InputError(
            f"The panel has {counted(len(names), 'unit')} and {counted(len(periods), 'period')}. "
            f"It needs two periods or more, and at most {_MOST_VALUES:,} cells. Check both columns."
        )

    def place(row: Any) -> str:
        return f"{unit} {shown(names[units[row]])} at {time} {shown(periods[period[row]])}"

    if (twice := pd.Series(units * len(periods) + period).duplicated()).any():
        raise InputError(
            f"There is more than one row for {place(twice.argmax())}, and for "
            f"{int(twice.sum()) - 1:,} other pairs. Keep one row for each unit and period."
        )
    cohort, start = np.full((2, len(names)), len(periods))
    np.minimum.at(cohort, units[sample.treated], period[sample.treated])
    np.minimum.at(start, units, period)
    if (off := ~sample.treated & (period > cohort[units])).any():
        raise InputError(
            f"The treatment switches off for {place(off.argmax())}. It must be 1 from a unit's "
            "first treated period on. Recode it so, or leave such units out."
        )
    is_first = period == start[units]
    for role, codes in (("cluster", sample.units), ("stratum", sample.sampling.strata)):
        if codes is not None:
            of_unit = np.empty(len(names), dtype=int)
            of_unit[units[is_first]] = codes[is_first]
            if (moved := of_unit[units] != codes).any():
                raise InputError(
                    f"The {role} changes for {place(moved.argmax())}. Give each unit one."
                )
    first_rows = is_first & ~sample.treated
    kept = units[first_rows]
    outcomes = {}
    for outcome in sample.outcomes:
        wide = np.full((len(names), len(periods)), np.nan)
        wide[units, period] = outcome.y
        if outcome.observed is not None:
            wide[units[~outcome.observed], period[~outcome.observed]] = np.nan
        outcomes[outcome.name] = wide[kept]
    n_rows = int(np.isin(units, kept).sum())
    return Panel(
        pd.Index(periods), outcomes, cohort[kept], first_rows, n_rows, len(names) - len(kept)
    )
