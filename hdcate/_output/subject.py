"""What a figure or a table shows: a fit, one of its other curves, or its bounds."""

from dataclasses import dataclass

import pandas as pd
from scipy.special import stdtridf

from hdcate._arrays import Floats
from hdcate._estimands import estimand_of
from hdcate._estimands.arms import Arms
from hdcate._results.bands import band
from hdcate._results.chosen_points import band_at, read_off
from hdcate._results.intervals import Estimate
from hdcate._results.result import Result
from hdcate._results.sensitivity import Bounds
from hdcate._results.state import CurveState, Facts


@dataclass(frozen=True)
class Subject:
    state: CurveState
    result: Result | None = None  # of a fit
    bounds: Bounds | None = None

    def band(self, level: float, points: Floats | None = None) -> pd.DataFrame:
        """Uniform and two-sided."""
        if self.bounds is not None:
            table = self.bounds.table(level)
            return table if points is None else read_off(self.state, table, points)
        if points is None:
            return band(self.state, level, "two-sided", "uniform")
        analysis = None if self.result is None else self.result.analysis
        return band_at(self.state, analysis, points, level, "two-sided", "uniform")

    @property
    def outcome(self) -> str | None:
        scoring = None if self.result is None else self.result.facts.settings.scoring
        return None if scoring is None else str(scoring.outcome)

    @property
    def row_names(self) -> dict[str, str]:
        """For the histograms, where "untreated" and "treated" stand for two of several arms."""
        if self.result is None or (scoring := self.result.facts.settings.scoring) is None:
            return {}
        if isinstance(estimand := estimand_of(scoring), Arms):
            reference, other = str(estimand.reference), "Rows of the other arms"
        else:
            reference = self.result.state.quantity.label.partition(f", {scoring.treated} against ")[
                2
            ]
            other = f"Rows of arm {scoring.treated}"
        return {"untreated": f"Rows of arm {reference}", "treated": other} if reference else {}


def overall_effects(facts: Facts) -> list[Estimate]:
    """The one, or that of each arm."""
    if facts.single_overall is not None:
        return [facts.overall]
    # The further arms are kept with their 95% Student intervals, which tell their ν.
    return [facts.overall] + [
        Estimate(term, estimate, se, float(stdtridf(0.975, max((upper - estimate) / se, 1.959964))))
        for term, estimate, se, _, upper in facts.tables["averages"].itertuples(index=False)
    ]
