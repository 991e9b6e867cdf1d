"""How the rows were sampled, and so how their influence values add up to a covariance.

Bands, averages, tests and screens all take their covariances from here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hdcate._arrays import Bools, Floats, Ints
from hdcate._locks import cached_property


@dataclass(frozen=True)
class SamplingDesign:
    """Its arrays have a value for each row. A unit is a cluster, or else a row."""

    weights: Floats | None = None  # with mean 1
    clusters: Ints | None = None  # nested in any strata. Folds keep these whole.
    second_clusters: Ints | None = None  # which cross the first, for two-way clustering
    strata: Ints | None = None
    # How many units were sampled in each stratum, with those whose rows were all left out.
    stratum_sizes: Ints | None = None
    inflation: float = 1.0  # of variances, for the degrees of freedom that fixed effects took

    @property
    def is_simple(self) -> bool:
        """Whether the rows are independent draws from one population."""
        return self.clusters is None and self.strata is None

    @cached_property
    def ways(self) -> tuple[Ints | None, ...]:
        """The units to sum within. Two-way clustering has both kinds, and their intersections."""
        if self.clusters is None or (second := self.second_clusters) is None:
            return (self.clusters,)
        return self.clusters, second, renumbered(self.clusters * (second.max() + 1) + second)

    @property
    def n_clusters(self) -> tuple[int, ...]:
        return tuple(int(way.max()) + 1 for way in self.ways[:2] if way is not None)

    @property
    def n_strata(self) -> int:
        """With any that have no row left."""
        return 0 if self.stratum_sizes is None else len(self.stratum_sizes)

    @cached_property
    def unit_strata(self) -> Ints | None:
        if self.strata is None or self.clusters is None:
            return self.strata
        return self.strata[np.unique(self.clusters, return_index=True)[1]]

    @cached_property
    def dof_share(self) -> float:
        """Of the units' degrees of freedom, what centring in the strata leaves."""
        if (strata := self.unit_strata) is None:
            return 1.0
        return max(1 - len(np.unique(strata)) / len(strata), 1 / len(strata))

    def at(self, kept: Bools | Ints) -> "SamplingDesign":
        weights = None if self.weights is None else self.weights[kept] / self.weights[kept].mean()
        first, second = (
            None if codes is None else renumbered(codes[kept])
            for codes in (self.clusters, self.second_clusters)
        )
        strata = None if self.strata is None else self.strata[kept]
        return SamplingDesign(weights, first, second, strata, self.stratum_sizes, self.inflation)

    def covariance(self, influence: Any, contrasts: Floats | None = None) -> Floats:
        """Of some estimates, or of their contrasts. `influence` is estimates × rows, or sparse."""
        return self.covariance_of_units([totals(influence, way) for way in self.ways], contrasts)

    def covariance_of_units(self, by_way: Sequence[Any], contrasts: Floats | None = None) -> Floats:
        """From influence that is already summed within the units of each way."""
        parts = []
        for influence in by_way:
            scaled, sums = self.stratified(influence, self.unit_strata)
            products = scaled @ scaled.T
            part = (products.toarray() if sparse.issparse(products) else products) - sums @ sums.T
            parts.append(part if contrasts is None else contrasts @ part @ contrasts.T)
        return combined(parts) * self.inflation

    def stratified(self, influence: Any, strata: Ints | None) -> tuple[Any, Floats]:
        """A and B, for a covariance of AA′ − BB′. Tiles of units stack their A and add their B.

        That is Σ n/(n − 1) (u − ū)(u − ū)′ within strata. A stratum's only unit is centred at the
        grand mean, which is zero.
        """
        if strata is None or (sizes := self.stratum_sizes) is None:
            return influence, np.zeros((influence.shape[0], 0))
        dof = np.maximum(sizes - 1, 1)
        sums = totals(influence, strata, len(sizes))
        sums = sums.toarray() if sparse.issparse(sums) else sums
        return influence * np.sqrt(sizes / dof)[strata], sums * (sizes > 1) / np.sqrt(dof)

    def mean_and_se(self, values: Floats, among: Bools | None = None) -> tuple[float, float]:
        share = np.ones(len(values)) if self.weights is None else self.weights
        share = share * (1 if among is None else among)
        share = share / share.sum()
        variance = self.covariance((share * (values - share @ values))[None])[0, 0]
        return float(share @ values), float(max(variance, 1e-300) ** 0.5)


def is_nested(inner: Ints, outer: Ints | None) -> bool:
    if outer is None:
        return False
    of_level = np.empty(inner.max() + 1, dtype=outer.dtype)
    of_level[inner] = outer
    return bool((of_level[inner] == outer).all())


def renumbered(codes: Ints) -> Ints:
    return np.unique(codes, return_inverse=True)[1]


def totals(values: Any, units: Ints | None, count: int = 0) -> Any:
    """Each line of `values`, summed within units."""
    if units is None:
        return values
    shape = len(units), count or units.max() + 1
    return values @ sparse.csr_array((np.ones(len(units)), units, np.arange(shape[0] + 1)), shape)


def combined(by_way: Sequence[Floats]) -> Floats:
    """Two ways give V₁ + V₂ − V₁₂, made positive semidefinite (Cameron, Gelbach and Miller 2011).

    Chance can leave a variance in it near zero, so none is below either way's own, as MacKinnon,
    Nielsen and Webb (2024) advise.
    """
    if len(by_way) == 1:
        return by_way[0]
    first, second, both = by_way
    total = first + second - both
    sd = np.sqrt(np.max([part.diagonal() for part in (total, first, second)], axis=0).clip(1e-300))
    values, vectors = np.linalg.eigh(total / sd / sd[:, None])
    projected = vectors * values.clip(min=0) @ vectors.T
    projected += 1e-6 * (first + second) / sd / sd[:, None]
    sd /= np.sqrt(projected.diagonal().clip(1e-12))
    return projected * sd * sd[:, None]
