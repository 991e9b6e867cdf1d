"""The one record of a fit. A saved file holds just what is declared here."""

from collections.abc import (
    Callable,
    Collection,
    Hashable,
    Iterable,
    Mapping,
    MutableMapping,
    Sequence,
)
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._errors import AbsentError, InputError
from hdcate._estimands import estimand_of
from hdcate._estimands.base import Estimand
from hdcate._input.axes import Axis
from hdcate._input.blocks import Block
from hdcate._input.design import Design
from hdcate._input.sample import Outcome
from hdcate._input.store import Store
from hdcate._limits import refuse_unsupported
from hdcate._locks import cached_property
from hdcate._messages import given
from hdcate._results.intervals import Estimate
from hdcate._results.ranking import Ranking
from hdcate._results.state import CurveState
from hdcate._second_stage.grid import GridRequest
from hdcate._second_stage.options import Request
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.scores import Observations, ScoreTable, fields_of
from hdcate._second_stage.screening import BinnedColumn
from hdcate._second_stage.smoothers import SMOOTHERS
from hdcate._settings import Scoring, Settings
from hdcate._version import __version__


@dataclass(frozen=True)
class Source:
    """The table that was fitted, for its other columns."""

    store: Store
    rows: Ints
    outcome: Outcome  # the first, to tell if the table has changed
    variables: Collection[Hashable]  # the raw controls
    models: tuple[Design, Callable[[Block], dict[str, Floats]] | None] | None = None


class Remote(Protocol):
    """A table whose rows are not kept. Each method is a pass over it."""

    @property
    def variables(self) -> Sequence[Hashable]: ...

    def pooled(self, by: list[Any]) -> ScoreTable: ...

    def pooled_for_screen(
        self, names: list[Any]
    ) -> Iterable[tuple[Observations, BinnedColumn]]: ...


@dataclass(frozen=True)
class Rows:
    """All that has a value for each row, and so may be confidential."""

    table: ScoreTable
    index: pd.Index  # the rows' labels in the user's table
    cluster_labels: pd.Index | None = None
    fold_ids: Any = None  # each row's label, in a column for each split
    jittered: Floats | None = None  # the by values
    unit_labels: pd.Index | None = None  # where each row stands for a panel's unit
    source: Source | None = field(default=None, metadata={"saved": False})
    remote: Remote | None = field(default=None, metadata={"saved": False})


@dataclass(frozen=True, kw_only=True, eq=False)
class Scored:
    """The first half of the record: what holds however the scores are smoothed."""

    settings: Settings
    rows: Rows | None  # None in a file that was saved without them
    n_treated: int | None = None
    n_terms: int | None = None
    clipped_share: float | None = None
    # For the diagnostics. Smoothing adds the `CURVE_TABLES`.
    tables: MutableMapping[str, pd.DataFrame] = field(default_factory=dict)
    about: str = ""  # ends the effect's name: whose it is, and which of a design's curves
    reference: str = ""  # the arm that several others were compared with
    ranking: Ranking | None = None  # where the one by column is its percentile

    @cached_property
    def estimand(self) -> Estimand:
        return estimand_of(self.settings.scoring)

    @property
    def scoring(self) -> Scoring:
        """For a fit that has a first stage."""
        assert self.settings.scoring is not None
        return self.settings.scoring

    @property
    def table(self) -> ScoreTable:
        return self.rows_for("This").table

    def rows_for(self, wanted: str) -> Rows:
        if self.rows is None:
            raise InputError(
                f"{wanted} needs row-level values, and this result was saved without them. Fit "
                "again, or save with rows=True."
            )
        return self.rows

    def single_rows_for(self, wanted: str) -> Rows:
        """Rows that are no pools."""
        if (rows := self.rows_for(wanted)).table.counts is not None:
            raise AbsentError(
                f"{wanted} needs the rows, and this fit was made with {given('keep_rows', False)}. "
                "Fit again without that, on fewer rows if need be."
            )
        return rows

    def with_table(self, table: ScoreTable, **changes: Any) -> "Scored":
        changes["rows"] = replace(self.rows_for("This"), table=table)
        return Scored(**fields_of(self, Scored) | changes)

    def require(self, method: str) -> None:
        limits = SMOOTHERS[self.settings.smoothing.method].limits, self.estimand.limits
        refuse_unsupported(limits, {method: True})


CURVE_TABLES = ("support", "splits", "averages", "risks", "contrasts")


@dataclass
class Derived:
    """What has been computed from the rows on request, so that it outlives them in a file."""

    curves: dict[str, CurveState] = field(default_factory=dict)
    coefficients: dict[str, list[Estimate]] = field(default_factory=dict)
    tables: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)  # so that a file refuses alike

    def copy(self) -> "Derived":
        return Derived(**{name: dict(entries) for name, entries in vars(self).items()})


@dataclass(frozen=True, kw_only=True, eq=False)
class Record(Scored):
    curve: CurveState
    effects: tuple[Estimate, ...]  # the overall one of each curve under the band
    n_rows: int
    grid: GridRequest  # as it was asked for, since another bandwidth may keep other points of it
    bandwidth: tuple[float, ...]  # one for each continuous by column
    by_means: tuple[bool, ...]  # for each of those, whether its values are matched exactly
    n_clusters: tuple[int, ...] = ()  # of each way
    n_strata: int | None = None
    notes: tuple[str, ...] = ()  # on whose effect it is
    split_spread: float | None = None  # the largest sd across splits, in standard errors
    robustness_value: float | None = None
    placebo_p_value: float | None = None
    derived: Derived = field(default_factory=Derived)
    computed_by: str = __version__

    @property
    def overall(self) -> Estimate | None:
        """None where several curves have one each."""
        return None if any(axis.is_label for axis in self.curve.axes) else self.effects[0]

    @property
    def flat_settings(self) -> dict[str, Any]:
        return self.settings.flat([axis.name for axis in self.curve.axes])

    @property
    def bandwidths(self) -> list[tuple[Axis, float, bool]]:
        """Each continuous by column, with its `bandwidth` and `by_means`."""
        continuous = (axis for axis in self.curve.axes if not axis.is_group)
        return list(zip(continuous, self.bandwidth, self.by_means, strict=True))

    @property
    def request(self) -> Request:
        return Request(self.settings.smoothing, self.grid)

    @property
    def plan(self) -> Plan:
        """On the grid points that were kept."""
        rows = self.rows_for("This")
        continuous = [not axis.is_group for axis in rows.table.axes]
        chosen, used = np.zeros((2, len(continuous)))
        chosen[continuous] = self.bandwidth
        used[continuous] = np.where(self.by_means, 0, self.bandwidth)
        x = rows.table.x if rows.jittered is None else rows.jittered
        points = self.curve.estimates.points
        return Plan(self.settings.smoothing, self.grid, x, chosen, used, points)

    @property
    def scored_rows(self) -> str:
        return "in sample" if self.scoring.folds == 1 else "out of fold"

    def selected_union(self) -> list[str]:
        counts = self.tables["selected"]["term"].value_counts(sort=False)
        return counts.sort_values(ascending=False, kind="stable").index.tolist()

    def labelled(self, labels: Mapping[str, str]) -> "Record":
        """It keeps the labels of its own columns. One that is shown and has none is its own."""
        shown, scoring = [axis.name for axis in self.curve.axes], self.settings.scoring
        shown += [] if scoring is None else [*scoring.outcomes, scoring.treatment]
        source = self.rows and self.rows.source
        used = set(map(str, [*shown, *(source.variables if source else labels)]))
        given = {name: text for name, text in labels.items() if name in used and name != text}
        texts = {name: name for name in map(str, shown)} | self.curve.labels | given
        return replace(self, curve=replace(self.curve, labels=texts))
