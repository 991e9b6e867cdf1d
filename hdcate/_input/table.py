"""One view of pandas, polars and Arrow tables, and of mappings of arrays."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import InputError, listing, suggestion


@dataclass(frozen=True)
class Table:
    """Columns are converted when they are asked for, and the caller's table is never changed."""

    names: Sequence[Hashable]
    index: pd.Index
    column: Callable[[Any], pd.Series]


def as_table(data: Any) -> Table:
    if isinstance(data, pd.DataFrame):
        snapshot = data.copy(deep=False)
        return Table(list(snapshot.columns), snapshot.index, snapshot.__getitem__)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "get_column"):
        return _Lazy(data.clone().get_column).table(data.columns, len(data))
    if library == "pyarrow" and hasattr(data, "column_names"):
        return _Lazy(data.column).table(data.column_names, len(data))
    remedy = "Call .collect() on it first." if hasattr(data, "collect") else "Convert it to one."
    raise InputError(
        f"data is a {type(data).__name__}, but it must be a pandas, polars or Arrow table, or a "
        f"mapping from names to arrays. {remedy}"
    )


@dataclass(frozen=True)
class _Lazy:
    """A class, since a closure would keep a result from being pickled."""

    fetch: Callable[[Any], Any]

    def __call__(self, name: Hashable) -> pd.Series:
        return as_series(self.fetch(name), f"Column {name!r}")

    def table(self, names: Sequence[Hashable], n_rows: int) -> Table:
        return Table(list(names), pd.RangeIndex(n_rows), self)


def _from_mapping(data: Mapping[Any, Any]) -> Table:
    columns = {name: as_series(values, f"Column {name!r}") for name, values in data.items()}
    if not columns:
        raise InputError("data has no columns. Pass a table with the outcome, treatment and by.")
    first, n_rows = next((name, len(column)) for name, column in columns.items())
    for name, column in columns.items():
        if len(column) != n_rows:
            raise InputError(
                f"Column {name!r} has {len(column):,} rows, but {first!r} has {n_rows:,}. "
                "Give every column the same length."
            )
    indexes = [values.index for values in data.values() if isinstance(values, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise InputError(
            "The Series in data have different indexes, so their rows may not line up. "
            "Join them with pd.DataFrame(data) first."
        )
    return Table(
        list(columns), indexes[0] if indexes else pd.RangeIndex(n_rows), columns.__getitem__
    )


def as_series(values: Any, what: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    library = type(values).__module__.partition(".")[0]
    if library == "pyarrow":
        return values.to_pandas()
    if library == "polars" and hasattr(values, "dtype"):
        if type(values.dtype).__name__ == "Enum":
            return pd.Series(pd.Categorical(values.to_list(), values.dtype.categories.to_list()))
        values = values.to_numpy()
    is_sequence = hasattr(values, "__len__") and not isinstance(values, str | bytes | set | Mapping)
    if not is_sequence or getattr(values, "ndim", 1) != 1:
        shape = f"shape {values.shape}" if hasattr(values, "shape") else type(values).__name__
        raise InputError(f"{what} must hold one value per row, not a {shape}. Pass a flat array.")
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    return pd.Series(values, copy=False)


def require_columns(present: Sequence[Hashable], wanted: Sequence[Any], role: str) -> None:
    counts = Counter(present)
    for name in wanted:
        if not isinstance(name, Hashable):
            raise InputError(
                f"{role} takes column names, not a {type(name).__name__}. Put the values in the "
                "table, and pass their name."
            )
        if name not in counts:
            raise InputError(f"{role}: data has no column {name!r}. {suggestion(name, present)}")
    repeated = [repr(name) for name in dict.fromkeys(wanted) if counts[name] > 1]
    if repeated:
        raise InputError(f"data has more than one column named {listing(repeated)}. Rename them.")
