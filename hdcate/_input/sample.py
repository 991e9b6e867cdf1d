"""The rows that the analysis uses, checked and encoded."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints, is_two_valued
from hdcate._errors import HdcateWarning, InputError, MissingDataWarning, counted, listing
from hdcate._input.axes import Axis, by_names, read_axes
from hdcate._input.controls import ControlRequest, Controls
from hdcate._input.dictionary import Dictionary
from hdcate._input.missing_codes import Extremes
from hdcate._input.profile import Categories
from hdcate._input.spelling import in_one_spelling, refuse_merged_labels
from hdcate._input.store import Store
from hdcate._input.table import require_columns
from hdcate._input.treatment import Treatment, read_treatment
from hdcate._input.values import finite_numbers, text_warning
from hdcate._messages import named, option
from hdcate._settings import checked

FEWEST_ROWS = 10
_WIDEST_WEIGHTS = 1e30


@dataclass(frozen=True)
class Roles:
    """The arguments that say what each column is."""

    outcome: Any
    treatment: Any
    by: Any
    controls: Any
    treated: Any = None
    missing: str = "refuse"
    cluster: Any = None
    weights: Any = None
    further: tuple[tuple[str, Any], ...] = ()  # other roles, each with its column
    binary: bool = True  # whether the treatment has two values


@dataclass(frozen=True)
class Clusters:
    codes: Ints
    labels: pd.Index


@dataclass(frozen=True)
class Panel:
    periods: pd.Index
    outcome: Floats  # units × periods; NaN where a unit has no row
    cohort: Ints  # each unit's first treated period, or the number of periods if it has none
    first_rows: Bools  # of the long sample: each kept unit's earliest. Units are in their order.
    n_rows: int
    always_treated: int  # units left out


@dataclass(frozen=True)
class Sample:
    store: Store
    rows: Ints  # positions in the table
    roles: Roles
    y: Floats
    treatment: Treatment | None  # of a binary treatment
    axes: tuple[Axis, ...]
    x: Floats
    weights: Floats | None  # with mean 1
    clusters: Clusters | None
    variables: tuple[Hashable, ...]  # the raw controls
    dictionaries: tuple[Dictionary, ...]
    warnings: tuple[HdcateWarning, ...]
    absorbed: Hashable = None  # a factor's name
    levels: Ints | None = None  # of that factor
    panel: Panel | None = None  # where each row stands for a unit
    observed: Bools | None = None  # None where every outcome is
    notes: tuple[str, ...] = ()  # for the summary and the report
    population: str = ""  # ends the effect's name, where rows had to be left out

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def treated(self) -> Bools:
        assert self.treatment is not None
        return self.treatment.treated

    @property
    def units(self) -> Ints | None:
        return None if self.clusters is None else self.clusters.codes

    def at(self, kept: Bools) -> "Sample":
        weights = None if self.weights is None else self.weights[kept] / self.weights[kept].mean()
        clusters = self.clusters
        if clusters is not None:
            used, codes = np.unique(clusters.codes[kept], return_inverse=True)
            clusters = Clusters(codes, clusters.labels[used])
        treatment = (
            None if self.treatment is None else replace(self.treatment, treated=self.treated[kept])
        )
        observed = None if self.observed is None else self.observed[kept]
        levels = (
            None if self.levels is None else np.unique(self.levels[kept], return_inverse=True)[1]
        )
        if (panel := self.panel) is not None:
            panel = replace(panel, outcome=panel.outcome[kept], cohort=panel.cohort[kept])
        rows, y, x = self.rows[kept], self.y[kept], self.x[:, kept]
        return replace(
            self,
            rows=rows,
            y=y,
            treatment=treatment,
            x=x,
            weights=weights,
            clusters=clusters,
            observed=observed,
            levels=levels,
            panel=panel,
        )

    def values_of(self, value: Any, role: str) -> pd.Series:
        column = values_at(self.store, self.rows, value, role)
        return in_one_spelling(column) if role == "unit" else column


def values_at(store: Store, rows: Ints, value: Any, role: str) -> pd.Series:
    """A further column, or one value per row of the table, at the rows used."""
    column = at_rows(store.named_or_given(value, role), rows)
    if missing := int(column.isna().sum()):
        what = f"{role} column {value!r}" if isinstance(value, str) else role
        raise InputError(
            f"The {what} is missing in {counted(missing, 'row')} of the sample. Fill it in, "
            "or fit again without those rows."
        )
    return column


def read_sample(store: Store, roles: Roles) -> tuple[Sample, Controls]:
    checked("missing", roles.missing)
    by = by_names(roles.by, store.names)
    for role, name in (*_named(roles, by), *roles.further):
        require_columns(store.names, [name], role)
    essential = {name: store.column(name) for _, name in (*_named(roles, by), *roles.further)}
    taken = _roles_by_name(roles, by)
    labels = [name for role, name in roles.further if role in ("absorb", "unit")]
    labels += [name for name, role in taken.items() if role == "cluster"]
    request = ControlRequest(roles.controls, store, by, taken, labels)
    extras = {
        role: store.named_or_given(given, role)
        for role, given in (("cluster", roles.cluster), ("weights", roles.weights))
        if given is not None
    }
    rows = weighted_rows(extras.get("weights"), len(store.index))
    found = request.profile(rows)

    for role, column in extras.items():
        given = getattr(roles, role)
        essential[given if isinstance(given, str) else f"{role}="] = column
    gaps = {name: at_rows(column, rows).isna().to_numpy() for name, column in essential.items()}
    unobserved = gaps.pop(roles.outcome) if roles.missing == "weight" else np.zeros(1, dtype=bool)
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    in_controls = {
        name: column.missing
        for name, column in found.columns.items()
        if column.missing and name not in counts
    }
    warnings: list[HdcateWarning] = []
    if counts or in_controls:
        complete = ~np.logical_or.reduce([found.incomplete, *gaps.values()])
        warnings.append(_missing_report(roles.missing, counts, in_controls, complete))
        if roles.missing == "drop":
            rows = rows[complete]
            require_rows(len(rows), f"{warnings[0]} ")
            found = request.profile(rows)
    require_rows(len(rows))
    for name, held in found.columns.items():
        if isinstance(held, Categories) and not held.declared:
            warnings += filter(None, [text_warning(name, held.counts, name in by)])

    factors = [name for name, held in found.columns.items() if isinstance(held, Categories)]
    for name in (*labels, *factors):
        refuse_merged_labels(store, name)

    treatment = None
    if roles.binary:
        treatment = read_treatment(
            at_rows(essential[roles.treatment], rows), roles.treatment, roles.treated
        )
    columns = {name: at_rows(essential[name], rows) for name in by}
    axes, x = read_axes(columns) if by else ((), np.zeros((0, len(rows))))
    y = outcome_at(essential[roles.outcome], rows, roles.outcome)
    _check_outcome(y, roles.outcome)
    store.refuse_missing_codes(
        roles.outcome, Extremes.of(y[~unobserved] if unobserved.any() else y)
    )
    sample = Sample(
        store=store,
        rows=rows,
        roles=roles,
        y=y,
        treatment=treatment,
        axes=axes,
        x=x,
        weights=read_weights(extras.get("weights"), rows),
        clusters=read_clusters(extras.get("cluster"), rows),
        variables=tuple(request.names),
        dictionaries=tuple(request.dictionaries),
        warnings=tuple(warnings),
        observed=~unobserved if unobserved.any() else None,
    )
    return sample, request.build(found, rows)


def outcome_at(column: pd.Series, rows: Ints, name: Hashable) -> Floats:
    """A usual value holds the place of a missing value, which no model then reads."""
    column = at_rows(column, rows)
    known = column.notna().to_numpy()
    if not known.any():
        raise InputError(f"Every value is missing in {name!r}. Use another column.")
    values = finite_numbers(column if known.all() else column[known], f"The outcome {name!r}")
    if known.all():
        return values
    y = np.full(len(column), values.min() if is_two_valued(values) else values.mean())
    y[known] = values
    return y


def at_rows(column: pd.Series, rows: Ints) -> pd.Series:
    return column if len(rows) == len(column) else column.iloc[rows]


def require_rows(n_rows: int, cause: str = "") -> None:
    if n_rows < FEWEST_ROWS:
        raise InputError(
            f"{cause}The sample has {counted(n_rows, 'usable row')}, and a curve needs at least "
            f"{FEWEST_ROWS}. Check any filter, the weights and the missing values."
        )


def weighted_rows(weights: pd.Series | None, n_rows: int) -> Ints:
    """The positions of the rows whose weight is not zero."""
    if weights is None:
        return np.arange(n_rows)
    known = weights.notna().to_numpy()
    values = np.ones(n_rows)
    values[known] = finite_numbers(weights[known], named("weights"))
    if (values < 0).any():
        raise InputError(
            f"{named('weights')} has {counted(int((values < 0).sum()), 'negative value')}, the "
            f"lowest {values.min():g}. Sampling weights must be positive, or zero to ignore a row."
        )
    return np.flatnonzero(values)


def read_weights(weights: pd.Series | None, rows: Ints) -> Floats | None:
    """Equal weights are the same as none."""
    if weights is None:
        return None
    values = finite_numbers(at_rows(weights, rows), "weights")
    if values.min() < values.max() / _WIDEST_WEIGHTS:
        raise InputError(
            f"weights run from {values.min():.0e} to {values.max():.0e}, a ratio over the limit "
            f"of {_WIDEST_WEIGHTS:.0e}. Set the negligible ones to zero."
        )
    values /= values.max()
    return None if values.min() == 1 else values / values.mean()


def read_clusters(cluster: pd.Series | None, rows: Ints) -> Clusters | None:
    if cluster is None:
        return None
    # Sorted labels give the same folds and draws in any row order.
    codes, labels = pd.factorize(in_one_spelling(at_rows(cluster, rows)), sort=True)
    if len(labels) < 4:
        raise InputError(
            f"{named('cluster')} has {counted(len(labels), 'label')}, and standard errors need "
            "at least 4, better 30 or more. Cluster at a finer level."
        )
    return Clusters(codes.astype(np.int64), pd.Index(labels))


def _named(roles: Roles, by: list[Any]) -> list[tuple[str, Any]]:
    return [("outcome", roles.outcome), ("treatment", roles.treatment), *(("by", n) for n in by)]


def _roles_by_name(roles: Roles, by: list[Any]) -> dict[Hashable, str]:
    taken: dict[Hashable, str] = {}
    for role, name in (*_named(roles, by), *(one for one in roles.further if one[0] != "absorb")):
        if name in taken:
            raise InputError(
                f"Column {name!r} is given as both {taken[name]} and {role}. Use a different "
                "column for each."
            )
        taken[name] = role
    for role in ("cluster", "weights"):
        if isinstance(name := getattr(roles, role), str):
            taken.setdefault(name, role)
    return {name: role for name, role in taken.items() if role != "by"}


def _check_outcome(y: Floats, name: Hashable) -> None:
    if y.min() == y.max():
        raise InputError(
            f"The outcome {name!r} is {y[0]:g} in every row, so there is no effect to estimate. "
            "Check the column."
        )
    if not 1e-60 < np.abs(y).max() < 1e60:
        raise InputError(f"The outcome {name!r} is of size {np.abs(y).max():.0e}. Rescale it.")


def _missing_report(
    policy: str, essential: Mapping[Any, int], controls: Mapping[Any, int], complete: Bools
) -> MissingDataWarning:
    """Says what `missing=` does about them, or refuses."""

    def by_column(counts: Mapping[Any, int]) -> str:
        return listing((f"{name!r} ({count:,})" for name, count in counts.items()), most=12)

    lost = f"{int((~complete).sum()):,} of {len(complete):,} rows"
    if policy == "drop":
        return MissingDataWarning(
            f"Dropped {lost} for missing values in {by_column({**essential, **controls})}."
        )
    empty = [repr(name) for name, n in {**essential, **controls}.items() if n == len(complete)]
    if policy == "refuse" and empty:
        raise InputError(f"Every value is missing in {listing(empty)}. Use other columns.")
    if policy == "weight":
        raise InputError(
            f"{option('missing', 'weight')} allows only the outcome to be missing, but values are "
            f"missing in {by_column({**essential, **controls})}. Fill them in or remove those rows."
        )
    if policy == "refuse":
        fill = f", or {option('missing', 'indicator')} to fill in the controls and mark them"
        raise InputError(
            f"Values are missing in {lost}: {by_column({**essential, **controls})}. Pass "
            f"{option('missing', 'drop')} to leave those rows out{fill * (not essential)}."
        )
    if essential:
        raise InputError(
            f"{option('missing', 'indicator')} fills in only controls, but values are missing in "
            f"{by_column(essential)}. Remove those rows first, or pass {option('missing', 'drop')}."
        )
    return MissingDataWarning(
        f"Filled in missing controls in {lost}, and added indicators: {by_column(controls)}."
    )
