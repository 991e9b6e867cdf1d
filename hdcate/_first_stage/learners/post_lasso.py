"""The paper's first stage, and its two variants."""

from hdcate._arrays import Ints
from hdcate._compiled.linear import Linear
from hdcate._first_stage.learners.from_sums import LinearLearner
from hdcate._first_stage.models import Model
from hdcate._first_stage.passes import Steps
from hdcate._first_stage.solvers.logit import maximum_likelihood
from hdcate._first_stage.solvers.post_lasso import hdm_logistic_lasso, post_lasso, post_logit
from hdcate._first_stage.task import Task
from hdcate._first_stage.training import Training


class PostLasso(LinearLearner):
    name = "post-lasso"
    mean_in_words = "post-lasso with a plug-in penalty"
    probability_in_words = "post-lasso logistic regression with a plug-in penalty"

    def mean(self, training: Training, model: Model) -> Steps[Linear]:
        return post_lasso(training.of(model), self.families(training.task))

    def probability(self, training: Training, model: Model) -> Steps[Linear]:
        return post_logit(training.of(model), self.families(training.task))

    def families(self, task: Task) -> Ints | None:
        return None


class GroupLasso(PostLasso):
    name = "group-lasso"
    mean_in_words = "least squares after a group lasso with a plug-in penalty"
    probability_in_words = "logistic regression after a group lasso with a plug-in penalty"

    def families(self, task: Task) -> Ints:
        return task.controls.design.families


class Hdm(PostLasso):
    name = "hdm"
    probability_in_words = "post-lasso logistic regression with the penalty of the R package hdm"

    def probability(self, training: Training, model: Model) -> Steps[Linear]:
        moments = training.of(model)
        shrunk = yield from hdm_logistic_lasso(moments)
        return (yield from maximum_likelihood(moments, shrunk.support, shrunk))
