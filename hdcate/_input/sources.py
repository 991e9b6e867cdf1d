"""Choose the store for what the user passed as `data`."""

import os
from importlib.util import find_spec
from typing import Any

from hdcate._errors import InputError
from hdcate._input.store import MemoryStore, Store
from hdcate._input.streaming.dask_columns import as_in_pandas
from hdcate._input.streaming.frames import is_dask_frame
from hdcate._input.streaming.parquet_paths import parquet_paths
from hdcate._input.table import as_table


def open_store(data: Any) -> Store:
    if isinstance(data, Store):
        return data
    if isinstance(data, str | os.PathLike):
        return _parquet_store(os.fsdecode(data))
    if is_dask_frame(data):
        from hdcate._input.streaming.dask_store import DaskStore

        return DaskStore(as_in_pandas(data))
    return MemoryStore(as_table(data))


def _parquet_store(path: str) -> Store:
    root, paths = parquet_paths(path)
    if find_spec("pyarrow") is None:
        raise InputError(
            "Streaming Parquet needs pyarrow, which is part of hdcate's extra 'files'. Install "
            "that extra, or run: pip install pyarrow"
        )
    from hdcate._input.streaming.parquet_store import ParquetStore

    return ParquetStore(root, paths)
