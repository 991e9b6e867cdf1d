"""The kernels' sums on merged rows. A wide window reaches every row, but cannot tell close ones
apart."""

from collections.abc import Callable

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._kernels import Neighbourhoods

WORTH_MERGING = 20_000  # rows
_RUN = 64
_LONGEST_RUN = 1 / 32  # in bandwidths


class MergedRuns:
    """Stands for `Neighbourhoods` on sorted, independent rows.

    Each run of close rows is moved to its mean position, where a few stand-ins have its sums.
    """

    def __init__(
        self, x: Floats, weight: Floats, sums_over: Callable[[Floats, Floats], Neighbourhoods]
    ) -> None:
        self._x, self._weight, self._sums_over = x, weight, sums_over
        self.within_reach = sums_over(x, weight).within_reach

    def moments(
        self, points: Floats, responses: Floats, marks: Floats, threads: int
    ) -> tuple[Floats, Floats, Floats]:
        is_start = np.ones(len(self._weight), dtype=bool)
        close = _close_runs(self._x)
        is_start[: close.size * _RUN].reshape(-1, _RUN)[close, 1:] = False
        starts, weight = np.flatnonzero(is_start), self._weight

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
        x, weight, y = (one[..., start:stop] for one in (self._x, self._weight, responses))
        merged = np.zeros(len(weight), dtype=bool)
        close = _close_runs(x)
        merged[: close.size * _RUN] = close.repeat(_RUN)

        def of(packed: Floats, x: Floats, weight: Floats, y: Floats) -> tuple[Floats, Floats]:
            if not len(weight):
                return np.zeros((len(points), 0)), np.zeros((len(points), 3))
            sums, y = self._sums_over(np.ascontiguousarray(x), weight), np.ascontiguousarray(y)
            return sums.influence(points, packed, mix, y, 0, len(weight), None, threads)

        alone, sums = of(polynomials, x[:, ~merged], weight[~merged], y[:, ~merged])
        if not close.any():
            return alone, sums
        x, weight, y = (
            one.compress(merged, axis=-1).reshape(*one.shape[:-1], -1, _RUN)
            for one in (x, weight, y)
        )
        squares, fourths, count = weight**2, weight**4, 2 * len(y)
        by_squares, by_fourths = ((x * w).sum(axis=2) / w.sum(axis=1) for w in (squares, fourths))
        # A stand-in weighs more than a row, and must not have more leverage.
        packed = polynomials * np.array([1, 1, (count / _RUN) ** 0.5])[:, None]
        each = np.sqrt(squares.sum(axis=1) / count).repeat(count)
        together, more = of(packed, by_squares.repeat(count, axis=1), each, _stand_ins(y, squares))
        more[:, 1] = of(polynomials, by_fourths, fourths.sum(axis=1) ** 0.25, y[:, :, 0])[1][:, 1]
        return np.hstack([alone, together]), sums + more


def _close_runs(x: Floats) -> Bools:
    last = x[:, _RUN - 1 :: _RUN]
    return np.abs(last - x[:, ::_RUN][:, : last.shape[1]]).max(axis=0) <= _LONGEST_RUN


def _stand_ins(y: Floats, weight: Floats) -> Floats:
    """For each run of y (responses × runs × rows), values with its mean and its covariance."""
    share = weight / weight.sum(axis=1, keepdims=True)
    mean = (y * share).sum(axis=2, keepdims=True)
    centred = ((y - mean) * np.sqrt(share)).transpose(1, 0, 2)
    # The responses may be in very different units.
    sd = np.maximum(np.linalg.norm(centred, axis=2, keepdims=True), 1e-150)
    centred = centred / sd
    values, vectors = np.linalg.eigh(centred @ centred.transpose(0, 2, 1))
    steps = (sd * vectors * np.sqrt(len(y) * values.clip(min=0))[:, None]).transpose(1, 0, 2)
    return np.concatenate([mean + steps, mean - steps], axis=2).reshape(len(y), -1)
