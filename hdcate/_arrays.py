"""Array types, and small helpers that every step uses."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs widen the dtype at most operations, so these name the intent and check the rest.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

ArrayOrNone = TypeVar("ArrayOrNone", bound=NDArray[Any] | None)


def read_only(array: ArrayOrNone) -> ArrayOrNone:
    """Lock an array that this package owns."""
    if array is not None:
        array.flags.writeable = False
    return array


def is_among(codes: Ints, few: Sequence[int]) -> Bools:
    """`np.isin`, which is slow when so few values are looked for."""
    matches = np.zeros(len(codes), dtype=bool)
    for code in few:
        matches |= codes == code
    return matches


def is_two_valued(y: Floats) -> bool:
    return bool(((y == y.min()) | (y == y.max())).all())


def quantile(ordered: Floats, share: float) -> Floats:
    """`np.quantile` along a sorted last axis. Its own checks cost more than a small sort."""
    below, part = divmod(share * (ordered.shape[-1] - 1), 1)
    low = ordered[..., int(below)]
    return low + part * (ordered[..., int(below) + 1] - low) if part else low[()]


def median(values: Floats) -> Floats:
    """Of finite values, along the last axis."""
    return quantile(np.sort(values), 0.5)


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """SciPy's `block_diag`, whose checks cost far more than the copy."""
    heights, widths = zip(*(block.shape for block in blocks), strict=True)
    matrix = np.zeros((sum(heights), sum(widths)))
    for block, rows, columns in zip(blocks, spans_of(heights), spans_of(widths), strict=True):
        matrix[rows, columns] = block
    return matrix


def evenly_spaced(values: NDArray[Any], most: int) -> NDArray[Any]:
    """All the values, or this many from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def true_runs(marked: Bools) -> tuple[Ints, Ints]:
    """Where each run of marked values starts, and where it stops."""
    edges = np.diff(marked.astype(int), prepend=0, append=0)
    return np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)


def spans_of(sizes: Sequence[int]) -> list[slice]:
    """Consecutive runs of these sizes."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def spans(n_rows: int, size: int, sorted_units: Ints | None = None) -> list[slice]:
    """Cut rows into runs of about `size`, never inside a unit."""
    starts = np.arange(0, n_rows, size)
    if sorted_units is not None:
        starts = np.unique(np.searchsorted(sorted_units, sorted_units[starts]))
    return [slice(*ends) for ends in pairwise([*starts.tolist(), n_rows])]
