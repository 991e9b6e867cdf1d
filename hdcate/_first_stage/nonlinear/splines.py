"""Adaptive regression splines: a sum of shapes of single columns, and of their products.

Each round ranks every shape, alone and times the leading features, against the residuals. The best
join the features so far, and a stepwise search keeps those that exceed their penalty. Then each
step slides to its likeliest place. For a probability, a round is also a step of Newton's method.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._first_stage.linear import solve
from hdcate._first_stage.nonlinear.basis import Factor, Limits, basis_of, between
from hdcate._first_stage.nonlinear.family import Family
from hdcate._first_stage.nonlinear.stepwise import stepwise
from hdcate._first_stage.nonlinear.subsample import sum_of_squares

Feature = tuple[Factor, ...]  # a product, in ascending order

# These bound the search's time.
_MOST_ROUNDS, _MOST_FACTORS, _MOST_FEATURES, _PARENTS = 6, 3, 100, 16
_ROWS_PER_FEATURE = 10  # the usual least number of rows for a coefficient
_MOST_LEADS = 8
_TRIED = 30  # in a round: this many single shapes, and this many products
# A feature's squared robust t must pass this multiple of the log of the number of shapes,
_PENALTY = 1.6
# and each further factor adds this share to that.
_PENALTY_PER_FACTOR = 0.4
# Curves of a nonlinear column are penalised less: what is missed biases the effect, unlike noise.
_DISCOUNT = 0.4
# Until then the arms share every feature. Otherwise the arm that fills a region would keep to
# itself what it learns there, just where the other has too few rows to learn it.
_SHARED_ROUNDS = 3
# A shape that the features already hold would otherwise rank high by rounding alone.
_LEAST_NEW = 0.03


@dataclass(frozen=True)
class Spline:
    limits: Limits
    features: list[Feature]
    coef: Floats
    intercept: float
    # Each feature's range in training. A product would otherwise run wild in the other arm.
    low: Floats
    high: Floats

    def __call__(self, inputs: Floats) -> Floats:
        values = _evaluator(self.limits, inputs)(self.features)
        return self.intercept + self.coef @ values.clip(self.low[:, None], self.high[:, None])


class SplineSearch:
    """What the folds of one family share. The inputs end with those that mark its models."""

    def __init__(
        self,
        family: Family,
        inputs: Floats,
        curved: Bools,
        cluster: Ints | None,
        n_shapes: int,
        leads: Sequence[Sequence[int]],
    ) -> None:
        """`n_shapes` counts all that could have been chosen, with those that were screened out.

        `leads` are the columns of each known nonlinearity. Their products are always tried: no
        ranking would reach one whose factors do nothing alone.
        """
        self.family, self.inputs, self.cluster = family, inputs, cluster
        self.leads = [tuple(map(Factor, sorted(c))) for c in leads if len(c) > 1][:_MOST_LEADS]
        self._nonlinear = {column for columns in leads for column in columns}
        self.basis, self.limits = basis_of(inputs, curved, family.link.is_logit)
        self.penalty = _PENALTY * math.log(n_shapes)
        self.first_marker = len(inputs) - len(family.member)
        self.penalties = np.array([self.penalty_of((factor,)) for factor in self.basis])
        self.ascending = cache(lambda column: inputs[column].argsort())
        # Single precision is enough for ranking.
        self.standard = np.empty((len(self.basis), inputs.shape[1]), dtype=np.float32)
        for line, factor in zip(self.standard, self.basis, strict=True):
            line[:] = self.limits.value(factor, inputs[factor.column])
        self.standard -= self.standard.mean(axis=1, keepdims=True)
        squares = np.einsum("ji,ji->j", self.standard, self.standard) / inputs.shape[1]
        self.standard /= np.sqrt(np.maximum(squares, 1e-9))[:, None]

    def penalty_of(self, feature: Feature) -> float:
        if not (count := self.count_factors(feature)):
            return 1e-6
        if len(feature) == 1 and not feature[0].is_step and feature[0].column in self._nonlinear:
            return self.penalty * _DISCOUNT
        return self.penalty * (1 + _PENALTY_PER_FACTOR * (count - 1))

    def count_factors(self, feature: Feature) -> int:
        """Those that do not mark an arm."""
        return sum(factor.column < self.first_marker for factor in feature)

    def fit(self, rows: Ints, offset: Floats) -> Spline:
        """What to add to the index `offset`, learnt from these rows."""
        growth = _Growth(self, rows, offset[rows])
        is_shared = len(self.family.member) > 1
        for number in range(_MOST_ROUNDS):
            is_settled = growth.advance(is_shared) < 2 * self.penalty and number > 0
            if is_settled and not is_shared:
                break
            is_shared &= not is_settled and number + 1 < _SHARED_ROUNDS
        low, high = (growth.values.min(axis=1), growth.values.max(axis=1))
        return Spline(self.limits, growth.features, growth.coef, growth.intercept, low, high)


class _Growth:
    def __init__(self, search: SplineSearch, rows: Ints, offset: Floats) -> None:
        self._search, self._rows, self._offset = search, rows, offset
        self._y, self._weight = search.family.y[rows], search.family.weight[rows]
        self._cluster = None if search.cluster is None else search.cluster[rows]
        self._values_of = _evaluator(search.limits, search.inputs, rows)
        markers = range(search.first_marker, len(search.inputs))
        self._free: list[Feature] = [(Factor(line),) for line in markers if len(markers) > 1]
        self._with_shapes: dict[Feature, Floats] = {}  # covariances with every shape
        self._sorted = _sorter(search, rows)
        self.features: list[Feature] = []
        self.values, self.coef, self.intercept = np.zeros((0, len(rows))), np.zeros(0), 0.0
        self._fitted = np.zeros(len(rows))

    def advance(self, is_shared: bool) -> float:
        """One round. Returns how far the fit moved, as a χ² statistic."""
        search = self._search
        residual, curvature = search.family.link.residual_and_curvature(
            self._y, self._offset + self._fitted
        )
        metric = self._weight * curvature
        share, score = metric / metric.sum(), self._weight * residual
        score -= share * score.sum()
        noise = max(score @ score / metric.sum(), 1e-12)
        proposed = self._proposals(score / math.sqrt(noise * metric.sum()), is_shared)
        tried = list(dict.fromkeys([*self.features, *self._free, *search.leads, *proposed]))
        if not tried:
            return 0.0
        centred = self._values_of([*tried, ()])
        centred[-1] = self._fitted + residual / curvature
        mean, root = centred @ share, np.sqrt(metric)
        centred -= mean[:, None]
        centred *= root
        products = centred @ centred.T
        centred *= score / root
        products[np.diag_indices(len(products))] += 1e-9 * metric.sum()
        robust = (sum_of_squares(centred, self._cluster) / products.diagonal())[:-1]
        penalties = np.maximum(robust, noise) * [*map(search.penalty_of, tried)]
        most = min(_MOST_FEATURES, len(self._rows) // _ROWS_PER_FEATURE)
        chosen, self.coef = stepwise(products, penalties, len(set(self.features)), most)
        self.features = [tried[k] for k in chosen]
        self.intercept = float(mean[-1] - self.coef @ mean[chosen])
        before = self._fitted
        self._fitted = self.intercept + self.coef @ self._values_of(self.features)
        for step in sorted({f.sides()[0] for fs in self.features for f in fs if f.is_step}):
            self._slide(step)
        self.values = self._values_of(self.features)
        return float(np.square(self._fitted - before) @ metric / noise)

    def _slide(self, step: Factor) -> None:
        """Move it, in every feature, to the likeliest gap between rows."""
        sides, link = step.sides(), self._search.family.link
        jump = np.zeros(len(self._rows))  # of the index, as a row crosses upward
        for coef, feature in zip(self.coef, self.features, strict=True):
            for side, sign in zip(sides, (coef, -coef), strict=True):
                if side in feature:
                    jump += sign * self._values_of([tuple(f for f in feature if f != side)])[0]
        below = self._fitted - jump * self._values_of([(step,)])[0]
        index = self._offset + below
        gain = self._weight * (link.loss(self._y, index + jump) - link.loss(self._y, index))
        order, x = self._sorted(step.column)
        matters = np.abs(jump[order]) > 1e-9
        order, x = order[matters], x[matters]
        if len(gaps := np.flatnonzero(x[1:] > x[:-1] + 1e-9)):
            best = gaps[gain[order].cumsum()[gaps].argmax()]
            knot = float(between(x[best], x[best + 1]))
            moved = {side: side._replace(knot=knot) for side in sides}
            self.features = [tuple(sorted(moved.get(f, f) for f in fs)) for fs in self.features]
            self._fitted = below + jump * self._values_of([(moved[step],)])[0]

    def _proposals(self, score: Floats, is_shared: bool) -> Iterator[Feature]:
        """The features whose rough statistics are largest, with their parts."""
        search, share = self._search, self._weight / self._weight.sum()
        centred = self.values - (self.values @ share)[:, None]
        covariance = (centred * share) @ centred.T
        parents = self._parents(np.abs(self.coef) * np.sqrt(covariance.diagonal()), is_shared)
        scaled = self._values_of(parents)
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
        gains[:, 0] *= search.penalty / np.maximum(search.penalties, _DISCOUNT * search.penalty)
        for factor, _ in _best(gains[:, :1], search.basis, 0.4 * search.penalty, per_kin=3):
            yield from ((Factor(factor.column),), (factor,))
        for factor, k in _best(gains[:, 1:], search.basis, 0.7 * search.penalty, per_kin=1):
            yield from ((Factor(factor.column),), (factor,), parents[k])
            for product in itertools.product(*map(Factor.sides, (*parents[k], factor))):
                yield tuple(sorted(product))

    def _parents(self, sizes: Floats, is_shared: bool) -> list[Feature]:
        parents = list(self._free)
        for k in np.argsort(-sizes.round(9), kind="stable")[:_PARENTS]:
            feature = self.features[k]
            parents += [feature, *((f.sides()[0],) for f in feature)]
            parents += [(Factor(f.column),) for f in feature]
        allowed = range(is_shared, _MOST_FACTORS)
        return [p for p in dict.fromkeys(parents) if self._search.count_factors(p) in allowed][
            :_PARENTS
        ]

    def _against_shapes(self, parts: Sequence[Floats]) -> Floats:
        standard, lines = self._search.standard, np.concatenate(parts, dtype=np.float32)
        spread = np.zeros((standard.shape[1], len(lines)), dtype=np.float32)
        spread[self._rows] = lines.T
        return standard @ spread


def _best(
    gains: Floats, basis: list[Factor], least: float, per_kin: int
) -> Iterator[tuple[Factor, int]]:
    """Shapes and parents. A column's curves are alike, as are its steps, so only a few count."""
    shapes, parents = np.nonzero(gains > least)
    # Coarse ranks leave the choice between equivalent shapes to their order.
    order = np.argsort(-np.log(gains[shapes, parents]).round(2), kind="stable")[: 20 * _TRIED]
    seen: Counter[tuple[int, bool, int]] = Counter()
    count = 0
    for shape, parent in zip(shapes[order].tolist(), parents[order].tolist(), strict=True):
        factor = basis[shape]
        seen[kin := (factor.column, factor.is_step, parent)] += 1
        if seen[kin] <= per_kin:
            yield factor, parent
            if (count := count + 1) == _TRIED:
                return


def _sorter(search: SplineSearch, rows: Ints) -> Callable[[int], tuple[Ints, Floats]]:
    """For a column, the order of these rows and their values in it."""
    place = np.full(search.inputs.shape[1], -1)
    place[rows] = np.arange(len(rows))

    @cache
    def ascending(column: int) -> tuple[Ints, Floats]:
        order = place[search.ascending(column)]
        order = order[order >= 0]
        return order, search.inputs[column][rows[order]]

    return ascending


def _evaluator(
    limits: Limits, inputs: Floats, rows: Ints | slice = slice(None)
) -> Callable[[Sequence[Feature]], Floats]:
    column = cache(lambda line: inputs[line][rows])
    value = cache(lambda factor: limits.value(factor, column(factor.column)))

    def values(features: Sequence[Feature]) -> Floats:
        products = np.empty((len(features), len(column(0))))
        for product, feature in zip(products, features, strict=True):
            product[:] = reduce(np.multiply, map(value, feature)) if feature else 1
        return products

    return values
