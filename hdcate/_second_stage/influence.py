"""Add up the rows' influence on the grid, a tile at a time. No rows × grid array is held."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Floats, Ints, mirror_lower
from hdcate._kernels import add_gram
from hdcate._progress import progress_bar
from hdcate._random import Stream, generator
from hdcate._second_stage.draws import centred_multipliers
from hdcate._second_stage.windows import Windows
from hdcate._settings import Smoothing
from hdcate._threads import in_threads, thread_count

_TILE_VALUES = 2_000_000
# Past this share of the points, picking a tile's own out costs more than taking them all.
_NEARLY_ALL = 0.6


@dataclass(frozen=True)
class Influence:
    covariance: Floats
    squares: Floats  # Σℓ²
    dof: Floats
    leverage: Floats  # the mean of H, weighted by ℓ²; near 1 where one unit makes the estimate
    draws: Floats | None
    companion: Floats  # 2 × points: its covariance with the estimate, and its variance


@dataclass(frozen=True)
class Piece:
    """A part of an estimate's error at each point, as the kernel takes it."""

    polynomials: Floats
    mix: Floats  # points × responses


def polynomials(
    windows: Windows, weight: Floats, fitted: Floats | None, hat: Floats | None
) -> Floats:
    """ℓ/K, the fitted value and H/K at each point, as the kernel takes them. None is zero."""
    packed = np.zeros((len(weight), 3, len(windows.basis.parent)))
    for slot, part in enumerate((weight, fitted, hat)):
        if part is not None:
            packed[:, slot, : part.shape[1]] = part
    return packed


def total_influence(
    windows: Windows,
    located: Floats,
    pieces: Sequence[Piece],
    responses: Floats,
    *,
    multipliers: Smoothing | None = None,
    by_cluster: bool = True,
    companion: Piece | None = None,
) -> Influence:
    """Of the sum of the pieces. With `multipliers`, also draw them for every unit."""
    n_points, n_draws = len(located), 0 if multipliers is None else multipliers.n_boot
    # On a surface, a longer tile would reach many more points than each of its rows does.
    longest = 8192 if len(windows.kernel.smoothed) < 2 else 1024
    tiles = windows.tiles(min(longest, max(256, _TILE_VALUES // max(n_points, n_draws))))
    threads = thread_count(windows.n_rows * n_points) if len(tiles) == 1 else 1

    def of_tile(number: int) -> tuple[Ints, Floats, Floats, Floats | None]:
        start, stop = tiles[number].start, tiles[number].stop
        seen = windows.sums.within_reach(located, start, stop)
        if len(seen) > _NEARLY_ALL * n_points:
            seen = np.arange(n_points)
        units = None
        if by_cluster and windows.clusters is not None:
            units = windows.clusters[start:stop] - windows.clusters[start]

        def of(piece: Piece) -> tuple[Floats, Floats]:
            own = piece.polynomials[seen], piece.mix[seen]
            return windows.sums.influence(
                located[seen], *own, responses, start, stop, units, threads
            )

        influence, sums = of(pieces[0])
        for piece in pieces[1:]:
            influence += of(piece)[0]
        joint = np.zeros((len(seen), 2))
        if companion is not None:
            other = of(companion)[0]
            joint = np.column_stack(
                [np.einsum("gu,gu->g", one, other) for one in (influence, other)]
            )
        products, draws = np.zeros((len(seen), len(seen))), None
        add_gram(products, influence, 0, influence.shape[1])
        if multipliers is not None and len(seen):
            random = generator(multipliers.seed, Stream.BOOTSTRAP, number)
            shape = influence.shape[1], n_draws
            draws = influence @ centred_multipliers(multipliers.multiplier, random, shape)
        return seen, products, np.hstack([sums, joint]), draws

    covariance, totals = np.zeros((n_points, n_points)), np.zeros((n_points, 5))
    all_draws = np.zeros((n_points, n_draws))
    with progress_bar("Second stage", len(tiles), "tiles") as advance:
        for seen, products, sums, draws in in_threads(of_tile, range(len(tiles))):
            covariance[np.ix_(seen, seen) if len(seen) < n_points else ...] += products
            totals[seen] += sums
            if draws is not None:
                all_draws[seen] += draws
            advance()
    second, fourth, levered = totals.T[:3]
    return Influence(
        mirror_lower(covariance),
        second,
        np.divide(second**2, fourth, out=np.ones(n_points), where=fourth > 0),
        np.divide(levered, second, out=np.ones(n_points), where=second > 0),
        np.ascontiguousarray(all_draws.T) if n_draws else None,
        totals.T[3:],
    )
