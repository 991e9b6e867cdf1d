"""Lassos choose the terms that matter, and a ridge keeps the joint effect of the rest."""

from functools import partial

import numpy as np

from hdcate._arrays import Floats
from hdcate._first_stage.learners.from_sums import PARTS_OF_A_FOLD, Fitted
from hdcate._first_stage.learners.post_lasso import PostLasso
from hdcate._first_stage.linear import NO_TERMS, union
from hdcate._first_stage.models import Model, Predictions
from hdcate._first_stage.passes import Steps, together
from hdcate._first_stage.solvers.post_lasso import hdm_logistic_lasso, post_lasso
from hdcate._first_stage.solvers.ridge import ridge
from hdcate._first_stage.sums import CellSums
from hdcate._first_stage.task import Task
from hdcate._first_stage.training import Training
from hdcate._input.folds import Split

# A model holds terms unpenalised only while it has this many rows for each.
_ROWS_PER_FREE_TERM = 5


class LassoRidge(PostLasso):
    name = "lasso-ridge"
    mean_in_words = "ridge regression that leaves the terms selected by plug-in lassos unpenalised"
    shares_between_means = True

    def parts_per_fold(self, task: Task) -> int:
        # Clusters would mislead the generalised cross-validation that serves with few folds.
        return PARTS_OF_A_FOLD if len(task.split) < 3 and task.labels.cluster is not None else 1

    def means(self, training: Training, models: list[Model]) -> Steps[list[Fitted]]:
        task, rows = training.task, [training.of(model) for model in models]
        probabilities = [model for model in task.problem.models if not model.is_mean]
        events = list(map(training.of, probabilities))
        lassos = yield from together(
            [*(post_lasso(moments, None) for moments in rows), *map(hdm_logistic_lasso, events)]
        )
        by_terms = task.by_terms.astype(np.int64)
        # An outcome's models hold its own terms and the treatment's, and no other outcome's.
        owners = [model.outcome for model in (*models, *probabilities)]
        every = {
            outcome: union(
                [by_terms]
                + [f.support for f, k in zip(lassos, owners, strict=True) if k in (None, outcome)]
            )
            for outcome in set(owners)
        }
        frees = []
        for model, moments, lasso in zip(models, rows, lassos, strict=False):
            choices = every[model.outcome], union([by_terms, lasso.support]), lasso.support
            most = moments.n / _ROWS_PER_FREE_TERM
            frees.append(next((terms for terms in choices if len(terms) <= most), NO_TERMS))
        ridges = yield from together(list(map(partial(ridge, training), models, frees)))
        return [Fitted(line, free, dof) for free, (line, dof) in zip(frees, ridges, strict=True)]

    def unscreened(self, task: Task, sums: CellSums) -> Predictions:
        """Predictions stay within the range of the training outcomes."""
        predictions = super().unscreened(task, sums)
        for model in task.to_fit:
            if model.is_mean and not model.two_valued:
                y, values = task.target(model), predictions.values[model.name]
                values.clip(
                    -_highest_seen(-y, task.split), _highest_seen(y, task.split), out=values
                )
        return predictions


def _highest_seen(y: Floats, split: Split) -> Floats:
    """For each row, among the outcomes that its model learnt from."""
    by_fold = np.full(len(split), -np.inf)
    np.maximum.at(by_fold, split.fold, y)
    top = sorted(by_fold.tolist())[-2:]  # the fold with the highest sees only the next
    return np.where(by_fold == top[-1], top[0], top[-1])[split.fold]
