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
from hdcate._output.saving.arrays import Json, require

# Types that one string describes: the class, how to write it and how to read it.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, str, float),
    "decimal": (Decimal, str, Decimal),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "uuid": (UUID, str, UUID),
}


def write_label(value: Any, write: Callable[[Any], Any]) -> Any:
    """`write` serves for what a list, a tuple or a mapping holds."""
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
        return list(map(write, value))
    if value is pd.NA or value is pd.NaT:
        return {"type": "na" if value is pd.NA else "nat"}
    if isinstance(value, tuple):
        return {"type": "tuple", "value": list(map(write, value))}
    if isinstance(value, dict):
        return {"type": "record", "value": {str(name): write(v) for name, v in value.items()}}
    if isinstance(value, pd.Interval):
        ends = write([value.left, value.right])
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
    for name, (kind, as_text, _) in _AS_TEXT.items():
        if isinstance(value, kind):
            return {"type": name, "value": as_text(value)}
    raise InputError(
        f"The name or label {value!r} is a {type(value).__name__}, which a saved result cannot "
        "hold. Convert it to text, and fit again."
    )


def write_zone(zone: dt.tzinfo | None) -> str | int | None:
    """Its name in the IANA database, or else its seconds ahead of UTC."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = zone.utcoffset(None)
    return 0 if offset is None else int(offset.total_seconds())


def read_zone(zone: str | int) -> dt.tzinfo:
    if isinstance(zone, int):
        return dt.timezone(dt.timedelta(seconds=zone))
    require(re.fullmatch(r"[\w+-]+(/[\w+-]+)*", zone), repr(zone[:40]), "is no time zone")
    return ZoneInfo(zone)


def in_zone(moments: Any, zone: str | int | None) -> Any:
    """Given a name, pandas takes the kind of zone that its own columns have."""
    if zone is None:
        return moments
    return moments.tz_convert(getattr(known := read_zone(zone), "key", known))


def _datetime(label: Json) -> dt.datetime:
    moment = dt.datetime.fromisoformat(label["value"])
    return moment if label["zone"] is None else moment.astimezone(read_zone(label["zone"]))


# By type. What a label holds has been read already.
LABEL_READERS: dict[str, Callable[[Json], Any]] = {
    **{name: lambda label: _AS_TEXT[label["type"]][2](label["value"]) for name in _AS_TEXT},
    "na": lambda label: pd.NA,
    "nat": lambda label: pd.NaT,
    "tuple": lambda label: tuple(label["value"]),
    "interval": lambda label: pd.Interval(*label["value"], closed=label["closed"]),
    "period": lambda label: pd.Period(ordinal=label["value"], freq=label["frequency"]),
    "timestamp": lambda label: in_zone(
        pd.Timestamp(label["value"]).as_unit(label["unit"]), label["zone"]
    ),
    "datetime": _datetime,
    "duration": lambda label: pd.Timedelta(np.timedelta64(label["value"], label["unit"])),
    "timedelta": lambda label: dt.timedelta(microseconds=label["value"]),
}
