"""The terms that the first stage may use, and how to compute them for a block of rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints, spans
from hdcate._compiled.columns import Columns, products
from hdcate._input.values import Column, as_numbers, level_codes
from hdcate._locks import cached_property
from hdcate._threads import in_threads

# A table this small stays in the processor's cache, in whatever order it is stored.
_SMALL_TABLE = 500_000
# Copies of a table's columns may take this share of its size, or else this many values.
_COPIED_SHARE, _COPIED_VALUES = 1 / 6, 4_000_000


# These two never change. There is one for each column, and frozen ones are slow to build.
@dataclass(slots=True)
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
    by_level: tuple[float, ...] | None = None  # a number for each level, and one for no level
    rows: float = np.inf  # of two values, how many rows have the rarer


@dataclass(slots=True)
class Term:
    name: str
    factors: tuple[int, ...]  # positions among the bases
    variables: tuple[Hashable, ...]  # the user's columns behind it
    family: Hashable  # shared by the indicators of one factor
    rows: float = np.inf  # how many it sets apart from the rest, where that is known


@dataclass(frozen=True)
class Design:
    bases: tuple[Base, ...]
    terms: tuple[Term, ...]

    def __len__(self) -> int:
        return len(self.terms)

    @cached_property
    def factors(self) -> Ints:
        """Terms × highest degree, padded with −1."""
        by_place = zip_longest(*(term.factors for term in self.terms), fillvalue=-1)
        return np.array(list(by_place), dtype=np.int64).T.copy()

    @cached_property
    def families(self) -> Ints:
        numbers: dict[Hashable, int] = {}
        return np.array([numbers.setdefault(term.family, len(numbers)) for term in self.terms])

    def columns_behind(self, terms: Ints | None = None) -> list[Hashable]:
        """The table's columns that these terms need."""
        if not self.terms:
            return []
        used = {*(self.factors if terms is None else self.factors[terms]).ravel().tolist()} - {-1}
        return list({self.bases[base].column: None for base in sorted(used)})

    def in_own_units(self) -> "Design":
        bases = tuple(replace(base, centre=0.0, scale=1.0) for base in self.bases)
        return Design(bases, self.terms)


class TermReader:
    """Computes terms from the columns of one partition. Terms of absent columns cannot be read."""

    def __init__(self, design: Design, columns: Mapping[Hashable, Column], start: int = 0) -> None:
        """`start` is the position in the table of the columns' first row."""
        self._factors, self._start = design.factors, start
        present = [b for b, base in enumerate(design.bases) if base.column in columns]
        bases = [design.bases[b] for b in present]
        self._position = np.full(len(design.bases), -1, dtype=np.int64)
        self._position[present] = np.arange(len(present))
        arrays: dict[tuple[Hashable, bool], Floats] = {}
        for base in bases:
            if (key := (base.column, base.level is None and base.by_level is None)) not in arrays:
                arrays[key] = _encoded(base, columns[base.column])
        self._columns = Columns(
            [
                arrays[base.column, base.level is None]
                if base.by_level is None
                else np.array(base.by_level)[arrays[base.column, False]]
                for base in bases
            ],
            np.array([base.centre for base in bases], dtype=float),
            np.array([base.scale for base in bases], dtype=float),
            np.array([base.filler for base in bases], dtype=float),
            np.array([base.level or 0 for base in bases], dtype=np.int64),
        )
        self._n_rows = max(map(len, arrays.values()), default=0)
        strided = sum(array.strides[0] > 8 for array in arrays.values())
        self.is_large_and_by_rows = strided * self._n_rows > _SMALL_TABLE
        if strided and len(bases) * self._n_rows <= _SMALL_TABLE:
            # Every pass would turn it on its side again.
            whole = self._columns.gather(np.arange(len(bases)), np.arange(self._n_rows))
            self._columns = _as_they_are(list(whole))
        self._copies: dict[int, Floats] = {}
        self._copied: tuple[Columns, Ints] | None = None

    def bordered(self, rows: Ints, border: Floats) -> Floats:
        """All terms × rows, above these further lines, in the order that is quicker to fill."""
        by_rows = self.is_large_and_by_rows and _are_single(self._factors)
        n_terms = len(self._factors)
        z = np.empty((n_terms + len(border), len(rows)), order="F" if by_rows else "C")
        self.read(None, rows, z[:n_terms])
        z[n_terms:] = border
        return z

    def read(self, terms: Ints | None, rows: Ints, out: Floats | None = None) -> Floats:
        """Terms × rows. None stands for all terms."""
        factors = self._factors if terms is None else self._factors[terms]
        if _are_single(factors):
            columns, positions = self._source(factors[:, 0])
            return columns.gather(positions, rows - self._start, out)
        used = np.unique(factors[factors >= 0])
        local = np.where(factors < 0, -1, np.searchsorted(used, factors))
        columns, positions = self._source(used)
        return products(columns.gather(positions, rows - self._start), local, out)

    def sums(
        self, terms: Ints | None, rows: Ints, first: Floats, second: Floats
    ) -> tuple[Floats, Floats]:
        """first @ z.T and second @ z².T, for the z that `read` would give."""
        factors = self._factors if terms is None else self._factors[terms]
        if _are_single(factors):
            columns, positions = self._source(factors[:, 0])
            return columns.sums(positions, rows - self._start, first, second)
        z = self.read(terms, rows)
        return first @ z.T, second @ (np.square(z, out=z) if len(second) else z).T

    def keep(self, terms: Ints) -> None:
        """Copy the columns of recurring narrow passes out of a table that is stored by rows."""
        if not self.is_large_and_by_rows:
            return
        factors = self._factors[terms]
        wanted = np.unique(factors[factors >= 0]).tolist()
        new = [base for base in wanted if base not in self._copies]
        most = max(_COPIED_SHARE * len(self._position), _COPIED_VALUES / self._n_rows)
        if not new or len(wanted) > most:
            return
        if len(self._copies) + len(new) > most:
            new, self._copies, self._copied = wanted, {}, None
        fresh, positions = np.empty((len(new), self._n_rows)), self._position[new]

        def copy(span: slice) -> None:
            fresh[:, span] = self._columns.gather(positions, np.arange(span.start, span.stop))

        list(in_threads(copy, spans(self._n_rows, 2048)))
        self._copies.update(zip(new, fresh, strict=True))
        position = np.full_like(self._position, -1)
        position[list(self._copies)] = np.arange(len(self._copies))
        self._copied = _as_they_are(list(self._copies.values())), position

    def _source(self, bases: Ints) -> tuple[Columns, Ints]:
        for columns, position in filter(None, (self._copied, (self._columns, self._position))):
            if (positions := position[bases]).min(initial=0) >= 0:
                return columns, positions
        raise LookupError("a term needs a column that was not loaded")


def _as_they_are(arrays: list[Floats]) -> Columns:
    zeros = np.zeros(len(arrays))
    return Columns(arrays, zeros, zeros + 1, zeros, zeros.astype(np.int64))


def _are_single(factors: Ints) -> bool:
    return factors.shape[1] == 1 or bool((factors[:, 1] < 0).all())


def _encoded(base: Base, column: Column) -> Floats:
    if base.level is None and base.by_level is None:
        return as_numbers(column)
    if base.levels is None:
        return -np.asarray(pd.isna(column)).astype(np.int32)
    return level_codes(column, base.levels)
