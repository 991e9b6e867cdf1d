"""The times of a panel, in order, however they are spelled."""

import calendar
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from hdcate._arrays import Ints
from hdcate._errors import InputError, counted, listing
from hdcate._input.values import as_numbers, is_categorical
from hdcate._messages import shown

NEVER = 2**40  # the cohort of a unit that is never treated
_STRAY_SHARE = 0.1  # of the rows that the periods on both sides have
_MONTHS = {
    name.casefold(): str(month)
    for names in (calendar.month_name, calendar.month_abbr)
    for month, name in enumerate(names)
}


def read_periods(times: pd.Series, name: Hashable) -> tuple[Ints, pd.Index]:
    """Each row's period, or −1 if its time is missing, and the periods."""
    if (codes := order_of(times)) is None:
        raise InputError(
            f"The time {name!r} holds labels whose order is not known: "
            f"{listing(map(shown, times.dropna().unique()), 4)}. Convert it to numbers, dates or "
            "an ordered categorical."
        )
    known, first = np.unique(codes, return_index=True)
    periods = pd.Index(times.iloc[first[known >= 0]].tolist(), name=name)
    sizes = np.bincount(codes[codes >= 0])
    if len(periods) < 2 or np.median(sizes) < 2:
        raise InputError(
            f"The time {name!r} has {counted(len(periods), 'value')} in {len(times):,} rows. A "
            "panel needs two periods or more, which its units share. Name the column of periods, "
            "or round the times to years, months or weeks."
        )
    around = np.minimum(np.maximum.accumulate(sizes), np.maximum.accumulate(sizes[::-1])[::-1])
    if (stray := sizes < _STRAY_SHARE * around).any():
        raise InputError(
            f"Only {counted(int(sizes[stray].sum()), 'row')} "
            f"{'has' if sizes[stray].sum() == 1 else 'have'} {name} "
            f"{listing(map(spelled, periods[stray]))}, where other periods have "
            f"{around[stray].min():,} or more. As a period of its own, it would leave most units "
            "with nothing to compare. Correct the time, or remove those rows."
        )
    return codes, periods


def cohorts_of(adoption: pd.Series, periods: pd.Index) -> Ints:
    """The first period at or after each time. Past the last, the periods go on at their pace."""
    never = adoption.isna().to_numpy() | adoption.isin([0, "0", np.inf]).to_numpy()
    cohort, times = np.full(len(adoption), NEVER), periods.to_series()
    if never.all():
        return cohort
    if is_categorical(times):
        cohort[~never] = found = periods.astype(str).get_indexer(adoption[~never].astype(str))
        unknown = adoption[~never][found < 0]
    else:
        starts = adoption[~never].astype(object).infer_objects()
        fits = (starts.dtype.kind == "M") == (times.dtype.kind == "M")
        unknown = adoption[~never][: 0 if fits and not is_categorical(starts) else None]
    if len(unknown):
        raise InputError(
            f"The treatment {adoption.name!r} holds {shown(unknown.iloc[0])}, which is not a "
            f"value of the time {periods.name!r}, such as {shown(periods[0])}. Write each first "
            "treated period as the time is written, and 0 or nothing for never."
        )
    if not is_categorical(times):
        at, when = as_numbers(times), as_numbers(starts)
        if at[0] < 0 < at[-1] and times.dtype.kind != "M" and (adoption == 0).any():
            raise InputError(
                f"0 in {adoption.name!r} could mean never, or {periods.name} 0. Add a constant to "
                "both columns so that every period is positive, and keep 0 for never."
            )
        is_between = (at[0] < when) & (when < at[-1]) & ~np.isin(when, at)
        # Between whole numbers that the panel skips, no period can hold it.
        is_unclear = is_between & ((when % 1 != 0) | (times.dtype.kind == "M"))
        for value in starts[is_unclear | ((when < 0) & (at[0] >= 0) & (times.dtype.kind != "M"))][
            :1
        ]:
            raise InputError(
                f"The treatment {adoption.name!r} holds {spelled(value)}, which is none of the "
                f"periods in {periods.name!r}. Give the first period that the treatment affects, "
                "and 0 or nothing for never."
            )
        beyond = np.round((when - at[-1]) / (at[-1] - at[-2]) - 1).clip(0, len(at))
        cohort[~never] = np.searchsorted(at, when) + beyond
    return cohort


def is_uneven(periods: pd.Index) -> bool:
    if is_categorical(periods.to_series()):
        return False
    gaps = np.diff(as_numbers(periods.to_series()))
    return bool(gaps.max() > 1.5 * gaps.min())


def spelled(period: object) -> str:
    if isinstance(period, pd.Timestamp) and period == period.normalize():
        return f"{period:%Y-%m-%d}"
    return str(int(period) if isinstance(period, float) and period.is_integer() else period)


def order_of(times: pd.Series) -> Ints | None:
    """Each time's rank. None where labels have no evident order."""
    if is_categorical(times) and not getattr(times.dtype, "ordered", False):
        codes, labels = pd.factorize(times)
        values = pd.Series(labels.tolist())
        ranks = _ranks_of_labels(values) if is_categorical(values) else order_of(values)
        return None if ranks is None else np.append(ranks, -1)[codes]
    return pd.factorize(times, sort=True)[0]


def _ranks_of_labels(labels: pd.Series) -> Ints | None:
    """One number orders them. So does a year, with one number before it or any after it."""
    parsed = [_numbers_in(str(label)) for label in labels]
    if len({words for words, _ in parsed}) != 1:
        return None
    columns = [c for c in zip(*(numbers for _, numbers in parsed), strict=True) if len(set(c)) > 1]
    year = next((j for j, column in enumerate(columns) if min(column) >= 1000), None)
    if not (len(columns) == 1 or year == 0 or (year == 1 and len(columns) == 2)):
        return None
    has_year = any(number >= 1000 for number in parsed[0][1])
    # Without a year, months and FY99 wrap around, and t-5 counts down.
    gaps = np.diff(np.unique(columns[0]))
    is_month = not _MONTHS.keys().isdisjoint(re.findall("[a-z]+", str(labels[0]).casefold()))
    if not has_year and (is_month or "-#" in parsed[0][0] or gaps.max() > 12 * gaps.min()):
        return None
    keys = list(zip(*columns[:: -1 if year == 1 else 1], strict=True))
    rank = {key: k for k, key in enumerate(sorted(set(keys)))}
    return np.array([rank[key] for key in keys])


def _numbers_in(label: str) -> tuple[str, tuple[int, ...]]:
    """A label's words and its numbers, with a month's name as a number."""
    text = re.sub(r"[a-z]+", lambda word: f" {_MONTHS.get(word[0], word[0])} ", label.casefold())
    return re.sub(r"\s", "", re.sub(r"\d+", "#", text)), tuple(map(int, re.findall(r"\d+", text)))
