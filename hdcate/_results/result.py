"""A fit's whole content, and what it computes from its rows on request."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd

from hdcate._errors import InputError, message_of
from hdcate._estimands import estimand_of
from hdcate._estimands.compliers import Compliers
from hdcate._limits import refuse_unsupported
from hdcate._messages import option
from hdcate._results import derived
from hdcate._results.analysis import Analysis
from hdcate._results.bands import grid_table
from hdcate._results.contrasts import between_neighbours
from hdcate._results.diagnostic_tables import diagnostic_tables
from hdcate._results.distribution import distribution_tables
from hdcate._results.intervals import Estimate
from hdcate._results.locate import continuous_axis
from hdcate._results.screen import screen_tables
from hdcate._results.state import CurveState, Facts, Quantity
from hdcate._second_stage.smoothers import SMOOTHERS
from hdcate._threads import managed_threads
from hdcate._version import __version__

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Refusal:
    """Kept in place of a result, so that a saved fit refuses for the same reason."""

    message: str


@dataclass(frozen=True, eq=False)
class Result:
    state: CurveState
    facts: Facts
    analysis: Analysis | None
    # What has been computed from the rows, so that it outlives them in a saved result.
    kept: dict[str, Any] = field(default_factory=dict)
    version: str = __version__  # of the release that computed it

    @property
    def settings(self) -> dict[str, Any]:
        return self.facts.settings.flat([axis.name for axis in self.state.axes])

    def labelled(self, labels: Mapping[str, str]) -> "Result":
        """It keeps the labels of its own columns. One that is shown and has none is its own."""
        shown, scoring = [axis.name for axis in self.state.axes], self.facts.settings.scoring
        shown += [] if scoring is None else [scoring.outcome, scoring.treatment]
        source = None if self.analysis is None else self.analysis.scored.source
        used = set(map(str, [*shown, *(labels if source is None else source.variables)]))
        own = {name: text for name, text in labels.items() if name in used and name != text}
        own = {name: name for name in map(str, shown)} | self.state.labels | own
        return replace(self, state=replace(self.state, labels=own))

    def rows(self, wanted: str) -> Analysis:
        if self.analysis is None:
            raise InputError(
                f"{wanted} needs row-level values, and this result was saved without them. Fit "
                "again, or save with rows=True."
            )
        return self.analysis

    def require(self, method: str) -> None:
        settings = self.facts.settings
        limits = SMOOTHERS[settings.smoothing.method].limits, estimand_of(settings.scoring).limits
        refuse_unsupported(limits, {method: True})

    def slope(self, along: Hashable | None) -> CurveState:
        axes = self.state.axes
        axis = continuous_axis(axes, along, "A slope")
        unit = "day" if axes[axis].kind == "date" else "unit"
        quantity = Quantity("slope", f"Change in the effect per {unit} of {axes[axis].name}")
        if self.state.matched[axis]:
            return between_neighbours(self.state, axis, quantity)
        return self._curve(f"slope {axis}", "derivative()", derived.slope, axis, quantity)

    def potential_outcome(self, arm: str) -> CurveState:
        return self._curve(arm, "potential_outcome()", derived.potential_outcome, arm)

    def ratio(self) -> CurveState:
        return self._curve("ratio", "ratio()", derived.ratio)

    def compliers(self) -> CurveState:
        if not isinstance(estimand_of(self.facts.settings.scoring), Compliers):
            raise InputError(
                f"compliers() needs an instrument, as in {option('estimand', 'compliers')}."
            )
        return self._remembered("compliers", "compliers()", derived.compliers)

    def linear_summary(self) -> list[Estimate]:
        self.require("best_linear()")
        return self._remembered("best_linear", "best_linear()", derived.linear_summary, None)

    def screen(self, columns: list[Any] | None = None) -> pd.DataFrame:
        self.require("screen()")
        if columns is None:
            return self._remembered("screen", "screen()", screen_tables)["columns"]
        with managed_threads():
            return screen_tables(self.rows("screen()"), columns)["columns"]

    def distribution(self) -> dict[str, pd.DataFrame]:
        return self._remembered("distribution", "plot()", distribution_tables)

    def diagnostics(self) -> dict[str, pd.DataFrame]:
        tables = self.facts.tables | self._remembered(
            "diagnostics", "diagnostics()", diagnostic_tables
        )
        if not self.state.axes:
            tables = {
                name: one for name, one in tables.items() if name not in ("support", "splits")
            }
        tables = {name: one for name, one in tables.items() if len(one)}
        if "bandwidths" in tables:
            found, curves = self.state.estimates, tables["bandwidths"].astype(float)
            tables["bandwidths"] = grid_table(
                self.state.axes, found.points, estimate=found.estimate, **curves
            )
        return tables

    def _remembered(self, key: str, wanted: str, compute: Callable[..., Kept], *more: Any) -> Kept:
        if key not in self.kept:
            rows = self.rows(wanted)
            try:
                with managed_threads():
                    self.kept[key] = compute(rows, *more)
            except InputError as error:
                self.kept[key] = Refusal(message_of(error))
        if isinstance(self.kept[key], Refusal):
            raise InputError(self.kept[key].message)
        return self.kept[key]

    def _curve(self, key: str, wanted: str, *how: Any) -> CurveState:
        self.require(wanted)
        state = self._remembered(key, wanted, *how)
        return replace(state, warnings=tuple(dict.fromkeys(self.state.warnings + state.warnings)))
