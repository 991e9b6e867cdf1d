"""Python's values, written for r_bridge/R/from_engine.R. Numbers go as bytes, to keep each bit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from hdcate._read.labels import codes_of, variable_labels

_EPOCH = pd.Timestamp("1970-01-01")
_NUMBERS = ("integer", "floating", "mixed-integer-float")


class Encoder:
    def __init__(self) -> None:
        self.buffers: list[bytearray] = []

    def encode(self, value: Any) -> Any:
        if value is None:
            return None
        if isinstance(value, bytes):
            return {"type": "bytes", "buffer": self._kept(value)}
        if isinstance(value, pd.DataFrame):
            columns = [self._vector(column) for _, column in value.items()]
            table = {"type": "table", "names": list(map(str, value.columns)), "items": columns}
            return table | {"variable_labels": variable_labels(value)}
        if isinstance(value, Mapping):
            items = [self.encode(item) for item in value.values()]
            return {"type": "list", "names": list(map(str, value)), "items": items}
        if isinstance(value, np.ndarray) and value.ndim == 2:
            return {**self._vector(pd.Series(value.ravel(order="F"))), "rows": len(value)}
        if isinstance(value, list | tuple) and not all(map(types.is_scalar, value)):
            return {"type": "list", "items": [self.encode(item) for item in value]}
        return self._vector(pd.Series([value] if types.is_scalar(value) else value))

    def _vector(self, column: pd.Series) -> dict[str, Any]:
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories
            if types.infer_dtype(levels) != "boolean":
                codes = column.cat.codes.where(column.notna()) + 1
                factor = {**self._numbers("factor", codes), "levels": list(map(str, levels))}
                # They matter only for a treatment.
                in_file = codes_of(column, column.name, list(levels)) if len(levels) == 2 else []
                return factor | {"codes": in_file}
            column = column.astype(object)
        if column.dtype.kind == "M":
            moments = column.dt.tz_convert(None) if column.dt.tz else column
            seconds = self._numbers("seconds", (moments - _EPOCH) / pd.Timedelta(seconds=1))
            return {**seconds, "zone": getattr(column.dt.tz, "key", None)}
        content = types.infer_dtype(column, skipna=True)
        if content == "boolean":
            return self._numbers("logical", column)
        if content in _NUMBERS:
            small = content == "integer" and bool((column.dropna().abs() < 2**31).all())
            return self._numbers("integer" if small else "double", column)
        texts = [None if pd.isna(text) else str(text) for text in column.tolist()]
        return {"type": "text", "items": texts}

    def _numbers(self, kind: str, column: pd.Series) -> dict[str, Any]:
        values = column.to_numpy(dtype="<f8", na_value=np.nan)
        return {"type": kind, "buffer": self._kept(values.tobytes())}

    def _kept(self, data: bytes) -> int:
        self.buffers.append(bytearray(data))
        return len(self.buffers) - 1
