"""Decide whether a column of text holds numbers, and with which decimal mark."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._messages import option
from hdcate._read.numbers import LARGEST_EXACT, PADDED, Number, parse_number
from hdcate._read.options import Options
from hdcate._read.text import Texts

# Such as <0.5, 12* and 3-: not numbers, but signs of a numeric column.
_NEARLY_A_NUMBER = re.compile(r"\W{0,3}\d[\d.,]*\W{0,2}")
_NUMBERED = re.compile(r"[0-9]+\.(0|[1-9][0-9]{0,3})")
_MARK_NAMES = {".": "point", ",": "comma"}


def are_codes(texts: Texts) -> bool:
    """Whether numbers would lose what the digits tell, as in 01234, or in 1.9, 1.10 and 1.11."""
    distinct, counts = texts.distinct, texts.counts()
    if any(padded := [bool(PADDED.fullmatch(text)) for text in distinct]):
        # One 007 among amounts such as 5 and 40 is an amount too.
        lengths = np.array([len(text) for text in distinct])
        return counts[lengths < lengths[padded].min()].sum() <= counts[padded].sum()
    if texts.stored_numbers or not all(map(_NUMBERED.fullmatch, distinct)):
        return False
    return {int(text.partition(".")[2]) for text in distinct} >= set(range(1, 11))


def merged_spellings(texts: Texts, numbers: pd.Series) -> list[str]:
    """Two texts that gave one number, such as 2.5 and 2.50. In labels they may differ."""
    rows = np.unique(texts.codes, return_index=True)[1]
    values = numbers.iloc[rows].dropna()
    twins = values.index[values.isin(values[values.duplicated()].head(1))]
    return [texts.distinct[texts.codes[row]] for row in twins]


def read_numbers(texts: Texts, options: Options) -> pd.Series | None:
    """The column as numbers, or None if it is a column of words."""
    stored, forced = texts.stored_numbers, texts.column.name in options.as_numbers
    parsed = [
        Number(dict.fromkeys(".,", stored[text])) if text in stored else parse_number(text, forced)
        for text in texts.distinct
    ]
    if not forced and not _mostly_numbers(texts, parsed):
        return None
    numbers = list(filter(None, parsed))
    if len(numbers) < len(parsed):
        raise texts.stray(parsed.index(None), "numbers")
    _check_units(texts, numbers)
    mark = _decimal_mark(texts, numbers, options.decimal)
    values = [number.values[mark] for number in numbers]
    if all(isinstance(value, int) for value in values):
        largest = max(map(abs, values))
        if largest < 2**63 and texts.codes.min() >= 0:
            return texts.expand(np.array(values, dtype=np.int64))
        if largest >= LARGEST_EXACT and not forced:
            # Long identifiers, which floats would merge.
            return texts.as_series()
    return texts.expand(np.array(values, dtype=float))


def _mostly_numbers(texts: Texts, parsed: list[Number | None]) -> bool:
    # Brackets around every value are no minus signs.
    pairs = list(zip(parsed, texts.distinct, strict=True))
    if not any(number and text[0] != "(" for number, text in pairs):
        return False
    numeric = np.array([bool(number or _NEARLY_A_NUMBER.fullmatch(text)) for number, text in pairs])
    counts = texts.counts()
    # By distinct values too, since one word such as 'refused' can fill most rows.
    return counts[numeric].sum() >= counts.sum() / 2 or numeric.mean() >= 0.5


def _check_units(texts: Texts, numbers: list[Number]) -> None:
    """Refuse mixed units. One currency may be left off some values, but a per cent sign not."""
    units = Counter(number.unit for number in numbers)
    if "%" not in units:
        del units[""]
    if len(units) > 1:
        usual = units.most_common(1)[0][0]
        odd = next(i for i, n in enumerate(numbers) if n.unit != usual and n.unit in units)
        raise texts.stray(odd, f"numbers in {usual}" if usual else "plain numbers")


def _decimal_mark(texts: Texts, numbers: list[Number], given: str | None) -> str:
    misfits = {mark: [i for i, n in enumerate(numbers) if mark not in n.values] for mark in ".,"}
    if given or all(misfits.values()):
        mark = given or min(".,", key=lambda mark: len(misfits[mark]))
        if misfits[mark]:
            raise texts.stray(misfits[mark][0], f"numbers with a decimal {_MARK_NAMES[mark]}")
        return mark
    if any(misfits.values()):
        return "," if misfits["."] else "."
    doubtful = next((i for i, n in enumerate(numbers) if n.values["."] != n.values[","]), None)
    if doubtful is None or texts.column.origin.decimal:
        return texts.column.origin.decimal or "."
    values = numbers[doubtful].values
    raise InputError(
        f"{texts.holds(doubtful)}, which could be {values['.']} or {values[',']}. Pass "
        f"{option('decimal', '.')} for the first, or {option('decimal', ',')} for the second."
    )
