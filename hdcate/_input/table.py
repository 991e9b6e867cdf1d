"""One view of pandas, polars and Arrow tables, and of mappings of arrays."""

import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from hdcate._arrays import Floats
from hdcate._errors import InputError, listing, suggestion
from hdcate._messages import shown
from hdcate._read.labels import Reading, reading_of
from hdcate._read.parquet import Declared, is_unnamed_index, register_pandas_types, without_decimals


@dataclass(frozen=True)
class Table:
    """A table in memory, whose columns are converted on demand. The caller's is never changed."""

    names: Sequence[Hashable]
    index: pd.Index
    column: Callable[[Any], pd.Series]
    index_columns: Sequence[Hashable] = ()  # those of the names that are levels of the index
    reading: Reading = field(default_factory=Reading)
    # Columns of plain floats, where they come far cheaper than as a Series each. None is copied.
    floats: Callable[[], Mapping[Hashable, Floats]] = dict


def as_table(data: Any) -> Table:
    if isinstance(data, pd.DataFrame):
        snapshot = data.copy(deep=False)
        levels = [name for name in data.index.names if name is not None and name not in data]
        column = partial(_column_or_level, snapshot)
        names, floats = [*data.columns.tolist(), *levels], partial(_floats_of, snapshot)
        return Table(names, snapshot.index, column, levels, reading_of(data), floats)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_mapping({name: data[name] for name in data.dtype.names})
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "get_column"):
        column = partial(_fetched, data.clone().get_column)  # unlike a closure, it can be pickled
        return Table(list(data.columns), pd.RangeIndex(len(data)), column)
    if library == "pyarrow" and hasattr(data, "column_names"):
        declared = Declared(data.schema, len(data))
        names = [name for name in declared.names if not is_unnamed_index(name)]
        column = partial(_fetched, partial(_arrow_column, data, declared=declared))
        levels = [*declared.index_columns, *set(names) - set(data.column_names)]
        return Table(names, pd.RangeIndex(len(data)), column, levels)
    remedy = "Call .collect() on it first." if hasattr(data, "collect") else "Convert it to one."
    if isinstance(data, str | os.PathLike):
        remedy = "To load a file, call hdcate.read(path)."
    raise InputError(
        f"data is a {type(data).__name__}, but it must be a pandas, polars or Arrow table, or a "
        f"mapping from names to arrays. {remedy}"
    )


def _column_or_level(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    return (
        frame[name] if name in frame else frame.index.get_level_values(name).to_series(frame.index)
    )


def _floats_of(frame: pd.DataFrame) -> dict[Hashable, Floats]:
    # pandas has no public way to its arrays. Without this one, each column is read as a Series.
    arrays: Iterable[Any] = getattr(frame, "_iter_column_arrays", tuple)()
    named = zip(frame.columns.tolist(), arrays, strict=False)
    return {name: a for name, a in named if type(a) is np.ndarray and a.dtype == np.float64}


def _fetched(fetch: Callable[[Any], Any], name: Hashable) -> pd.Series:
    return as_series(fetch(name), f"Column {name!r}")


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
    index = indexes[0].copy() if indexes else pd.RangeIndex(n_rows)
    return Table(list(columns), index, columns.__getitem__)


def as_series(values: Any, what: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values.copy(deep=False)
    library = type(values).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(values, "null_count"):
        return from_arrow(values)
    if library == "polars" and hasattr(values, "dtype"):
        return _from_polars(values, what)
    is_sequence = hasattr(values, "__len__") and not isinstance(values, str | bytes | Set | Mapping)
    is_record = isinstance(values, np.ndarray) and values.dtype.kind == "V"
    is_nested = is_record or isinstance(values, pd.MultiIndex)
    if not is_sequence or is_nested or len(getattr(values, "shape", [0])) != 1:
        raise InputError(
            f"{what} must hold one value per row, not {shown(values)}. Pass a flat array."
        )
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iu":
        # pandas would make floats of them, which merges long identifiers.
        return pd.Series(pd.array(values.data)).mask(np.ma.getmaskarray(values))
    # The same goes for a list of integers with None among them.
    has_gaps = isinstance(values, list | tuple) and any(value is None for value in values)
    try:
        return pd.Series(values, dtype=object if has_gaps else None, copy=False)
    except OverflowError:  # pandas 2 tries a float for any integer
        return pd.Series(values, dtype=object)


def _arrow_column(table: Any, name: Hashable, declared: Declared) -> Any:
    """A period that was read before Arrow knew the type is a count, with the type in a note."""
    import pyarrow

    stored = table.schema.field(name) if name in table.schema.names else None
    if stored is None or b"ARROW:extension:name" not in (stored.metadata or {}):
        return declared.column(table, name)
    register_pandas_types()
    kind = pyarrow.ipc.read_schema(pyarrow.schema([stored]).serialize())[0].type
    return table.column(name).cast(kind)


def from_arrow(values: Any) -> pd.Series:
    if hasattr(values.type, "extension_name"):
        return values.to_pandas()
    values = without_decimals(values)
    nullable = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()} if values.null_count else {}
    return values.to_pandas(types_mapper=lambda kind: nullable.get(str(kind)))


def _from_polars(values: Any, what: str) -> pd.Series:
    """A polars column as a pandas one, made without pyarrow, which polars does not need."""
    kind = type(values.dtype).__name__
    if kind == "Extension":
        # Such as pandas' period, whose file pyarrow wrote.
        register_pandas_types()
        return as_table(values.to_frame().to_arrow()).column(values.name)
    if kind in ("Enum", "Categorical"):
        declared = values.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(values.to_list(), declared))
    if kind.endswith("Int128") or (kind.endswith("Int64") and values.null_count()):
        return pd.Series(values.to_list(), dtype=object)
    column = as_series(values.to_numpy(), what)
    zone = getattr(values.dtype, "time_zone", None)
    return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column


def is_name(value: Any, present: Sequence[Hashable]) -> bool:
    """Whether it stands for one column, and not for several or for each row's values."""
    if isinstance(value, tuple):
        return is_hashable(value) and value in present
    return isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def require_columns(present: Sequence[Hashable], wanted: Sequence[Any], role: str) -> None:
    counts = Counter(present)
    for name in wanted:
        if not is_hashable(name):
            raise InputError(
                f"{role} takes column names, not a {type(name).__name__}. Put the values in the "
                "table, and pass their name."
            )
        if name not in counts:
            raise InputError(
                f"{role}: data has no column {shown(name)}. {suggestion(name, present)}"
            )
    repeated = [repr(name) for name in dict.fromkeys(wanted) if counts[name] > 1]
    if repeated:
        raise InputError(f"data has more than one column named {listing(repeated)}. Rename them.")
