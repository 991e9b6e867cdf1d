"""Small tables of results. pandas' general constructor would take a tenth of a small fit."""

from collections import UserDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

Unbuilt = Callable[[], pd.DataFrame]


class Tables(UserDict[str, pd.DataFrame]):
    """Tables by name. An `Unbuilt` one is built when it is first read, which most never are."""

    def __init__(self, *parts: Mapping[str, pd.DataFrame | Unbuilt]) -> None:
        self.data: dict[str, Any] = {}
        for part in parts:
            self.data |= part.data if isinstance(part, Tables) else part

    def __getitem__(self, name: str) -> pd.DataFrame:
        if callable(table := self.data[name]):
            table = self.data[name] = table()
        return table

    def without(self, names: Sequence[str]) -> "Tables":
        return Tables({name: table for name, table in self.data.items() if name not in names})


def frame_of(names: Sequence[Hashable], columns: Sequence[Any]) -> pd.DataFrame:
    """The columns are arrays, which are copied, or lists."""
    plain = all(type(name) is str for name in names)
    header = _header(tuple(names)).view() if plain else pd.Index(names, tupleize_cols=False)
    if all(type(column) is np.ndarray and column.dtype == np.float64 for column in columns):
        values = np.array(columns).T if columns else np.empty((0, 0))
        return pd.DataFrame(values, columns=header, copy=False)
    table = pd.DataFrame(dict(enumerate(columns)), range(len(columns[0])), copy=True)
    table.columns = header
    return table


@lru_cache(64)
def _header(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def frame_of_rows(names: Sequence[Hashable], rows: Sequence[Sequence[Any]]) -> pd.DataFrame:
    if not rows:
        return pd.DataFrame(np.empty((0, len(names)), object), columns=_header(tuple(names)).view())
    return frame_of(names, list(map(list, zip(*rows, strict=True))))
