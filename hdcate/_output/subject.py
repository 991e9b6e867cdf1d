"""What a figure or a table shows: a fit, one of its other curves, or its bounds."""

from dataclasses import dataclass

import pandas as pd

from hdcate._arrays import Floats
from hdcate._results.bands import band
from hdcate._results.chosen_points import band_at, read_off
from hdcate._results.locate import position_of
from hdcate._results.record import Record
from hdcate._results.sensitivity import Bounds
from hdcate._results.state import CurveState


@dataclass(frozen=True)
class Subject:
    state: CurveState
    record: Record | None = None  # of a fit
    bounds: Bounds | None = None

    def band(
        self, level: float, at: Floats | None = None, side: str = "two-sided", kind: str = "uniform"
    ) -> pd.DataFrame:
        """With a fit's rows, a point off the grid is estimated, and not interpolated."""
        state, record = self.state, self.record
        table = self.bounds.table(level) if self.bounds else band(state, level, side, kind)
        if at is None:
            return table
        is_on_grid = all(position_of(state.estimates.points, p) is not None for p in at)
        if is_on_grid or record is None or record.rows is None or state.analytic:
            return read_off(state, table, at)
        return band_at(record, at, level, side, kind)

    @property
    def row_names(self) -> dict[str, str]:
        """For the histograms, where "untreated" and "treated" stand for some of several arms."""
        if self.record is None or not self.record.reference:
            return {}
        treated = self.record.scoring.treated
        others = f"Rows of arm {treated}" if treated else "Rows of the other arms"
        return {"untreated": f"Rows of arm {self.record.reference}", "treated": others}
