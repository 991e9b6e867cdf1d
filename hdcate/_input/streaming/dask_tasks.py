"""What runs on Dask's workers. Any of it may run twice, so it never changes its arguments."""

import zlib
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Ints
from hdcate._errors import InputError
from hdcate._input.blocks import Answer, Labels, Shard
from hdcate._input.design import Design
from hdcate._input.streaming.joining import PartProfile, profile_part
from hdcate._input.streaming.partitions import Columns, plain_piece, shard_of
from hdcate._threads import one_thread


@dataclass(frozen=True)
class Seal:
    """A partition as it first was. After a shuffle, Dask may recompute it in another order."""

    n_rows: int
    checksums: dict[Hashable, int]

    def of(self, names: Sequence[Hashable]) -> "Seal":
        for name in names:
            if name not in self.checksums:
                raise InputError(
                    f"A partition of data has no column {name!r}, though the Dask DataFrame "
                    "declares one. Correct its meta=, or the function that makes the partitions."
                )
        return Seal(self.n_rows, {name: self.checksums[name] for name in names})

    def columns(self, part: pd.DataFrame) -> Columns:
        for name, checksum in self.checksums.items():
            if len(part) != self.n_rows or _checksum(part[name]) != checksum:
                raise InputError(
                    "Dask computed a partition of data again and got other rows, or another order. "
                    "Its source has changed, or it comes from a shuffle, a merge or a random draw. "
                    "Write it with to_parquet, read that back, and fit again."
                )
        return {name: plain_piece(part[name], name) for name in self.checksums}


@dataclass(frozen=True)
class Positions:
    """Ascending positions, which travel as two numbers when they have no gaps."""

    values: Ints | range

    @staticmethod
    def of(values: Ints) -> "Positions":
        run = range(values[0], values[-1] + 1)
        return Positions(run if len(run) == len(values) else values)

    def array(self) -> Ints:
        values = self.values
        return np.arange(values.start, values.stop) if isinstance(values, range) else values


@dataclass(frozen=True)
class PackedLabels:
    positions: Positions
    rest: Labels

    @staticmethod
    def of(labels: Labels) -> "PackedLabels":
        cell = labels.cell.astype(np.min_scalar_type(labels.cell.max()))
        rest = replace(labels, position=np.arange(0), cell=cell)
        return PackedLabels(Positions.of(labels.position), rest)

    def unpacked(self) -> Labels:
        cell = self.rest.cell.astype(np.int64)
        return replace(self.rest, position=self.positions.array(), cell=cell)


@dataclass(frozen=True)
class HeldShard:
    shard: Shard
    n_bytes: int

    def __sizeof__(self) -> int:
        # Dask sends tasks to large results, and would move one that looks small.
        return self.n_bytes


def describe(part: pd.DataFrame) -> tuple[pd.Index, Seal]:
    return part.index, Seal(len(part), {name: _checksum(column) for name, column in part.items()})


def read_column(part: pd.DataFrame, seal: Seal) -> pd.Series:
    (column,) = seal.columns(part).values()
    return column.reset_index(drop=True)


def profile_rows(
    part: pd.DataFrame, seal: Seal, rows: Positions, powered: Collection[Any]
) -> PartProfile:
    with one_thread():
        return profile_part(seal.columns(part), rows.array(), powered)


def hold_shard(
    part: pd.DataFrame, seal: Seal, start: int, labels: PackedLabels, design: Design
) -> HeldShard:
    shard = shard_of(design, seal.columns(part), start, labels.unpacked())
    return HeldShard(shard, 8 * len(part) * (len(seal.checksums) + 3))


def run_pass(held: HeldShard, task: Callable[[Shard], Answer]) -> Answer:
    with one_thread():
        return task(held.shard)


def _checksum(column: pd.Series) -> int:
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        values = column.to_numpy()
    else:
        # An unused column may hold lists, which cannot be hashed as they are.
        nested = column.dtype == object or isinstance(column.dtype, pd.ArrowDtype)
        hashable = column.map(str) if nested and column.dtype.kind == "O" else column
        values = pd.util.hash_pandas_object(hashable, index=False).to_numpy()
    return zlib.crc32(np.ascontiguousarray(values).view(np.uint8).data)
