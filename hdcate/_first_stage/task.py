"""One split of one set of rows, as a learner receives it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.models import Model, Predictions, Problem
from hdcate._first_stage.sums import CellSums
from hdcate._input.blocks import Labels
from hdcate._input.controls import Controls
from hdcate._input.folds import Split
from hdcate._limits import Limits
from hdcate._random import Stream


@dataclass(frozen=True)
class Task:
    problem: Problem
    to_fit: Sequence[Model]  # the others were given
    controls: Controls
    rows: Ints | slice  # among the sample's
    labels: Labels  # of these rows, with the arm as the cell
    split: Split
    by_terms: Ints
    random: Callable[[Stream], np.random.Generator]

    def target(self, model: Model) -> Floats:
        return model.target(self.labels.cell, self.rows)


class Learner(ABC):
    """A first stage. `learners/__init__.py` lists those that have a name."""

    name: str
    # For the report, as in "we estimated the propensity score by ...".
    mean_in_words: str
    probability_in_words: str
    limits: Limits | None = None  # it may lack "weights", "cluster" or "streaming"
    shares_between_means = False  # only then is a spare model worth fitting

    @abstractmethod
    def fit(self, task: Task, sums: CellSums) -> Predictions:
        """Predict each of `task.to_fit` for every row, from the other folds."""

    def parts_per_fold(self, task: Task) -> int:
        """How many Gram matrices it needs of each arm in each fold."""
        return 0
