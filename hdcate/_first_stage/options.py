"""The options of the first stage, checked before any work starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import InputError, counted, shown
from hdcate._first_stage.learners import Learners
from hdcate._first_stage.overlap import LEAST_LEFT
from hdcate._first_stage.predictions import MODELS
from hdcate._input.sample import Sample
from hdcate._input.table import as_table
from hdcate._input.values import finite_numbers
from hdcate._options import choice, is_number

DEFAULT = "lasso-ridge"
BUILT_IN = (DEFAULT, "post-lasso", "hdm", "cv-lasso", "group-lasso", "parametric")


@dataclass(frozen=True)
class FirstStage:
    learner: str | Learners
    clip: float
    seed: int
    given: Mapping[str, Floats]  # by model: the values that the user supplied
    probit: bool = False
    # A comparator: its predictions are not truncated, and it makes its own allowance for overfit.
    as_published: bool = False

    @property
    def to_fit(self) -> list[str]:
        return [model for model in MODELS if model not in self.given]

    @property
    def description(self) -> str:
        if not self.to_fit:
            return "given"
        if isinstance(self.learner, str):
            return self.learner
        used = dict.fromkeys("propensity" if m == "propensity" else "outcome" for m in self.to_fit)
        return ", ".join(f"{role}: {_learner_name(getattr(self.learner, role))}" for role in used)


def _learner_name(learner: Any) -> str:
    steps = getattr(learner, "steps", [("", learner)])
    return " + ".join(type(step).__name__ for _, step in steps)


def read_first_stage(
    sample: Sample, learner: Any, clip: Any, seed: int, propensity: Any, predictions: Any
) -> FirstStage:
    if not is_number(clip) or not 0 <= clip < 0.5:
        raise InputError(
            f"clip={shown(clip)} must be at least 0 and below 0.5. The default is 0.01."
        )
    if hasattr(learner, "fit"):
        raise InputError(
            f"first_stage got a {type(learner).__name__}. Say which model it is for: "
            "first_stage=hdcate.Learners(outcome=..., propensity=...)."
        )
    if not isinstance(learner, Learners):
        choice("first_stage", learner, BUILT_IN)
    given = _read_predictions(sample, predictions)
    if propensity is not None:
        given["propensity"] = _read_propensity(sample, propensity)
    stage = FirstStage(learner, float(clip), seed, given)
    if not stage.to_fit and learner != DEFAULT:
        raise InputError(
            "predictions= and propensity= supply every model, so first_stage has nothing to fit. "
            "Leave it out."
        )
    if isinstance(learner, Learners):
        sample.store.refuse_if_streamed("Learners", "Use a built-in first stage.")
        _check_roles(learner, stage.to_fit)
    return stage


def _check_roles(learners: Learners, to_fit: list[str]) -> None:
    for role, model, option in (
        ("outcome", "treated", "predictions="),
        ("propensity", "propensity", "propensity="),
    ):
        present = getattr(learners, role) is not None
        if present and model not in to_fit:
            raise InputError(f"Both {option} and Learners({role}=...) are given. Keep one.")
        if not present and model in to_fit:
            raise InputError(f"Learners has no {role} model. Add one, or pass {option}.")


def _read_predictions(sample: Sample, predictions: Any) -> dict[str, Floats]:
    if predictions is None:
        return {}
    if hasattr(predictions, "columns") and not hasattr(predictions, "keys"):
        table = as_table(predictions)
        predictions = {name: table.column(name).array for name in table.names}
    keys = list(predictions.keys()) if hasattr(predictions, "keys") else []
    if sorted(map(str, keys)) != ["treated", "untreated"]:
        raise InputError(
            'predictions must be {"untreated": ..., "treated": ...}: each row\'s predicted outcome '
            "in both arms, as column names or arrays. Pass probabilities of treatment as "
            "propensity=."
        )
    roles = {arm: f"predictions[{arm!r}]" for arm in keys}
    given = {
        arm: finite_numbers(sample.values_of(predictions[arm], role), role)
        for arm, role in roles.items()
    }
    for arm, values in given.items():
        if np.abs(values - sample.y).max() < 1e-4 * sample.y.std():
            raise InputError(
                f"{roles[arm]} is the outcome {sample.outcome!r} itself, which would make the "
                "band far too narrow. Pass predictions from a model fitted on other rows."
            )
    return given


def _read_propensity(sample: Sample, propensity: Any) -> Floats:
    if is_number(propensity):
        values = np.full(len(sample), float(propensity))
    else:
        values = finite_numbers(sample.values_of(propensity, "propensity"), "propensity")
    # A model fitted elsewhere may give exactly 0 or 1, which clipping handles.
    outside = ~((values >= 0) & (values <= 1))
    if outside.any() or not ((values > 0) & (values < 1)).any():
        rows = counted(int(outside.sum()) or len(values), "row")
        raise InputError(
            f"propensity must lie between 0 and 1, but does not in {rows}, such as "
            f"{values[outside.argmax()]:g}. Pass each row's probability of treatment."
        )
    if values.min() < values.max() and _tells_the_arm(values, sample.treated):
        raise InputError(
            "propensity all but equals the treatment, so the arms do not overlap and no band "
            "would be valid. Pass out-of-fold probabilities, from a model without any control "
            "that records the treatment."
        )
    return values


def _tells_the_arm(propensity: Floats, treated: Bools) -> bool:
    return bool(np.mean((treated - propensity) ** 2) < LEAST_LEFT * treated.var())
