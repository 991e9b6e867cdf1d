"""A Parquet file or folder, read again for each pass."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._input.blocks import Answer, Block, Blocks, Labels, Shard
from hdcate._input.design import Design
from hdcate._input.profile import Profile
from hdcate._input.store import Store
from hdcate._input.streaming.column_cache import ColumnCache
from hdcate._input.streaming.joining import joined_column, joined_profile, joined_rows, profile_part
from hdcate._input.streaming.parquet_file import ParquetFile
from hdcate._input.streaming.parquet_paths import folder_columns, refuse_inside
from hdcate._input.streaming.partitions import Chunk, plain_piece, shard_of, within
from hdcate._locks import cached_property
from hdcate._read.parquet import is_unnamed_index, register_pandas_types

_CHUNK_VALUES = 8_000_000
_FEWEST_ROWS, _MOST_ROWS = 4096, 2**19


class ParquetStore(Store):
    streamed = True

    def __init__(self, root: Path, paths: Sequence[Path]) -> None:
        register_pandas_types()
        self._root = root
        files = [ParquetFile(path) for path in paths]
        self._files = [file for file in files if file.n_rows] or files[:1]
        filled = [file.path for file in self._files]
        self._from_folders = folder_columns(root, filled, files[0].declared.pandas_types)
        self._n_rows = sum(file.n_rows for file in self._files)
        self.cache = ColumnCache(self._n_rows)
        # The first file's repeated names stay, so that asking for one is refused.
        first = self._files[0].names
        others = dict.fromkeys([*(n for f in self._files for n in f.names), *self._from_folders])
        names = [*first, *(name for name in others if name not in first)]
        self.names = [name for name in names if not is_unnamed_index(name)]

    def column(self, name: Hashable) -> pd.Series:
        pieces = [columns[name] for _, _, columns in self._read([name])]
        return joined_column(name, pieces)

    def profile(self, names: Sequence[Hashable], rows: Ints, powered: Collection[Any]) -> Profile:
        parts = (
            profile_part(columns, rows[within(rows, start, stop)] - start, powered)
            for start, stop, columns in self._read(names)
        )
        return joined_profile(parts, names)

    def blocks(self, design: Design, labels: Labels) -> Blocks:
        return _ParquetBlocks(self, design, labels)

    def release(self) -> None:
        self.cache = ColumnCache(self._n_rows)

    def refuse_output(self, path: Path) -> None:
        refuse_inside(self._root, path)

    def chunks(self, names: Sequence[Hashable], recurring: bool) -> Iterator[Chunk]:
        """These columns of every row. Those of a recurring pass are kept, as far as they fit."""
        if recurring:
            self.cache.fill(names, self._read)
        cached = {name: self.cache.columns[name] for name in names if name in self.cache.columns}
        unread, size = [name for name in names if name not in cached], _chunk_rows(names)
        starts = range(0, self._n_rows, size)
        no_reading: list[Chunk] = [(at, min(at + size, self._n_rows), {}) for at in starts]
        for start, stop, read in self._read(unread, size) if unread else no_reading:
            yield start, stop, {**read, **{n: kept.iloc[start:stop] for n, kept in cached.items()}}
        for file in self._files:
            file.require_unchanged()

    def _read(self, names: Sequence[Hashable], size: int | None = None) -> Iterator[Chunk]:
        start, size = 0, size or _chunk_rows(names)
        for number, file in enumerate(self._files):
            present = set(file.names)
            for length, stored in file.batches([n for n in names if n in present], size):
                lacking = {n: self._unstored(n, number, length) for n in names if n not in stored}
                yield start, start + length, dict.fromkeys(names) | dict(stored) | lacking
                start += length

    def _unstored(self, name: Hashable, file_number: int, length: int) -> pd.Series:
        """The values of a column that a file lacks: its folder's value, or else missing."""
        if name in self._from_folders:
            values = self._from_folders[name].array[[file_number]]
            return plain_piece(pd.Series(values.repeat(length)), name)
        return pd.Series(np.full(length, np.nan))

    @cached_property
    def index(self) -> pd.Index:
        """The row labels that pandas saved, or else positions."""
        declared = self._files[0].declared
        if len(self._files) == 1 and declared.range is not None:
            return declared.range
        levels = declared.index_columns
        if not levels or not all(level in file.names for file in self._files for level in levels):
            return pd.RangeIndex(self._n_rows)
        names = [None if is_unnamed_index(level) else level for level in levels]
        index = [pd.Index(self.column(level).array) for level in levels]
        if len(index) == 1:
            return index[0].rename(names[0])
        return pd.MultiIndex.from_arrays(index, names=names)


def _chunk_rows(names: Sequence[Hashable]) -> int:
    return min(max(_CHUNK_VALUES // max(len(names), 1), _FEWEST_ROWS), _MOST_ROWS)


class _ParquetBlocks(Blocks):
    def __init__(self, store: ParquetStore, design: Design, labels: Labels) -> None:
        self._store, self._design, self._labels = store, design, labels
        self._rereads = len(design.columns_behind()) > store.cache.capacity

    def over_shards(self, task: Callable[[Shard], Answer], terms: Ints | None) -> Iterator[Answer]:
        return self._answers(task, terms, recurring=terms is not None or not self._rereads)

    def per_row(self, task: Callable[[Block], Floats], terms: Ints | None = None) -> Floats:
        pieces = self._answers(partial(Shard.per_row, task=task, terms=terms), terms, False)
        if self._rereads:
            # The recurring passes are over, and the caller's memory is about to peak.
            self._store.release()
        return joined_rows(pieces, len(self._labels))

    def _answers(
        self, task: Callable[[Shard], Answer], terms: Ints | None, recurring: bool
    ) -> Iterator[Answer]:
        design, labels = self._design, self._labels
        for start, stop, columns in self._store.chunks(design.columns_behind(terms), recurring):
            if len(inside := labels[within(labels.position, start, stop)]):
                yield task(shard_of(design, columns, start, inside))
