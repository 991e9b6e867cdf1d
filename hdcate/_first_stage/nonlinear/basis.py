"""The shapes of single columns that splines are built from."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hdcate._arrays import Bools, Floats, Ints

_KNOTS = 7  # at the octiles
# For a nonlinear column. An outcome shows a step's place more sharply than a logit.
_FINE_HINGES, _FINE_STEPS, _FINEST_STEPS = 11, 31, 127
_ROWS_PER_STEP = 12  # so that a small sample gets fewer
SHAPES_PER_COLUMN = 1 + 2 * _KNOTS
# The share of rows at each end beyond which a square stays flat.
_TAIL = 0.005


class Shape(IntEnum):
    LINE = 0
    SQUARE = 1
    HINGE = 2
    STEP = 3


@dataclass(frozen=True)
class SplineBasis:
    """It starts with each column's line, in order. No shape goes beyond its column's limits."""

    column: Ints
    shape: Ints
    knot: Floats
    low: Floats
    high: Floats
    nonlinear: Bools  # whether its column is known to be nonlinear

    def __len__(self) -> int:
        return len(self.column)

    def value(self, z: Floats, number: int, rows: Ints | slice = slice(None)) -> Floats:
        x, shape, knot = z[self.column[number]][rows], self.shape[number], self.knot[number]
        if shape == Shape.STEP:
            return (x > knot).astype(float)
        x = x.clip(self.low[number], self.high[number])
        return x if shape == Shape.LINE else x * x if shape == Shape.SQUARE else x - knot


def basis_of(z: Floats, curved: Bools, nonlinear: Bools, is_logit: bool) -> SplineBasis:
    """Log odds stay flat in the tails, where a few rows would otherwise get huge weights."""
    shapes = [(column, Shape.LINE, 0.0, x.min(), x.max()) for column, x in enumerate(z)]
    tail = int(_TAIL * z.shape[1])
    n_steps = np.clip(z.shape[1] // _ROWS_PER_STEP * (not is_logit), _FINE_STEPS, _FINEST_STEPS)
    for column in np.flatnonzero(curved).tolist():
        x = np.sort(z[column])
        low, high = x[tail], x[-1 - tail]
        if is_logit and low < high:
            shapes[column] = (column, Shape.LINE, 0.0, low, high)
        counts = (_FINE_HINGES, n_steps) if nonlinear[column] else (_KNOTS, _KNOTS)
        knots, steps = (_quantiles_below(high, x, count) for count in counts)
        # Halfway to the next value, so that rounding cannot move a row across a step.
        edges = (steps + x[np.searchsorted(x, steps, "right")]) / 2
        top = high if is_logit else x[-1]
        shapes.append((column, Shape.SQUARE, 0.0, low, high))
        shapes += [(column, Shape.HINGE, knot, knot, top) for knot in knots[knots > low]]
        shapes += [(column, Shape.STEP, edge, low, high) for edge in edges]
    columns, kinds, places, lows, highs = map(np.array, zip(*shapes, strict=True))
    return SplineBasis(columns, kinds, places, lows, highs, nonlinear[columns])


def _quantiles_below(limit: float, ascending: Floats, count: int) -> Floats:
    shares = np.arange(1, count + 1) / (count + 1)
    quantiles = np.unique(ascending[(len(ascending) * shares).astype(int)])
    return quantiles[quantiles < limit]
