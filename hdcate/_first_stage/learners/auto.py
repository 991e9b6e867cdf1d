"""The default: lasso-ridge, until the data show a bend."""

from collections.abc import Sequence

from hdcate._first_stage.bends.climb import climb
from hdcate._first_stage.bends.screen import Bend, Screen
from hdcate._first_stage.learners.lasso_ridge import LassoRidge
from hdcate._first_stage.models import Predictions
from hdcate._first_stage.task import Task
from hdcate._messages import option


class Auto(LassoRidge):
    name = "auto"

    def meet_bends(
        self, task: Task, linear: Predictions, screen: Screen, bends: Sequence[Bend]
    ) -> Predictions:
        if len(task.split) == 1:
            return super().meet_bends(task, linear, screen, bends)
        return climb(task, linear, screen, bends)

    def remedy_for_bends(self, task: Task) -> str:
        return f"Flexible models need cross-fitting: use {option('folds', 4)}"
