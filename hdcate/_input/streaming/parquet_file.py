"""One Parquet file, read a few rows of a few columns at a time."""

import os
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
import pyarrow.parquet

from hdcate._errors import InputError
from hdcate._input.streaming.partitions import Columns, plain_piece
from hdcate._input.table import from_arrow
from hdcate._read.parquet import SPARK_DATES, Declared
from hdcate._threads import thread_count

# Without a buffer, Arrow reads each column of a row group whole, however large it is.
_BUFFER_BYTES = 64 * 1024


class ParquetFile:
    """One Parquet file. It holds no open handle, so it can be pickled and there can be many."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._stamp = self._current_stamp()
        with self._opened() as file:
            self.n_rows: int = file.metadata.num_rows
            self.declared = Declared.of_file(file)
            self.names = self.declared.names

    def batches(self, names: Sequence[Hashable], size: int) -> Iterator[tuple[int, Columns]]:
        """The length and the columns of each run of at most `size` rows."""
        if not names:
            yield from ((min(size, left), {}) for left in range(self.n_rows, 0, -size))
            return
        # Arrow's pool has one size for the whole process, so use it only if all of it is allowed.
        threaded = thread_count() >= pyarrow.cpu_count() > 1
        n_read = 0
        with self._opened() as file:
            for batch in file.iter_batches(size, columns=names, use_threads=threaded):
                arrays = {name: self.declared.column(batch, name, n_read) for name in names}
                n_read += len(batch)
                yield len(batch), {name: _series(array, name) for name, array in arrays.items()}
            if n_read != self.n_rows:
                raise OSError(f"it holds {n_read:,} of its {self.n_rows:,} rows")
        self.require_unchanged()

    def require_unchanged(self) -> None:
        if self._current_stamp() != self._stamp:
            raise InputError(
                f"{self.path} was changed or removed after the fit began, so its rows may no "
                "longer line up. Fit again when nothing is writing to it."
            )

    def _current_stamp(self) -> tuple[int, ...] | None:
        try:
            status = os.stat(self.path)
        except OSError:
            return None
        return status.st_size, status.st_mtime_ns, status.st_ino

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with (
                pyarrow.OSFile(str(self.path)) as stream,
                pyarrow.parquet.ParquetFile(
                    stream,
                    buffer_size=_BUFFER_BYTES,
                    pre_buffer=False,
                    page_checksum_verification=True,
                    **SPARK_DATES,
                ) as file,
            ):
                yield file
        except (InputError, MemoryError):
            raise
        except (OSError, ValueError, KeyError, pyarrow.ArrowException) as error:
            self.require_unchanged()
            reason = " ".join(str(error).split())[:200].rstrip(".")
            raise InputError(
                f"{self.path} is damaged, or is not a readable Parquet file ({reason}). Write or "
                "copy it again."
            ) from error


def _series(array: Any, name: Hashable) -> pd.Series:
    if pyarrow.types.is_date(array.type):
        array = array.cast(pyarrow.timestamp("ms"))
    if pyarrow.types.is_floating(array.type):
        return pd.Series(array.to_numpy(zero_copy_only=False), copy=False)
    return plain_piece(from_arrow(array), name)
