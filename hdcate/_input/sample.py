"""The rows that the analysis uses, checked and encoded."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import HdcateWarning, InputError, MissingDataWarning, counted, listing
from hdcate._input.axes import Axis, by_names, read_axes
from hdcate._input.controls import ControlRequest, Controls
from hdcate._input.separation import refuse_separating_range
from hdcate._input.store import Store
from hdcate._input.table import require_columns
from hdcate._input.treatment import read_treatment
from hdcate._input.values import finite_numbers
from hdcate._options import choice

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


@dataclass(frozen=True)
class Clusters:
    codes: Ints
    labels: pd.Index


@dataclass(frozen=True)
class Sample:
    store: Store
    rows: Ints  # positions in the table
    outcome: Hashable
    treatment: Hashable
    arm_labels: tuple[str, str]
    y: Floats
    treated: Bools
    axes: tuple[Axis, ...]
    x: Floats
    weights: Floats | None  # with mean 1
    clusters: Clusters | None
    variables: tuple[Hashable, ...]  # the raw controls
    warnings: tuple[HdcateWarning, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def values_of(self, value: Any, role: str) -> pd.Series:
        """A further column, or one value per row of the table, at the rows used."""
        column = at_rows(self.store.named_or_given(value, role), self.rows)
        if missing := int(column.isna().sum()):
            what = f"{role} column {value!r}" if isinstance(value, str) else role
            raise InputError(
                f"The {what} is missing in {counted(missing, 'row')} of the sample. Fill it in, "
                "or fit again without those rows."
            )
        return column


def read_sample(store: Store, roles: Roles) -> tuple[Sample, Controls]:
    choice("missing", roles.missing, ("refuse", "drop", "indicator"))
    by = by_names(roles.by, store.names)
    for role, name in _named(roles, by):
        _require_column(store, name, role)
    essential = {name: store.column(name) for _, name in _named(roles, by)}
    taken = _roles_by_name(roles, by)
    request = ControlRequest(roles.controls, store, by, taken)
    if roles.cluster is not None:
        store.refuse_if_streamed("cluster=", "Load the columns that you need into a DataFrame.")
    extras = {
        role: store.named_or_given(given, role)
        for role, given in (("cluster", roles.cluster), ("weights", roles.weights))
        if given is not None
    }
    rows = weighted_rows(extras.get("weights"), len(store.index))
    found = request.survey(rows)

    for role, column in extras.items():
        given = getattr(roles, role)
        essential[given if isinstance(given, str) else f"{role}="] = column
    gaps = {name: at_rows(column, rows).isna().to_numpy() for name, column in essential.items()}
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    in_controls = {
        name: column.missing
        for name, column in found.columns.items()
        if column.missing and name not in counts
    }
    warnings = []
    if counts or in_controls:
        complete = ~np.logical_or.reduce([found.incomplete, *gaps.values()])
        warnings.append(_missing_report(roles.missing, counts, in_controls, complete))
        if roles.missing == "drop":
            rows = rows[complete]
            require_rows(len(rows), f"{warnings[0]} ")
            found = request.survey(rows)
    require_rows(len(rows))

    arms = read_treatment(at_rows(essential[roles.treatment], rows), roles.treatment, roles.treated)
    axes, x = read_axes({name: at_rows(essential[name], rows) for name in by})
    y = finite_numbers(at_rows(essential[roles.outcome], rows), f"The outcome {roles.outcome!r}")
    _check_outcome(y, roles.outcome)
    sample = Sample(
        store=store,
        rows=rows,
        outcome=roles.outcome,
        treatment=roles.treatment,
        arm_labels=arms.labels,
        y=y,
        treated=arms.treated,
        axes=axes,
        x=x,
        weights=read_weights(extras.get("weights"), rows),
        clusters=read_clusters(extras.get("cluster"), rows),
        variables=tuple(request.names),
        warnings=tuple(warnings),
    )
    controls = request.build(found, rows)
    units = None if sample.clusters is None else sample.clusters.codes
    refuse_separating_range(controls, arms.treated, units)
    return sample, controls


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
    values[known] = finite_numbers(weights[known], "weights")
    if (values < 0).any():
        raise InputError(
            f"weights has {counted(int((values < 0).sum()), 'negative value')}, the lowest "
            f"{values.min():g}. Sampling weights must be positive, or zero to ignore a row."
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
    codes, labels = pd.factorize(at_rows(cluster, rows), sort=True)
    if len(labels) < 4:
        raise InputError(
            f"cluster has {counted(len(labels), 'label')}, and standard errors need at least 4, "
            "better 30 or more. Cluster at a finer level."
        )
    return Clusters(codes.astype(np.int64), pd.Index(labels))


def _require_column(store: Store, name: Any, role: str) -> None:
    if isinstance(name, str) and name not in store.names and name in store.index.names:
        raise InputError(
            f"{role}: {name!r} is in the table's index. Make it a column with data.reset_index()."
        )
    require_columns(store.names, [name], role)


def _named(roles: Roles, by: list[Any]) -> list[tuple[str, Any]]:
    return [("outcome", roles.outcome), ("treatment", roles.treatment), *(("by", n) for n in by)]


def _roles_by_name(roles: Roles, by: list[Any]) -> dict[Hashable, str]:
    taken: dict[Hashable, str] = {}
    for role, name in _named(roles, by):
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
    if policy == "refuse":
        fill = "" if essential else ', or missing="indicator" to fill in the controls and mark them'
        raise InputError(
            f"Values are missing in {lost}: {by_column({**essential, **controls})}. Pass "
            f'missing="drop" to leave those rows out{fill}.'
        )
    if essential:
        raise InputError(
            f'missing="indicator" fills in only controls, but values are missing in '
            f'{by_column(essential)}. Remove those rows first, or pass missing="drop".'
        )
    return MissingDataWarning(
        f"Filled in missing controls in {lost}, and added indicators: {by_column(controls)}."
    )
