"""What the second stage knows about each row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._input.axes import Axis
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT, Mean, Ratio, Transform


@dataclass(frozen=True)
class ComparedArms:
    """The sets of rows that the scores compare. A point needs rows of each."""

    names: tuple[str, ...]
    members: Bools  # arms × rows
    loadings: Mapping[str, tuple[float, ...]]  # by score: how it carries each arm's noise

    def weights_in(self, transform: Transform, gradient: Floats) -> Floats:
        """Points × arms."""
        return gradient @ np.array([self.loadings[name] for name in transform.scores])


@dataclass(frozen=True)
class RareEvents:
    """An outcome with two values, or with one that most rows of each arm have."""

    event: Bools
    noise: Floats  # arms × rows: the standard deviation that the first stage implies
    two_valued: bool


@dataclass(frozen=True)
class Observations:
    axes: tuple[Axis, ...]
    x: Floats  # axes × rows
    scores: Mapping[str, Floats]
    weights: Floats | None = None
    clusters: Ints | None = None
    folds: Ints | None = None
    arms: ComparedArms | None = None
    events: RareEvents | None = None
    # The first stage's rounding error. No standard error is smaller.
    resolution: float = 0.0
    # Each row's weight among those whose effect it is, which set the grid and the bandwidth.
    population: Floats | None = None
    counts: Floats | None = None  # where each row is the mean of a pool of this many
    copies: int = 0  # in a stack, whose first by column says which curve a row is for
    allows_for_skew: bool = True  # not for a comparator's scores, which are smoothed as published

    def __len__(self) -> int:
        return self.x.shape[1]

    @property
    def n_rows(self) -> int:
        """Of the user's table."""
        return len(self) // max(self.copies, 1) if self.counts is None else int(self.counts.sum())

    @property
    def effect(self) -> Transform:
        return self.mean_of(EFFECT)

    @property
    def is_clustered(self) -> bool:
        """By the user. In a stack, a row's copies form a cluster anyway."""
        return self.clusters is not None and not (
            self.copies and self.clusters.max() + 1 == self.n_rows
        )

    @cached_property
    def may_vanish(self) -> bool:
        """Whether a ratio's denominator could be zero, as a share of compliers can."""
        return DENOMINATOR in self.scores and bool(self.scores[DENOMINATOR].min() < -1e-9)

    @property
    def is_regression(self) -> bool:
        """Whether the effect is the slope of one residual on another: Σr·y / Σr²."""
        return self.arms is None and DENOMINATOR in self.scores

    def as_slopes(self, power: float = 1.0) -> "Observations":
        """A regression, as the mean of the rows' own slopes y/r with weights r².

        Those weights cancel half of the slopes' noise, so a `power` of ½ counts the effective rows.
        """
        square = self.scores[DENOMINATOR].clip(1e-14 * self.scores[DENOMINATOR].mean())
        return replace(
            self,
            scores={EFFECT: self.scores[EFFECT] / square},
            weights=square**power * (1.0 if self.weights is None else self.weights),
            allows_for_skew=False,
        )

    def mean_of(self, score: str) -> Transform:
        """Among the rows whose effect it is."""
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
        own = self.population
        if self.counts is not None and own is not None:
            return min(self.counts.sum(), 2 * own.sum())
        return (
            len(self) if own is None else min(len(self), 2 * own.sum() ** 2 / (own @ own))
        ) / max(self.copies, 1)

    def matrix(self, transform: Transform) -> Floats:
        return np.array([self.scores[name] for name in transform.scores])
