"""celer's first solution of many lassos at once. One call of it costs more than a small solve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Floats, spans, spans_of
from hdcate._compiled.lasso import SLACK, Penalty
from hdcate._compiled.linear import Linear
from hdcate._first_stage.by_celer import QUICK, approximate
from hdcate._first_stage.linear import NO_TERMS
from hdcate._first_stage.sums import Moments

_AT_ONCE = 8  # the cost of a joint problem grows with the cube of this


@dataclass(slots=True)
class ColdStart:
    """A query for a lasso's slopes on the terms that pull hardest at zero. It needs no pass."""

    moments: Moments
    linear: Floats
    penalty: Penalty  # without families


def answer_cold_starts(_: object, queries: Sequence[ColdStart]) -> list[Linear]:
    return [start for few in spans(len(queries), _AT_ONCE) for start in _as_one(queries[few])]


def _as_one(queries: Sequence[ColdStart]) -> list[Linear]:
    """As the blocks of one lasso, each in its target's sd so that one tolerance suits them all."""
    terms = [q.penalty.widen(NO_TERMS, q.penalty.pull(q.linear), SLACK) for q in queries]
    places = spans_of(list(map(len, terms)))
    size = places[-1].stop
    covariance, (linear, weights, sd, coef) = np.zeros((size, size)), np.zeros((4, size))
    for query, own, at in zip(queries, terms, places, strict=True):
        covariance[at, at], linear[at] = query.moments.among(own), query.linear[own]
        weights[at], sd[at] = query.penalty.weights[own], query.moments.target_variance**0.5
    if size:
        coef = approximate(covariance, linear / sd, weights / sd, None, coef, QUICK) * sd
    return [Linear(own, coef[at], 0) for own, at in zip(terms, places, strict=True)]
