"""Test the linear models' residuals for what they miss: nonlinearity, and dense confounding."""

from collections.abc import Sequence
from dataclasses import replace

from hdcate._errors import FirstStageWarning
from hdcate._first_stage.models import Predictions
from hdcate._first_stage.nonlinear.candidates import MOST_DENSE
from hdcate._first_stage.nonlinear.dense import dense_warnings
from hdcate._first_stage.nonlinear.screen import (
    Nonlinearity,
    NonlinearityScreen,
    is_refuted,
    nonlinearity_in_words,
)
from hdcate._first_stage.nonlinear.subsample import draw_subsample, targets_of
from hdcate._first_stage.sums import CellSums
from hdcate._first_stage.task import Task


def screened(
    task: Task, sums: CellSums, linear: Predictions, doubts: bool
) -> tuple[Predictions, NonlinearityScreen | None, Sequence[Nonlinearity]]:
    """The predictions with the tests' findings, and the screen if other models may do better."""
    sample = draw_subsample(task, sums, linear)
    if not (targets := targets_of(task, sample, linear)):
        return linear, None, ()
    dense = dense_warnings(sample, targets, len(task.labels))
    linear = replace(linear, warnings=linear.warnings | dense)
    screen = NonlinearityScreen(sample, targets, doubts)
    missed = screen.nonlinearities([target.linear for target in targets])
    shown = [feature for feature in missed if feature.is_shown]
    if not all(feature.target.model.auxiliary for feature in shown):
        terms = [feature.named(sample, task.controls.design) for feature in shown]
        linear = replace(linear, nonlinearities=terms)
    may_gain = missed or (dense and len(sample.z) <= MOST_DENSE) or any(map(is_refuted, targets))
    return linear, screen if may_gain else None, missed


def warned(task: Task, linear: Predictions, remedy: str) -> Predictions:
    """Of nonlinearity that the models leave unfitted."""
    probabilities = {model for model in task.problem.models if not model.is_mean}
    # With the right propensity, a poor outcome model only widens the band.
    if not linear.nonlinearities or (probabilities and probabilities.isdisjoint(task.to_fit)):
        return linear
    terms = nonlinearity_in_words(feature.term for feature in linear.nonlinearities)
    warning = FirstStageWarning(
        f"The data show {terms}, which a linear first stage cannot fit, so the estimate may be "
        f"biased. {remedy}."
    )
    return replace(linear, warnings=linear.warnings | {"nonlinearity": warning})
