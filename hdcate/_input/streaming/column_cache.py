"""Whole columns kept between narrow passes, in a bounded amount of memory."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hdcate._input.streaming.partitions import Chunk
from hdcate._input.values import as_numbers, is_categorical

MOST_BYTES = 1024**3


class ColumnCache:
    def __init__(self, n_rows: int) -> None:
        self._n_rows = n_rows
        self.capacity = MOST_BYTES // (8 * max(n_rows, 1))  # in columns
        self.columns: dict[Hashable, pd.Series] = {}

    def fill(
        self, names: Sequence[Hashable], read: Callable[[Sequence[Hashable]], Iterator[Chunk]]
    ) -> None:
        """Cache as many of these columns as fit, evicting only columns that are not among them."""
        kept = [name for name in names if name in self.columns]
        new = [name for name in names if name not in self.columns][: self.capacity - len(kept)]
        if not new:
            return
        idle = [name for name in self.columns if name not in kept]
        for name in idle[: max(len(self.columns) + len(new) - self.capacity, 0)]:
            del self.columns[name]
        filling = {name: _Filling(self._n_rows) for name in new}
        for start, stop, columns in read(new):
            for name, piece in columns.items():
                filling[name].put(slice(start, stop), piece)
        for name in new:
            self.columns[name] = filling.pop(name).finished()


class _Filling:
    """A cached column that is filled in place, to halve the memory. Text is kept as codes."""

    def __init__(self, n_rows: int) -> None:
        self._values = np.empty(n_rows)
        self._codes: dict[Any, int] = {}

    def put(self, rows: slice, piece: pd.Series) -> None:
        if not is_categorical(piece):
            self._values[rows] = as_numbers(piece)
            return
        piece_codes, levels = pd.factorize(piece)
        codes = [self._codes.setdefault(level, len(self._codes)) for level in levels]
        self._values[rows] = np.array([*codes, np.nan])[piece_codes]

    def finished(self) -> pd.Series:
        if not self._codes:
            return pd.Series(self._values, copy=False)
        codes = np.nan_to_num(self._values, copy=False, nan=-1).astype(np.int32)
        return pd.Series(pd.Categorical.from_codes(codes, list(self._codes)))
