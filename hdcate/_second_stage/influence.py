"""Add up the rows' influence on the grid, a tile at a time. No rows × grid array is held."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats, Ints, block_diagonal
from hdcate._compiled.algebra import mirror_lower
from hdcate._input.sampling import SamplingDesign, combined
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


@dataclass(frozen=True)
class LocalErrors:
    """The errors of estimates at some points: the sum of the pieces."""

    windows: Windows
    located: Floats
    responses: Floats  # in the windows' order
    pieces: Sequence[Piece]
    companion: Piece | None = None  # another estimate's error, whose covariance with it is wanted

    def of_tile(self, tile: slice, threads: int) -> tuple[Ints, Floats, Floats, Floats | None]:
        """The points in reach, each unit's influence on them, its sums, and the companion's."""
        sums, clusters = self.windows.sums, self.windows.clusters
        seen = sums.within_reach(self.located, tile.start, tile.stop)
        if len(seen) > _NEARLY_ALL * len(self.located):
            seen = np.arange(len(self.located))
        units = None if clusters is None else clusters[tile] - clusters[tile.start]

        def of(piece: Piece) -> tuple[Floats, Floats]:
            given = self.located[seen], piece.polynomials[seen], piece.mix[seen], self.responses
            return sums.influence(*given, tile.start, tile.stop, units, threads)

        influence, moments = of(self.pieces[0])
        for piece in self.pieces[1:]:
            influence += of(piece)[0]
        return seen, influence, moments, None if self.companion is None else of(self.companion)[0]


def total_influence(
    curves: Sequence[LocalErrors], sampling: SamplingDesign, multipliers: Smoothing | None = None
) -> Influence:
    """Over the points of all the curves. With `multipliers`, also draw them for every unit."""
    if all(errors.windows is curves[0].windows for errors in curves):
        curves = [_joined(curves) if len(curves) > 1 else curves[0]]
    by_way = [_of_one_way(curves, sampling, multipliers)]
    for clusters in sampling.ways[1:]:
        regrouped = [
            replace(errors, windows=windows, responses=errors.responses.take(order, axis=1))
            for errors in curves
            for windows, order in [errors.windows.clustered(clusters)]
        ]
        by_way.append(_of_one_way(regrouped, sampling, None))
    dof = np.min([way.dof for way in by_way], axis=0)
    return replace(
        by_way[0],
        covariance=combined([way.covariance for way in by_way]) * sampling.inflation,
        draws=None if by_way[0].draws is None else by_way[0].draws * sampling.inflation**0.5,
        dof=np.maximum(dof * sampling.dof_share, 1),
        leverage=np.max([way.leverage for way in by_way], axis=0),
        companion=max((way.companion for way in by_way), key=lambda moments: moments[1].sum()),
    )


def _joined(curves: Sequence[LocalErrors]) -> LocalErrors:
    """Curves on the same windows go through the kernel together, and so share any merged rows."""

    def joined(pieces: Sequence[Piece]) -> Piece:
        mix = block_diagonal([piece.mix for piece in pieces])
        return Piece(np.concatenate([piece.polynomials for piece in pieces]), mix)

    companions = [errors.companion for errors in curves if errors.companion]
    return LocalErrors(
        curves[0].windows,
        np.concatenate([errors.located for errors in curves]),
        np.concatenate([errors.responses for errors in curves]),
        list(map(joined, zip(*(errors.pieces for errors in curves), strict=True))),
        joined(companions) if companions else None,
    )


def _of_one_way(
    curves: Sequence[LocalErrors], sampling: SamplingDesign, multipliers: Smoothing | None
) -> Influence:
    windows, starts = curves[0].windows, np.cumsum([0, *(len(errors.located) for errors in curves)])
    n_points, n_draws = starts[-1], 0 if multipliers is None else multipliers.n_boot
    # On a surface, a longer tile would reach many more points than each of its rows does.
    longest = 8192 if len(windows.kernel.smoothed) < 2 else 1024
    tiles = windows.tiles(min(longest, max(256, _TILE_VALUES // max(n_points, n_draws))))
    strata = None if sampling.strata is None else windows.sort(sampling.strata)

    def of_tile(number: int) -> tuple[Ints, Floats, Floats, Floats, Floats | None]:
        tile, threads = tiles[number], thread_count(windows.n_rows * n_points)
        reached, *parts = zip(*(errors.of_tile(tile, threads) for errors in curves), strict=True)
        seen = np.concatenate([start + at for start, at in zip(starts, reached, strict=False)])
        influence, sums, other = (part[0] if len(part) == 1 else np.vstack(part) for part in parts)
        joint = np.zeros((2, len(seen)))
        if curves[0].companion is not None:
            joint[:] = [np.einsum("gu,gu->g", lines, other) for lines in (influence, other)]
        of_units = None if strata is None else strata[tile]
        if of_units is not None and windows.clusters is not None:
            of_units = of_units[np.diff(windows.clusters[tile], prepend=-1) != 0]
        scaled, by_stratum = sampling.stratified(influence, of_units)
        products, draws = np.zeros((len(seen), len(seen))), None
        add_gram(products, scaled, 0, scaled.shape[1])
        if multipliers is not None and len(seen):
            random = generator(multipliers.seed, Stream.BOOTSTRAP, number)
            shape = influence.shape[1], n_draws
            draws = influence @ centred_multipliers(multipliers.multiplier, random, shape)
        return seen, products, by_stratum, np.hstack([sums, joint.T]), draws

    covariance, moments = np.zeros((n_points, n_points)), np.zeros((n_points, 5))
    all_draws = np.zeros((n_points, n_draws))
    centres = np.zeros((n_points, sampling.n_strata))
    with progress_bar("Second stage", len(tiles), "tiles") as advance:
        for seen, products, by_stratum, sums, draws in in_threads(of_tile, range(len(tiles))):
            covariance[np.ix_(seen, seen) if len(seen) < n_points else ...] += products
            moments[seen] += sums
            centres[seen] += by_stratum
            if draws is not None:
                all_draws[seen] += draws
            advance()
    mirror_lower(covariance)
    if strata is not None:
        covariance -= centres @ centres.T
    second, fourth, levered = moments.T[:3]
    return Influence(
        covariance,
        second,
        np.divide(second**2, fourth, out=np.ones(n_points), where=fourth > 0),
        np.divide(levered, second, out=np.ones(n_points), where=second > 0),
        np.ascontiguousarray(all_draws.T) if n_draws else None,
        moments.T[3:],
    )
