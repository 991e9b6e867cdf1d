"""Least squares on the indicators of one or more factors."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from hdcate._arrays import Bools, Floats, Ints

_TOLERANCE = 1e-11


class FixedEffects:
    """The levels of all the factors follow each other in one vector."""

    def __init__(self, factors: Sequence[Ints], weights: Floats | None = None) -> None:
        self._starts = np.cumsum([0, *(codes.max() + 1 for codes in factors)])
        columns = np.column_stack(factors) + self._starts[:-1]
        rows = np.arange(0, columns.size + 1, len(factors))
        self._indicators = sparse.csr_array((np.ones(columns.size), columns.ravel(), rows))
        self._weights = np.ones(len(columns)) if weights is None else weights
        counts = self._indicators.T @ self._weights
        self._gram = sparse.diags_array(counts).tocsr()
        for first, second in combinations(columns.T, 2):
            shared = sparse.csr_array((self._weights, (first, second)), self._gram.shape)
            self._gram += shared + shared.T
        self._inverse = sparse.diags_array(1 / np.maximum(counts, 1e-100))

    def effects(self, sums: Floats) -> Floats:
        """From a column's weighted sum in each level. For one factor they are its means."""
        from scipy.sparse.linalg import cg

        size = np.abs(sums).max() or 1.0
        floor = _TOLERANCE * 1e-3
        return size * cg(self._gram, sums / size, rtol=_TOLERANCE, atol=floor, M=self._inverse)[0]

    def fitted(self, values: Floats) -> Floats:
        centre = np.average(values, weights=self._weights) if self._weights.any() else 0.0
        sums = self._indicators.T @ (self._weights * (values - centre))
        return centre + self._indicators @ self.effects(sums)

    def by_factor(self, effects: Floats) -> list[Floats]:
        return np.split(effects, self._starts[1:-1])


def in_whole_levels(factors: Sequence[Ints], sets: Sequence[Bools], fewest: int = 1) -> Bools:
    """The rows whose level of each factor has this many from every set, among those kept."""
    kept = np.any(sets, axis=0)
    while True:
        before = kept
        for codes in factors:
            counts = [np.bincount(codes, rows & kept) for rows in sets]
            kept = kept & (np.min(counts, axis=0) >= fewest)[codes]
        if len(factors) < 2 or kept.sum() == before.sum():
            return kept
