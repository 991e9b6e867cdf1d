"""The kernels' sums on merged rows. A wide window reaches every row, but cannot tell close ones
apart."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._kernels import Neighbourhoods

WORTH_MERGING = 20_000  # rows
_RUNS_PER_BANDWIDTH = 96


class MergedRuns:
    """Stands for `Neighbourhoods` on sorted, independent rows.

    Each run of close rows is moved to its mean position, where a few stand-ins have its sums.
    """

    def __init__(
        self, x: Floats, weight: Floats, sums_over: Callable[[Floats, Floats], Neighbourhoods]
    ) -> None:
        self._x, self._weight, self._sums_over = x, weight, sums_over
        steps = np.diff(np.floor(x * _RUNS_PER_BANDWIDTH), axis=1, prepend=-np.inf)
        self._is_start = steps.any(axis=0)
        self.within_reach = sums_over(x, weight).within_reach

    def moments(
        self, points: Floats, responses: Floats, marks: Floats, threads: int
    ) -> tuple[Floats, Floats, Floats]:
        starts, weight = np.flatnonzero(self._is_start), self._weight

        def total(values: Floats) -> Floats:
            return np.add.reduceat(values, starts, axis=-1)

        mass, marked = total(weight), marks * weight
        # The kernel multiplies its three tallies by 1, the mass and its square.
        shares = np.vstack([total(marks), total(marked) / mass, total(marked * weight) / mass**2])
        design, cross, tallies = self._sums_over(total(self._x * weight) / mass, mass).moments(
            points, total(responses * weight) / mass, shares, threads
        )
        return design, cross, np.einsum("gtmt->gmt", tallies.reshape(len(points), 3, -1, 3))

    def influence(
        self,
        points: Floats,
        polynomials: Floats,
        mix: Floats,
        responses: Floats,
        start: int,
        stop: int,
        unit: Ints | None,
        threads: int,
    ) -> tuple[Floats, Floats]:
        """The stand-ins' influence has the same products as the rows'."""
        x, weight, y = (rows[..., start:stop] for rows in (self._x, self._weight, responses))
        sizes = np.diff(np.flatnonzero(np.r_[True, self._is_start[start + 1 : stop], True]))
        count = 2 * len(y)  # stand-ins for a run
        merged, sizes = (sizes > 2 * count).repeat(sizes), sizes[sizes > 2 * count]

        def of(packed: Floats, x: Floats, weight: Floats, y: Floats) -> tuple[Floats, Floats]:
            if not len(weight):
                return np.zeros((len(points), 0)), np.zeros((len(points), 3))
            sums, y = self._sums_over(np.ascontiguousarray(x), weight), np.ascontiguousarray(y)
            return sums.influence(points, packed, mix, y, 0, len(weight), None, threads)

        alone, sums = of(polynomials, x[:, ~merged], weight[~merged], y[:, ~merged])
        if not len(sizes):
            return alone, sums
        x, weight, y = (rows.compress(merged, axis=-1) for rows in (x, weight, y))
        total = partial(np.add.reduceat, indices=sizes.cumsum() - sizes, axis=-1)
        squares, fourths = weight**2, weight**4
        by_squares, by_fourths = (total(x * w) / total(w) for w in (squares, fourths))
        # A stand-in weighs more than a row, and must not have more leverage.
        packed = polynomials * np.array([1, 1, (count / sizes.mean()) ** 0.5])[:, None]
        each = np.sqrt(total(squares) / count).repeat(count)
        stand_ins = _stand_ins(y, squares / total(squares).repeat(sizes), sizes)
        together, more = of(packed, by_squares.repeat(count, axis=1), each, stand_ins)
        counted = of(polynomials, by_fourths, total(fourths) ** 0.25, stand_ins[:, ::count])
        more[:, 1] = counted[1][:, 1]
        return np.hstack([alone, together]), sums + more


def _stand_ins(y: Floats, share: Floats, sizes: Ints) -> Floats:
    """For each run of y (responses × rows), values with its mean and its covariance."""
    starts = sizes.cumsum() - sizes
    mean = np.add.reduceat(y * share, starts, axis=1)
    centred = (y - mean.repeat(sizes, axis=1)) * np.sqrt(share)
    covariance = np.array([run @ run.T for run in np.split(centred, starts[1:], axis=1)])
    # The responses may be in very different units.
    sd = np.sqrt(covariance.diagonal(0, 1, 2).clip(1e-300))[:, :, None]
    values, vectors = np.linalg.eigh(covariance / sd / sd.transpose(0, 2, 1))
    steps = (sd * vectors * np.sqrt(len(y) * values.clip(min=0))[:, None]).transpose(1, 0, 2)
    return (mean[:, :, None] + np.concatenate([steps, -steps], axis=2)).reshape(len(y), -1)
