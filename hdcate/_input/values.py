"""What a column holds: numbers, dates or categories."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from hdcate._arrays import Floats
from hdcate._errors import InputError, counted, listing

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"date", "datetime", "datetime64"}
_DURATIONS = {"timedelta", "timedelta64"}
_DAY = pd.Timedelta(days=1)


def plain(column: pd.Series, name: Hashable) -> pd.Series:
    """Give a column of Python objects, or of an Arrow type, the dtype that its values have."""
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        column = pyarrow.array(column).to_pandas()
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind == "c":
        raise InputError(f"Column {name!r} holds complex numbers. Pass their real parts.")
    if column.dtype != object:
        return column
    kind = types.infer_dtype(column, skipna=True)
    if kind in _NUMBERS:
        return column.where(column.notna(), np.nan).astype(float)
    if kind in _DATES:
        return pd.to_datetime(column)
    if kind in _DURATIONS:
        return pd.to_timedelta(column)
    if kind == "boolean":
        return column.astype("boolean")
    if kind == "string":
        return column
    examples = {type(value): value for value in column.dropna()}
    raise InputError(
        f"Column {name!r} holds values such as {listing(map(repr, examples.values()))}. Make it "
        "all numbers or all text, with NaN or None where a value is missing."
    )


def is_categorical(column: pd.Series) -> bool:
    return column.dtype.kind not in "fiumM"


def as_numbers(column: pd.Series) -> Floats:
    """Floats, with NaN for missing. Dates and durations are in days. Floats are not copied."""
    if column.dtype in (np.float64, np.float32):
        return column.to_numpy()
    if column.dtype.kind == "M":
        column = column - pd.Timestamp("1970-01-01", tz="UTC" if column.dt.tz else None)
    if column.dtype.kind == "m":
        column = column / _DAY
    narrow = column.dtype.kind in "iu" and column.dtype.itemsize <= 2
    return column.to_numpy(dtype=np.float32 if narrow else np.float64, na_value=np.nan)


def finite_numbers(column: pd.Series, what: str) -> Floats:
    """A float64 copy of a column that has no missing values left."""
    if is_categorical(column) and column.dtype.kind != "b":
        shown = listing(map(repr, _words_first(column.drop_duplicates().head(10_000))), most=4)
        raise InputError(
            f"{what} must hold numbers, but it holds text or categories: {shown}. Convert it to "
            "numbers, such as 0 and 1 for a yes-or-no answer."
        )
    values = np.array(as_numbers(column), dtype=float)
    if not np.isfinite(values).all():
        raise not_finite(what, int((~np.isfinite(values)).sum()))
    return values


def not_finite(what: str, count: int) -> InputError:
    return InputError(
        f"{what} has {counted(count, 'infinite value')}. Correct them, or set them to NaN and "
        "choose missing=. A logarithm of zero or a division by zero is the usual cause."
    )


def ordered_levels(observed: Iterable[Any], declared: Iterable[Any] = ()) -> tuple[Any, ...]:
    """In the order that a categorical dtype declares, or else sorted."""
    rank = {level: position for position, level in enumerate(declared)}
    levels = [level.item() if isinstance(level, np.generic) else level for level in observed]
    return tuple(sorted(levels, key=lambda level: (rank.get(level, len(rank)), str(level))))


def declared_levels(column: pd.Series) -> tuple[Any, ...]:
    return tuple(column.cat.categories) if isinstance(column.dtype, pd.CategoricalDtype) else ()


def level_codes(column: pd.Series, levels: tuple[Any, ...]) -> Floats:
    """Each row's position among the levels, and −1 where it has none."""
    codes, found = pd.factorize(column)
    position = {level: code for code, level in enumerate(levels)}
    return np.array([*(position.get(level, -1) for level in found), -1], dtype=np.int32)[codes]


def refuse_numbers_as_text(name: Hashable, counts: dict[Any, int]) -> None:
    """One stray word must not turn a numeric column into categories."""
    words = [level for level in counts if not _reads_as_number(level)]
    numeric_rows = sum(counts.values()) - sum(counts[word] for word in words)
    if words and len(counts) > 2 * len(words) + 4 and numeric_rows > 0.5 * sum(counts.values()):
        raise InputError(
            f"Column {name!r} holds numbers as text, along with {listing(map(repr, words), 4)}. "
            "Convert it to numbers, with NaN for missing values. If its values really are "
            "labels, give it a categorical type."
        )


def _reads_as_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _words_first(values: pd.Series) -> list[Any]:
    return sorted(values.tolist(), key=_reads_as_number)
