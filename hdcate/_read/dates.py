"""Dates, written as text or counted from an epoch."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdcate._errors import HdcateWarning, InputError, warn
from hdcate._messages import option
from hdcate._read.options import Options
from hdcate._read.table import Column
from hdcate._read.text import Texts

# Excel's rule, since most dates without a century come from it.
FIRST_YEAR = 1930
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<month>[a-z]{3,9})\.?"
_TIME = r"(?:(?:T|,? |:)(?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?)"
_ZONE = r"(?P<zone> ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?)?"
_FORMS = [
    re.compile(_WEEKDAY + date + _TIME + _ZONE, re.IGNORECASE | re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3})[-/.](?P<day>\d\d?)",
        r"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
        rf"{_DAY}[-/ ]?{_MONTH}[-/, ]? ?(?P<year>\d{{4}}|\d\d)",
        rf"{_MONTH}[- ]{_DAY}(?:,? |-)(?P<year>\d{{4}})",
        # A month stands for its first day.
        rf"{_MONTH}[-/, ]? ?(?P<year>\d{{4}}|(?<=-)\d\d)",
        r"(?P<month>\d\d?)[-/](?P<year>(?:19|20)\d\d)",
        r"(?P<year>(?:19|20)\d\d)[-/ m](?P<month>\d\d?|[a-z]{3,9})",
    )
]
_DURATION = re.compile(r"-?\d+ days?|(-?\d+ days?,? \+?)?\d+:[0-5]\d:[0-5]\d(\.\d+)?")
_FEW_LABELS = 10


class _Date(NamedTuple):
    """The two middle fields are day and month, in an order that may still be open."""

    year: str
    first: int
    second: int
    order: str | None
    time: str
    zone: str

    def day(self, column_order: str, first_year: int) -> np.datetime64:
        year, day, month = int(self.year), self.first, self.second
        if (self.order or column_order) == "mdy":
            day, month = month, day
        if len(self.year) == 2:
            year = first_year + (year - first_year) % 100
        try:
            return np.datetime64(f"{year:04}-{month:02}-{day:02}")
        except ValueError:
            return np.datetime64("NaT", "D")


def from_epoch(column: Column, epoch: str, unit: str, step: float = 1) -> pd.Series:
    """Datetimes from counts of `step` seconds ("s"), days ("D") or months ("M") since an epoch."""
    known = np.isfinite(column.values)
    counts = column.values.where(known, 0).to_numpy(dtype=float)
    seconds = step * {"s": 1, "D": 86_400, "M": 2_629_746}[unit]
    if (far := np.abs(counts) > 1e12 / seconds).any():
        value = float(counts[far][0])
        raise InputError(
            f"{column.holds(value, far)}, a date more than 30,000 years away. Correct it, or read "
            f"it as missing with {option('na_values', {column.name: [value]})}."
        )
    if unit == "M":
        dates = np.datetime64(epoch, "M") + (np.floor(counts) * step).astype("timedelta64[M]")
    else:
        whole, fraction = np.divmod(counts * seconds, 1)
        steps = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
        dates = np.datetime64(epoch, "us") + steps.astype("timedelta64[us]")
    return pd.Series(dates.astype("datetime64[us]")).where(known)


def read_dates(texts: Texts, options: Options) -> pd.Series | None:
    """The column as datetimes, or None if it does not hold dates."""
    parsed = [parse_date(text) for text in texts.distinct]
    counts, is_date = texts.counts(), np.array([date is not None for date in parsed])
    if counts[is_date].sum() < counts.sum() / 2 and is_date.mean() <= 0.5:
        return None
    if all(map(_spans_two_years, texts.distinct)):
        return None
    if not is_date.all():
        raise texts.stray(parsed.index(None), "dates")
    dates = list(filter(None, parsed))
    for index, date in enumerate(dates):
        if bool(date.zone) != bool(dates[0].zone):
            raise texts.stray(index, f"times {'without' if date.zone else 'with'} a time zone")
    order, first_year = options.date_order or _evident_order(texts, dates), options.first_year
    days = np.array([date.day(order, first_year or FIRST_YEAR) for date in dates])
    # Days apart from times, since pandas 2 parses no year past 2262.
    clocks = [f"1970-01-01 {date.time}{date.zone}" for date in dates]
    times = pd.to_datetime(clocks, format="mixed", errors="coerce", utc=True).tz_localize(None)
    stamps = days + (times.as_unit("us").to_numpy() - np.datetime64("1970"))
    if np.isnat(stamps).any():
        raise texts.stray(int(np.isnat(stamps).argmax()), "valid dates")
    short = next((i for i, date in enumerate(dates) if len(date.year) == 2), None)
    if short is not None and first_year is None:
        text = (
            f"{texts.holds(short)}, read as {days[short]}. Two-digit years are taken to "
            f"lie in {FIRST_YEAR}–{FIRST_YEAR + 99}. Choose the hundred years with "
            f"{option('first_year', FIRST_YEAR)}."
        )
        warn(HdcateWarning(text))
    return texts.expand(stamps)


def read_durations(texts: Texts) -> pd.Series | None:
    """Such as 1:30:00, or pandas' 2 days 01:30:00. A few, such as '7 days', may name arms."""
    if not all(map(_DURATION.fullmatch, texts.distinct)):
        return None
    if len(texts.distinct) <= _FEW_LABELS and not re.search("day.*:", texts.distinct[0]):
        return None
    spans = pd.to_timedelta(texts.distinct, errors="coerce")
    if spans.hasnans:
        raise texts.stray(int(spans.isna().argmax()), "durations")
    return texts.expand(spans.to_numpy())


def parse_date(text: str) -> _Date | None:
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return None
    part = match.groupdict("")
    first = part.get("first") or part.get("day", "1")
    second = part.get("second") or _MONTHS.get(part["month"].lower(), part["month"])
    if not second.isdigit():
        return None
    # Without a day or a century, only a possible date is one: 2019-45 and 47.11.20 are codes.
    low, high = sorted((int(first), int(second)))
    most = 31 if "first" in part or "day" in part else 12
    if (len(part["year"]) == 2 or most == 12) and not (0 < low <= 12 and high <= most):
        return None
    order = None if "first" in part else "dmy"
    return _Date(part["year"], int(first), int(second), order, part["time"], part["zone"])


def _spans_two_years(text: str) -> bool:
    """Whether the text names two consecutive years, such as the school year 2010-11."""
    match = re.fullmatch(r"(\d{4})[-/](\d\d)", text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def _evident_order(texts: Texts, dates: list[_Date]) -> str:
    doubtful = [i for i, d in enumerate(dates) if d.order is None and d.first != d.second]
    for index in doubtful:
        if max(dates[index].first, dates[index].second) > 12:
            return "dmy" if dates[index].first > 12 else "mdy"
    if doubtful:
        raise InputError(
            f"{texts.holds(doubtful[0])}, where either the day or the month could come first. "
            f"Pass {option('date_order', 'dmy')} or {option('date_order', 'mdy')}."
        )
    return "dmy"
