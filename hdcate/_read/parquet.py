"""Parquet files, and the Arrow columns in them."""

import base64
import re
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from hdcate._read.numbers import LARGEST_EXACT
from hdcate._read.options import Options, tidy
from hdcate._read.table import Column, FileTable, damage_refused, library

# In nanoseconds, Spark's 9999-12-31 would wrap round to 1816.
SPARK_DATES = {"coerce_int96_timestamp_unit": "us"}


def open_table(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    parquet = library("pyarrow.parquet", "pyarrow", "Parquet")
    register_pandas_types()
    with damage_refused("Parquet"):
        file = parquet.ParquetFile(stream, **SPARK_DATES)
        declared = Declared.of_file(file)
    stored = declared.names
    names = {i: tidy(name) for i, name in enumerate(stored) if not is_unnamed_index(name)}

    def load(positions: list[int]) -> list[Column]:
        with damage_refused("Parquet"):
            table = file.read([stored[i] for i in positions])
            arrays = {i: declared.column(table, stored[i]) for i in positions}
            return [Column(names[i], _values(array)) for i, array in arrays.items()]

    return FileTable(names, load)


class Declared:
    """What a writer noted beside the columns, and Arrow does not apply when it reads them."""

    def __init__(self, schema: Any, n_rows: int) -> None:
        noted = schema.pandas_metadata or {}
        self.pandas_types = {
            column["name"]: column["pandas_type"] for column in noted.get("columns", ())
        }
        # Whether each categorical is ordered. Parquet stores one of numbers as plain numbers.
        self.categorical = {
            column["name"]: bool(column["metadata"]["ordered"])
            for column in noted.get("columns", ())
            if column["pandas_type"] == "categorical"
        }
        index = noted.get("index_columns", ())
        self.index_columns = [level for level in index if isinstance(level, str)]
        self.range: pd.RangeIndex | None = None
        for span in (level for level in index if isinstance(level, dict)):
            labels = pd.RangeIndex(span["start"], span["stop"], span["step"], name=span["name"])
            self.range = labels if len(labels) == n_rows else None
        self.names: list[str] = schema.names
        if self.range is not None and self.range.name not in (None, *self.names):
            self.names.append(str(self.range.name))

    @classmethod
    def of_file(cls, file: Any) -> "Declared":
        import pyarrow

        declared = cls(file.schema_arrow, file.metadata.num_rows)
        if written := (file.metadata.metadata or {}).get(b"ARROW:schema"):
            for field in pyarrow.ipc.read_schema(pyarrow.py_buffer(base64.b64decode(written))):
                if pyarrow.types.is_dictionary(field.type):
                    declared.categorical[field.name] = field.type.ordered
        return declared

    def column(self, table: Any, name: Hashable, start: int = 0) -> Any:
        """`start` is the position in the file of the table's first row."""
        import pyarrow
        from pyarrow import compute

        if self.range is not None and table.schema.get_field_index(name) < 0:
            return pyarrow.array(self.range[start : start + len(table)].to_numpy())
        array = table.column(name)
        if name not in self.categorical or not pyarrow.types.is_primitive(array.type):
            return array
        levels = array.drop_null().unique().sort()
        codes = compute.index_in(array, levels)
        codes = codes.combine_chunks() if isinstance(codes, pyarrow.ChunkedArray) else codes
        return pyarrow.DictionaryArray.from_arrays(codes, levels, ordered=self.categorical[name])


def register_pandas_types() -> None:
    """Teach Arrow pandas' extension types. Without them it reads a period as a count."""
    pd.io.parquet.get_engine("pyarrow")


def is_unnamed_index(name: Hashable) -> bool:
    """Whether it is a name under which pandas and Dask save their row labels."""
    return re.fullmatch(r"__index_level_\d+__|__null_dask_index__", str(name)) is not None


def without_decimals(array: Any) -> Any:
    """Whole decimals become integers or stay as they are, since floats would merge long ids."""
    import pyarrow

    if not pyarrow.types.is_decimal(array.type):
        return array
    with suppress(pyarrow.ArrowInvalid):
        return array.cast(pyarrow.int64())
    # Arrow's direct cast can miss the nearest float.
    return array.cast(pyarrow.string()).cast(pyarrow.float64()) if array.type.scale else array


def _values(array: Any) -> pd.Series:
    import pyarrow

    array = without_decimals(array)
    values = array.to_pandas(date_as_object=False)
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    is_rounded = pyarrow.types.is_integer(array.type) and values.dtype.kind == "f"
    if is_rounded and values.abs().max() >= LARGEST_EXACT:
        return array.cast(pyarrow.string()).to_pandas()
    return values
