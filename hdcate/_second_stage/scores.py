"""The table of scores: units × curves × moments.

A curve's effect is the local mean of its `EFFECT` score, over that of any `DENOMINATOR`. Arms,
outcomes and times since adoption are labels that tell the curves of one table apart.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._input.axes import Axis
from hdcate._input.sampling import SamplingDesign
from hdcate._locks import cached_property
from hdcate._second_stage.transforms import (
    DENOMINATOR,
    EFFECT,
    REGRESSOR,
    Mean,
    Ratio,
    RatioOfSlopes,
    Transform,
)


@dataclass(frozen=True)
class ComparedArms:
    """The sets of rows that the scores compare. A point needs rows of each."""

    names: tuple[str, ...]
    members: Bools  # arms × rows
    loadings: Mapping[str, tuple[float, ...]]  # by score: how it carries each arm's noise


@dataclass(frozen=True)
class RareEvents:
    """An outcome with two values, or with one that most rows of each arm have."""

    event: Bools
    noise: Floats  # arms × rows: the standard deviation that the first stage implies
    two_valued: bool


@dataclass(frozen=True, kw_only=True)
class Units:
    """What all the curves share: the rows, or a panel's units."""

    axes: tuple[Axis, ...]  # the by columns
    x: Floats  # axes × rows
    sampling: SamplingDesign = field(default_factory=SamplingDesign)
    folds: Ints | None = None
    counts: Floats | None = None  # where each row is the mean of a pool of this many

    def __len__(self) -> int:
        return self.x.shape[1]

    @property
    def n_rows(self) -> int:
        """Of the user's table."""
        return len(self) if self.counts is None else int(self.counts.sum())

    @property
    def weights(self) -> Floats | None:
        return self.sampling.weights

    @property
    def clusters(self) -> Ints | None:
        return self.sampling.clusters


@dataclass(frozen=True, kw_only=True)
class CurveScores:
    """One column of the table. Its arrays have a value for each row."""

    scores: dict[str, Floats]  # by moment
    label: dict[str, int] = field(default_factory=dict)  # its place on some of the label axes
    by_split: dict[str, Floats] | None = None  # with repeats, the effect's scores: splits × rows
    arms: ComparedArms | None = None
    events: RareEvents | None = None
    treated: Bools | None = None  # the rows whose probability the propensity is
    propensity: Floats | None = None  # NaN where a row is left out of this curve
    # Each row's weight among those whose effect it is, which set the grid and the bandwidth.
    population: Floats | None = None
    n_cohorts: int = 0  # of a panel, that stand behind it
    outcome_values: tuple[float, float] | None = None  # where it has only two
    resolution: float = 0.0  # no standard error is smaller: the first stage's rounding, at least
    allows_for_skew: bool = True  # not for a comparator's scores, which are smoothed as published
    notes: tuple[str, ...] = ()  # on whose effect it is
    warnings: tuple[Warning, ...] = ()  # that hold however it is smoothed


@dataclass(frozen=True, kw_only=True)
class Observations(Units, CurveScores):
    """One curve with its units, as the second stage works on it. It copies no array."""

    @property
    def effect(self) -> Transform:
        return self.mean_of(EFFECT)

    @cached_property
    def may_vanish(self) -> bool:
        """Whether a ratio's denominator could be zero, as a share of compliers can."""
        return DENOMINATOR in self.scores and bool(self.scores[DENOMINATOR].min() < -1e-9)

    @property
    def is_regression(self) -> bool:
        """Whether the effect is the slope of one residual on another: Σr·y / Σr²."""
        return self.arms is None and DENOMINATOR in self.scores and not self.may_vanish

    def as_slopes(self, power: float = 1.0) -> "Observations":
        """A regression, as the mean of the rows' own slopes y/r with weights r².

        Those weights cancel half of the slopes' noise, so a `power` of ½ counts the effective rows.
        """
        square = self.scores[DENOMINATOR].clip(1e-14 * self.scores[DENOMINATOR].mean())
        weights = 1.0 if self.weights is None else self.weights
        return replace(
            self,
            scores={EFFECT: self.scores[EFFECT] / square},
            sampling=replace(self.sampling, weights=square**power * weights),
            allows_for_skew=False,
        )

    def mean_of(self, score: str) -> Transform:
        """Among the rows whose effect it is."""
        if REGRESSOR in self.scores:
            return RatioOfSlopes(score, REGRESSOR, DENOMINATOR)
        return Ratio(score, DENOMINATOR) if DENOMINATOR in self.scores else Mean(score)

    @cached_property
    def response(self) -> Floats:
        """One score for each row: the overall effect, plus the row's influence on it."""
        if DENOMINATOR not in self.scores:
            return self.scores[EFFECT]
        return self.linearised(self.effect)

    def linearised(self, transform: Transform) -> Floats:
        """The same for any quantity."""
        values = self.matrix(transform)
        means = np.average(values, axis=1, weights=self.weights)[None]
        return transform.value(means) + transform.gradient(means)[0] @ (values - means.T)

    @property
    def size(self) -> float:
        """The rows that inform the effect: a small population, and as many to compare it with."""
        if (mass := self.population) is None:
            return len(self)
        if self.counts is not None:
            return min(self.counts.sum(), 2 * mass.sum())
        return min(len(self), 2 * mass.sum() ** 2 / (mass @ mass))

    def matrix(self, transform: Transform) -> Floats:
        return np.array([self.scores[name] for name in transform.scores])


@dataclass(frozen=True, kw_only=True)
class ScoreTable(Units):
    """Its band covers the curves that are labelled as the first is. The others wait to be chosen.

    So a panel's first curve has no label, and each later one has a time or a cohort.
    """

    curves: tuple[CurveScores, ...]  # with the same moments
    labels: tuple[Axis, ...] = ()

    @cached_property
    def shown(self) -> list[Observations]:
        units, names = fields_of(self, Units), self.curves[0].label.keys()
        chosen = (curve for curve in self.curves if curve.label.keys() == names)
        return [Observations(**units, **fields_of(curve, CurveScores)) for curve in chosen]

    @property
    def shown_labels(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.labels if axis.name in self.curves[0].label)

    @property
    def grid_axes(self) -> tuple[Axis, ...]:
        return (*self.shown_labels, *self.axes)

    @cached_property
    def keys(self) -> Floats:
        """Each shown curve's place on the grid's first axes (curves × shown labels)."""
        names = [str(axis.name) for axis in self.shown_labels]
        return np.array([[rows.label[name] for name in names] for rows in self.shown], dtype=float)

    def label_axis(self, name: str) -> Axis | None:
        return next((axis for axis in self.labels if axis.name == name), None)

    def part(self, name: str, code: int) -> "ScoreTable":
        """The curves with this label, which then drop it."""
        curves = tuple(
            replace(curve, label={key: at for key, at in curve.label.items() if key != name})
            for curve in self.curves
            if curve.label.get(name) == code
        )
        labels = tuple(axis for axis in self.labels if axis.name != name)
        return replace(self, curves=curves, labels=labels)

    def over(self, name: str, codes: Collection[int]) -> "ScoreTable":
        """The curves with any of these labels, to be shown together."""
        chosen = [curve for curve in self.curves if curve.label.get(name) in codes]
        used = sorted({curve.label[name] for curve in chosen})
        curves = (replace(c, label=c.label | {name: used.index(c.label[name])}) for c in chosen)
        labels = (
            replace(axis, levels=tuple(axis.levels[k] for k in used)) if axis.name == name else axis
            for axis in self.labels
        )
        return replace(self, curves=tuple(curves), labels=tuple(labels))

    def mapped(self, change: Callable[[Observations], CurveScores]) -> "ScoreTable":
        """With each shown curve changed."""
        return replace(self, curves=tuple(map(change, self.shown)))


def fields_of(record: Any, kind: type) -> dict[str, Any]:
    """Those that it has from one of its base classes."""
    return {declared.name: getattr(record, declared.name) for declared in fields(kind)}
