"""The reader's options: their checks."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from hdcate._errors import InputError
from hdcate._messages import given, named
from hdcate._options import as_list, choice, is_number, whole_number

Code = str | float

_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the caller said about a file. None leaves the choice to the reader."""

    table: str | None = None
    header: int | None = None
    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    first_year: int | None = None
    na_everywhere: list[str]
    na_by_column: dict[str, list[str]]
    as_text: list[str]
    as_numbers: list[str]

    @classmethod
    def checked(cls, na_values: Any = None, **typed: Any) -> Self:
        """Options from the keyword arguments of `read`."""
        lists: dict[str, Any] = {
            name: names_in(name, typed.pop(name, None)) for name in ("as_text", "as_numbers")
        }
        for name in set(lists["as_text"]) & set(lists["as_numbers"]):
            raise InputError(
                f"Column {name!r} is in both {named('as_text')} and {named('as_numbers')}. "
                "Choose one."
            )
        by_column = na_values if isinstance(na_values, Mapping) else {}
        values = {name: _CHECKS[name](value) for name, value in typed.items() if value is not None}
        return cls(
            na_everywhere=[] if isinstance(na_values, Mapping) else _codes(na_values),
            na_by_column={tidy(str(name)): _codes(codes) for name, codes in by_column.items()},
            **values,
            **lists,
        )

    def na_codes(self, column: str) -> list[str]:
        """The caller's missing codes for one column, as text."""
        return self.na_everywhere + self.na_by_column.get(column, [])


def tidy(text: str) -> str:
    """Text without the differences that nobody sees: spacing, and how accents are stored."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split())


def names_in(option: str, given: object) -> list[str]:
    """The distinct column names in an option that takes one or several."""
    names = [] if given is None else as_list(given)
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"{option} takes column names, not {name!r}.")
    return list(dict.fromkeys(map(tidy, names)))


def number_text(number: float) -> str:
    """The shortest exact spelling of a number, with no '.0'."""
    return str(number).removesuffix(".0")


def _codes(given: object) -> list[str]:
    codes = [] if given is None else as_list(given)
    for code in codes:
        if not isinstance(code, str) and not is_number(code):
            raise InputError(f"na_values takes text or numbers, not {code!r}.")
    return [tidy(code) if isinstance(code, str) else number_text(code) for code in codes]


def _table(name: object) -> str:
    if not isinstance(name, str):
        raise InputError(f"table must be a name, not {name!r}.")
    return name


def _encoding(name: Any) -> str:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{given('encoding', name)} is unknown. Give one such as 'utf-8'."
        ) from None
    return name


def _delimiter(given: object) -> str:
    mark = _DELIMITER_WORDS.get(given, given) if isinstance(given, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(
            f"{named('delimiter')} must be one punctuation mark, 'tab' or 'space', not {given!r}."
        )
    return mark


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "table": _table,
    "header": lambda line: whole_number("header", line, 1),
    "delimiter": _delimiter,
    "encoding": _encoding,
    "decimal": lambda mark: choice("decimal", mark, (".", ",")),
    "date_order": lambda order: choice("date_order", order, ("dmy", "mdy")),
    "first_year": lambda year: whole_number("first_year", year, 1700, 2100),
}
