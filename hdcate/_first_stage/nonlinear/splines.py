"""Adaptive regression splines: a sum of shapes of single columns, and of their products.

Each round ranks every shape, alone and times the leading features, against the residuals. The best
join the features so far, and a stepwise search keeps those that exceed their penalty. For a
probability, a round is also a step of Newton's method.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.linear import solve
from hdcate._first_stage.nonlinear.basis import Shape, SplineBasis
from hdcate._first_stage.nonlinear.family import Family
from hdcate._first_stage.nonlinear.stepwise import stepwise
from hdcate._first_stage.nonlinear.subsample import sum_of_squares

Feature = tuple[int, ...]  # the shapes that it multiplies, ascending

# These bound the search's time.
_MOST_ROUNDS, _MOST_FACTORS, _MOST_FEATURES, _PARENTS = 6, 3, 100, 16
_ROWS_PER_FEATURE = 10  # the usual least number of rows for a coefficient
_TRIED = 30  # in a round: this many single shapes, and this many products
# A feature's squared robust t must pass this multiple of the log of the number of shapes,
_PENALTY = 1.6
# and each further factor adds this share to that.
_PENALTY_PER_FACTOR = 0.4
# Curves of a nonlinear column are penalised less: what is missed biases the effect, unlike noise.
_DISCOUNT = 0.35
# A shape that the features already hold would otherwise rank high by rounding alone.
_LEAST_NEW = 0.03


@dataclass(frozen=True)
class Spline:
    basis: SplineBasis
    features: list[Feature]
    coef: Floats
    intercept: float
    # Each feature's range in training. A product would otherwise run wild in the other arm.
    low: Floats
    high: Floats

    @property
    def columns(self) -> Ints:
        return np.unique(self.basis.column[[s for feature in self.features for s in feature]])

    def __call__(self, inputs: Floats) -> Floats:
        values = _evaluator(self.basis, inputs, slice(None))
        total = np.full(inputs.shape[1], self.intercept)
        for k, feature in enumerate(self.features):
            total += self.coef[k] * values(feature).clip(self.low[k], self.high[k])
        return total


class SplineSearch:
    """What the folds of one family share. The inputs end with those that mark its models."""

    def __init__(
        self,
        family: Family,
        inputs: Floats,
        basis: SplineBasis,
        cluster: Ints | None,
        n_shapes: int,
        leads: Sequence[Feature],
    ) -> None:
        """`n_shapes` counts all that could have been chosen, with those that were screened out.

        `leads` are always tried: no ranking would reach a product whose factors do nothing alone.
        """
        self.leads = leads
        is_step = basis.shape == Shape.STEP
        self.discount = np.where(basis.nonlinear & ~is_step, _DISCOUNT, 1.0)
        # A column's many steps would crowd its curves out of the proposals, so they rank apart.
        self.kin = (2 * basis.column + is_step).tolist()
        self.family, self.inputs, self.basis, self.cluster = family, inputs, basis, cluster
        self.penalty = _PENALTY * math.log(n_shapes)
        self.markers = set(range(len(inputs) - len(family.member), len(inputs)))
        # Single precision is enough for ranking.
        self.standard = np.empty((len(basis), inputs.shape[1]), dtype=np.float32)
        for shape in range(len(basis)):
            values = basis.value(inputs, shape)
            values -= values.mean()
            self.standard[shape] = values / max(math.sqrt(values @ values / len(values)), 1e-9)

    def fit(self, rows: Ints, offset: Floats) -> Spline:
        """What to add to the index `offset`, learnt from these rows."""
        growth = _Growth(self, rows, offset[rows])
        for number in range(_MOST_ROUNDS):
            if growth.advance() < 2 * self.penalty and number:
                break
        low, high = (growth.values.min(axis=1), growth.values.max(axis=1))
        return Spline(self.basis, growth.features, growth.coef, growth.intercept, low, high)


class _Growth:
    def __init__(self, search: SplineSearch, rows: Ints, offset: Floats) -> None:
        self._search, self._rows, self._offset = search, rows, offset
        self._y, self._weight = search.family.y[rows], search.family.weight[rows]
        self._cluster = None if search.cluster is None else search.cluster[rows]
        self._values_of = _evaluator(search.basis, search.inputs, rows)
        self._free: list[Feature] = [
            (s,) for s in sorted(search.markers) if len(search.markers) > 1
        ]
        self._with_shapes: dict[Feature, Floats] = {}  # covariances with every shape
        self.features: list[Feature] = []
        self.values, self.coef, self.intercept = np.zeros((0, len(rows))), np.zeros(0), 0.0
        self._fitted = np.zeros(len(rows))

    def advance(self) -> float:
        """One round. Returns how far the fit moved, as a χ² statistic."""
        link = self._search.family.link
        residual, curvature = link.residual_and_curvature(self._y, self._offset + self._fitted)
        metric = self._weight * curvature
        share, score = metric / metric.sum(), self._weight * residual
        score -= share * score.sum()
        noise = max(score @ score / metric.sum(), 1e-12)
        proposed = self._proposals(score / math.sqrt(noise * metric.sum()))
        tried = list(dict.fromkeys([*self.features, *self._free, *self._search.leads, *proposed]))
        if not tried:
            return 0.0
        new = map(self._values_of, tried[len(self.features) :])
        values = np.array([*self.values, *new, self._fitted + residual / curvature])
        mean, root = values @ share, np.sqrt(metric)
        centred = values - mean[:, None]
        centred *= root
        products = centred @ centred.T
        centred *= score / root
        products[np.diag_indices(len(products))] += 1e-9 * metric.sum()
        robust = (sum_of_squares(centred, self._cluster) / products.diagonal())[:-1]
        penalties = np.maximum(robust, noise) * [self._penalty(feature) for feature in tried]
        most = min(_MOST_FEATURES, len(self._rows) // _ROWS_PER_FEATURE)
        chosen, self.coef = stepwise(products, penalties, len(self.features), most)
        self.features, self.values = [tried[k] for k in chosen], values[chosen]
        self.intercept = float(mean[-1] - self.coef @ mean[chosen])
        before, self._fitted = self._fitted, self.intercept + self.coef @ self.values
        return float(np.square(self._fitted - before) @ metric / noise)

    def _penalty(self, feature: Feature) -> float:
        if not (factors := self._factors(feature)):
            return 1e-6
        if len(feature) == 1:
            return self._search.penalty * self._search.discount[feature[0]]
        return self._search.penalty * (1 + _PENALTY_PER_FACTOR * (factors - 1))

    def _factors(self, feature: Feature) -> int:
        return sum(shape not in self._search.markers for shape in feature)

    def _proposals(self, score: Floats) -> Iterator[Feature]:
        """The features whose rough statistics are largest, with their parts."""
        search, share = self._search, self._weight / self._weight.sum()
        centred = self.values - (self.values @ share)[:, None]
        covariance = (centred * share) @ centred.T
        parents = self._parents(np.abs(self.coef) * np.sqrt(covariance.diagonal()))
        scaled = np.array([*map(self._values_of, parents)]).reshape(len(parents), len(score))
        scaled -= (scaled @ share)[:, None]
        scaled /= np.sqrt(np.maximum(np.square(scaled) @ share, 1e-12))[:, None]
        unseen = [k for k, feature in enumerate(self.features) if feature not in self._with_shapes]
        sums = self._against_shapes([score[None], scaled * score, centred[unseen] * share])
        gains, covariances = np.square(sums[:, : 1 + len(parents)]), sums[:, 1 + len(parents) :]
        self._with_shapes |= {self.features[k]: covariances[:, j] for j, k in enumerate(unseen)}
        if self.features:
            across = np.array([self._with_shapes[feature] for feature in self.features], float)
            held = (across * solve(covariance, across)).sum(axis=0)
            gains[:, 0] /= np.maximum(1 - held, 0) + _LEAST_NEW
        gains[:, 0] /= search.discount
        column = search.basis.column.tolist()
        for shape, _ in _best(gains[:, :1], search.kin, 0.4 * search.penalty, per_kin=3):
            yield from ((column[shape],), (shape,))
        for shape, k in _best(gains[:, 1:], search.kin, 0.7 * search.penalty, per_kin=1):
            yield from ((column[shape],), (shape,), parents[k])
            yield tuple(sorted((*parents[k], shape)))

    def _parents(self, sizes: Floats) -> list[Feature]:
        parents, column = list(self._free), self._search.basis.column
        for k in np.argsort(-sizes.round(9), kind="stable")[:_PARENTS]:
            feature = self.features[k]
            parents += [feature, *((s,) for s in feature), *((int(column[s]),) for s in feature)]
        distinct = dict.fromkeys(parents)
        return [parent for parent in distinct if self._factors(parent) < _MOST_FACTORS][:_PARENTS]

    def _against_shapes(self, parts: Sequence[Floats]) -> Floats:
        standard, lines = self._search.standard, np.concatenate(parts, dtype=np.float32)
        spread = np.zeros((standard.shape[1], len(lines)), dtype=np.float32)
        spread[self._rows] = lines.T
        return standard @ spread


def _best(gains: Floats, kin: list[int], least: float, per_kin: int) -> Iterator[tuple[int, int]]:
    """Shapes and parents. Shapes that are kin are alike, so only a few of them count."""
    shapes, parents = np.nonzero(gains > least)
    # Coarse ranks leave the choice between equivalent shapes to their order.
    order = np.argsort(-np.log(gains[shapes, parents]).round(2), kind="stable")[: 60 * _TRIED]
    seen: Counter[tuple[int, int]] = Counter()
    count = 0
    for shape, parent in zip(shapes[order].tolist(), parents[order].tolist(), strict=True):
        seen[kin[shape], parent] += 1
        if seen[kin[shape], parent] <= per_kin:
            yield shape, parent
            if (count := count + 1) == _TRIED:
                return


def _evaluator(
    basis: SplineBasis, inputs: Floats, rows: Ints | slice
) -> Callable[[Feature], Floats]:
    @cache
    def of_shape(shape: int) -> Floats:
        return basis.value(inputs, shape, rows)

    return lambda feature: reduce(np.multiply, map(of_shape, feature))
