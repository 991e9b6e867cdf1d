"""What a column holds: numbers, dates or categories."""

import re
import sys
from collections.abc import Hashable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from hdcate._arrays import Floats, Ints
from hdcate._errors import HdcateWarning, InputError, counted, listing
from hdcate._input.table import from_arrow
from hdcate._messages import option, phrase, shown
from hdcate._read.dates import parse_date
from hdcate._read.labels import codes_of
from hdcate._read.numbers import PADDED, is_number, parse_number
from hdcate._read.text import YES_NO

Column: TypeAlias = pd.Series | Floats  # an array holds float64

_NUMBERS = {"floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"date", "datetime", "datetime64"}
_DURATIONS = {"timedelta", "timedelta64"}
# Within these sizes, sums of squares neither overflow nor vanish.
SMALLEST, LARGEST = 1e-120, 1e120
_FEW_LABELS = 10
MAKE_CATEGORICAL = phrase("give it a categorical type", shell="pass it to --categorical")


def plain(column: pd.Series, name: Hashable) -> pd.Series:
    """Give a column of Python objects, or of an Arrow type, the dtype that its values have."""
    if column.dtype == np.float64:
        return column
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        column = from_arrow(pyarrow.array(column))
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.Float32Dtype | pd.Float64Dtype):
        # Before pandas 3, the NaN of 0/0 in such a column does not count as missing.
        values = column.to_numpy(column.dtype.numpy_dtype, na_value=np.nan)
        return pd.Series(values, column.index, name=column.name)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pd.IntervalDtype):
        return column.astype("category")
    if column.dtype.kind == "c":
        raise InputError(f"Column {name!r} holds complex numbers. Pass their real parts.")
    if column.dtype.kind == "S":
        column = column.astype(object)
    if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
        return column.astype(column.dtype.newbyteorder("="))
    return _from_objects(column, name) if column.dtype == object else column


def _from_objects(column: pd.Series, name: Hashable) -> pd.Series:
    kind = types.infer_dtype(column, skipna=True)
    if kind in ("integer", "integer-na"):
        return _integers(column, name)
    if kind == "decimal" and all(_is_whole(number) for number in column.dropna()):
        whole = [None if pd.isna(number) else int(number) for number in column]
        return _integers(pd.Series(whole, column.index, object), name)
    if kind in _NUMBERS:
        return _floats(column, name)
    if kind in _DATES:
        return _dates(column, name)
    if kind in _DURATIONS:
        return pd.to_timedelta(column)
    if kind == "string":
        return column
    if kind == "bytes":
        return column.str.decode("utf-8", errors="backslashreplace")
    examples = {type(value): value for value in column.dropna()}
    if all(isinstance(value, bool | np.bool_) for value in examples.values()):
        return column.astype("boolean")
    if all(isinstance(value, Real | Decimal | np.bool_) for value in examples.values()):
        return _floats(column, name)
    raise InputError(
        f"Column {name!r} holds values such as {listing(map(shown, examples.values()))}. Make it "
        "all numbers or all text, with NaN or None where a value is missing."
    )


def _is_whole(number: Decimal) -> bool:
    return number.is_finite() and number == number.to_integral_value()


def _integers(column: pd.Series, name: Hashable) -> pd.Series:
    """Exact where possible, since floats would merge long identifiers."""
    known = column.dropna()
    for dtype, holder in (("Int64", np.iinfo(np.int64)), ("UInt64", np.iinfo(np.uint64))):
        if holder.min <= known.min() and known.max() <= holder.max:
            values = column.to_numpy(na_value=0).astype(dtype.lower())
            return pd.Series(pd.arrays.IntegerArray(values, column.isna().to_numpy()), column.index)
    floats = _floats(column, name)
    if floats.nunique() < known.nunique():
        raise _too_many_digits(f"Column {name!r}")
    return floats


def _floats(column: pd.Series, name: Hashable) -> pd.Series:
    try:
        return column.where(column.notna(), np.nan).astype(float)
    except OverflowError:
        raise _too_many_digits(f"Column {name!r}") from None


def _dates(column: pd.Series, name: Hashable) -> pd.Series:
    zones = {str(getattr(moment, "tzinfo", None)) for moment in column.dropna()}
    if len(zones) > 1 and "None" in zones:
        raise InputError(
            f"Column {name!r} has dates both with and without a time zone. Give all of them one."
        )
    try:
        if zones == {"None"}:
            return column.astype("datetime64[us]")  # nanoseconds end in 2262
        return pd.to_datetime(column, utc=len(zones) > 1)
    except ValueError as error:
        raise InputError(f"Column {name!r} has a date that pandas cannot hold: {error}.") from None


def _too_many_digits(what: str) -> InputError:
    return InputError(
        f"{what} holds whole numbers with more digits than a float can tell apart. Subtract "
        "their minimum, or convert them to text if they are labels."
    )


def require_workable_size(column: pd.Series, what: str) -> None:
    """Refuse numbers whose differences would be lost in floating point."""
    if column.dtype.kind not in "fiu":
        return
    known = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.dropna().to_numpy()
    if not len(known):
        return
    exact = float if column.dtype.kind == "f" else int
    low, high = exact(np.fmin.reduce(known)), exact(np.fmax.reduce(known))
    size = max(-low, high)
    if exact is int and size > 2**53 and 0 < high - low < size * 1e-10:
        raise _too_many_digits(what)
    if low < high and not SMALLEST < size < LARGEST:
        raise InputError(
            f"{what} has values of size {size:.0e}, outside the limits of {SMALLEST:.0e} and "
            f"{LARGEST:.0e}. Rescale it."
        )


def is_categorical(column: Column) -> bool:
    return column.dtype.kind not in "fiumM"


def as_numbers(column: Column) -> Floats:
    """Floats, with NaN for missing. Dates and durations are in days. Floats are not copied."""
    if isinstance(column, np.ndarray):
        return column
    if column.dtype in (np.float64, np.float32):
        return column.to_numpy()
    if column.dtype.kind == "M":
        # By the local clock, so that a day stays a whole day in summer time.
        column = column.dt.tz_localize(None) - np.datetime64(0, "s")
    if column.dtype.kind == "m":
        # Before pandas 3, dividing by a Timedelta overflows for dates past 2262.
        return column.to_numpy() / np.timedelta64(1, "D")
    narrow = column.dtype.kind in "iu" and column.dtype.itemsize <= 2
    return column.to_numpy(dtype=np.float32 if narrow else np.float64, na_value=np.nan)


def finite_numbers(column: pd.Series, what: str) -> Floats:
    """A float64 copy of a column that has no missing values left. Yes is 1, and no is 0."""
    if is_categorical(column) and column.dtype.kind != "b":
        codes, distinct = pd.factorize(column)
        answers = [YES_NO.get(str(value).strip().lower()) for value in distinct[:100]]
        if None in answers or len(distinct) > len(answers):
            raise _not_numbers(column, distinct[:10_000].tolist(), what)
        return np.array(answers, dtype=float)[codes]
    values = np.array(as_numbers(column), dtype=float)
    if not np.isfinite(values).all():
        raise not_finite(what, int((~np.isfinite(values)).sum()))
    require_workable_size(column, what)
    return values


def _not_numbers(column: pd.Series, values: list[Any], what: str) -> InputError:
    labels = with_codes(column, column.name, sorted(values, key=_reads_as_number))
    how = phrase(
        "such as 0 and 1 for a yes-or-no answer",
        shell="or pass it to --as-numbers if it holds numbers with units or value labels",
    )
    caution = ""
    if codes := codes_of(column, column.name, values):
        highest = max(zip(codes, values, strict=True), key=lambda pair: _sort_key(pair[0]))[1]
        caution = (
            f" With the codes as numbers, a positive effect is a move towards {shown(highest)}. "
            f"Codes for no answer belong in {option('na_values')}."
        )
    return InputError(
        f"{what} must hold numbers, or yes and no, but it holds {listing(labels, most=4)}. "
        f"Convert it to numbers, {how}.{caution}"
    )


def with_codes(column: pd.Series, name: Hashable, values: list[Any]) -> list[str]:
    """Values for a message, each with the code that it had in its file."""
    codes = [f" (code {code})" for code in codes_of(column, name, values)] or [""] * len(values)
    return [shown(value) + code for value, code in zip(values, codes, strict=True)]


def not_finite(what: str, count: int) -> InputError:
    mark = phrase("set them to NaN", shell="mark them with --na-values")
    return InputError(
        f"{what} has {counted(count, 'infinite value')}. Correct them, or {mark} and choose "
        f"{option('missing')}. A logarithm of zero or a division by zero is the usual cause."
    )


def ordered_levels(observed: Iterable[Any], declared: Iterable[Any] = ()) -> tuple[Any, ...]:
    """In the order that a categorical dtype declares, or else sorted."""
    rank = {level: position for position, level in enumerate(declared)}
    levels = [level.item() if isinstance(level, np.generic) else level for level in observed]
    return tuple(sorted(levels, key=lambda level: (rank.get(level, len(rank)), _sort_key(level))))


def _sort_key(level: Any) -> tuple[int, str]:
    """'9' comes before '10'."""
    text = str(level)
    return len(text) if text.isdecimal() else sys.maxsize, text


def declared_levels(column: pd.Series) -> tuple[Any, ...]:
    return tuple(column.cat.categories) if isinstance(column.dtype, pd.CategoricalDtype) else ()


def level_codes(column: Column, levels: tuple[Any, ...]) -> Floats:
    """Each row's position among the levels, and −1 where it has none."""
    codes, distinct = pd.factorize(column)
    position = {level: code for code, level in enumerate(levels)}
    return np.array([*(position.get(level, -1) for level in distinct), -1], dtype=np.int32)[codes]


def refuse_numbers_as_text(name: Hashable, counts: dict[Any, int]) -> None:
    """A stray word or a decimal comma must not turn a numeric column into categories.

    Digits alone may be codes, such as postcodes, and stay labels.
    """
    words = [level for level in counts if not _reads_as_number(level)]
    numeric_rows = sum(counts.values()) - sum(counts[word] for word in words)
    if words and any(PADDED.fullmatch(str(level)) for level in counts):
        return
    if words and len(counts) > 2 * len(words) + 4 and numeric_rows > 0.5 * sum(counts.values()):
        sign = f"along with {listing(map(shown, words), 4)}"
    elif not words and len(counts) > _FEW_LABELS:
        measured = [level for level in counts if not str(level).strip().isdecimal()]
        if not measured:
            return
        sign = f"such as {listing(map(shown, measured[:3]))}"
    else:
        return
    raise InputError(
        f"Column {name!r} holds numbers as text, {sign}. Convert it to numbers, with NaN for "
        f"missing values. If its values really are labels, {MAKE_CATEGORICAL}."
    )


def text_warning(name: Hashable, counts: dict[Any, int], is_by: bool) -> HdcateWarning | None:
    """For text that becomes groups or indicators, though it may be meant as numbers or dates."""
    texts = [level for level in counts if isinstance(level, str)]
    dates = [text for text in texts if is_by and parse_date(text)]
    numbers = [text for text in texts if len(texts) > _FEW_LABELS and _is_measurement(text)]
    for kind, alike in (("dates", dates), ("numbers", numbers)):
        are_codes = kind == "numbers" and any(map(PADDED.fullmatch, alike))
        if 2 * sum(counts[text] for text in alike) > sum(counts.values()) and not are_codes:
            flag = f"pass it to --as-{kind}" if kind == "numbers" else "save it as dates"
            return HdcateWarning(
                f"Column {name!r} holds {kind} as text, such as {shown(alike[0])}, so each of its "
                f"{len(counts):,} values is a group of its own. For {kind}, "
                f"{phrase('convert it', shell=flag)}. If they are labels, {MAKE_CATEGORICAL}."
            )
    return None


def _is_measurement(text: str) -> bool:
    """Such as '12 kg' and 'Tk 1,200', but not 'Site 12'."""
    is_name = text[:1].isalpha() and not re.search(r"\d[.,]\d{2}|^\w{1,3}\.? \d{3}", text)
    return not is_name and parse_number(text.strip(), any_unit=True) is not None


def _reads_as_number(value: Any) -> bool:
    return isinstance(value, str) and is_number(value.strip())


def at_rows(column: pd.Series, rows: Ints) -> pd.Series:
    return column if len(rows) == len(column) else column.iloc[rows]
