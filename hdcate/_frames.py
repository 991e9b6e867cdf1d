"""Small tables of results. pandas' general constructor would take a tenth of a small fit."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd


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
