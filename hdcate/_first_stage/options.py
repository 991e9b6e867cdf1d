"""The options of the first stage, checked before any work starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import InputError, counted
from hdcate._first_stage.learners import LEARNERS
from hdcate._first_stage.learners.external import External
from hdcate._first_stage.models import PROPENSITY, Model, Predicted, Problem
from hdcate._first_stage.overlap import LEAST_LEFT
from hdcate._first_stage.task import Learner
from hdcate._first_stage.user_learners import Learners
from hdcate._input.controls import is_formula
from hdcate._input.sample import Sample
from hdcate._input.table import as_table
from hdcate._input.values import finite_numbers
from hdcate._limits import Limits, refuse_unsupported
from hdcate._messages import given, named, option, phrase
from hdcate._options import choice, is_number
from hdcate._settings import OPTIONS, Scoring

_RAW = Limits(
    "{} makes terms, and Learners with raw=True take the columns as they are.",
    dict.fromkeys(("A formula", "A Dictionary"), "Pass the controls as a list of names."),
)


_ROUNDING = 0.0101  # as when each of three arms is given 0.33
_OF_ANY_PART = [Model("outcome", (), np.zeros(0)), Model(PROPENSITY, ())]


@dataclass(frozen=True)
class FirstStageOptions:
    learner: Learner
    clip: float
    seed: int
    given: Predicted  # what the user supplied
    is_given: bool = False  # then no model is left to fit
    fits_auxiliary: bool = False
    # A comparator: its predictions are not truncated, and it makes its own allowance for overfit.
    as_published: bool = False


def read_first_stage(
    sample: Sample,
    problem: Problem,
    choice_of_learner: Any,
    clip: Any,
    seed: int,
    propensity: Any,
    predictions: Any,
) -> FirstStageOptions:
    supplied = _read_predictions(sample, problem, predictions)
    by_arm = [model for model in problem.models if model.name.startswith(f"{PROPENSITY} of ")]
    if propensity is not None and by_arm:
        supplied |= _read_propensities(sample, problem, by_arm, propensity)
    elif propensity is not None:
        if isinstance(propensity, Mapping):
            raise InputError(
                f"A {named('propensity')} for each arm needs {option('estimand', 'arms')}. "
                "Otherwise give the probability of treatment alone."
            )
        if problem.exposed is None:
            raise InputError(
                f"This estimand has no one propensity to supply. Leave out {named('propensity')}."
            )
        supplied[PROPENSITY] = _read_propensity(sample, problem.exposed, propensity)
    to_fit = [
        model for model in problem.models if model.name not in supplied and not model.auxiliary
    ]
    if isinstance(choice_of_learner, Learners) and choice_of_learner.raw:
        asked = {"A formula": is_formula(sample.roles.controls, sample.store)}
        refuse_unsupported([_RAW], asked | {"A Dictionary": bool(sample.dictionaries)})
    learned = _OF_ANY_PART if problem.has_parts else to_fit
    learner = _read_learner(choice_of_learner, learned)
    return FirstStageOptions(
        learner,
        _read_clip(clip, sample, problem, supplied),
        seed,
        supplied,
        is_given=not to_fit and not problem.has_parts,
        fits_auxiliary=learner.shares_between_means and any(model.is_mean for model in learned),
    )


def _read_clip(clip: Any, sample: Sample, problem: Problem, supplied: Predicted) -> float:
    clipped = [model.name for model in problem.models if any(model.clipped)]
    if clip is None:
        # A known propensity is right as it is. One that reaches 0 or 1 was fitted.
        known = all(
            name in supplied and 0 < supplied[name].min() <= supplied[name].max() < 1
            for name in clipped
        )
        return 0.0 if known and not problem.has_parts else usual_clip(_rarest(sample, problem))
    if not is_number(clip) or not 0 <= clip < 0.5:
        raise InputError(
            f"{given('clip', clip)} must be at least 0 and below 0.5. The default is 0.01."
        )
    if clip and not clipped and not problem.has_parts:
        raise InputError(
            f"This estimand's scores need no bound on the propensity, so {named('clip')} has no "
            "meaning. Leave it out."
        )
    return float(clip)


def usual_clip(share: float) -> float:
    """A hundredth, but well below the share of a rare arm, whose every row it would move."""
    return min(Scoring.clip, float(f"{share / 10:.1g}"))


def _rarest(sample: Sample, problem: Problem) -> float:
    """The least overall share among the probabilities that the scores divide by."""
    mass, shares = np.bincount(problem.arms, sample.weights, len(problem.arm_names)).tolist(), [1.0]
    for model in problem.models:
        share = sum(mass[k] for k in model.event) / max(sum(mass[k] for k in model.arms), 1e-300)
        shares += compress([share, 1 - share], model.clipped)
    return min(shares)


def _read_learner(chosen: Any, to_fit: list[Model]) -> Learner:
    if hasattr(chosen, "fit"):
        raise InputError(
            f"first_stage got a {type(chosen).__name__}. Say which model it is for: "
            "first_stage=hdcate.Learners(outcome=..., propensity=...)."
        )
    if not isinstance(chosen, Learners):
        choice("first_stage", chosen, LEARNERS)
    if not to_fit and chosen != OPTIONS["first_stage"].default:
        raise InputError(
            f"{option('predictions')} and {option('propensity')} supply every model, so "
            f"{named('first_stage')} has nothing to fit. Leave it out."
        )
    if not isinstance(chosen, Learners):
        return LEARNERS[chosen]
    for role, instead in (("outcome", "predictions"), ("propensity", "propensity")):
        present = getattr(chosen, role) is not None
        needed = any(model.is_mean == (role == "outcome") for model in to_fit)
        if present and not needed:
            raise InputError(
                f"Learners({role}=...) has no model to fit: {instead}= is given, or the estimand "
                "needs none. Keep one."
            )
        if needed and not present:
            raise InputError(f"Learners has no {role} model. Add one, or pass {instead}=.")
    return External(chosen, to_fit)


def _read_predictions(sample: Sample, problem: Problem, predictions: Any) -> dict[str, Floats]:
    if predictions is None:
        return {}
    if hasattr(predictions, "columns") and not hasattr(predictions, "keys"):
        table = as_table(predictions)
        predictions = {name: table.column(name).array for name in table.names}
    keys = list(predictions.keys()) if hasattr(predictions, "keys") else []
    needed = [model.name for model in problem.models if model.is_mean and not model.auxiliary]
    # An arm's prediction that the scores do without still serves the sensitivity analysis.
    auxiliary = [model.name for model in problem.models if model.auxiliary]
    if not needed or not set(needed) <= set(keys) <= {*needed, *auxiliary}:
        form = ", ".join(f'"{name}": ...' for name in needed)
        raise InputError(
            f"predictions must be {{{form}}}: each row's prediction from each of those models, as "
            "column names or arrays. Pass probabilities of treatment as propensity=."
        )
    supplied = {}
    for arm in keys:
        role = f"predictions[{arm!r}]"
        supplied[arm] = values = finite_numbers(sample.values_of(predictions[arm], role), role)
        if np.abs(values - sample.y).max() < 1e-4 * sample.y.std():
            raise InputError(
                f"{role} is the outcome {sample.roles.outcome!r} itself, which would make "
                "the band far too narrow. Pass predictions from a model fitted on other rows."
            )
    return supplied


def _read_propensities(
    sample: Sample, problem: Problem, models: list[Model], by_arm: Any
) -> dict[str, Floats]:
    """Each of several arms' known probabilities."""
    arms = [problem.arm_names[model.event[0]] for model in models]
    stated = {str(arm): p for arm, p in by_arm.items()} if isinstance(by_arm, Mapping) else {}
    # A column of floats calls its arms 0.0 and 1.0.
    stated = {arm if arm in arms else arm.removesuffix(".0"): p for arm, p in stated.items()}
    if set(stated) != set(arms):
        share = round(1 / len(arms), 3)
        example = phrase(
            f"propensity={dict.fromkeys(arms, share)}",
            r=f"propensity = c({', '.join(f'{arm!r} = {share}' for arm in arms)})",
            shell=f"--propensity {' '.join(f'{arm}={share}' for arm in arms)}",
        )
        raise InputError(
            f"With several arms, {named('propensity')} gives the probability of each arm and of no "
            f"other, as in {example}."
        )
    values = np.array(
        [
            _read_propensity(sample, np.isin(problem.arms, model.event), stated[arm])
            for arm, model in zip(arms, models, strict=True)
        ]
    )
    total = values.sum(axis=0)
    if (gaps := np.abs(total - 1)).max() > _ROUNDING:
        raise InputError(
            f"The arms' probabilities in {named('propensity')} sum to {total[gaps.argmax()]:g}, "
            "and not to 1. If you left out an arm's rows, divide the others' by their sum."
        )
    return {model.name: p for model, p in zip(models, values / total, strict=True)}


def _read_propensity(sample: Sample, exposed: Bools, propensity: Any) -> Floats:
    if is_number(propensity):
        values = np.full(len(sample), float(propensity))
    else:
        values = finite_numbers(sample.values_of(propensity, "propensity"), "propensity")
    # A model fitted elsewhere may give exactly 0 or 1, which clipping handles.
    outside = ~((values >= 0) & (values <= 1))
    if outside.any() or not ((values > 0) & (values < 1)).any():
        rows = counted(int(outside.sum()) or len(values), "row")
        raise InputError(
            f"{named('propensity')} must lie between 0 and 1, but does not in {rows}, such as "
            f"{values[outside.argmax()]:g}. Pass each row's probability of treatment."
        )
    if values.min() < values.max() and _tells_the_arm(values, exposed):
        raise InputError(
            "propensity all but equals the treatment, so the arms do not overlap and no band "
            "would be valid. Pass out-of-fold probabilities, from a model without any control "
            "that records the treatment."
        )
    return values


def _tells_the_arm(propensity: Floats, treated: Bools) -> bool:
    return bool(np.mean((treated - propensity) ** 2) < LEAST_LEFT * treated.var())
