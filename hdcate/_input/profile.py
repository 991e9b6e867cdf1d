"""One look at the control columns: what is missing, and what the rest holds.

Profiles of partitions add up, so a table need not be in one place.
"""

import math
from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints, spans
from hdcate._compiled.columns import Columns
from hdcate._errors import InputError
from hdcate._input.missing_codes import Extremes, could_hold_codes
from hdcate._input.values import (
    SMALLEST,
    Column,
    as_numbers,
    declared_levels,
    is_categorical,
    not_finite,
    require_workable_size,
)
from hdcate._messages import option
from hdcate._threads import in_threads

MOST_LEVELS = 20_000
MOST_DISTINCT = 8  # past this many values, a column takes any power that a dictionary offers
_BLOCK_VALUES = 2_000_000


@dataclass(slots=True)
class Numbers:
    missing: int
    count: int
    mean: float
    squares: float  # about the mean
    distinct: tuple[float, ...]  # up to MOST_DISTINCT of them, where they were asked for
    extremes: Extremes

    @property
    def sd(self) -> float:
        return (self.squares / max(self.count, 1)) ** 0.5

    @property
    def ends(self) -> tuple[float, float]:
        low, high, codes = self.extremes.low, self.extremes.high, self.extremes.codes
        return (min(low, *codes), max(high, *codes)) if codes else (low, high)

    @property
    def rarer(self) -> float:
        """The rows at the rarer of two values, or infinity if the variance shows other than two."""
        low, high = self.ends
        above, below = high - self.mean, self.mean - low
        if not self.squares or self.squares < self.count * above * below * (1 - 1e-6):
            return np.inf
        return round(self.count * min(above, below) / (above + below))

    def __add__(self, other: "Numbers") -> "Numbers":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        return Numbers(
            self.missing + other.missing,
            count,
            self.mean + gap * share,
            self.squares + other.squares + gap**2 * self.count * share,
            tuple(sorted({*self.distinct, *other.distinct})[:MOST_DISTINCT]),
            self.extremes + other.extremes,
        )


@dataclass(frozen=True)
class Categories:
    missing: int
    counts: Counter[Any]
    declared: tuple[Any, ...]

    def __add__(self, other: "Categories") -> "Categories":
        declared = tuple(dict.fromkeys(self.declared + other.declared))
        return Categories(self.missing + other.missing, self.counts + other.counts, declared)


@dataclass(frozen=True)
class Profile:
    columns: dict[Hashable, Numbers | Categories]
    incomplete: Bools  # for each profiled row, whether any value is missing


def profile(columns: Mapping[Hashable, Column], rows: Ints, powered: Collection[Any]) -> Profile:
    """Describe the given rows. Distinct values are collected for the `powered` columns only."""
    incomplete = np.zeros(len(rows), dtype=bool)
    summaries: dict[Hashable, Numbers | Categories] = {}
    numeric = {}
    for name, column in columns.items():
        if is_categorical(column):
            summaries[name] = _categories(name, pd.Series(column).iloc[rows], incomplete)
        else:
            numeric[name] = as_numbers(column)
    if numeric:
        for name, numbers in _numbers(numeric, rows, incomplete, powered).items():
            # Only these can be in trouble, and the check costs a pass.
            if not SMALLEST < abs(numbers.mean) + numbers.sd < 2**52:
                require_workable_size(pd.Series(columns[name]).iloc[rows], f"Column {name!r}")
            summaries[name] = numbers
    return Profile({name: summaries[name] for name in columns}, incomplete)


def too_many_levels(name: Hashable, levels: int, n_rows: int) -> InputError:
    return InputError(
        f"Column {name!r} has {levels:,} different labels in {n_rows:,} rows, like an identifier. "
        "Such a control becomes one indicator per label, so it may have no more labels than half "
        f"the rows, and {MOST_LEVELS:,} at most. Leave it out, group its labels, convert it to "
        f"numbers, or pass it as {option('cluster')}."
    )


def _categories(name: Hashable, column: pd.Series, incomplete: Bools) -> Categories:
    codes, levels = pd.factorize(column)
    if len(levels) > MOST_LEVELS:
        raise too_many_levels(name, len(levels), len(column))
    incomplete |= codes < 0
    missing, *counts = np.bincount(codes + 1, minlength=1).tolist()
    by_level = Counter(dict(zip(levels.tolist(), counts, strict=True)))
    return Categories(missing, by_level, declared_levels(column))


def _numbers(
    arrays: dict[Hashable, Floats], rows: Ints, incomplete: Bools, powered: Collection[Any]
) -> dict[Hashable, Numbers]:
    size = len(arrays)
    # Measuring from a column's first value keeps its digits, and makes a constant exactly zero.
    origin = np.array([_first_finite(values, rows) for values in arrays.values()])
    zeros = np.zeros(size)  # it leaves the values as they are, the missing ones too
    reader = Columns(list(arrays.values()), zeros, zeros + 1, zeros + np.nan, zeros.astype("i8"))
    blocks = spans(len(rows), max(256, _BLOCK_VALUES // size)) if len(rows) else []
    totals, lows, highs = np.zeros((4, size)), zeros + np.inf, zeros - np.inf
    for block in in_threads(partial(_survey, reader, origin, rows, incomplete), blocks):
        totals += block[:4]
        lows, highs = np.minimum(lows, block[4]), np.maximum(highs, block[5])
    summaries, by_column = {}, np.vstack([origin, totals, lows, highs]).T.tolist()
    for (name, values), found in zip(arrays.items(), by_column, strict=True):
        first, missing, infinite, total, squares, low, high = found
        if infinite:
            raise not_finite(f"Column {name!r}", int(infinite))
        if not math.isfinite(squares):
            raise InputError(f"Column {name!r} has values too large to square. Rescale it.")
        count = len(rows) - int(missing)
        shift = total / max(count, 1)
        distinct = _few_distinct(values[rows]) if name in powered else ()
        about_mean = max(squares - total * shift, 0.0)
        extremes = Extremes.of(values[rows]) if could_hold_codes(low, high) else Extremes(low, high)
        summaries[name] = Numbers(
            int(missing), count, first + shift, about_mean, distinct, extremes
        )
    return summaries


def _first_finite(values: Floats, rows: Ints) -> float:
    if len(rows) and math.isfinite(first := values.item(rows[0])):
        return first
    finite = values[rows][np.isfinite(values[rows])]
    return float(finite[0]) if len(finite) else 0.0


def _survey(reader: Columns, origin: Floats, rows: Ints, incomplete: Bools, span: slice) -> Floats:
    """For each column: its missing and its infinite values, and then what `survey` finds."""
    sums = np.vstack([np.zeros((2, len(origin))), reader.survey(rows[span], origin)])
    if len(flawed := np.flatnonzero(~np.isfinite(sums[2]))):
        with np.errstate(over="ignore"):
            z = reader.gather(flawed, rows[span]) - origin[flawed, None]
        missing = np.isnan(z)
        incomplete[span] |= missing.any(axis=0)
        sums[:2, flawed] = missing.sum(axis=1), np.isinf(z).sum(axis=1)
        z[~np.isfinite(z)] = 0
        with np.errstate(invalid="ignore", over="ignore"):
            sums[2:4, flawed] = z.sum(axis=1), np.einsum("ij,ij->i", z, z)
    return sums


def _few_distinct(values: Floats) -> tuple[float, ...]:
    seen = pd.unique(values[:1000])
    if len(seen) <= MOST_DISTINCT:
        seen = pd.unique(values)
    return tuple(np.sort(seen[~np.isnan(seen)])[:MOST_DISTINCT].tolist())
