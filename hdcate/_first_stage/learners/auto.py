"""The default: lasso-ridge, stacked with flexible models where its linear models fail a test."""

from hdcate._first_stage.learners.lasso_ridge import LassoRidge
from hdcate._first_stage.models import Predictions
from hdcate._first_stage.nonlinear.candidates import MOST_DENSE
from hdcate._first_stage.nonlinear.ensemble import stacked_predictions
from hdcate._first_stage.nonlinear.specification import screened, warned
from hdcate._first_stage.sums import CellSums
from hdcate._first_stage.task import Learner, Task
from hdcate._messages import option


class Auto(Learner):
    name = "auto"
    linear = LassoRidge()
    mean_in_words = linear.mean_in_words
    probability_in_words = linear.probability_in_words
    shares_between_means = True

    def parts_per_fold(self, task: Task) -> int:
        return self.linear.parts_per_fold(task)

    def fit(self, task: Task, sums: CellSums) -> Predictions:
        linear = self.linear.unscreened(task, sums)
        linear, screen, missed = screened(task, sums, linear, doubts=True)
        if screen is None:
            return linear
        if len(task.split) == 1:
            remedy = f"Flexible models need cross-fitting: use {option('folds', 4)}"
            return warned(task, linear, remedy)
        # With two rows for each column, the balancing step can take in every one.
        if len(screen.sample.z) <= min(MOST_DENSE, len(screen.sample) / 2):
            linear.warnings.pop("dense", None)
        return stacked_predictions(task, linear, screen, missed)
