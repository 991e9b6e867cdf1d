"""What a format's module hands over, and the refusals that the formats share."""

import importlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import InputError, listing, suggestion
from hdcate._messages import option


@dataclass(frozen=True)
class Origin:
    """Where a table's rows stand in their file, and what else is known of all its columns."""

    unit: str = "row"
    row_numbers: Sequence[int] | None = None
    # The decimal mark that the file's unambiguous numbers agree on.
    decimal: str | None = None

    @property
    def declares_types(self) -> bool:
        """False for text files and spreadsheets, whose rows are typed in below a header."""
        return self.row_numbers is None

    def number(self, row: int) -> int:
        return row + 1 if self.row_numbers is None else self.row_numbers[row]

    def place(self, row: int) -> str:
        return f"{self.unit} {self.number(row)}"


@dataclass(frozen=True)
class Column:
    """A column as the file stores it."""

    name: str
    values: pd.Series
    origin: Origin = Origin()
    labels: Mapping[Any, str] = field(default_factory=dict)

    def holds(self, value: object, rows: np.ndarray) -> str:
        """The start of a refusal, which points to the first of the marked rows."""
        return f"Column {self.name!r} holds {value!r} in {self.origin.place(int(rows.argmax()))}"


@dataclass(frozen=True)
class FileTable:
    """Column names by position, and a function that loads the columns at some positions."""

    names: dict[int, str]
    load: Callable[[list[int]], list[Column]]
    # The positions whose names are made up, since the header leaves them blank.
    unnamed: Collection[int] = ()
    variable_labels: Mapping[str, str] = field(default_factory=dict)


def library(module: str, package: str, kind: str) -> ModuleType:
    """Import an optional library, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{kind} files need the {package} library, which is part of hdcate's extra 'files'. "
            'Run pip install ".[files]" in the folder of hdcate\'s source, or install this '
            f"library alone: pip install {package}"
        ) from error


@contextmanager
def damage_refused(kind: str, remedy: str = "Save or copy it again.") -> Iterator[None]:
    """Libraries meet a damaged file with errors of any class. Turn them into a refusal."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"It is damaged, or is not a readable {kind} file ({reason}). {remedy}"
        ) from error


def choose_table(noun: str, names: list[str], likely: list[str], asked: str | None) -> str:
    """The sheet or object that was asked for, or else the only likely one."""
    if not names:
        raise InputError(f"It holds no {noun}.")
    if asked is not None:
        if asked not in names:
            raise InputError(f"It has no {noun} {asked!r}. {suggestion(asked, names)}")
        return asked
    candidates = likely or names
    if len(candidates) > 1:
        raise InputError(
            f"It holds several {noun}s: {listing(map(repr, candidates))}. Choose one, as in "
            f"{option('table', candidates[0])}."
        )
    return candidates[0]
