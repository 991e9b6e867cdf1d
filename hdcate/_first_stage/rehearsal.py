"""Guess how a run will end, so that the passes which follow it can share its last one.

The last full pass usually only confirms the selections. A rehearsal runs the learners again from
the start and reads nothing: it recalls their answers, and takes the latest for those to come.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any

from hdcate._errors import InputError
from hdcate._first_stage.passes import Respond, Steps, run
from hdcate._first_stage.queries import Query, Sweep


class _NeverAnswered(Exception):
    pass


class Rehearsing:
    """It responds as `respond` does. Before a full pass, it tells `foresee` the likely result."""

    def __init__(
        self, respond: Respond, steps: Callable[[], Steps[Any]], foresee: Callable[[Any], None]
    ) -> None:
        self._respond, self._steps, self._foresee = respond, steps, foresee
        self._answers: dict[Hashable, Any] = {}

    def __call__(self, queries: Sequence[Query]) -> Sequence[Any]:
        if isinstance(queries[0], Sweep):
            # An error from guessed answers may not be the real run's.
            with suppress(_NeverAnswered, InputError):
                self._foresee(run(self._steps(), self._recalled))
        answers = self._respond(queries)
        for query, answer in zip(queries, answers, strict=True):
            self._answers |= dict.fromkeys(_keys(query), answer)
        return answers

    def _recalled(self, queries: Sequence[Query]) -> list[Any]:
        keys = [next((k for k in _keys(q) if k in self._answers), None) for q in queries]
        if None in keys:
            raise _NeverAnswered
        return [self._answers[key] for key in keys]


def _keys(query: Query) -> list[Hashable]:
    """The query's own, and then that of the queries whose answer is a fair guess at it."""
    model = query.model.terms.tobytes(), query.model.coef.tobytes(), query.model.intercept
    if isinstance(query, Sweep):
        return [(query.moments, query.loadings, model), (query.moments, query.loadings)]
    return [(query.moments, query.with_hessian, query.probit, model)]
