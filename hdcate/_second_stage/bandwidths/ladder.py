"""Local fits to the binned rows at many bandwidths, and how far they disagree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from statistics import median

import numpy as np

from hdcate._arrays import Bools, Floats, evenly_spaced
from hdcate._compiled.local import binned_fits
from hdcate._locks import cached_property
from hdcate._second_stage.bins import Bins

_MOST_POINTS = 256
# Noise peaks about this often in a bandwidth, in the difference of two fits.
_PEAKS_PER_BANDWIDTH = 1.8


@dataclass(frozen=True)
class Rung:
    """One cell's fits at one bandwidth. All have a row for each point."""

    weights: Floats  # of each bin's mean in the estimate
    identified: Bools
    rows: Floats  # effective
    heaviest: Floats  # of the weights


@dataclass(frozen=True)
class CellFits:
    """Fits to one cell, at some of its bins. A bandwidth is a multiple of each axis's `sd`."""

    bins: Bins
    points: Floats  # axes × points
    regressors: Floats  # points × monomials × bins, as means over each bin's rows
    target: Floats  # points × monomials: what is estimated
    sd: Floats
    epanechnikov: bool
    _rungs: dict[tuple[float, int], Rung] = field(default_factory=dict)

    @staticmethod
    def within(
        span: Floats, bins: Bins, sd: Floats, epanechnikov: bool, slope_along: int | None
    ) -> "CellFits | None":
        (low, high), x = span.T[:, :, None], bins.centre
        inside = np.flatnonzero(((x >= low) & (x <= high)).all(axis=0))
        if not len(inside):
            return None
        chosen = evenly_spaced(inside, min(_MOST_POINTS, max(len(bins) // 2, 50)))
        points, count = bins.centre[:, chosen], len(chosen)
        u = (bins.centre[:, None, :] - points[:, :, None]) / sd[:, None, None]
        squares = [
            u[a] * u[b] + bins.scatter[a, b] / sd[a] / sd[b]
            for a, b in combinations_with_replacement(range(len(sd)), 2)
        ]
        regressors = np.ascontiguousarray(np.stack([np.ones_like(u[0]), *u, *squares], axis=1))
        # A bin's own mean is identified however narrow the window.
        target = regressors[np.arange(count), :, chosen]
        if slope_along is not None:
            target = np.eye(target.shape[1])[np.full(count, 1 + slope_along)]
        return CellFits(bins, points, regressors, target, sd, epanechnikov)

    def rung(self, multiple: float, degree: int = 2) -> Rung:
        key = round(multiple, 12), degree
        if key not in self._rungs:
            self._rungs[key] = self._fitted(multiple, degree, self.target)
        return self._rungs[key]

    def peaks(self, multiple: float) -> float:
        """The number of independent places where noise could mimic a feature this wide."""
        by_axis = (1 + _PEAKS_PER_BANDWIDTH * extent / multiple for extent in self._extents)
        return min(math.prod(by_axis), self.points.shape[1])

    @cached_property
    def _extents(self) -> list[float]:
        return (np.ptp(self.points, axis=1) / self.sd).tolist()

    def error_on_quadratic(self, fit: Rung, pilot: float) -> Floats:
        """The weights of the error that a fit would make, if the curve were a pilot quadratic."""
        missed = (self.regressors @ fit.weights[:, :, None])[:, :, 0] - self.target
        return self._fitted(pilot, 2, missed).weights

    def _fitted(self, multiple: float, degree: int, target: Floats) -> Rung:
        d, bins = len(self.sd), self.bins
        size, window = (1, 1 + d, self.target.shape[1])[degree], (multiple, self.epanechnikov)
        return Rung(*binned_fits(self.regressors, target, d, size, bins.mass, bins.count, *window))


@dataclass(frozen=True)
class Ladder:
    """Its means are in units of the scores' rounding error, so a smaller gap means nothing."""

    cells: Sequence[CellFits]

    def peaks(self, multiple: float) -> float:
        return sum(cell.peaks(multiple) for cell in self.cells)

    def typical_rows(self, multiple: float) -> float:
        return median(rows for cell in self.cells for rows in cell.rung(multiple).rows.tolist())

    def resolves(self, multiple: float) -> bool:
        """Whether most windows still reach beyond their own bin."""
        rungs = [cell.rung(multiple) for cell in self.cells]
        reaching = sum(np.count_nonzero(r.identified & (abs(r.heaviest - 1) > 0.02)) for r in rungs)
        return bool(4 * reaching > sum(len(rung.rows) for rung in rungs))

    def standardised(self, cell: CellFits, weights: Floats) -> Floats:
        """Contrasts of a cell's means, in standard errors."""
        return weights @ cell.bins.mean / (cell.bins.se(weights) + 1)

    def disagreement(self, wide: float, narrow: float) -> float:
        """The largest difference between two rungs, in standard errors."""
        largest = 0.0
        for cell in self.cells:
            first, second = cell.rung(wide), cell.rung(narrow)
            z = self.standardised(cell, first.weights - second.weights)
            largest = max(largest, np.abs(z[first.identified & second.identified]).max(initial=0))
        return largest
