"""The files that a result writes, and the new rows that it reads."""

import os
from pathlib import Path
from typing import Any

from hdcate._files import PathLike, as_path, write_atomically
from hdcate._input.sources import open_store
from hdcate._input.store import Store
from hdcate._options import flag
from hdcate._output.saving.derived import as_saved
from hdcate._output.saving.document import as_bytes, require_replaceable
from hdcate._read.reader import read
from hdcate._results.record import Record


def destination(record: Record, path: PathLike) -> Path:
    if (rows := record.rows) is not None and rows.source is not None:
        rows.source.store.refuse_output(as_path(path))
    return as_path(path)


def save_record(record: Record, path: PathLike, rows: Any, overwrite: Any) -> None:
    file, rows = destination(record, path), flag("rows", rows)
    if not flag("overwrite", overwrite):
        require_replaceable(file, rows)
    write_atomically(file, as_bytes(as_saved(record, rows)))


def new_rows(new: Any) -> Store:
    """A table, a data file of any format, or a folder of Parquet files."""
    is_file = isinstance(new, str | os.PathLike) and not as_path(new).is_dir()
    return open_store(read(new) if is_file else new)
