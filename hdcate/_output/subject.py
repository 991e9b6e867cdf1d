"""What a figure or a table shows: a fit, one of its other curves, or its bounds."""

from dataclasses import dataclass

import pandas as pd

from hdcate._arrays import Floats
from hdcate._results.bands import band
from hdcate._results.chosen_points import band_at, read_off
from hdcate._results.record import Record
from hdcate._results.sensitivity import Bounds
from hdcate._results.state import CurveState


@dataclass(frozen=True)
class Subject:
    state: CurveState
    record: Record | None = None  # of a fit
    bounds: Bounds | None = None

    def band(self, level: float, points: Floats | None = None) -> pd.DataFrame:
        """Uniform and two-sided."""
        if self.bounds is not None:
            table = self.bounds.table(level)
            return table if points is None else read_off(self.state, table, points)
        if points is None:
            return band(self.state, level, "two-sided", "uniform")
        return band_at(self.state, self.record, points, level, "two-sided", "uniform")

    @property
    def row_names(self) -> dict[str, str]:
        """For the histograms, where "untreated" and "treated" stand for some of several arms."""
        if self.record is None or not self.record.reference:
            return {}
        treated = self.record.scoring.treated
        others = f"Rows of arm {treated}" if treated else "Rows of the other arms"
        return {"untreated": f"Rows of arm {self.record.reference}", "treated": others}
