"""A Parquet file or folder, read again for each pass."""

import re
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._input.blocks import Block, Blocks, Labels, Result, Shard
from hdcate._input.design import Design
from hdcate._input.store import Store
from hdcate._input.streaming.joining import joined_column, joined_rows, joined_survey, survey_part
from hdcate._input.streaming.parquet_file import ParquetFile
from hdcate._input.streaming.parquet_paths import folder_columns
from hdcate._input.streaming.partitions import Columns, shard_of, within
from hdcate._input.survey import Survey
from hdcate._input.values import is_categorical

CACHE_BYTES = 768 * 1024**2
_CHUNK_VALUES = 8_000_000
_FEWEST_ROWS, _MOST_ROWS = 4096, 2**19
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")

Chunk = tuple[int, int, Columns]  # the first row, the row past the last, and their values


class ParquetStore(Store):
    streamed = True

    def __init__(self, root: Path, paths: Sequence[Path]) -> None:
        # This teaches Arrow pandas' own types, without which a period would be read as a count.
        pd.io.parquet.get_engine("pyarrow")
        files = [ParquetFile(path) for path in paths]
        self._files = [file for file in files if file.n_rows] or files[:1]
        self._from_folders = folder_columns(root, [file.path for file in self._files])
        self._n_rows = sum(file.n_rows for file in self._files)
        self._cache: dict[Hashable, pd.Series] = {}
        # The first file's repeated names stay, so that asking for one is refused.
        first = self._files[0].names
        others = dict.fromkeys([*(n for f in self._files for n in f.names), *self._from_folders])
        names = [*first, *(name for name in others if name not in first)]
        self.names = [name for name in names if not _UNNAMED_INDEX.fullmatch(str(name))]
        self.index = self._stored_index()

    def column(self, name: Hashable) -> pd.Series:
        pieces = [columns[name] for _, _, columns in self._read([name], _MOST_ROWS)]
        return joined_column(name, pieces)

    def survey(self, names: Sequence[Hashable], rows: Ints, powered: Collection[Any]) -> Survey:
        parts = (
            survey_part(columns, own - start, powered)
            for start, stop, columns in self._read(names, _chunk_rows(names))
            if len(own := rows[within(rows, start, stop)])
        )
        return joined_survey(parts, names)

    def blocks(self, design: Design, labels: Labels) -> Blocks:
        return _ParquetBlocks(self, design, labels)

    def release(self) -> None:
        self._cache = {}

    def chunks(self, names: Sequence[Hashable], narrow: bool) -> Iterator[Chunk]:
        """These columns of every row, from the cache where it has them."""
        room = CACHE_BYTES // (8 * self._n_rows)
        if narrow or len(names) <= room:
            self._fill_cache(names, room)
        cached = {name: self._cache[name] for name in names if name in self._cache}
        unread, size = [name for name in names if name not in cached], _chunk_rows(names)
        starts = range(0, self._n_rows, size)
        no_reading: list[Chunk] = [(at, min(at + size, self._n_rows), {}) for at in starts]
        for start, stop, read in self._read(unread, size) if unread else no_reading:
            yield start, stop, {**read, **{n: kept.iloc[start:stop] for n, kept in cached.items()}}
        for file in self._files:
            file.require_unchanged()

    def _fill_cache(self, names: Sequence[Hashable], room: int) -> None:
        """Never evicts a column of this pass: one too wide for the cache then still reuses it."""
        kept = [name for name in names if name in self._cache]
        new = [name for name in names if name not in self._cache][: room - len(kept)]
        idle = [name for name in self._cache if name not in kept]
        for name in idle[: max(len(self._cache) + len(new) - room, 0)]:
            del self._cache[name]
        if not new:
            return
        pieces: dict[Hashable, list[pd.Series]] = {name: [] for name in new}
        for _, _, columns in self._read(new, _chunk_rows(new)):
            for name, piece in columns.items():
                # As codes, text of any length takes no more room than a number.
                is_text = is_categorical(piece) and piece.dtype.kind != "b"
                pieces[name].append(piece.astype("category") if is_text else piece)
        for name in new:
            self._cache[name] = joined_column(name, pieces.pop(name))

    def _read(self, names: Sequence[Hashable], size: int) -> Iterator[Chunk]:
        start = 0
        for number, file in enumerate(self._files):
            present = set(file.names)
            for length, stored in file.batches([n for n in names if n in present], size):
                columns = {
                    name: stored[name] if name in stored else self._unstored(name, number, length)
                    for name in names
                }
                yield start, start + length, columns
                start += length

    def _unstored(self, name: Hashable, file_number: int, length: int) -> pd.Series:
        """A column that a file lacks has its folder's value, or else is missing."""
        if name in self._from_folders:
            return pd.Series(self._from_folders[name][[file_number]].repeat(length))
        return pd.Series(np.full(length, np.nan))

    def _stored_index(self) -> pd.Index:
        """The row labels that pandas saved, or else positions."""
        levels = self._files[0].index
        if len(self._files) == 1 and levels and isinstance(span := levels[0], dict):
            index = pd.RangeIndex(span["start"], span["stop"], span["step"], name=span["name"])
            return index if len(index) == self._n_rows else pd.RangeIndex(self._n_rows)
        if not levels or not all(level in file.names for file in self._files for level in levels):
            return pd.RangeIndex(self._n_rows)
        names = [None if _UNNAMED_INDEX.fullmatch(level) else level for level in levels]
        index = [pd.Index(self.column(level).array) for level in levels]
        if len(index) == 1:
            return index[0].rename(names[0])
        return pd.MultiIndex.from_arrays(index, names=names)


def _chunk_rows(names: Sequence[Hashable]) -> int:
    return min(max(_CHUNK_VALUES // max(len(names), 1), _FEWEST_ROWS), _MOST_ROWS)


class _ParquetBlocks(Blocks):
    def __init__(self, store: ParquetStore, design: Design, labels: Labels) -> None:
        self._store, self._design, self._labels = store, design, labels

    def over_shards(self, task: Callable[[Shard], Result], terms: Ints | None) -> Iterator[Result]:
        names = self._design.columns_behind(terms)
        for start, stop, columns in self._store.chunks(names, narrow=terms is not None):
            if len(own := self._labels[within(self._labels.position, start, stop)]):
                yield task(shard_of(self._design, columns, start, own))

    def per_row(self, task: Callable[[Block], Floats], terms: Ints | None = None) -> Floats:
        pieces = self.over_shards(partial(Shard.per_row, task=task, terms=terms), terms)
        return joined_rows(pieces, len(self._labels))
