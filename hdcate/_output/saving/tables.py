"""Tables, their columns and row labels in a saved file."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hdcate._output.saving.fields import ARRAY_TYPES, Field, Json, write_array
from hdcate._output.saving.labels import (
    UNITS,
    read_label,
    read_pandas_zone,
    write_label,
    write_zone,
)

_KINDS = ("numbers", "times", "durations", "categories", "labels")
_LABEL_TYPES = re.compile(
    r"object|str|string|boolean|U?Int(8|16|32|64)|Float(32|64)|period\[[\w-]+\]"
    r"|interval\[(int64|float64), (left|right|both|neither)\]"
)


def write_tables(tables: dict[str, pd.DataFrame]) -> Json:
    return {
        name: {
            "n_rows": len(table),
            "index": write_index(table.index),
            "columns": [
                {"name": write_label(label), **write_column(column)}
                for label, column in table.items()
            ],
        }
        for name, table in tables.items()
    }


def read_tables(field: Field) -> dict[str, pd.DataFrame]:
    return {name: _read_table(table) for name, table in field.members().items()}


def _read_table(field: Field) -> pd.DataFrame:
    columns = field["columns"].items()
    n_rows = field["n_rows"].whole(0, np.inf if columns else 0)
    table = pd.DataFrame({j: read_column(column, n_rows) for j, column in enumerate(columns)})
    table.columns = pd.Index([read_label(one["name"]) for one in columns], tupleize_cols=False)
    table.index = read_index(field["index"], n_rows)
    return table


def write_index(index: pd.Index) -> Json:
    names = write_label(list(index.names))
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "start": index.start, "step": index.step}
    levels = [write_column(index.get_level_values(j)) for j in range(index.nlevels)]
    return {"names": names, "levels": levels}


def read_index(field: Field, length: int) -> pd.Index:
    names = [read_label(name) for name in field["names"].items()]
    if "start" in field:
        start, step = (field[name].whole(-np.inf) for name in ("start", "step"))
        return pd.RangeIndex(start, start + step * length, step, name=names[0])
    levels = [_as_index(read_column(level, length)) for level in field["levels"].items(len(names))]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    levels[0].name = names[0]
    return levels[0]


def write_column(column: pd.Series | pd.Index) -> Json:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "kind": "categories",
            "codes": write_array(column.array.codes),
            "n_categories": len(dtype.categories),
            "categories": write_column(dtype.categories.to_flat_index()),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, np.dtype) and dtype.name in ARRAY_TYPES:
        return {"kind": "numbers", "values": write_array(column.to_numpy())}
    if isinstance(column.array, pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray):
        return {
            "kind": "times" if dtype.kind == "M" else "durations",
            "values": write_array(pd.Index(column).asi8),
            "unit": column.array.unit,
            "zone": write_zone(getattr(dtype, "tz", None)),
        }
    name = str(dtype) if _LABEL_TYPES.fullmatch(str(dtype)) else "object"
    return {"kind": "labels", "type": name, "values": write_label(column.tolist())}


def read_column(field: Field, length: int) -> pd.Series:
    kind = field["kind"].choice(_KINDS)
    if kind == "numbers":
        return pd.Series(field["values"].array(length), copy=True)
    if kind == "categories":
        categories = _as_index(read_column(field["categories"], field["n_categories"].whole()))
        codes, ordered = field["codes"].array(length).copy(), field["ordered"].flag()
        return pd.Series(pd.Categorical.from_codes(codes, categories, ordered))
    if kind == "labels":
        field["type"].require(_LABEL_TYPES.fullmatch(field["type"].text()), "is not known")
        labels = [read_label(item) for item in field["values"].items(length)]
        return pd.Series(labels, dtype=field["type"].value)
    unit = field["unit"].choice(UNITS)
    times = pd.Series(field["values"].array(length).astype(f"{'mM'[kind == 'times']}8[{unit}]"))
    zone = field["zone"].optional(read_pandas_zone)
    return times if zone is None else times.dt.tz_localize("UTC").dt.tz_convert(zone)


def _as_index(column: pd.Series) -> Any:
    return pd.Index(column.array, dtype=column.dtype, tupleize_cols=False)
