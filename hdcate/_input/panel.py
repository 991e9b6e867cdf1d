"""What a panel knows of its units in each period."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Panel:
    """In repeated cross-sections, each row is a unit of one period."""

    periods: pd.Index
    bases: Ints  # for each cohort, the period that its comparisons start from, or else −1
    cohort: Ints  # each unit's first treated period
    unit: Ints  # each unit's column in `rows`
    period: Ints  # each unit's first
    labels: pd.Index | None = None  # of the units, unless they are rows
    rows: Ints | None = None  # periods × units: positions in the long columns below, or −1
    outcomes: dict[Hashable, Floats] = field(default_factory=dict)  # NaN where missing
    weights: Floats | None = None  # over the unit's own, if they move
    moving: dict[Hashable, pd.Series] = field(default_factory=dict)  # the design's columns that do
    columns: dict[Hashable, pd.Series] = field(default_factory=dict)  # the user's that do
    numbers: dict[Hashable, Floats] = field(default_factory=dict)  # those that are numbers

    @property
    def unit_labels(self) -> pd.Index | None:
        return None if self.labels is None else self.labels[self.unit]

    @property
    def controls_move(self) -> bool:
        """Then each comparison reads them anew."""
        return bool(self.moving or self.columns or self.numbers)

    def at(self, kept: Bools | Ints) -> "Panel":
        return replace(
            self, cohort=self.cohort[kept], unit=self.unit[kept], period=self.period[kept]
        )

    def rows_in(self, period: int, units: Bools | slice = slice(None)) -> Ints:
        assert self.rows is not None
        return self.rows[period, self.unit[units]]

    def seen(self, outcome: Hashable) -> Bools:
        """Periods × units."""
        if self.rows is None:
            return self.period == np.arange(len(self.periods))[:, None]
        return np.append(np.isfinite(self.outcomes[outcome]), False)[self.rows[:, self.unit]]
