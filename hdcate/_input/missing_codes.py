"""Refuse a heap of rows at a code such as -99 or 999, far from a column's other values."""

import re
import shlex
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._errors import InputError, counted, in_words
from hdcate._messages import option, phrase

_NINES = [10**digits - 1 for digits in range(2, 11)]
# For each code, the gap that sets it apart, as a multiple of the range of the other values.
_LONG = {
    **{code: 2.0 for n in _NINES for code in (n - 1, n - 2, n // 9 * 8, n // 9 * 7)},
    **{nines + cents: 0.5 for nines in _NINES for cents in (0, 0.9, 0.99)},
}
_GAPS = {
    **dict.fromkeys((*range(-9, 0), 8, 9), 0.7),
    **_LONG,
    **{-code: gap for code, gap in _LONG.items()},
}
# Stata's default type holds 99.9 in single precision.
_CODE_OF = {float(np.float32(c)): c for c in _GAPS if abs(c) < 1e4} | {float(c): c for c in _GAPS}
_FEWEST_IN_HEAP = 3
# A step of one or two, as from 0 to -1, is usual in any scale.
_WIDEST_STEP = 2
# At this many times the range away, one row of a long code is enough.
_UNMISTAKABLE = 5


@dataclass(slots=True)
class Extremes:
    """The rows at each value that could be a code, and the range of the rest. They add up."""

    low: float = np.inf
    high: float = -np.inf
    codes: Mapping[float, int] = field(default_factory=dict)

    @staticmethod
    def of(values: Floats) -> "Extremes":
        low = float(np.fmin.reduce(values, initial=np.inf))
        high = float(np.fmax.reduce(values, initial=-np.inf))
        if not could_hold_codes(low, high):
            return Extremes(low, high)
        counts = pd.Series(values, dtype=float).value_counts(sort=False)
        is_code = counts.index.isin(list(_CODE_OF))
        codes = Counter({_CODE_OF[value]: count for value, count in counts[is_code].items()})
        return replace(Extremes.of(counts.index[~is_code].to_numpy()), codes=codes)

    def __add__(self, other: "Extremes") -> "Extremes":
        codes = Counter(self.codes) + Counter(other.codes)
        return Extremes(min(self.low, other.low), max(self.high, other.high), codes)


def could_hold_codes(low: float, high: float) -> bool:
    """Whether a column's range ends in a usual missing code. One from -1 to 1 does not count."""
    return (low in _CODE_OF or high in _CODE_OF) and not (low == -1 and -1 < high <= 1)


def refuse_codes(name: Hashable, extremes: Extremes, streamed: bool) -> None:
    if not extremes.codes:
        return
    # With one other value the column is an indicator, and prices end in 9 throughout.
    are_prices = all(
        re.fullmatch(r"\d+9|\d+\.99", f"{end:g}") for end in (extremes.low, extremes.high)
    )
    if extremes.low >= extremes.high or are_prices:
        return
    if not (codes := sorted(_far_codes(extremes, -1) + _far_codes(extremes, 1))):
        return
    drop = phrase("set it to NaN", shell="make it null in the files", r="set it to NA")
    keep = f"write it as {codes[0] * (1 + 1e-5):.12g}"
    if not streamed:
        either = phrase(
            "set it to NaN or read the file with", shell="pass", r="set it to NA or read it with"
        )
        drop = f"{either} {option('na_values', {str(name): codes})}"
        keep = phrase(
            f"{keep} or read the file with as_numbers={[name]}",
            shell=f"pass {shlex.join(['--as-numbers', str(name)])}",
            r=keep,
        )
    n_rows = sum(extremes.codes[code] for code in codes)
    raise InputError(
        f"Column {name!r} holds {in_words(codes)} in "
        f"{counted(n_rows, 'row')}, far from its other values, "
        f"like a code for no answer. If it is one, {drop}, and choose {option('missing')}. If it "
        f"is a real value, {keep}."
    )


def _far_codes(extremes: Extremes, side: int) -> list[float]:
    """Going outwards on one side, the codes past the first wide gap."""
    edge, far_end = (extremes.high, extremes.low)[::side]
    start = max(edge * side, 0)
    beyond = sorted((code for code in extremes.codes if code * side > start), reverse=side < 0)
    for position, code in enumerate(beyond):
        gap, span = abs(code - edge), abs(edge - far_end)
        # Nothing else is negative, as among incomes or ages.
        is_alien = edge >= 0 and (code <= -7 or code == -1)
        is_far = gap > max(_WIDEST_STEP, abs(code) / 10) and (is_alien or gap > _GAPS[code] * span)
        is_far &= beyond[position:] != [8]  # a code only beside 9
        is_heap = sum(extremes.codes[outer] for outer in beyond[position:]) >= _FEWEST_IN_HEAP
        if is_far and (is_heap or (not -99 < code < 999 and gap > _UNMISTAKABLE * span)):
            return beyond[position:]
        edge = code
    return []
