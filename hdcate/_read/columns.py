"""What a column's cells mean: numbers, categories, dates, truth values or words."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._messages import named
from hdcate._read.dates import read_dates, read_durations
from hdcate._read.labels import read_labelled
from hdcate._read.number_columns import are_codes, merged_spellings, read_numbers
from hdcate._read.numbers import LARGEST_EXACT
from hdcate._read.options import Options
from hdcate._read.table import Column
from hdcate._read.text import YES_NO, Texts, cell_text, is_missing_word, one_spelling


def interpret(column: Column, options: Options) -> tuple[pd.Series, Mapping]:
    """The values, and for a labelled column the value that stands for each code."""
    name = column.name
    if column.labels:
        known = replace(column, values=without_codes(column, options.na_codes(name)))
        values, meanings = read_labelled(known, name in options.as_text, name in options.as_numbers)
        if meanings:
            return _narrowed(values), meanings
        column = replace(known, labels={})
    return _unlabelled(column, options), {}


def _unlabelled(column: Column, options: Options) -> pd.Series:
    name, codes = column.name, options.na_codes(column.name)
    as_text, as_numbers = name in options.as_text, name in options.as_numbers
    stored, values = column, without_codes(column, codes)
    column = replace(column, values=values)
    if isinstance(values.dtype, pd.CategoricalDtype) and not as_numbers:
        return values.cat.remove_unused_categories()
    if values.dtype.kind in "iuf" and not as_text:
        return _narrowed(values)
    if values.dtype.kind in "bmM" and not as_text:
        return _already_typed(column, as_numbers)

    written = Texts.of(stored if values.dtype.kind == "O" else column)
    texts = written.respelled([None if text in codes else text for text in written.distinct])
    if as_text or (not as_numbers and _are_declared_codes(written)):
        return texts.as_series()
    values = _from_text(texts, options)
    if values.dtype.kind == "O":
        return values
    # The code -99 also covers a text such as -99,0.
    numbers = _narrowed(without_codes(Column(name, values), codes))
    if values.dtype.kind in "if" and not as_numbers:
        numbers.attrs["spellings"] = merged_spellings(texts, numbers)
    return numbers


def _from_text(written: Texts, options: Options) -> pd.Series:
    texts = written.respelled([None if is_missing_word(t) else t for t in written.distinct])
    as_numbers = texts.column.name in options.as_numbers
    if not texts.distinct:
        return texts.expand(np.array([], dtype=float))
    words = [text.lower() for text in texts.distinct]
    if set(words) <= (YES_NO.keys() if as_numbers else {"true", "false"}):
        truths = texts.expand(np.array([YES_NO[word] for word in words], float))
        return truths if as_numbers else truths.astype("boolean" if truths.hasnans else bool)
    if not as_numbers and are_codes(texts):
        # The missing code 0 also covers 00000.
        missing = {code.lstrip("0") for code in options.na_codes(texts.column.name)}
        kept = [None if text.lstrip("0") in missing else text for text in texts.distinct]
        return texts.respelled(kept).as_series()
    if (numbers := read_numbers(texts, options)) is not None:
        return numbers
    if (dates := read_dates(texts, options)) is not None:
        return dates
    if (durations := read_durations(texts)) is not None:
        return durations
    return one_spelling(texts).as_series()


def _are_declared_codes(texts: Texts) -> bool:
    """Digits that a file with types stores as text, such as postcodes, are not amounts."""
    return (
        texts.column.origin.declares_types
        and bool(texts.distinct)
        and not texts.stored_numbers
        and all(re.fullmatch("[0-9]+", text) for text in texts.distinct)
    )


def without_codes(column: Column, codes: list[str]) -> pd.Series:
    """Blank the values that equal a missing code, or whose label does."""
    values = column.values
    if not codes and not column.labels:
        return values
    if values.dtype.kind == "M":
        days = [code for code in codes if re.fullmatch(r"\d{4}-\d\d-\d\d", code)]
        return values.mask(values.astype(str).str[:10].isin(days)) if days else values
    missing: list[object] = [c for c, label in column.labels.items() if cell_text(label) in codes]
    if values.dtype.kind == "O":
        missing += ["", *codes]
    for code in codes:
        with suppress(ValueError, FloatingPointError), np.errstate(over="raise"):
            # Stata's default type keeps 99.9 in single precision.
            missing += [float(code), float(np.float32(code))] if "." in code else [float(code)]
    return values if values.dtype.kind in "bm" else values.mask(values.isin(missing))


def _already_typed(column: Column, as_numbers: bool) -> pd.Series:
    values = column.values
    if as_numbers and values.dtype.kind != "b":
        raise InputError(
            f"Column {column.name!r} holds dates or times. Take it out of {named('as_numbers')}."
        )
    if values.dtype.kind == "M":
        in_utc = values.dt.tz_convert(None) if values.dt.tz else values
        return in_utc.dt.as_unit("us")
    return values.astype(np.int64) if as_numbers else values


def _narrowed(values: pd.Series) -> pd.Series:
    """Whole numbers as integers, since most formats cannot tell 3 from 3.0."""
    if values.dtype.kind != "f":
        return values
    array = values.to_numpy(dtype=float)
    # The first rows settle most columns without a pass over the rest.
    for part in (array[:100], array):
        if not ((np.abs(part) < LARGEST_EXACT) & (np.rint(part) == part)).all():
            return values.astype(float)
    return values.astype(np.int64)
