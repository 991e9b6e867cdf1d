"""Which rows of a run are used, and the random numbers of each, wherever the run is read."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._input.sample import Roles
from hdcate._input.streaming.partitions import Columns
from hdcate._input.survey import weighted_rows
from hdcate._input.values import finite_numbers
from hdcate._options import is_number

BUCKETS_OF_CLUSTERS = 256
_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class RowReader:
    roles: Roles  # with plain lists of names for `by` and `controls`
    absorb: Hashable
    propensity: Any
    seed: int

    @property
    def essential(self) -> list[Hashable]:
        roles = self.roles
        optional = (roles.cluster, roles.weights, self.absorb, self.propensity)
        named = (name for name in optional if name is not None and not is_number(name))
        return list(dict.fromkeys([roles.outcome, roles.treatment, *roles.by, *named]))

    @property
    def names(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.essential, *self.roles.controls]))

    def usable(self, columns: Columns, start: int) -> tuple[pd.DataFrame, pd.Series]:
        """The rows, labelled by a random key, and how many that count lack each column."""
        frame = pd.DataFrame({name: column.array for name, column in columns.items()}, copy=False)
        frame.index = pd.Index(self.hashed(_identities(frame, start)))
        if self.roles.weights is not None:
            frame = frame.iloc[weighted_rows(frame[self.roles.weights], len(frame))]
        gaps = frame.isna()
        needed = gaps[self.essential] if "indicator" in self.roles.missing_rules else gaps
        return frame[~needed.any(axis=1)] if needed.any(axis=None) else frame, gaps.sum()

    def hashed(self, values: Any) -> Ints:
        salt = pd.util.hash_array(np.array([self.seed % 2**63]))
        return pd.util.hash_array(pd.util.hash_array(values) ^ salt)

    def weights(self, frame: pd.DataFrame) -> Floats:
        name = self.roles.weights
        return np.ones(len(frame)) if name is None else finite_numbers(frame[name], "weights")


def _identities(frame: pd.DataFrame, start: int) -> Ints:
    """A number for each row of a run, in whatever order Dask gives them this time.

    Rows that are equal in every column are told apart by their count, and may change places.
    """
    mixed = np.full(len(frame), start, dtype=np.uint64)
    for _, column in frame.items():
        is_float = column.dtype == np.float64
        bits = column if is_float else pd.util.hash_pandas_object(column, index=False)
        mixed ^= bits.to_numpy().view(np.uint64)
        mixed *= _ODD
        mixed ^= mixed >> np.uint64(29)
    keys = pd.Series(mixed)
    return mixed if keys.is_unique else mixed + keys.groupby(keys).cumcount().to_numpy(np.uint64)


@dataclass(frozen=True)
class UnitKeys:
    """A random number for each row, which the rows of a cluster share."""

    reading: RowReader
    cluster: Hashable
    few: pd.Index | None  # the sample's clusters, if each can have a bucket of its own

    def of(self, frame: pd.DataFrame) -> Ints:
        if self.cluster is None:
            # The sample has the smallest keys, so their low bits are still free.
            return (frame.index.to_numpy() % 2**32).astype(np.int64)
        codes, labels = pd.factorize(frame[self.cluster])
        plain = np.asarray(labels, dtype=float if labels.dtype.kind in "biuf" else object)
        numbers = (self.reading.hashed(plain) % BUCKETS_OF_CLUSTERS).astype(np.int64)
        if self.few is not None:
            known = self.few.get_indexer(labels)
            numbers = np.where(known < 0, numbers, known)
        return numbers[codes]
