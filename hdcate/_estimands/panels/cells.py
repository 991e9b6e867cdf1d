"""A cell compares one cohort with other units, from its base period to one other period."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import InputError
from hdcate._first_stage.models import Predicted
from hdcate._input.factors import in_whole_levels
from hdcate._input.panel import Panel
from hdcate._input.sample import Sample
from hdcate._input.spelling import in_one_spelling
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

COMPARED, EXTREME = "compared", "extreme"
_MOST_CELLS = 2000


@dataclass(frozen=True)
class Cell:
    cohort: int
    base: int
    period: int
    treated: Bools
    others: Bools

    @property
    def since(self) -> int:
        return self.period - self.cohort


def panel_of(sample: Sample) -> Panel:
    assert sample.panel is not None
    return sample.panel


def cohorts_in(panel: Panel) -> list[int]:
    return np.unique(panel.cohort[panel.cohort < len(panel.periods)]).tolist()


def factors_in(sample: Sample, period: int) -> dict[Hashable, Ints]:
    """Each unit's absorbed levels in that period. One that is absent then has any."""
    panel, factors = panel_of(sample), dict(sample.factors)
    for name in factors.keys() & panel.columns.keys():
        column = in_one_spelling(panel.columns[name].iloc[panel.rows_in(period)])
        factors[name] = pd.factorize(column, use_na_sentinel=False)[0]
    return factors


def cells_of(sample: Sample, not_yet: bool, anticipation: int) -> Iterator[Cell]:
    """Those that have units on both sides."""
    panel = panel_of(sample)
    seen, cohorts = panel.seen(sample.outcomes[0].name), cohorts_in(panel)
    n_periods = len(panel.periods)
    if (count := len(cohorts) * (n_periods - 1)) > _MOST_CELLS:
        raise InputError(
            f"The panel has {count:,} pairs of a cohort and a period, over the limit of "
            f"{_MOST_CELLS:,}. Merge periods, such as months into years."
        )
    for cohort in cohorts:
        base, members = int(panel.bases[cohort]), panel.cohort == cohort
        factors = list(factors_in(sample, base).values())
        candidates = ~members if not_yet else panel.cohort >= n_periods
        for period in (t for t in range(n_periods) if t != base >= 0):
            others = candidates & (panel.cohort > max(period, base) + anticipation)
            times = [seen[base], seen[period]]
            if panel.rows is not None:
                times = [seen[base] & seen[period]]
            parts = [side & time for side in (members, others) for time in times]
            if factors:
                # Each absorbed level has a change of its own, so units are compared within it.
                whole = in_whole_levels(factors, parts)
                parts = [part & whole for part in parts]
            treated, others = parts[0] | parts[len(times) - 1], parts[len(times)] | parts[-1]
            if all(part.any() for part in parts) and others.sum() > 1:
                yield Cell(cohort, base, period, treated, others)


class Sums:
    """The cells' scores, added up as they are made: by time since adoption, and then by cohort."""

    def __init__(self, panel: Panel) -> None:
        self._zero, self._cohorts = len(panel.periods), cohorts_in(panel)
        shape = 2 * self._zero + len(self._cohorts), len(panel.cohort)
        self.values: dict[str, Floats] = {EFFECT: np.zeros(shape), DENOMINATOR: np.zeros(shape)}
        self.values |= {name: np.zeros(shape[1]) for name in (COMPARED, EXTREME)}

    def add(self, cell: Cell, units: Ints, effect: Floats, count: Floats, extreme: Bools) -> None:
        of_cohort = 2 * self._zero + self._cohorts.index(cell.cohort)
        for curve in (self._zero + cell.since, of_cohort)[: 1 + (cell.since >= 0)]:
            self.values[EFFECT][curve, units] += effect
            self.values[DENOMINATOR][curve, units] += count
        self.values[COMPARED] += cell.others
        self.values[EXTREME][units] += extreme & cell.treated[units]


def overall_scores(sample: Sample, sums: Predicted) -> dict[str, Floats]:
    """Of all the treated periods of all the cohorts."""
    start = 2 * len(panel_of(sample).periods)
    return {name: sums[name][start:].sum(axis=0) for name in (EFFECT, DENOMINATOR)}
