"""Users' names, group labels and settings, which keep their types in a saved file."""

import datetime as dt
import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._output.saving.fields import Field, Json

UNITS = ("s", "ms", "us", "ns")

# Types that one string describes: the class, how to write it and how to read it.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, str, float),
    "decimal": (Decimal, str, Decimal),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "uuid": (UUID, str, UUID),
}


def write_label(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.timedelta64):
        value = pd.Timedelta(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, list):
        return [write_label(item) for item in value]
    return _tagged(value)


def _tagged(value: Any) -> Json:
    if value is pd.NA or value is pd.NaT:
        return {"type": "na" if value is pd.NA else "nat"}
    if isinstance(value, tuple):
        return {"type": "tuple", "value": write_label(list(value))}
    if isinstance(value, dict):
        return {"type": "record", "value": {name: write_label(v) for name, v in value.items()}}
    if isinstance(value, pd.Interval):
        ends = write_label([value.left, value.right])
        return {"type": "interval", "value": ends, "closed": value.closed}
    if isinstance(value, pd.Period):
        return {"type": "period", "value": value.ordinal, "frequency": value.freqstr}
    if isinstance(value, dt.datetime):
        moment = {"value": value.isoformat(), "zone": write_zone(value.tzinfo)}
        if isinstance(value, pd.Timestamp):
            return {"type": "timestamp", **moment, "unit": value.unit}
        return {"type": "datetime", **moment}
    if isinstance(value, pd.Timedelta):
        return {"type": "duration", "value": int(value.asm8.view("i8")), "unit": value.unit}
    if isinstance(value, dt.timedelta):
        return {"type": "timedelta", "value": value // dt.timedelta(microseconds=1)}
    for name, (kind, write, _) in _AS_TEXT.items():
        if isinstance(value, kind):
            return {"type": name, "value": write(value)}
    raise InputError(
        f"The name or label {value!r} is a {type(value).__name__}, which a saved result cannot "
        "hold. Convert it to text, and fit again."
    )


def read_label(field: Field) -> Any:
    if isinstance(field.value, list):
        return [read_label(item) for item in field.items()]
    if not isinstance(field.value, dict):
        return field.value
    kind = field["type"].choice([*_AS_TEXT, *_READERS])
    return _AS_TEXT[kind][2](field["value"].text()) if kind in _AS_TEXT else _READERS[kind](field)


def write_zone(zone: dt.tzinfo | None) -> str | int | None:
    """Its name in the IANA database, or else its seconds ahead of UTC."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = zone.utcoffset(None)
    return 0 if offset is None else int(offset.total_seconds())


def read_zone(field: Field) -> dt.tzinfo:
    if not isinstance(field.value, str):
        return dt.timezone(dt.timedelta(seconds=field.whole(-86_399, 86_399)))
    field.require(re.fullmatch(r"[\w+-]+(/[\w+-]+)*", field.value), "is no time zone")
    return ZoneInfo(field.value)


def read_pandas_zone(field: Field) -> dt.tzinfo | str:
    """Given a name, pandas takes the kind of zone that its own columns have."""
    zone = read_zone(field)
    return zone.key if isinstance(zone, ZoneInfo) else zone


def _in_zone(moment: Any, field: Field) -> Any:
    return moment if field["zone"].value is None else moment.astimezone(read_zone(field["zone"]))


def _timestamp(field: Field) -> pd.Timestamp:
    moment = pd.Timestamp(field["value"].text()).as_unit(field["unit"].choice(UNITS))
    zone = field["zone"].optional(read_pandas_zone)
    return moment if zone is None else moment.tz_convert(zone)


def _count(field: Field) -> int:
    return field["value"].whole(-math.inf)


_READERS: dict[str, Callable[[Field], Any]] = {
    "na": lambda field: pd.NA,
    "nat": lambda field: pd.NaT,
    "tuple": lambda field: tuple(map(read_label, field["value"].items())),
    "record": lambda field: {name: read_label(v) for name, v in field["value"].members().items()},
    "interval": lambda field: pd.Interval(
        *map(read_label, field["value"].items(2)), closed=field["closed"].text()
    ),
    "period": lambda field: pd.Period(ordinal=_count(field), freq=field["frequency"].text()),
    "timestamp": _timestamp,
    "datetime": lambda field: _in_zone(dt.datetime.fromisoformat(field["value"].text()), field),
    "duration": lambda field: pd.Timedelta(
        np.array(_count(field)).astype(f"m8[{field['unit'].choice(UNITS)}]")[()]
    ),
    "timedelta": lambda field: dt.timedelta(microseconds=_count(field)),
}
