"""The shapes of single columns that splines multiply."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hdcate._arrays import Bools, Floats

_KNOTS = 7  # at the octiles
SHAPES_PER_COLUMN = 1 + 2 * _KNOTS
# The share of rows at each end beyond which a square stays flat.
_TAIL = 0.005


class Shape(IntEnum):
    LINE = 0
    SQUARE = 1
    HINGE = 2
    ABOVE = 3  # a step
    BELOW = 4


class Factor(NamedTuple):
    column: int
    shape: Shape = Shape.LINE
    knot: float = 0.0

    @property
    def is_step(self) -> bool:
        return self.shape >= Shape.ABOVE

    def sides(self) -> tuple["Factor", ...]:
        """A corner is one product only if each of its steps may face either way."""
        if not self.is_step:
            return (self,)
        return self._replace(shape=Shape.ABOVE), self._replace(shape=Shape.BELOW)


@dataclass(frozen=True)
class Limits:
    """Each column's range, beyond which its shapes stay flat."""

    lines: Floats  # columns × 2
    squares: Floats

    def value(self, factor: Factor, x: Floats) -> Floats:
        column, shape, knot = factor
        if factor.is_step:
            return (x > knot if shape == Shape.ABOVE else x <= knot).astype(float)
        low, high = (self.squares if shape == Shape.SQUARE else self.lines)[column].tolist()
        x = np.minimum(np.maximum(x, knot if shape == Shape.HINGE else low), high)
        return x if shape == Shape.LINE else x * x if shape == Shape.SQUARE else x - knot


def basis_of(z: Floats, curved: Bools, is_logit: bool) -> tuple[list[Factor], Limits]:
    """Log odds stay flat in the tails, where a few rows would otherwise get huge weights."""
    factors = [Factor(column) for column in range(len(z))]
    lines = np.c_[z.min(axis=1), z.max(axis=1)]
    squares, n = lines.copy(), z.shape[1]
    for column in np.flatnonzero(curved).tolist():
        x = np.sort(z[column])
        squares[column] = low, high = x[int(_TAIL * n)], x[-1 - int(_TAIL * n)]
        if is_logit and low < high:
            lines[column] = low, high
        knots = np.unique(x[np.arange(1, _KNOTS + 1) * n // (_KNOTS + 1)])
        knots = knots[knots < high]
        edges = between(knots, x[np.searchsorted(x, knots, "right")])
        factors.append(Factor(column, Shape.SQUARE))
        factors += [Factor(column, Shape.HINGE, knot) for knot in knots[knots > low].tolist()]
        factors += [Factor(column, Shape.ABOVE, edge) for edge in edges.tolist()]
    return factors, Limits(lines, squares)


def between(below: Floats, above: Floats) -> Floats:
    """Where a step goes. Exactly halfway, rounding could move a whole number across it."""
    return below + 0.497 * (above - below)
