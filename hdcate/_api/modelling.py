"""From `estimate`'s table and options to scores."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from hdcate._api.pipeline import described, label_axes, score, scoring_of
from hdcate._errors import InputError
from hdcate._estimands.base import MISSING_OUTCOMES, Estimand
from hdcate._estimands.censoring import with_pseudo_outcomes
from hdcate._estimands.everyone import Everyone
from hdcate._estimands.missing import with_missing
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.options import FirstStageOptions, read_first_stage
from hdcate._first_stage.user_learners import Learners
from hdcate._input.absorb import (
    absorbed,
    factor_warnings,
    factors_to_absorb,
    is_better_kept,
    with_small_levels_pooled,
)
from hdcate._input.axes import require_room
from hdcate._input.controls import Controls
from hdcate._input.folds import read_splits
from hdcate._input.sample import SEVERAL_OUTCOMES, Roles, Sample
from hdcate._input.staggered import refuse_staggered_adoption
from hdcate._input.store import Store
from hdcate._input.survey import TWO_WAY, cluster_ways
from hdcate._input.survival import SURVIVAL
from hdcate._input.values import MAKE_CATEGORICAL
from hdcate._limits import Limits, refuse_unsupported
from hdcate._messages import named, option
from hdcate._results.record import Scored
from hdcate._second_stage.options import Request, read_request
from hdcate._settings import checked

_ONE_OUTCOME = Limits("{} is for one outcome.", {"predictions": "Fit each outcome on its own."})
_CENSORED = Limits(
    "A survival outcome fits models of its own, so it takes no {}.",
    {"predictions": "Leave it out."},
)


@dataclass(frozen=True)
class Modelling:
    """The options of the first stage, as the user gave them."""

    first_stage: Any
    folds: Any
    repeats: Any
    per_group: Any
    propensity: Any
    predictions: Any
    clip: Any
    absorb: Any
    may_absorb: bool = True  # a factor that was not named

    def features(self, roles: Roles, estimand: Estimand) -> dict[str, bool]:
        """Which of those that a `Limits` can list are used."""
        return {
            "cluster": roles.cluster is not None,
            TWO_WAY: len(cluster_ways(roles.cluster, ())) > 1,
            "strata": roles.strata is not None,
            SEVERAL_OUTCOMES: isinstance(roles.outcome, list) and len(roles.outcome) > 1,
            "absorb": self.absorb is not None,
            "treated": roles.treated is not None,
            "propensity": self.propensity is not None,
            "predictions": self.predictions is not None,
            MISSING_OUTCOMES: "weight" in roles.missing_rules,
            SURVIVAL: bool(roles.survival),
            "repeats": self.repeats != 1,
            "per_group": checked("per_group", self.per_group),
            "estimand": estimand.name != Everyone.name,
            "A first stage of Learners": isinstance(self.first_stage, Learners),
        }


def scores_of(
    store: Store, roles: Roles, estimand: Estimand, modelling: Modelling, options: Mapping[str, Any]
) -> tuple[Scored, Request]:
    """`options` are the second stage's, which are checked before the first stage's work starts."""
    used = modelling.features(roles, estimand) | {"streaming": store.streamed}
    refuse_unsupported([store.limits, _CENSORED if used[SURVIVAL] else None], used)
    estimand, sample, controls = estimand.read(store, roles)
    require_room(labels := label_axes(sample), sample.axes)
    request = read_request(sample.axes, options, math.prod(len(axis.levels) for axis in labels))
    used[SEVERAL_OUTCOMES] = len(sample.outcomes) > 1
    used["weights"] = sample.weights is not None
    refuse_unsupported([*request.limits, _ONE_OUTCOME if used[SEVERAL_OUTCOMES] else None], used)
    if not (used["propensity"] and used["predictions"]):
        possible = modelling.may_absorb and not request.smoother.by_fold
        is_default = isinstance(modelling.first_stage, str) and modelling.first_stage == "auto"
        unasked = is_default and modelling.propensity is None
        sample, controls = _with_fixed_effects(sample, controls, estimand, possible, unasked)
    elif used["absorb"]:
        raise InputError(
            f"Every model is given, so {named('absorb')} has nothing to change. Drop it."
        )
    problem, seed = estimand.problem(sample), request.smoothing.seed
    problem = with_missing(problem, sample) if used[MISSING_OUTCOMES] else problem
    supplied = {"propensity": modelling.propensity, "predictions": modelling.predictions}
    stage = read_first_stage(
        sample, problem, modelling.first_stage, modelling.clip, seed, **supplied
    )
    refuse_unsupported([stage.learner.limits], used | {"cluster": sample.units is not None})
    arms, groups = problem.arms, None
    if used["per_group"]:
        groups = _groups(sample, stage)
        arms = arms + len(problem.arm_names) * groups.cat.codes.to_numpy(dtype=int)
    splits = read_splits(sample, arms, modelling.folds, modelling.repeats, seed)
    if len(splits) > 1 and stage.is_given:
        raise InputError(
            f"Every model is given, so there is nothing to repeat. Drop {option('repeats')}."
        )
    supplied = {name: described(value) for name, value in supplied.items()}
    if isinstance(modelling.propensity, Mapping):
        supplied["propensity"] = {str(arm): described(p) for arm, p in modelling.propensity.items()}
    per_group, names = groups is not None, list(sample.factors)
    absorb = names if len(names) > 1 else next(iter(names), None)
    scoring = scoring_of(sample, stage, splits, per_group=per_group, absorb=absorb, **supplied)
    if used[SURVIVAL]:
        first = FirstStage(sample, controls, stage, groups)
        sample = with_pseudo_outcomes(first, estimand.problem(sample), splits)
    return score(FirstStage(sample, controls, stage, groups), estimand, splits, scoring), request


def _with_fixed_effects(
    sample: Sample, controls: Controls, estimand: Estimand, possible: bool, unasked: bool
) -> tuple[Sample, Controls]:
    """Absorb the named factors and those that need it, and warn of any other that does."""
    names, arms = (
        sample.roles.absorbed,
        estimand.arms(sample),
    )
    for name in factors_to_absorb(sample, controls, unasked) if possible else ():
        if name in names:
            continue
        if is_better_kept(sample, arms, name):
            sample, controls = with_small_levels_pooled(sample, controls, name)
        else:
            names.append(name)
    if names:
        refuse_staggered_adoption(sample, controls, names)
        sample, controls = absorbed(sample, controls, arms, names)
    warnings = factor_warnings(sample, controls.without_columns(names), estimand.arms(sample))
    return replace(sample, warnings=(*sample.warnings, *warnings)), controls


def _groups(sample: Sample, stage: FirstStageOptions) -> pd.Series:
    """Each row's combination of the categorical by columns."""
    columns = [axis.decode(sample.x[j]) for j, axis in enumerate(sample.axes) if axis.is_group]
    if not columns or stage.is_given:
        raise InputError(
            f"{option('per_group', True)} needs a categorical by column and a first stage to fit. "
            f"Leave it out, or take a by column and {MAKE_CATEGORICAL}."
        )
    if len(columns) == 1:
        return pd.Series(columns[0])
    codes, combinations = pd.MultiIndex.from_arrays(columns).factorize(sort=True)
    labels = [", ".join(map(repr, combination)) for combination in combinations]
    return pd.Series(pd.Categorical.from_codes(codes, labels))
