"""Parquet files, and the Arrow columns in them."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from hdcate._read.numbers import LARGEST_EXACT
from hdcate._read.options import Options, tidy
from hdcate._read.table import Column, FileTable, damage_refused, library


def open_table(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    parquet = library("pyarrow.parquet", "pyarrow", "Parquet")
    register_pandas_types()
    with damage_refused("Parquet"):
        file = parquet.ParquetFile(stream)
        stored = file.schema_arrow.names
    names = {i: tidy(name) for i, name in enumerate(stored) if not is_unnamed_index(name)}

    def load(positions: list[int]) -> list[Column]:
        with damage_refused("Parquet"):
            table = file.read([stored[i] for i in positions])
            return [Column(names[i], _values(table[stored[i]])) for i in positions]

    return FileTable(names, load)


def register_pandas_types() -> None:
    """Until Arrow has been taught them, it reads a period as a count."""
    pd.io.parquet.get_engine("pyarrow")


def is_unnamed_index(name: Hashable) -> bool:
    """pandas and Dask save their row labels under such names."""
    return re.fullmatch(r"__index_level_\d+__|__null_dask_index__", str(name)) is not None


def _values(array: Any) -> pd.Series:
    import pyarrow

    values = array.to_pandas(date_as_object=False)
    if pyarrow.types.is_decimal(array.type):
        return values.astype(float)
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    is_rounded = pyarrow.types.is_integer(array.type) and values.dtype.kind == "f"
    if is_rounded and values.abs().max() >= LARGEST_EXACT:
        return array.cast(pyarrow.string()).to_pandas()
    return values
