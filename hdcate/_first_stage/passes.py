"""Advance many learners together, so that they share their passes over the rows.

A learner is a generator. It yields a query and receives the answer, or it yields a list of other
learners and receives their results. Held rows need no pass, but there too like work is done
together, while its code and data are in the cache.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from hdcate._first_stage.cold_starts import ColdStart, answer_cold_starts
from hdcate._first_stage.queries import (
    Likelihood,
    Query,
    Sweep,
    Validation,
    answer_likelihoods,
    answer_sweeps,
    answer_validations,
)
from hdcate._input.blocks import Blocks

Answer = TypeVar("Answer")
Steps = Generator[Any, Any, Answer]

# Bounds the arrays of one pass, which hold a value for each query and row of a block.
_MOST_QUERIES = 64
# In this order, so that every learner is waiting when a full pass is spent.
_ANSWERED_BY: dict[type, Callable[[Blocks, Any], list[Any]]] = {
    ColdStart: answer_cold_starts,
    Likelihood: answer_likelihoods,
    Sweep: answer_sweeps,
    Validation: answer_validations,
}


@dataclass(slots=True)
class _Running:
    steps: Steps[Any]
    parent: "_Running | None" = None
    slot: int = 0
    results: list[Any] = field(default_factory=list)
    unfinished: int = 0


def run(steps: Steps[Answer], blocks: Blocks, after_pass: Callable[[], object] = tuple) -> Answer:
    waiting: dict[type, list[tuple[_Running, Any]]] = {kind: [] for kind in _ANSWERED_BY}
    ready: list[tuple[_Running, Any]] = [(_Running(steps), None)]
    while True:
        while ready:
            learner, answer = ready.pop()
            try:
                request = learner.steps.send(answer)
            except StopIteration as stop:
                if learner.parent is None:
                    return stop.value
                ready += _report(learner.parent, learner.slot, stop.value)
                continue
            if isinstance(request, list):
                ready += _start(learner, request)
            else:
                waiting[type(request)].append((learner, request))
        kind, queue = next((kind, queue) for kind, queue in waiting.items() if queue)
        learners, queries = zip(*queue[:_MOST_QUERIES], strict=True)
        del queue[:_MOST_QUERIES]
        ready = list(zip(learners, _ANSWERED_BY[kind](blocks, queries), strict=True))
        after_pass()


def ask(query: Query) -> Steps[Any]:
    return (yield query)


def together(learners: list[Steps[Answer]]) -> Steps[list[Answer]]:
    return (yield learners) if learners else []


def _start(parent: _Running, children: list[Steps[Any]]) -> list[tuple[_Running, Any]]:
    parent.results, parent.unfinished = [None] * len(children), len(children)
    return [(_Running(steps, parent, slot), None) for slot, steps in enumerate(children)]


def _report(parent: _Running, slot: int, result: Any) -> list[tuple[_Running, Any]]:
    parent.results[slot] = result
    parent.unfinished -= 1
    return [] if parent.unfinished else [(parent, parent.results)]
