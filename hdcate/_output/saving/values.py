"""Any part of a record as JSON, and back. An object's `type` says what JSON itself cannot."""

import math
from collections.abc import Callable, Hashable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate import _errors
from hdcate._arrays import Floats, read_only
from hdcate._compiled.algebra import mirror_lower
from hdcate._errors import message_of
from hdcate._frames import Tables
from hdcate._messages import Message
from hdcate._output.saving.arrays import ARRAY_TYPES, ArrayReader, Json, require, write_array
from hdcate._output.saving.labels import LABEL_READERS, write_label
from hdcate._output.saving.tables import (
    Fields,
    column_parts,
    index_parts,
    read_column,
    read_index,
    read_table,
    table_parts,
)
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.grid import MOST_POINTS

WARNING_KINDS: dict[str, type[Warning]] = {
    "general": _errors.HdcateWarning,
    "missing-data": _errors.MissingDataWarning,
    "overlap": _errors.OverlapWarning,
    "influence": _errors.InfluenceWarning,
    "thin-data": _errors.ThinDataWarning,
    "first-stage": _errors.FirstStageWarning,
    "overfit": _errors.OverfitWarning,
}
_READERS: dict[str, Callable[[Json], Any]] = LABEL_READERS | {
    "table": read_table,
    "index": read_index,
    "column": lambda parts: read_only(np.asarray(read_column(parts["value"]))),
    "message": lambda parts: Message(parts["value"]),
    "warning": lambda parts: WARNING_KINDS[parts["kind"]](parts["value"]),
}


def written(value: Any) -> Any:
    match value:
        case Fields():
            return {name: written(member) for name, member in value.items()}
        case np.ndarray() if value.dtype.name in ARRAY_TYPES:
            return write_array(value)
        case np.ndarray():
            column = pd.Series(value, dtype=object if value.dtype == object else None)
            return written(Fields(type="column", value=Fields(column_parts(column))))
        case pd.DataFrame():
            return written(Fields(type="table", **table_parts(value)))
        case Tables():
            return written(dict(value))
        case pd.Index():
            return written(Fields(type="index", **index_parts(value)))
        case Message() if len(value.parts) > 1:
            return {"type": "message", "value": value.encoded()}
        case Warning():
            kind = {kind: name for name, kind in WARNING_KINDS.items()}.get(type(value), "general")
            return {"type": "warning", "kind": kind, "value": written(message_of(value))}
        case _ if is_dataclass(value):
            return written(_declared(value))
    return write_label(value, written)


def _declared(record: Any) -> Fields:
    """A curve has its `Estimates` among its own fields, and half of their covariance."""
    members = Fields()
    for declared in filter(lambda declared: declared.metadata.get("saved", True), fields(record)):
        value = getattr(record, declared.name)
        is_sequence = isinstance(value, tuple) and declared.type not in (Hashable, Any)
        if isinstance(value, Estimates):
            lower = value.covariance[np.tri(len(value), dtype=bool)]
            members |= _declared(value) | {"covariance": lower}
        else:
            members[declared.name] = list(value) if is_sequence else value
    return members


def read(value: Any, place: str, arrays: ArrayReader) -> Any:
    """Plain Python values, which msgspec can then hold to the record's declaration."""
    if isinstance(value, list):
        return [read(item, f"{place}[{k}]", arrays) for k, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    # A column of labels has a `type` too: its dtype.
    kind = None if value.get("kind") == "labels" else value.get("type")
    if kind in ARRAY_TYPES:
        return arrays(value, place)
    members = value["value"] if kind == "record" else value
    members = {name: read(member, f"{place}.{name}", arrays) for name, member in members.items()}
    if kind is None and "covariance" in members:
        covariance = _symmetric(members["covariance"], place)
        return members | {"estimates": members | {"covariance": covariance}}
    if kind in (None, "record"):
        return members
    require(kind in _READERS, place, f"has the unknown type {str(kind)[:40]!r}")
    return _READERS[str(kind)](members)


def _symmetric(lower: Floats, place: str) -> Floats:
    size = math.isqrt(2 * len(lower))
    require(size <= MOST_POINTS and np.abs(lower).max() < 1e307, place, "is not positive definite")
    matrix = np.zeros((size, size))
    matrix[np.tri(size, dtype=bool)] = lower
    return mirror_lower(matrix)
