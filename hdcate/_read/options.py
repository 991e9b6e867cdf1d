"""The reader's options: their checks, and how a message spells them."""

import json
import shlex
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

from hdcate._errors import InputError

Code = str | float

_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}
_CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy")}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the caller said about a file. None leaves the choice to the reader."""

    table: str | None = None
    header: int | None = None
    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    na_everywhere: list[str]
    na_by_column: dict[str, list[str]]
    as_text: list[str]
    as_numbers: list[str]

    @classmethod
    def checked(
        cls,
        *,
        header: object = None,
        delimiter: object = None,
        na_values: object = None,
        as_text: object = None,
        as_numbers: object = None,
        **plain: Any,
    ) -> Self:
        """Options from the keyword arguments of `read`."""
        by_column = na_values if isinstance(na_values, Mapping) else {}
        options = cls(
            header=None if header is None else _line_number(header),
            delimiter=None if delimiter is None else _delimiter(delimiter),
            na_everywhere=[] if isinstance(na_values, Mapping) else _codes(na_values),
            na_by_column={tidy(str(name)): _codes(codes) for name, codes in by_column.items()},
            as_text=names_in("as_text", as_text),
            as_numbers=names_in("as_numbers", as_numbers),
            **plain,
        )
        options._check()
        return options

    def na_codes(self, column: str) -> list[str]:
        """The caller's missing codes for one column, as text."""
        return self.na_everywhere + self.na_by_column.get(column, [])

    def _check(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise InputError(f"{name} must be {choices[0]!r} or {choices[1]!r}, not {value!r}.")
        if not isinstance(self.table, str | None):
            raise InputError(f"table must be a name, not {self.table!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"encoding={self.encoding!r} is unknown. Give one such as 'utf-8' or 'cp1252'."
                ) from None
        for name in self.as_text:
            if name in self.as_numbers:
                raise InputError(f"Column {name!r} is in both as_text and as_numbers. Choose one.")


def setting(name: str, value: str | int | list[str] | dict[str, list[str]]) -> str:
    """An option as both Python and the command line spell it: decimal="," (--decimal ,)."""
    if isinstance(value, dict):
        words = [f"{column}={code}" for column, codes in value.items() for code in codes]
    else:
        words = value if isinstance(value, list) else [str(value)]
    flag = "--" + name.replace("_", "-")
    return f"{name}={json.dumps(value, ensure_ascii=False)} ({flag} {shlex.join(words)})"


def tidy(text: str) -> str:
    """Text without the differences that nobody sees: spacing, and how accents are stored."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split())


def names_in(option: str, given: object) -> list[str]:
    """The distinct column names in an option that takes one or several."""
    names = _as_list(given)
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"{option} takes column names, not {name!r}.")
    return list(dict.fromkeys(map(tidy, names)))


def number_text(number: float) -> str:
    """The shortest exact spelling of a number, with no '.0'."""
    return str(number).removesuffix(".0")


def _as_list(given: object) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _codes(given: object) -> list[str]:
    codes = _as_list(given)
    for code in codes:
        if isinstance(code, bool) or not isinstance(code, str | Real):
            raise InputError(f"na_values takes text or numbers, not {code!r}.")
    return [tidy(code) if isinstance(code, str) else number_text(code) for code in codes]


def _line_number(header: Any) -> int:
    if isinstance(header, bool) or not isinstance(header, Real) or header < 1 or header % 1 != 0:
        raise InputError(f"header must be a line number, counted from 1, not {header!r}.")
    return int(float(header))


def _delimiter(given: object) -> str:
    mark = _DELIMITER_WORDS.get(given, given) if isinstance(given, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(
            f"delimiter must be one punctuation mark, 'tab' or 'space', not {given!r}."
        )
    return mark
