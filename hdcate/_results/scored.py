"""Scores, and everything about them that does not depend on how they are smoothed."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import AbsentError, HdcateWarning, InputError
from hdcate._estimands import estimand_of
from hdcate._estimands.base import Estimand
from hdcate._first_stage.models import PROPENSITY, Predicted
from hdcate._input.axes import MOST_AXES, Axis, by_names, read_axes
from hdcate._input.blocks import Block
from hdcate._input.design import Design
from hdcate._input.sample import outcome_at, values_at
from hdcate._input.store import Store
from hdcate._input.table import require_columns
from hdcate._messages import given
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.screening import Binned
from hdcate._settings import Settings


@dataclass(frozen=True)
class Source:
    """The table that was fitted, for its other columns."""

    store: Store
    rows: Ints
    y: Floats
    variables: Collection[Hashable]  # the raw controls
    models: tuple[Design, Callable[[Block], dict[str, Floats]] | None] | None = None


class Remote(Protocol):
    """A table whose rows are not kept. Each method is a pass over it."""

    @property
    def variables(self) -> Sequence[Hashable]: ...

    def pooled(self, by: list[Any]) -> Observations: ...

    def pooled_for_screen(self, names: list[Any]) -> Iterable[tuple[Observations, Binned]]: ...


@dataclass(frozen=True)
class Scored:
    rows: Observations
    index: pd.Index  # of the rows used
    settings: Settings
    cluster_labels: pd.Index | None = None
    treated: Bools | None = None  # the rows whose probability the propensity is
    predicted: Predicted = field(default_factory=dict)  # out of fold; with repeats, their mean
    fold_ids: Ints | None = None
    by_split: Mapping[str, Floats] | None = None  # the effect's scores (splits × rows), by name
    n_terms: int | None = None
    clipped_share: float | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: tuple[Warning, ...] = ()
    source: Source | None = None
    outcome_values: tuple[float, float] | None = None  # where it has only two
    notes: tuple[str, ...] = ()
    n_treated: int | None = None
    remote: Remote | None = None
    about: str = ""  # which of a design's curves it is, to end a label

    @property
    def estimand(self) -> Estimand:
        return estimand_of(self.settings.scoring)

    @property
    def own_axes(self) -> tuple[Axis, ...]:
        """The user's by columns."""
        return self.rows.axes[bool(self.rows.copies) :]

    @property
    def propensity(self) -> Floats | None:
        return self.predicted.get(PROPENSITY)

    def require_rows(self, wanted: str) -> None:
        if self.rows.counts is not None:
            raise AbsentError(
                f"{wanted} needs the rows, and this fit was made with {given('keep_rows', False)}. "
                "Fit again without that, on fewer rows if need be."
            )

    def further_columns(self, names: list[Any], role: str) -> dict[Any, pd.Series]:
        source = self.checked_source(names, role)
        columns = {name: values_at(source.store, source.rows, name, role) for name in names}
        copies = self.rows.copies
        return (
            {name: pd.concat([one] * copies) for name, one in columns.items()}
            if copies
            else columns
        )

    def checked_source(self, names: list[Any], role: str) -> Source:
        """The table, if it is as it was fitted and these columns of it may be used."""
        source, scoring = self.source, self.settings.scoring
        self.require_rows(f"{role} with another column")
        if source is None or scoring is None:
            raise InputError(
                f"This result does not hold the table, so {role} can use only its by columns. "
                "Fit again from the data."
            )
        require_columns(source.store.names, names, role)
        for name in names:
            if name in (scoring.outcome, scoring.treatment):
                raise InputError(f"{role} cannot use the outcome or the treatment, {name!r}.")
        now = outcome_at(
            source.store.named(scoring.outcome, "outcome"), source.rows, scoring.outcome
        )
        if not np.array_equal(now, source.y):
            raise InputError("The table has changed since it was fitted. Fit it again.")
        return source

    def not_adjusted_for(self, names: Iterable[Hashable]) -> tuple[HdcateWarning, ...]:
        return tuple(
            HdcateWarning(
                f"{name!r} was not among the controls. Results by it hold only if it precedes the "
                "treatment and is no confounder. Otherwise fit again with it as a control."
            )
            for name in names
            if self.source is not None and name not in self.source.variables
        )

    def by(self, by: Any) -> "Scored":
        """Its own by columns need no table, which a loaded result lacks."""
        if self.remote is not None:
            return replace(self, rows=self.remote.pooled(by_names(by)))
        own, lead = [axis.name for axis in self.rows.axes], int(bool(self.rows.copies))
        names = by_names(by, own if self.source is None else self.source.store.names)
        if not names or (self.source is None and all(name in own for name in names)):
            chosen = [own.index(name) for name in names]
            axes, x = tuple(self.rows.axes[j] for j in chosen), self.rows.x[chosen]
        else:
            axes, x = read_axes(self.further_columns(names, "by"))
        if lead:
            if len(axes) == MOST_AXES or own[0] in names:
                raise InputError(f"The by column {own[0]!r} stays. Name at most two others.")
            axes, x = (self.rows.axes[0], *axes), np.vstack([self.rows.x[:1], x])
        return replace(self, rows=replace(self.rows, axes=axes, x=x))
