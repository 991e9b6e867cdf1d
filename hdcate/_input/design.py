"""The terms that the first stage may use, and how to compute them for a block of rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._input.values import as_numbers, level_codes
from hdcate._kernels import Columns, products


@dataclass(frozen=True)
class Base:
    """One numeric column or indicator, read straight from a column of the table."""

    column: Hashable
    name: str
    centre: float = 0.0
    scale: float = 1.0
    filler: float = 0.0
    levels: tuple[Any, ...] | None = None  # of a categorical column
    level: int | None = None  # the code that an indicator marks; −1 marks missing values
    highest_power: int = 1


@dataclass(frozen=True)
class Term:
    name: str
    factors: tuple[int, ...]  # positions among the bases
    variables: tuple[Hashable, ...]  # the user's columns behind it
    family: Hashable  # shared by the indicators of one factor


@dataclass(frozen=True)
class Design:
    bases: tuple[Base, ...]
    terms: tuple[Term, ...]

    def __len__(self) -> int:
        return len(self.terms)

    @cached_property
    def factors(self) -> Ints:
        """Terms × highest degree, padded with −1."""
        width = max(len(term.factors) for term in self.terms)
        padded = [term.factors + (-1,) * (width - len(term.factors)) for term in self.terms]
        return np.array(padded, dtype=np.int64)

    @cached_property
    def families(self) -> Ints:
        numbers: dict[Hashable, int] = {}
        return np.array([numbers.setdefault(term.family, len(numbers)) for term in self.terms])

    def columns_behind(self, terms: Ints | None = None) -> list[Hashable]:
        """The table's columns that these terms need."""
        used = np.unique(self.factors if terms is None else self.factors[terms])
        return list(dict.fromkeys(self.bases[base].column for base in used[used >= 0]))

    def in_own_units(self) -> "Design":
        bases = tuple(replace(base, centre=0.0, scale=1.0) for base in self.bases)
        return Design(bases, self.terms)


class TermReader:
    """Computes terms from the columns of one partition. Terms of absent columns cannot be read."""

    def __init__(self, design: Design, columns: Mapping[Hashable, pd.Series]) -> None:
        self._factors = design.factors
        present = [b for b, base in enumerate(design.bases) if base.column in columns]
        bases = [design.bases[b] for b in present]
        self._position = np.full(len(design.bases), -1, dtype=np.int64)
        self._position[present] = np.arange(len(present))
        arrays: dict[tuple[Hashable, bool], Floats] = {}
        for base in bases:
            if (key := (base.column, base.level is None)) not in arrays:
                arrays[key] = _encoded(base, columns[base.column])
        self._columns = Columns(
            [arrays[base.column, base.level is None] for base in bases],
            np.array([base.centre for base in bases], dtype=float),
            np.array([base.scale for base in bases], dtype=float),
            np.array([base.filler for base in bases], dtype=float),
            np.array([base.level or 0 for base in bases], dtype=np.int64),
        )

    def read(self, terms: Ints | None, rows: Ints) -> Floats:
        """Terms × rows. None stands for all terms."""
        factors = self._factors if terms is None else self._factors[terms]
        if (factors[:, 1:] < 0).all():
            return self._gather(factors[:, 0], rows)
        used = np.unique(factors[factors >= 0])
        local = np.where(factors < 0, -1, np.searchsorted(used, factors))
        return products(self._gather(used, rows), local)

    def _gather(self, bases: Ints, rows: Ints) -> Floats:
        positions = self._position[bases]
        if (positions < 0).any():
            raise LookupError("a term needs a column that was not loaded")
        return self._columns.gather(positions, rows)


def _encoded(base: Base, column: pd.Series) -> Floats:
    if base.level is None:
        return as_numbers(column)
    if base.levels is None:
        return -column.isna().to_numpy().astype(np.int32)
    return level_codes(column, base.levels)
