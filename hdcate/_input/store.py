"""Where the rows are kept. The rest of the package sees only this interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from hdcate._arrays import Ints
from hdcate._errors import InputError
from hdcate._input.blocks import Answer, Blocks, Labels, Shard
from hdcate._input.design import Design, TermReader
from hdcate._input.missing_codes import Extremes, refuse_codes
from hdcate._input.profile import Profile, profile
from hdcate._input.table import Table, as_series, is_name, require_columns
from hdcate._input.values import Column, plain
from hdcate._limits import Limits
from hdcate._messages import phrase
from hdcate._read.labels import Reading

STREAMED = Limits(
    "{} needs the whole table in memory, and this one is streamed.",
    {
        "A formula": f"Pass a list of names{phrase(', or a Dictionary', shell='')}.",
        "A first stage of Learners": "Use a built-in first stage.",
    },
)


class Store(ABC):
    names: Sequence[Hashable]
    index: pd.Index
    streamed: bool  # True when the controls are never all in this process's memory
    index_columns: Sequence[Hashable] = ()
    reading = Reading()
    limits: Limits | None = STREAMED

    @abstractmethod
    def column(self, name: Hashable) -> pd.Series:
        """One whole column, made `plain`."""

    @abstractmethod
    def profile(self, names: Sequence[Hashable], rows: Ints, powered: Collection[Any]) -> Profile:
        """Profile these columns at the given ascending positions."""

    @abstractmethod
    def blocks(self, design: Design, labels: Labels) -> Blocks:
        """Prepare passes over the labelled rows, whose positions ascend."""

    @abstractmethod
    def release(self) -> None:
        """Drop what was kept to speed up passes. A result holds on to its store."""

    def refuse_missing_codes(self, name: Hashable, extremes: Extremes) -> None:
        if name not in self.reading.as_numbers:
            refuse_codes(name, extremes, self.streamed)

    def refuse_output(self, path: Path) -> None:  # noqa: B027
        """Refuse a file that would be taken for a part of the table."""

    def named(self, name: Any, role: str) -> pd.Series:
        require_columns(self.names, [name], role)
        return self.column(name)

    def named_or_given(self, value: Any, role: str) -> pd.Series:
        """A column's name, or one value for each row of the table."""
        if is_name(value, self.names):
            return self.named(value, role)
        column = as_series(value, role)
        if len(column) != len(self.index):
            raise InputError(
                f"{role} has {len(column):,} values, but data has {len(self.index):,} rows. Pass "
                "one value for each row, or the name of a column."
            )
        if isinstance(value, pd.Series) and not value.index.equals(self.index):
            raise InputError(
                f"{role} is a Series whose index differs from the table's, so its rows may not "
                "line up. Reindex it, or pass its .to_numpy() to match rows by position."
            )
        return plain(column, role)


class MemoryStore(Store):
    streamed, limits = False, None

    def __init__(self, table: Table) -> None:
        self.names, self.index, self._table = table.names, table.index, table
        self.index_columns, self.reading = table.index_columns, table.reading
        self._columns: dict[Hashable, Column] = {}
        self._reader: tuple[Design, TermReader] | None = None

    def column(self, name: Hashable) -> pd.Series:
        return plain(self._table.column(name), name)

    def profile(self, names: Sequence[Hashable], rows: Ints, powered: Collection[Any]) -> Profile:
        return profile(self._controls(names), rows, powered)

    def blocks(self, design: Design, labels: Labels) -> Blocks:
        if self._reader is None or self._reader[0] is not design:
            self._reader = design, TermReader(design, self._controls(design.columns_behind()))
        return _OneShard(Shard(design, self._reader[1], labels, keep=True))

    def release(self) -> None:
        self._columns, self._reader = {}, None

    def _controls(self, names: Sequence[Hashable]) -> dict[Hashable, Column]:
        new = [name for name in names if name not in self._columns]
        floats = self._table.floats() if 10 * len(new) > len(self.names) else {}
        self._columns |= {
            name: floats[name] if name in floats else self.column(name) for name in new
        }
        return {name: self._columns[name] for name in names}


class _OneShard(Blocks):
    def __init__(self, shard: Shard) -> None:
        self._shard = shard

    def over_shards(self, task: Callable[[Shard], Answer], terms: Ints | None) -> Iterator[Answer]:
        yield task(self._shard)
