"""A column of text, reduced to its distinct values so that each is judged once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._messages import option
from hdcate._read.options import number_text, tidy
from hdcate._read.table import Column

MISSING_WORDS = (
    *("", ".", "..", "NA", "N/A", "n/a", "n.a.", "NaN", "nan", "NULL", "null", "<NA>"),
    *("#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"),
    # Stata's and SAS's extended missing values.
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),
)
_MISSING_FOLDED = {word.casefold() for word in MISSING_WORDS}
YES_NO = {"no": 0, "yes": 1, "false": 0, "true": 1}
_ANSWERS = {"yes", "no", "y", "n"}


def is_missing_word(text: str) -> bool:
    return text.casefold() in _MISSING_FOLDED


def cell_text(cell: Any) -> str:
    """Any cell as tidy text. Hive and Impala store text as plain bytes."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="backslashreplace")
    return number_text(cell) if isinstance(cell, float) else tidy(str(cell))


@dataclass(frozen=True)
class Texts:
    """A factorised column of text: row i holds distinct[codes[i]], or is missing at code -1."""

    column: Column
    distinct: list[str]
    codes: np.ndarray
    # The cells of a mixed column that the file stores as numbers, by their text.
    stored_numbers: dict[str, float]

    @classmethod
    def of(cls, column: Column) -> Self:
        values = column.values
        if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            if any(isinstance(cell, list | dict | np.ndarray) for cell in values):
                raise InputError(f"Column {column.name!r} holds lists. Read other columns only.")
            # True equals 1, and the two must not be counted as one value.
            cells = [str(cell) if isinstance(cell, bool) else cell for cell in values]
            values = pd.Series(cells, dtype=object)
        codes, uniques = pd.factorize(values)
        cells = uniques.tolist()
        stored = {cell_text(cell): cell for cell in cells if isinstance(cell, int | float)}
        return cls(column, [], codes, stored).respelled([cell_text(c) or None for c in cells])

    def respelled(self, spellings: Sequence[str | None]) -> Self:
        """Replace each distinct value. Equal spellings merge, and None is missing."""
        recode, merged = pd.factorize(np.array(spellings, dtype=object))
        codes = np.append(recode, -1)[self.codes]
        return type(self)(self.column, merged.tolist(), codes, self.stored_numbers)

    def counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=len(self.distinct) + 1)[1:]

    def expand(self, values: Any) -> pd.Series:
        """The column, given an array with a value for each distinct text."""
        return pd.Series(pd.api.extensions.take(values, self.codes, allow_fill=True))

    def as_series(self) -> pd.Series:
        return self.expand(np.array(self.distinct, dtype=object))

    def holds(self, index: int) -> str:
        return self.column.holds(self.distinct[index], self.codes == index)

    def stray(self, index: int, expected: str) -> InputError:
        """The refusal of a value that is unlike the rest of its column."""
        name, origin = self.column.name, self.column.origin
        row = int((self.codes == index).argmax())
        advice = ""
        if row < 5 and not origin.declares_types:
            advice = (
                f" If that {origin.unit} holds units, delete it. If it holds the column names, "
                f"pass {option('header', origin.number(row))}."
            )
        return InputError(
            f"{self.holds(index)}, among {expected}. Correct it, or read it as missing with "
            f"{option('na_values', {name: [self.distinct[index]]})}, or keep the column as text "
            f"with {option('as_text', [name])}.{advice}"
        )


def one_spelling(texts: Texts) -> Texts:
    """Merge male, Male and MALE into the commonest of them, and Yes and YES into yes."""
    groups = defaultdict(list)
    for text, count in zip(texts.distinct, texts.counts(), strict=True):
        groups[_case_group(text)].append((count, text))
    if len(groups) == len(texts.distinct) or has_random_case(texts.distinct):
        return texts
    commonest = {key: key if key in _ANSWERS else max(group)[1] for key, group in groups.items()}
    return texts.respelled([commonest[_case_group(text)] for text in texts.distinct])


def _case_group(text: str) -> str:
    """The key that a word's variants in case share. Genotypes (Aa, AA) and ids keep their own."""
    lower = text.lower()
    is_word = len(text) > 2 and not any(map(str.isdigit, text))
    return lower if lower in _ANSWERS or (is_word and has_usual_case(text)) else text


def has_usual_case(text: str) -> bool:
    return text in (text.lower(), text.upper(), text.title(), text.capitalize())


def has_random_case(labels: Sequence[str]) -> bool:
    """Whether many labels mix case as ids such as x7Kq do. Among those, abc and ABC are two."""
    odd = sum(" " not in label and not has_usual_case(label) for label in labels)
    return odd > max(10, len(labels) / 10)
