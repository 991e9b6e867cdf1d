"""The scores, as the means of random pools of rows with all but equal by values.

The pools are independent, so the usual standard errors hold for them, weighted by their sizes.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hdcate._api.aggregated.rows import BUCKETS_OF_CLUSTERS
from hdcate._api.aggregated.scoring import Scorer
from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, suggestion
from hdcate._estimands.two_arms import ARMS, LOADINGS
from hdcate._input.axes import Axis, read_axes
from hdcate._input.blocks import summed_anew
from hdcate._input.sampling import SamplingDesign, renumbered
from hdcate._input.streaming.frames import Frames
from hdcate._input.streaming.partitions import Columns
from hdcate._input.values import as_numbers, finite_numbers, is_categorical, level_codes
from hdcate._messages import given, shown
from hdcate._second_stage.grid import spread_of
from hdcate._second_stage.scores import ComparedArms, CurveScores, Observations, ScoreTable
from hdcate._second_stage.screening import BinnedColumn
from hdcate._second_stage.transforms import DENOMINATOR

_POOLS, _MOST_POOLS = 2**18, 2**21
_BINS, _BINS_OF_CLUSTERS, _FEWEST_BINS = 4096, 1024, 256
_FEWEST_BUCKETS, _MOST_BUCKETS = 8, 4096
_SCREEN_BINS, _SCREEN_LEVELS = 10, 50


@dataclass(frozen=True)
class Cut:
    """How one column is binned."""

    axis: Axis
    edges: Floats | None  # None for groups
    values: Floats | None = None  # of a column with one in each bin
    strict: bool = True  # or else missing values and other groups share a last bin

    def __len__(self) -> int:
        size = len(self.axis.levels) if self.edges is None else len(self.edges) + 1
        return size + (not self.strict)

    def bins(self, column: pd.Series) -> tuple[Ints, Floats]:
        if self.edges is None:
            codes = level_codes(column, self.axis.levels)
            if self.strict and (codes < 0).any():
                raise InputError(
                    f"The group {shown(column.iloc[codes.argmin()])} of {self.axis.name!r} is too "
                    "rare to have been sampled. Merge it with another, or leave its rows out."
                )
            return codes % len(self), codes
        what = f"The by column {self.axis.name!r}"
        x = finite_numbers(column, what) if self.strict else as_numbers(column)
        codes = np.where(np.isnan(x), len(self) - 1, np.searchsorted(self.edges, x))
        return codes, np.nan_to_num(x)


@dataclass(frozen=True)
class Pools:
    """The table, which stays where it is, with all that its passes need."""

    frames: Frames
    scorer: Scorer
    sample: pd.DataFrame
    template: CurveScores  # what the sample showed of the curve

    @property
    def variables(self) -> Sequence[Hashable]:
        roles = self.scorer.reading.roles
        return list(dict.fromkeys([*roles.controls, *roles.by]))

    def pooled(self, by: list[Any]) -> ScoreTable:
        return self.pooled_with_counts(by)[0]

    def pooled_with_counts(self, by: list[Any]) -> tuple[ScoreTable, int, int]:
        """And how many rows are treated, and how many clipped."""
        self._require_read(by, "by")
        axes, x = read_axes({name: self.sample[name] for name in by}) if by else ((), ())
        if sum(not axis.is_group for axis in axes) > 1:
            raise InputError(
                f"A surface needs the rows, which {given('keep_rows', False)} does not keep. Name "
                "one continuous by column, and make groups of any other."
            )
        clustered = self.scorer.units.cluster is not None
        n_groups = math.prod(len(axis.levels) or 1 for axis in axes)
        count = max((_BINS_OF_CLUSTERS if clustered else _BINS) // n_groups, _FEWEST_BINS)
        cuts = [_cut(axis, values, count) for axis, values in zip(axes, x, strict=True)]
        n_cells = math.prod(map(len, cuts))
        buckets = min(max(_POOLS // n_cells, _FEWEST_BUCKETS), _MOST_BUCKETS)
        buckets = BUCKETS_OF_CLUSTERS if clustered else buckets
        if n_cells * buckets > _MOST_POOLS:
            raise InputError(
                f"These by columns need {n_cells * buckets:,} pools of rows, over the limit of "
                f"{_MOST_POOLS:,}. Merge some groups."
            )
        task = partial(_pool_sums, self.scorer, [cuts], buckets)
        sums, clipped = self.frames.total(task, summed_anew)
        return self._table(cuts, buckets, sums, clustered), int(sums[1].sum()), int(clipped)

    def pooled_for_screen(self, names: list[Any]) -> Iterator[tuple[Observations, BinnedColumn]]:
        self._require_read(names, "screen()")
        cuts = [_coarse_cut(name, self.sample[name]) for name in names]
        task = partial(_pool_sums, self.scorer, [[cut] for cut in cuts], BUCKETS_OF_CLUSTERS)
        for cut, sums in zip(cuts, self.frames.total(task, summed_anew), strict=False):
            bins = np.flatnonzero(sums[0]) // BUCKETS_OF_CLUSTERS
            held, codes = np.unique(bins, return_inverse=True)
            ordered = 0 if cut.edges is None else int((held < len(cut) - 1).sum())
            levels = tuple(str(cut.axis.levels[k]) for k in held if k < len(cut.axis.levels))
            binned = BinnedColumn(codes, ordered, levels)
            yield self._table([cut], BUCKETS_OF_CLUSTERS, sums, True).shown[0], binned

    def _require_read(self, names: list[Any], role: str) -> None:
        if not names and role != "by":
            raise InputError("screen() has no columns to test. Fit with controls.")
        for name in names:
            if name not in self.variables:
                raise InputError(
                    f"Without its rows, a fit knows only its controls and by columns, and {role} "
                    f"names {name!r}. {suggestion(name, self.variables)}"
                )

    def _table(self, cuts: list[Cut], buckets: int, sums: Floats, clustered: bool) -> ScoreTable:
        pools = np.flatnonzero(sums[0])
        counts, treated, weights, position, squares, *totals = sums[:, pools]
        x = np.array(np.unravel_index(pools, [*map(len, cuts), buckets]), dtype=float)[:-1]
        for values, cut in zip(x, cuts, strict=True):
            if cut.values is not None:
                values[:] = cut.values[values.astype(int)]
            elif cut.edges is not None:
                values[:] = position / weights
        scores = dict(zip(self.scorer.moments, np.array(totals) / weights, strict=True))
        population = counts * scores.get(DENOMINATOR, 1)
        # On this scale, its sum is Kish's count of the rows.
        population *= population.sum() / squares.sum()
        clusters = renumbered(pools % buckets) if clustered else None
        arms = ComparedArms(ARMS, np.array([treated < counts, treated > 0]), LOADINGS)
        return ScoreTable(
            axes=tuple(cut.axis for cut in cuts),
            x=x,
            sampling=SamplingDesign(weights / weights.mean(), clusters),
            counts=counts,
            curves=(replace(self.template, scores=scores, arms=arms, population=population),),
        )


def _cut(axis: Axis, x: Floats, count: int) -> Cut:
    if axis.is_group:
        return Cut(axis, None)
    values = spread_of(x).values
    if values is not None and len(values) <= count:
        return Cut(axis, (values[1:] + values[:-1]) / 2, values)
    return Cut(axis, np.unique(np.quantile(x, np.arange(1, count) / count)))


def _coarse_cut(name: Hashable, column: pd.Series) -> Cut:
    if is_categorical(column):
        levels = tuple(column.value_counts().index[:_SCREEN_LEVELS].tolist())
        return Cut(Axis(name, "group", levels), None, strict=False)
    x = as_numbers(column.dropna())
    edges = np.unique(np.quantile(x, np.arange(1, _SCREEN_BINS) / _SCREEN_BINS, method="lower"))
    # A rare low value, as in a column of mostly ones, gets its own bin too.
    if edges[-1] == x.max():
        edges = np.union1d(edges, x[x < x.max()].max(initial=-np.inf))
    return Cut(Axis(name, "number"), edges, strict=False)


def _pool_sums(
    scorer: Scorer, layouts: list[list[Cut]], buckets: int, columns: Columns, start: int
) -> list[Floats]:
    """For each layout, sums × pools. Then the count of clipped propensities."""
    run, totals = scorer.run(columns, start), []
    scores, clipped = scorer.scores(run)
    # Without clusters, the unit's lowest digits chose the fold, and a pool should mix the folds.
    bucket = run.units // (scorer.n_folds if scorer.units.cluster is None else 1) % buckets
    weighted = [run.weights * scores[name] for name in scorer.moments]
    squares = np.square(scores.get(DENOMINATOR, np.ones(len(run.y))))
    for cuts in layouts:
        pool, position = np.zeros(len(run.y), dtype=np.int64), np.zeros(len(run.y))
        for cut in cuts:
            bins, x = cut.bins(run.frame[cut.axis.name])
            pool, position = pool * len(cut) + bins, position if cut.edges is None else x
        pool, size = pool * buckets + bucket, math.prod(map(len, cuts)) * buckets
        parts = None, run.treated, run.weights, run.weights * position, squares, *weighted
        totals.append(np.array([np.bincount(pool, part, size) for part in parts], dtype=float))
    return [*totals, np.array(float(clipped))]
