"""The first stages that `first_stage=` can name."""

from hdcate._first_stage.learners.auto import Auto
from hdcate._first_stage.learners.cv_lasso import CvLasso
from hdcate._first_stage.learners.lasso_ridge import LassoRidge
from hdcate._first_stage.learners.parametric import Parametric
from hdcate._first_stage.learners.post_lasso import GroupLasso, Hdm, PostLasso
from hdcate._first_stage.task import Learner

LEARNERS: dict[str, Learner] = {
    learner.name: learner
    for learner in (Auto(), LassoRidge(), PostLasso(), Hdm(), CvLasso(), GroupLasso(), Parametric())
}
