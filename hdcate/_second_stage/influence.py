"""Add up the rows' influence on the grid, a tile at a time. No rows × grid array is held."""

from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Floats, Ints, mirror_lower
from hdcate._kernels import add_gram
from hdcate._progress import progress_bar
from hdcate._random import Stream, generator
from hdcate._second_stage.draws import centred_multipliers
from hdcate._second_stage.options import Smoothing
from hdcate._second_stage.windows import Windows
from hdcate._threads import in_threads, thread_count

_TILE_VALUES = 2_000_000


@dataclass(frozen=True)
class Influence:
    covariance: Floats
    dof: Floats
    leverage: Floats  # the mean of H, weighted by ℓ²; near 1 where one unit makes the estimate
    draws: Floats | None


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
    packed: Floats,
    mix: Floats,
    responses: Floats,
    *,
    multipliers: Smoothing | None = None,
    by_cluster: bool = True,
) -> Influence:
    """With `multipliers`, also draw them for every unit."""
    n_points, n_draws = len(located), 0 if multipliers is None else multipliers.n_boot
    # On a surface, a longer tile would reach many more points than each of its rows does.
    longest = 8192 if len(windows.kernel.smoothed) < 2 else 1024
    tiles = windows.tiles(min(longest, max(256, _TILE_VALUES // max(n_points, n_draws))))
    threads = thread_count(windows.n_rows * n_points) if len(tiles) == 1 else 1

    def of_tile(number: int) -> tuple[Ints, Floats, Floats, Floats | None]:
        start, stop = tiles[number].start, tiles[number].stop
        seen = windows.sums.within_reach(located, start, stop)
        units = None
        if by_cluster and windows.clusters is not None:
            units = windows.clusters[start:stop] - windows.clusters[start]
        influence, sums = windows.sums.influence(
            located[seen], packed[seen], mix[seen], responses, start, stop, units, threads
        )
        products, draws = np.zeros((len(seen), len(seen))), None
        add_gram(products, influence, 0, influence.shape[1])
        if multipliers is not None and len(seen):
            random = generator(multipliers.seed, Stream.BOOTSTRAP, number)
            shape = influence.shape[1], n_draws
            draws = influence @ centred_multipliers(multipliers.multiplier, random, shape)
        return seen, products, sums, draws

    covariance, totals = np.zeros((n_points, n_points)), np.zeros((n_points, 3))
    all_draws = np.zeros((n_points, n_draws))
    with progress_bar("Second stage", len(tiles), "tiles") as advance:
        for seen, products, sums, draws in in_threads(of_tile, range(len(tiles))):
            covariance[np.ix_(seen, seen)] += products
            totals[seen] += sums
            if draws is not None:
                all_draws[seen] += draws
            advance()
    second, fourth, levered = totals.T
    return Influence(
        mirror_lower(covariance),
        np.divide(second**2, fourth, out=np.ones(n_points), where=fourth > 0),
        np.divide(levered, second, out=np.ones(n_points), where=second > 0),
        np.ascontiguousarray(all_draws.T) if n_draws else None,
    )
