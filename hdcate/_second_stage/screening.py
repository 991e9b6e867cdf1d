"""Test many columns at once for any dependence of the effect on them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hdcate._arrays import Floats, Ints
from hdcate._random import Stream, generator
from hdcate._second_stage.bins import in_bins
from hdcate._second_stage.draws import step_down
from hdcate._second_stage.scores import Observations, ScoreTable

FEWEST_ROWS = 10  # in a bin
_QUANTILES, _MOST_LEVELS = 10, 50
# How a column's significance level is shared between a trend, a U, an S, each pair of
# adjacent bins, and each single bin.
_SHARES = (0.4, 0.2, 0.1, 0.15, 0.15)
_TYPICAL_LEVEL = 0.001
_DOUBTS = 3  # standard errors, which a bin's noise must lie beyond to count as its own
_OUTLYING = 4  # times the expected variance. Such a bin holds an outlier, and is weighted down.
# Units are added into this many buckets with random signs, which keeps their contrasts'
# correlations. The bootstrap's cost then does not grow with the rows.
_BUCKETS = 256

Screened = tuple[Floats, Floats, list[str]]


@dataclass(frozen=True)
class BinnedColumn:
    """One column. The first `ordered` bins ascend, and any others have no order."""

    codes: Ints
    ordered: int
    levels: tuple[str, ...] = ()  # of the first bins, where they are a factor's


def by_quantile(values: Floats) -> BinnedColumn:
    """Tied rows stay together. A common value has a bin of its own, and so have missing ones."""
    missing = np.isnan(values)
    ascending = np.sort(values)[: len(values) - int(missing.sum())]
    n, codes, count, last = len(ascending), np.zeros(len(values), dtype=np.int8), 1, 0
    marks = ascending[np.arange(1, _QUANTILES) * n // _QUANTILES] if n else ascending
    starts, stops = np.searchsorted(ascending, marks), np.searchsorted(ascending, marks, "right")
    for cut in np.union1d(starts[stops - starts > n / (2 * _QUANTILES)], stops):
        if last + FEWEST_ROWS <= cut <= n - FEWEST_ROWS:
            codes += values >= ascending[cut]
            count, last = count + 1, cut
    codes[missing] = count
    return BinnedColumn(codes, count)


def by_level(codes: Ints, levels: Sequence[object]) -> BinnedColumn:
    """Rare levels share a bin."""
    counts = np.bincount(codes)
    common = np.argsort(-counts, kind="stable")[: min(_MOST_LEVELS, (counts >= FEWEST_ROWS).sum())]
    renumbered = np.full(len(counts), len(common))
    renumbered[common] = np.arange(len(common))
    return BinnedColumn(renumbered[codes], 0, tuple(str(levels[code]) for code in common))


def screen(table: ScoreTable, columns: Iterable[BinnedColumn], seed: int, n_boot: int) -> Screened:
    """Each column's statistic, its p-value by Romano and Wolf's step-down, and where it shows.

    A column counts if any of the curves depends on it.
    """
    # With one seed they share their multipliers, so their draws are joint.
    testers = [_ScoreTests(part, seed, n_boot) for part in table.shown]

    def test(column: BinnedColumn) -> tuple[float, Floats, str]:
        statistics, draws, places = zip(*(tester.test(column) for tester in testers), strict=True)
        best = int(np.argmax(statistics))
        labels = zip(table.shown_labels, table.keys[best], strict=True)
        curve = ", ".join(f"{axis.name} {axis.show(at)}" for axis, at in labels if testers[1:])
        where = ": ".join(filter(None, [curve, places[best]]))
        return statistics[best], np.max(draws, axis=0), where

    return _stepped_down(map(test, columns))


def screen_pools(
    columns: Iterable[tuple[Observations, BinnedColumn]], seed: int, n_boot: int
) -> Screened:
    """Each column has its own pools of the rows. They share their clusters, and so their draws."""
    return _stepped_down((_ScoreTests(rows, seed, n_boot).test(column) for rows, column in columns))


def _stepped_down(tests: Iterable[tuple[float, Floats, str]]) -> Screened:
    statistics, draws, places = map(np.array, zip(*tests, strict=True))
    return statistics, step_down(statistics, draws), places.tolist()


class _ScoreTests:
    """Score tests: the residuals are those from a constant effect."""

    def __init__(self, rows: Observations, seed: int, n_boot: int) -> None:
        self._weights, self._sampling = rows.weights, rows.sampling
        weights = np.ones(len(rows)) if rows.weights is None else rows.weights
        centre = np.average(rows.response, weights=weights)
        self._errors = weights * (rows.response - centre)
        self._squares, self._squared_weights = self._errors**2, weights**2
        self._sizes = np.abs(self._errors)
        self._rounding = rows.resolution + 1e-12 * abs(centre) + 1e-100
        units = np.arange(len(rows)) if rows.clusters is None else rows.clusters
        self._n_units = int(units.max()) + 1
        random = generator(seed, Stream.SCREEN)
        self._bucket = (random.permutation(self._n_units) % _BUCKETS)[units]
        self._signed = random.choice([-1.0, 1.0], self._n_units)[units] * self._errors
        self._multipliers = random.standard_normal((_BUCKETS, n_boot), dtype=np.float32)

    def test(self, column: BinnedColumn) -> tuple[float, Floats, str]:
        """The statistic, its draws under the null, and any level that stands out."""
        codes = column.codes.astype(np.int64)
        counts = np.bincount(codes).astype(float)
        mass, squared_mass, size = counts, counts, len(counts)
        if self._weights is not None:
            mass = np.bincount(codes, self._weights)
            squared_mass = np.bincount(codes, self._squared_weights)
        squares = np.bincount(codes, self._squares)
        seen = squares / np.maximum(squared_mass, 1e-300)
        expected = self._noise(codes, counts, mass, seen)
        precision = expected.min() / np.maximum(expected, seen / _OUTLYING)
        shapes, handicap = _shapes(counts, mass, precision, column.ordered)
        if not len(shapes):
            return 0.0, np.zeros(self._multipliers.shape[1], dtype=np.float32), ""
        if self._sampling.is_simple:
            variances = shapes**2 @ squares
        else:
            influence = in_bins(self._errors[None], codes)
            variances = self._sampling.covariance(influence, shapes).diagonal()
        # A bin that lacks a skewed score's rare values has a low mean and a low variance.
        se = np.sqrt(np.maximum(variances, shapes**2 @ (expected * squared_mass)))
        se += self._rounding * (np.abs(shapes) @ mass)
        signed = shapes @ np.bincount(codes, self._errors) / se
        z, place = np.abs(signed), ""
        if column.levels:
            level = (*column.levels, "the rare levels")[shapes[z.argmax()].argmax()]
            place = f"{'higher' if signed[z.argmax()] > 0 else 'lower'} at {level}"
        sketch = np.bincount(codes * _BUCKETS + self._bucket, self._signed, size * _BUCKETS)
        sketch = sketch.reshape(size, -1) / se.max()
        shapes /= np.maximum(np.linalg.norm(shapes @ sketch, axis=1, keepdims=True), 1e-30)
        drawn = shapes.astype(np.float32) @ (sketch.astype(np.float32) @ self._multipliers)
        np.abs(drawn, out=drawn)
        drawn -= handicap.astype(np.float32)[:, None]
        return max(float((z - handicap).max()), 0.0), drawn.max(axis=0).clip(min=0), place

    def _noise(self, codes: Ints, counts: Floats, mass: Floats, seen: Floats) -> Floats:
        """A row's variance in each bin: the same in all, unless their errors' sizes clearly differ.

        A variance of the bin's own would be low just where a skewed score's mean is.
        """
        size = np.bincount(codes, self._sizes) / np.maximum(mass, 1e-300) + self._rounding
        usable = counts >= min(FEWEST_ROWS, counts.max())
        spread = seen / size**2
        doubt = np.sqrt(np.maximum(spread, np.median(spread[usable])) / np.maximum(counts, 1))
        excess = np.log(size / np.median(size[usable]))
        relative = np.exp(2 * (excess - excess.clip(-_DOUBTS * doubt, _DOUBTS * doubt)))
        common = np.minimum(seen / relative, _OUTLYING * np.median((seen / relative)[usable]))
        return relative * np.average(common, weights=counts) + self._rounding**2


def _shapes(counts: Floats, mass: Floats, precision: Floats, ordered: int) -> tuple[Floats, Floats]:
    """Contrasts of the bins' sums (shapes × bins), and a handicap for their number."""
    size = len(counts)
    families = []
    if ordered > 2:
        proportions = mass[:ordered] / mass[:ordered].sum()
        normal_scores = ndtri(proportions.cumsum() - proportions / 2)
        powers = np.vander(normal_scores, min(4, ordered), increasing=True)
        root = np.sqrt(proportions * precision[:ordered])
        orthogonal = np.linalg.qr(powers * root[:, None])[0].T / root
        for share, values in zip(_SHARES, orthogonal[1:], strict=False):
            families.append((share, np.append(values, np.zeros(size - ordered))[None]))
    single = np.eye(size)
    if ordered > 4:
        families.append((_SHARES[3], single[: ordered - 1] + single[1:ordered]))
    testable = np.minimum(counts, counts.sum() - counts) >= FEWEST_ROWS
    families.append((_SHARES[4], single[testable][: 1 if size == 2 else size]))
    shapes = np.vstack([members for _, members in families])
    shares = np.concatenate([[share / len(family) for _ in family] for share, family in families])
    handicap = ndtri(_TYPICAL_LEVEL / 2) - ndtri(_TYPICAL_LEVEL / 2 * shares / shares.sum())
    centres = shapes @ (mass * precision) / (mass @ precision)
    return (shapes - centres[:, None]) * precision, handicap
