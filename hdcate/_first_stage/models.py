"""What an estimand asks the first stage to fit, and what it gets back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hdcate._arrays import Bools, Floats, Ints, is_among, is_two_valued
from hdcate._input.blocks import Block
from hdcate._input.separation import TREATMENT, Event
from hdcate._locks import cached_property

PROPENSITY = "propensity"
Predicted = Mapping[str, Floats]  # by model, a value for each row


@dataclass(frozen=True, eq=False)
class Model:
    """The mean of `values`, or else the probability that a row is in one of the arms `event`."""

    name: str
    arms: tuple[int, ...]  # of the rows that it learns from. It predicts for all rows.
    values: Floats | None = None
    event: tuple[int, ...] = ()
    clipped: tuple[bool, bool] = (False, False)  # whether the scores divide by p, and by 1 − p
    may_be_sparse: bool = False  # then too few rows or events make it a constant, not a refusal
    # No score needs it. Its rows teach the other mean of these values where that one has few.
    auxiliary: bool = False
    about: Event = TREATMENT  # for a probability
    outcome: int | None = None  # which of several it is a model of. None serves them all.

    @property
    def is_mean(self) -> bool:
        return self.values is not None

    @cached_property
    def two_valued(self) -> bool:
        return self.values is None or is_two_valued(self.values)

    def target(self, arms: Ints, rows: Ints | slice = slice(None)) -> Floats:
        """`arms` are those of these rows."""
        return is_among(arms, self.event).astype(int) if self.values is None else self.values[rows]


@dataclass(frozen=True)
class Problem:
    arms: Ints  # each row's, from 0. Folds share out each arm evenly.
    arm_names: tuple[str, ...]
    models: tuple[Model, ...]
    minor: tuple[int, ...] = ()  # arms that may have few rows, or none
    outcome: str = ""  # its name, where there are several

    @property
    def has_parts(self) -> bool:
        """It only lays out the folds. Its models belong to problems on subsets of the rows."""
        return not self.models

    @property
    def propensity(self) -> Model | None:
        return next((model for model in self.models if model.name == PROPENSITY), None)

    @property
    def exposed(self) -> Bools | None:
        """The rows whose probability the propensity is."""
        return None if self.propensity is None else is_among(self.arms, self.propensity.event)


def joined(problems: Sequence[Problem]) -> tuple[Problem, list[dict[str, str]]]:
    """Problems on the same arms as one, and for each the names that its models have there.

    A model that they all have is fitted once.
    """
    models: dict[str, Model] = {}
    names: list[dict[str, str]] = [{} for _ in problems]
    for versions in zip(*(problem.models for problem in problems), strict=True):
        first, *others = (model.target(problems[0].arms) for model in versions)
        is_shared = bool(others) and all(np.array_equal(first, other) for other in others)
        for k, (problem, model) in enumerate(zip(problems, versions, strict=True)):
            is_own = bool(problem.outcome) and not is_shared
            names[k][model.name] = name = model.name + f" ({problem.outcome})" * is_own
            models.setdefault(name, replace(model, name=name, outcome=k) if is_own else model)
    return replace(problems[0], models=tuple(models.values())), names


@dataclass(frozen=True)
class SelectedTerms:
    model: str
    fold: int
    terms: Ints


class NonlinearTerm(NamedTuple):
    """Where a linear model misses the data."""

    model: str
    term: str  # a column that enters nonlinearly, or the product of two that interact
    statistic: float
    p_value: float


class StackWeight(NamedTuple):
    """One candidate of a model's stack."""

    model: str
    candidate: str
    rmse: float
    weight: float


@dataclass(frozen=True)
class Predictions:
    """Each row's values come from the models of its own fold."""

    values: dict[str, Floats]
    selections: list[SelectedTerms] = field(default_factory=list)
    overfit: str = ""  # why they could not be trusted on the rows that they were fitted on
    # Not yet raised. By topic, since each split would word one finding a little differently.
    warnings: dict[str, Warning] = field(default_factory=dict)
    # For other rows: from a block of every term, whose cells are folds, each model's values.
    predict: Callable[[Block], dict[str, Floats]] | None = None
    nonlinearities: Sequence[NonlinearTerm] = ()
    candidates: Sequence[StackWeight] = ()
