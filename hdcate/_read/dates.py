"""Dates, written as text or counted from an epoch."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._read.options import setting
from hdcate._read.text import Texts

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_TIME = r"(?:(?:T|,? |:)(?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?)"
_ZONE = r"(?P<zone> ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?))?)?"
_FORMS = [
    re.compile(date + _TIME + _ZONE, re.IGNORECASE | re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<first>\d\d?)/(?P<second>\d\d?)/(?P<year>\d\d)",
        r"(?P<day>\d\d?)[- ]?(?P<month>[a-z]{3,9})\.?[- ]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]


class _Date(NamedTuple):
    """The two middle fields are day and month, in an order that may still be open."""

    year: str
    first: int
    second: int
    order: str | None
    time: str
    zone: str

    def iso(self, column_order: str) -> str:
        day, month = self.first, self.second
        if (self.order or column_order) == "mdy":
            day, month = month, day
        # A month of 13 would be swapped with the day by a lenient parser.
        return (
            f"{self.year}-{month:02}-{day:02} {self.time}{self.zone}".strip() if month < 13 else ""
        )


def from_epoch(seconds: pd.Series, epoch: str) -> pd.Series:
    """Datetimes from seconds since an epoch. Microseconds reach far beyond the year 2262."""
    known = np.isfinite(seconds)
    whole, fraction = np.divmod(seconds.where(known, 0).to_numpy(dtype=float), 1)
    if (np.abs(whole) > 1e12).any():
        raise ValueError("a date lies more than 30,000 years away")
    steps = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    return pd.Series(np.datetime64(epoch, "us") + steps.astype("timedelta64[us]")).where(known)


def read_dates(texts: Texts, date_order: str | None) -> pd.Series | None:
    """The column as datetimes, or None if it does not hold dates."""
    parsed = [_parse(text) for text in texts.distinct]
    counts, is_date = texts.counts(), np.array([date is not None for date in parsed])
    if counts[is_date].sum() < counts.sum() / 2 and is_date.mean() <= 0.5:
        return None
    if not is_date.all():
        raise texts.stray(parsed.index(None), "dates")
    dates = list(filter(None, parsed))
    for index, date in enumerate(dates):
        if len(date.year) == 2:
            raise InputError(
                f"{texts.holds(index)}, a date without its century. Save the years with four "
                f"digits, or keep the text with {setting('as_text', [texts.column.name])}."
            )
        if bool(date.zone) != bool(dates[0].zone):
            raise texts.stray(index, f"times {'without' if date.zone else 'with'} a time zone")
    order = date_order or _evident_order(texts, dates)
    stamps = pd.to_datetime(
        [date.iso(order) for date in dates], format="mixed", errors="coerce", utc=True
    )
    if stamps.hasnans:
        raise texts.stray(int(stamps.isna().argmax()), "valid dates")
    return texts.expand(stamps.tz_localize(None).as_unit("us").to_numpy())


def _parse(text: str) -> _Date | None:
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if found is None:
        return None
    part = found.groupdict("")
    first = part.get("first") or part["day"]
    second = part.get("second") or _MONTHS.get(part["month"].lower(), part["month"])
    if not second.isdigit():
        return None
    order = None if "first" in part else "dmy"
    return _Date(part["year"], int(first), int(second), order, part["time"], part["zone"])


def _evident_order(texts: Texts, dates: list[_Date]) -> str:
    doubtful = [i for i, d in enumerate(dates) if d.order is None and d.first != d.second]
    for index in doubtful:
        if max(dates[index].first, dates[index].second) > 12:
            return "dmy" if dates[index].first > 12 else "mdy"
    if doubtful:
        raise InputError(
            f"{texts.holds(doubtful[0])}, where either the day or the month could come first. "
            f"Pass {setting('date_order', 'dmy')} or {setting('date_order', 'mdy')}."
        )
    return "dmy"
