"""Tables, their columns and row labels in a saved file."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hdcate._output.saving.arrays import ARRAY_TYPES, Json, require
from hdcate._output.saving.labels import in_zone, write_zone

_LABEL_TYPES = re.compile(
    r"object|str|string|boolean|U?Int(8|16|32|64)|Float(32|64)|period\[[\w-]+\]"
    r"|interval\[(int64|float64), (left|right|both|neither)\]"
)


class Fields(dict[str, Any]):
    """A JSON object whose keys are the format's own, where a plain mapping's may be the user's."""


def table_parts(table: pd.DataFrame) -> Json:
    columns = [Fields(name=label, **column_parts(column)) for label, column in table.items()]
    return {"n_rows": len(table), "index": Fields(index_parts(table.index)), "columns": columns}


def read_table(parts: Json) -> pd.DataFrame:
    columns, n_rows = parts["columns"], parts["n_rows"]
    table = pd.DataFrame(dict(enumerate(map(read_column, columns))))
    require(all(len(column) == n_rows for _, column in table.items()), "a table", "is ragged")
    table.columns = pd.Index([column["name"] for column in columns], tupleize_cols=False)
    table.index = read_index(parts["index"] | {"length": len(table)})
    return table


def index_parts(index: pd.Index) -> Json:
    names = list(index.names)
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "start": index.start, "step": index.step, "length": len(index)}
    levels = [Fields(column_parts(index.get_level_values(j))) for j in range(index.nlevels)]
    return {"names": names, "levels": levels}


def read_index(parts: Json) -> pd.Index:
    names = parts["names"]
    if "start" in parts:
        start, step = parts["start"], parts["step"]
        stop = start + step * parts["length"]
        require(max(abs(start), abs(stop - step)) < 2**63, "a row label", "is out of range")
        return pd.RangeIndex(start, stop, step, name=names[0])
    levels = [_as_index(read_column(level)) for level in parts["levels"]]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    levels[0].name = names[0]
    return levels[0]


def column_parts(column: pd.Series | pd.Index) -> Json:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "kind": "categories",
            "codes": column.array.codes,
            "categories": Fields(column_parts(dtype.categories.to_flat_index())),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, np.dtype) and dtype.name in ARRAY_TYPES:
        return {"kind": "numbers", "values": column.to_numpy()}
    if isinstance(column.array, pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray):
        return {
            "kind": "times" if dtype.kind == "M" else "durations",
            "values": pd.Index(column).asi8,
            "unit": column.array.unit,
            "zone": write_zone(getattr(dtype, "tz", None)),
        }
    name = str(dtype) if _LABEL_TYPES.fullmatch(str(dtype)) else "object"
    return {"kind": "labels", "type": name, "values": column.tolist()}


def read_column(parts: Json) -> pd.Series:
    if (kind := parts["kind"]) == "numbers":
        return pd.Series(parts["values"], copy=True)
    if kind == "categories":
        categories = _as_index(read_column(parts["categories"]))
        dtype = pd.CategoricalDtype(categories, parts["ordered"])
        return pd.Series(pd.Categorical.from_codes(parts["codes"].copy(), dtype=dtype))
    if kind == "labels":
        require(_LABEL_TYPES.fullmatch(parts["type"]), "a column's type", "is not known")
        return pd.Series(parts["values"], dtype=parts["type"])
    dtype = {"times": "M8", "durations": "m8"}[kind] + f"[{parts['unit']}]"
    times = pd.Series(parts["values"].astype(dtype))
    return (
        times if parts["zone"] is None else in_zone(times.dt.tz_localize("UTC").dt, parts["zone"])
    )


def _as_index(column: pd.Series) -> Any:
    return pd.Index(column.array, dtype=column.dtype, tupleize_cols=False)
