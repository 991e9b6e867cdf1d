"""Parquet files."""

import re
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from hdcate._read.numbers import LARGEST_EXACT
from hdcate._read.options import Options, tidy
from hdcate._read.table import Column, Table, damage_refused, library


def open_table(stream: BinaryIO, path: Path, options: Options) -> Table:
    parquet = library("pyarrow.parquet", "pyarrow", "Parquet")
    with damage_refused("Parquet"):
        file = parquet.ParquetFile(stream)
        stored = file.schema_arrow.names
    # pandas saves the row labels of a filtered table under such a name.
    names = {i: tidy(n) for i, n in enumerate(stored) if not re.match(r"__index_level_\d+__", n)}

    def load(positions: list[int]) -> list[Column]:
        with damage_refused("Parquet"):
            table = file.read([stored[i] for i in positions])
            return [Column(names[i], _values(table[stored[i]])) for i in positions]

    return Table(names, load)


def _values(array: Any) -> pd.Series:
    import pyarrow

    if pyarrow.types.is_decimal(array.type):
        return array.to_pandas().astype(float)
    values = array.to_pandas(date_as_object=False)
    is_rounded = pyarrow.types.is_integer(array.type) and values.dtype.kind == "f"
    if is_rounded and values.abs().max() >= LARGEST_EXACT:
        return array.cast(pyarrow.string()).to_pandas()
    return values
