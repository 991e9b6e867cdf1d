"""Test each model's residuals against hinges and products of the columns.

A rough statistic ranks every feature in one sweep. Only the strongest get the exact test.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtr

from hdcate._arrays import Floats, Ints, spans
from hdcate._compiled.columns import hinge_sums, inner_quantiles
from hdcate._errors import listing
from hdcate._first_stage.linear import solve
from hdcate._first_stage.models import NonlinearTerm
from hdcate._first_stage.nonlinear.subsample import (
    FEWEST_TO_SCREEN,
    Subsample,
    Target,
    sharing,
    standard_deviation,
    sum_of_squares,
)
from hdcate._input.design import Design
from hdcate._threads import thread_count

LEVEL = 0.01  # for all features and models together
# A nonlinearity that just escapes a test biases the effect by more standard errors the fewer the
# rows. So flexible models are tried at a level of this many over their number, up to a tenth.
_DOUBT, _MOST_DOUBT = 40, 0.1
_POOLED = "pooled"
_QUANTILES = (0.2, 0.5, 0.8)  # a knot in each tail, and one at the median
_TIMES = " × "
_CAP = 3.0  # in standard deviations, so that no outlier decides a test
# These bound the time that a fit on linear data spends here.
_MULTIPLIED, _MOST_TESTED, _MOST_PARTIALLED = 24, 16, 100
_ROWS_FOR_KNOTS, _CACHED_VALUES = 1024, 60_000
# A feature gets the exact test if its rough statistic reaches this share of the critical value.
_PROMISING = 0.8
_STRONG = 4.0  # a statistic that noise gives to about one column in 16,000
_ROWS_PER_PARTIALLED = 10  # the usual least number of rows for a coefficient


@dataclass(frozen=True)
class Nonlinearity:
    target: Target
    columns: tuple[int, ...]  # of the subsample: one for a hinge, two for a product
    statistic: float
    p_value: float  # Bonferroni's

    @property
    def is_shown(self) -> bool:
        """The others only raise a doubt, and the user is not told of them."""
        return self.p_value < LEVEL and self.target.model.name != _POOLED

    def named(self, sample: Subsample, design: Design) -> NonlinearTerm:
        term = _TIMES.join(design.terms[sample.terms[column]].name for column in self.columns)
        return NonlinearTerm(self.target.model.name, term, self.statistic, self.p_value)


def nonlinear_columns(nonlinearities: Sequence[Nonlinearity]) -> Ints:
    return np.unique([column for nonlinearity in nonlinearities for column in nonlinearity.columns])


def nonlinearity_in_words(terms: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(terms))
    return (
        f"{'a nonlinearity' if len(distinct) == 1 else 'nonlinearities'} in {listing(distinct, 3)}"
    )


def is_refuted(target: Target) -> bool:
    """Whether it gave some row's arm so low a probability that a right model rarely would.

    A rare level that one arm has only in the held-out fold does this to an unpenalised logit.
    """
    if target.model.is_mean:
        return False
    likelihood = np.where(target.y, target.linear, 1 - target.linear)[target.inside]
    return bool(likelihood.min() * len(likelihood) < LEVEL)


class NonlinearityScreen:
    def __init__(self, sample: Subsample, targets: Sequence[Target], doubts: bool = True) -> None:
        """Without `doubts`, it looks only for what the user would be told of."""
        self.sample, self.targets = sample, targets
        self._shared = [group for group in sharing(targets) if len(group) > 1] if doubts else []
        self._level = min(max(_DOUBT / len(sample), LEVEL), _MOST_DOUBT) if doubts else LEVEL
        self._curved = np.flatnonzero(sample.curved)
        step = -(-len(sample) // _ROWS_FOR_KNOTS)
        shares, self._threads = np.array(_QUANTILES), thread_count(len(_QUANTILES) * sample.z.size)
        self._knots = inner_quantiles(sample.z, self._curved, step, shares, _CAP, self._threads)
        self._relevance = _relevance(sample, targets)
        suspicion = self._relevance
        if len(suspicion) > _MULTIPLIED:
            suspicion = np.maximum(suspicion, _with_spread(sample, targets))
        leading = np.argsort(-suspicion.round(5), kind="stable")[:_MULTIPLIED]
        self._leading = np.sort(leading)
        self._pairs = np.argwhere(self._leading[:, None] < self._leading)
        hinged = self._curved.repeat(2 * len(_QUANTILES)).reshape(-1, 2)
        self._columns = np.concatenate([hinged, self._leading[self._pairs]])
        self._strongest = np.zeros(len(self._columns))  # each feature's rough statistic so far

    def nonlinearities(self, predicted: Iterable[Floats]) -> list[Nonlinearity]:
        """What these predictions of the targets may miss, strongest first."""
        if not len(self._columns):
            return []
        values = dict(zip(self.targets, predicted, strict=True))
        pooled = [_pooled(group, values, self.sample.weight) for group in self._shared]
        values |= {target: target.linear for target in pooled}
        targets, pairs = list(values), values.items()
        residuals = np.array([(target.y - p) * target.inside for target, p in pairs])
        # Each row's information, in whose metric the linear terms are partialled out.
        metrics = np.array([t.weight * (1 if t.model.is_mean else p * (1 - p)) for t, p in pairs])
        scores = residuals * [target.weight for target in targets]
        scores /= np.maximum(np.abs(scores).max(axis=1, keepdims=True), 1e-300)
        rough = self._rough(scores, metrics)
        self._strongest = np.maximum(self._strongest, rough.max(axis=0))
        n_tests = rough[: len(self.targets)].size
        promising = -_PROMISING * ndtri(self._level / n_tests / 2)
        strongest: dict[tuple[Target, tuple[int, ...]], Nonlinearity] = {}
        for target, ranking, score, metric in zip(targets, rough, scores, metrics, strict=True):
            features = (ranking > promising).nonzero()[0]
            if not len(features) or target.inside.sum() < FEWEST_TO_SCREEN:
                continue
            features = features[np.argsort(-ranking[features], kind="stable")[:_MOST_TESTED]]
            statistics = np.abs(self._exact(features, target, score, metric))
            dof = max(self.sample.count_units(target.inside) - 1, 1)
            p_values = 2 * stdtr(dof, -statistics) * n_tests
            for f in np.argsort(-statistics, kind="stable"):
                columns = tuple(dict.fromkeys(self._columns[features[f]].tolist()))
                if p_values[f] < self._level:
                    term = Nonlinearity(target, columns, float(statistics[f]), float(p_values[f]))
                    strongest.setdefault((target, columns), term)
        return sorted(strongest.values(), key=lambda nonlinearity: -nonlinearity.statistic)

    def leading_columns(self) -> Ints:
        """All columns, with the selected, nonlinear or correlated ones first."""
        evidence = self._relevance * np.sqrt(len(self.sample))
        np.maximum.at(evidence, self._columns, self._strongest[:, None])
        return np.lexsort([-evidence.round(2), ~self.sample.selected & (evidence < _STRONG)])

    def _rough(self, scores: Floats, metrics: Floats) -> Floats:
        """Targets × features. Only a feature's own columns are partialled out."""
        mass = metrics.sum(axis=1, keepdims=True)
        scores = scores - metrics * scores.sum(axis=1, keepdims=True) / mass
        noise = np.square(scores).sum(axis=1) / mass[:, 0]
        both = np.concatenate([scores, metrics / mass], dtype=np.float32)
        explained = np.concatenate([self._of_hinges(both), self._of_products(both)])
        return np.sqrt(explained / np.maximum(noise * mass[:, 0], 1e-300)).T

    def _of_hinges(self, both: Floats) -> Floats:
        # The capped column is a hinge at the lower cap.
        knots = np.full((len(self._knots), 1 + len(_QUANTILES)), -_CAP, np.float32)
        knots[:, 1:] = self._knots
        z, count = self.sample.z, len(both) // 2
        sums = hinge_sums(z, self._curved, knots, _CAP, both[:count], both[count:], self._threads)
        score, mean, squares = sums.transpose(3, 0, 1, 2)
        variance = squares - mean**2
        with_column = squares + mean * ((knots + _CAP)[..., None] - mean[:, :1])
        slope = with_column / np.maximum(variance[:, :1], 1e-9)
        left = variance - slope * with_column
        explained = _ratio((score - slope * score[:, :1]) ** 2, left, squares[:, :1])
        return explained[:, 1:].reshape(-1, count)

    def _of_products(self, both: Floats) -> Floats:
        count, (left, right) = len(both) // 2, self._pairs.T
        capped = self.sample.z[self._leading].clip(-_CAP, _CAP).astype(np.float32)
        explained = np.zeros((len(left), count))
        for t in range(count):
            rows = np.logical_or(both[t], both[count + t]).nonzero()[0]
            (score, share), centred = both[t::count].take(rows, axis=1), capped.take(rows, axis=1)
            centred -= (centred @ share)[:, None]
            shared = centred * share
            mean, squared = shared @ centred.T, np.square(centred)
            square = (shared * centred) @ squared.T
            by_pair = _ratio(((centred * score) @ centred.T) ** 2, square - mean**2, square)
            explained[:, t] = by_pair[left, right]
        return explained

    def _exact(self, features: Ints, target: Target, score: Floats, metric: Floats) -> Floats:
        """Robust score statistics, net of the linear terms."""
        sample, factors = self.sample, self._columns[features]
        rows = np.flatnonzero((score != 0) | (metric != 0))
        score, metric = score[rows], metric[rows]

        def inside(columns: Ints) -> Floats:
            lines = sample.z.take(columns, axis=0)
            return lines if len(rows) == len(sample) else lines.take(rows, axis=1)

        first, second = (inside(columns).clip(-_CAP, _CAP) for columns in factors.T)
        values, is_hinge = first * second, features < self._knots.size
        knots = self._knots.ravel()[features[is_hinge]]
        values[is_hinge] = np.maximum(first[is_hinge] - knots[:, None], 0)
        most = min(_MOST_PARTIALLED, int(target.inside.sum()) // _ROWS_PER_PARTIALLED)
        others = np.argsort(-(sample.selected + self._relevance.round(9)), kind="stable")[:most]
        share, root = metric / metric.sum(), np.sqrt(metric)
        linear, size = inside(np.union1d(others, factors)), np.square(values) @ metric
        linear -= (linear @ share)[:, None]
        values -= (values @ share)[:, None]
        weighted = linear * root
        products, across = weighted @ weighted.T, linear @ np.vstack([values * metric, score]).T
        varies = products.diagonal() > 1e-11 * metric.sum()
        slopes = np.zeros_like(across)
        slopes[varies] = solve(products[varies][:, varies], across[varies])
        fitted = slopes.T @ linear
        values -= fitted[:-1]
        score = score - fitted[-1] * metric - share * score.sum()
        total, information = values @ score, np.square(values) @ metric
        slope = _ratio(total, information, size)
        left = values * (score - slope[:, None] * values * metric)
        robust = sum_of_squares(left, None if sample.cluster is None else sample.cluster[rows])
        # Where rare large residuals happen to be absent, the robust variance is far too small.
        plain = information * np.square(score).sum() / metric.sum()
        return slope * information / np.sqrt(np.maximum(np.maximum(robust, plain), 1e-300))


def _pooled(group: Sequence[Target], predicted: dict[Target, Floats], weight: Floats) -> Target:
    """Confounding shapes every arm's mean alike, so their residuals show it best together."""
    inside = np.any([target.inside for target in group], axis=0)
    values = np.sum([target.inside * predicted[target] for target in group], axis=0)
    model = replace(group[0].model, name=_POOLED)
    return Target(model, inside, group[0].y, weight * inside / weight[inside].mean(), values)


def _ratio(above: Floats, variance: Floats, size: Floats) -> Floats:
    """Zero for a feature that the linear terms already hold."""
    return np.divide(above, variance, out=np.zeros(above.shape), where=variance > 1e-5 * size)


def _with_spread(sample: Subsample, targets: Sequence[Target]) -> Floats:
    """How each column's size goes with that of the residuals, as in a product that is missed."""
    sizes = np.zeros(len(sample))
    for target in filter(lambda target: target.model.is_mean, targets):
        misses = np.abs(target.y - target.linear)[target.inside]
        sizes[target.inside] += (misses - misses.mean()) / max(standard_deviation(misses), 1e-300)
    n = len(sample)
    both = np.array([sizes, np.ones(n)]).T / n
    few_columns = spans(len(sample.z), 1 + _CACHED_VALUES // n)
    across, mean = np.concatenate([np.abs(sample.z[few]) @ both for few in few_columns]).T
    square = sample.mean_squares
    return np.sqrt(
        _ratio(across**2, square - mean**2, 100 * square) / max(sizes @ sizes / n, 1e-300)
    )


def _relevance(sample: Subsample, targets: Sequence[Target]) -> Floats:
    """Each column's largest correlation with a target, scaled to the target's rows."""
    shares = np.array([target.weight / target.weight.sum() for target in targets])
    y = np.array([target.y for target in targets])
    y -= (y * shares).sum(axis=1, keepdims=True)
    y /= np.sqrt((y**2 * shares).sum(axis=1, keepdims=True))
    y *= np.sqrt([[target.inside.mean()] for target in targets])
    largest, square = np.square((y * shares) @ sample.z.T).max(axis=0), sample.mean_squares
    return np.sqrt(_ratio(largest, square - sample.means**2, square))
