"""A labelled column has codes and labels, and neither may be taken for the other unnoticed."""

import json
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from hdcate._errors import InputError
from hdcate._messages import option
from hdcate._read.table import Column
from hdcate._read.text import YES_NO, cell_text

_CODES, _VARIABLES, _READING = "hdcate_codes", "hdcate_labels", "hdcate_reading"
# A scale from 0 to 10 may have words at its ends alone.
_LONGEST_SCALE = 11
_OWN_NUMBER = re.compile(
    r"(?i)[<>≤≥=]* ?(-?[\d.]+)"
    r"(?: ?\+| (?:years?|old|or|and|more|older|over|above|less|younger|under|fewer))*"
)


def read_labelled(column: Column, as_text: bool, as_numbers: bool) -> tuple[pd.Series, Mapping]:
    """The values, and the file's code for each value that now stands in a code's place."""
    values = column.values
    codes = sorted(values.dropna().unique().tolist())
    labels = {code: text for code in codes if (text := cell_text(column.labels.get(code, "")))}
    if as_numbers:
        meanings = _numbers_meant(column, codes, labels)
        return (values.map(meanings) if meanings else values), meanings
    if values.dtype.kind in "iuf" and not as_text:
        # An age labelled '18', '19' and so on up to '90+' is a number.
        words = {code: text for code, text in labels.items() if not _is_own_number(code, text)}
        if len(labels) < len(codes) or len(codes) > max(_LONGEST_SCALE, 2 * len(words)):
            if words:
                raise _among_numbers(column, words)
            return values, {}
    if not labels:
        return values, {}
    texts = {code: labels.get(code) or cell_text(code) for code in codes}
    uses = Counter(texts.values())
    names = {
        c: text if uses[text] == 1 else f"{text} ({cell_text(c)})" for c, text in texts.items()
    }
    return values.map(names).astype(pd.CategoricalDtype(list(names.values()))), names


def _numbers_meant(column: Column, codes: list[Any], labels: dict[Any, str]) -> dict[Any, Any]:
    """What the labels say, where they are numbers or answers. Otherwise the codes stand."""
    answers = {c: YES_NO[text.lower()] for c, text in labels.items() if text.lower() in YES_NO}
    numerals = {c: float(t) for c, t in labels.items() if re.fullmatch(r"-?\d+(\.\d+)?", t)}
    for meanings in (answers, numerals):
        if len(meanings) == len(codes):
            return meanings
    if list(answers.values()) == [1, 0]:
        # With 1 for yes, 2 for no and 9 for a refusal, the codes would turn the effect round.
        yes, no = answers
        if others := [cell_text(code) for code in codes if not yes <= code <= no]:
            raise InputError(
                f"Column {column.name!r} has codes beside {labels[yes]!r} and {labels[no]!r}. Read "
                f"them as missing with {option('na_values', {column.name: others[:8]})}."
            )
    return {}


def _is_own_number(code: float, label: str) -> bool:
    match = _OWN_NUMBER.fullmatch(label)
    return match is not None and re.sub(r"^0+(?=\d)|\.0+$", "", match[1]) == cell_text(code)


def _among_numbers(column: Column, labels: dict[Any, str]) -> InputError:
    """The refusal of a labelled code among numbers: age 99 may be 'refused' or 'very old'."""
    name, (code, label) = column.name, next(iter(labels.items()))
    codes = [cell_text(code) for code in labels][:8]
    return InputError(
        f"{column.holds(codes[0], (column.values == code).to_numpy())}, labelled {label!r}, among "
        f"plain numbers. If labelled values are missing, pass "
        f"{option('na_values', {name: codes})}. Otherwise keep the numbers with "
        f"{option('as_numbers', [name])}, or read categories with {option('as_text', [name])}."
    )


def keep_codes(frame: pd.DataFrame, values_by_code: Mapping[str, Mapping[Any, Any]]) -> None:
    """Store the codes in the frame's attrs, as one string since pandas copies attrs in depth."""
    codes = {
        name: {cell_text(value): cell_text(code) for code, value in values.items()}
        for name, values in values_by_code.items()
        if 0 < len(values) <= _LONGEST_SCALE
    }
    if codes:
        frame.attrs[_CODES] = json.dumps(codes)


def keep_variable_labels(frame: pd.DataFrame, labels: Mapping[str, str]) -> None:
    if present := {
        name: text.strip() for name, text in labels.items() if name in frame and text.strip()
    }:
        frame.attrs[_VARIABLES] = json.dumps(present)


def variable_labels(data: Any) -> dict[str, str]:
    """What the file that a table was read from calls its columns."""
    return json.loads(data.attrs.get(_VARIABLES, "{}")) if isinstance(data, pd.DataFrame) else {}


def codes_of(column: pd.Series, name: Hashable, values: list[Any]) -> list[str]:
    """The code that each value had in its file. Empty unless all of them had one."""
    known = json.loads(column.attrs.get(_CODES, "{}")).get(name, {})
    codes = [known.get(cell_text(value)) for value in values]
    return [] if None in codes else codes


class Reading(NamedTuple):
    """What the checks of a fit need to know of how a file's numbers were read."""

    as_numbers: Sequence[str] = ()  # the user vouches for these columns
    spellings: Mapping[Any, list[str]] = {}  # by column, texts that became one number


def keep_reading(frame: pd.DataFrame, reading: Reading) -> None:
    if any(reading):
        frame.attrs[_READING] = json.dumps(reading)


def reading_of(frame: pd.DataFrame) -> Reading:
    return Reading(*json.loads(frame.attrs.get(_READING, "[]")))
