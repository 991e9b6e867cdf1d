"""Outcomes missing at random: any estimand's problem, with a response probability added."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import MissingDataWarning, OverlapWarning, counted
from hdcate._estimands.base import ComparedRows
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.sample import Sample
from hdcate._input.separation import Event
from hdcate._second_stage.scores import CurveScores
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

_RARELY_OBSERVED, _NOTABLE_SHARE = 0.05, 0.02
_OBSERVED = Event(
    "whether the outcome is observed",
    "Where no row has an outcome, none can stand for the others. Leave out those rows.",
)


def with_missing(problem: Problem, sample: Sample) -> Problem:
    """The rows that lack an outcome form arms of their own, after the others."""
    if sample.observed is None:
        return problem
    names, count = problem.arm_names, len(problem.arm_names)

    def both(arms: tuple[int, ...]) -> tuple[int, ...]:
        return (*arms, *(arm + count for arm in arms))

    models = [
        m if m.is_mean else replace(m, arms=both(m.arms), event=both(m.event))
        for m in problem.models
        if not m.auxiliary
    ]
    modelled = {arm for model in models if model.is_mean for arm in model.arms}
    models += [Model(name, (s,), sample.y) for s, name in enumerate(names) if s not in modelled]
    response = partial(Model, clipped=(True, False), may_be_sparse=True, about=_OBSERVED)
    models += [response(_observed(name), both((s,)), event=(s,)) for s, name in enumerate(names)]
    arms = problem.arms + count * ~sample.observed
    names, minor = (*names, *(f"unobserved {name}" for name in names)), range(count, 2 * count)
    return Problem(arms, names, tuple(models), tuple(minor), problem.outcome)


def completed(sample: Sample, problem: Problem, predicted: Predicted) -> Sample:
    """Each outcome becomes its prediction, plus its residual over its response probability."""
    if sample.observed is None:
        return sample
    probability, mean = _observation_probability(problem, predicted), np.zeros(len(sample))
    for model in problem.models:
        if model.is_mean:
            in_arms = np.isin(problem.arms % len(problem.minor), model.arms)
            mean[in_arms] = predicted[model.name][in_arms]
    y = mean + sample.observed * (sample.y - mean) / np.maximum(probability, 1e-12)
    return replace(sample, outcomes=(replace(sample.outcomes[0], y=y),))


def reweighted(
    compared: ComparedRows, sample: Sample, problem: Problem, predicted: Predicted
) -> ComparedRows:
    if sample.observed is None:
        return compared
    assert compared.weights is not None
    probability, warnings = _observation_probability(problem, predicted), []
    if (rare := np.mean(probability < _RARELY_OBSERVED)) > _NOTABLE_SHARE:
        text = (
            f"{rare:.1%} of rows have under a {_RARELY_OBSERVED:.0%} chance of an observed "
            "outcome. There the effect rests on the outcome model alone. Consider leaving them out."
        )
        warnings.append(OverlapWarning(text))
    lacking = counted(int((~sample.observed).sum()), "row")
    note = (
        f"{problem.outcome or 'The outcome'} is missing in {lacking}, taken to be at random "
        "given the treatment and the controls. The others are weighted to stand for them."
    )
    factor = sample.observed / np.maximum(probability, 1e-12)
    curves = [
        replace(
            curve,
            arms=curve.arms and replace(curve.arms, members=curve.arms.members & sample.observed),
            events=curve.events and replace(curve.events, noise=curve.events.noise * factor),
            warnings=(*curve.warnings, *warnings),
            notes=(*curve.notes, note),
        )
        for curve in compared.curves
    ]
    return replace(compared, curves=curves, weights=compared.weights * factor)


def on_all_rows(curve: CurveScores, observed: Bools, name: Hashable) -> CurveScores:
    """A curve of the rows that have its outcome, as a ratio that gives the others no weight."""

    def spread(values: Any, filler: float = 0) -> Any:
        if values is None:
            return None
        whole = np.full((*values.shape[:-1], len(observed)), filler, values.dtype)
        whole[..., observed] = values
        return whole

    ones, arms, events = np.ones(observed.sum()), curve.arms, curve.events
    lacking = counted(int((~observed).sum()), "row")
    scores, by_split = {DENOMINATOR: ones} | curve.scores, curve.by_split
    by_split = by_split and {DENOMINATOR: np.ones_like(by_split[EFFECT])} | by_split
    dropped = MissingDataWarning(f"Dropped {lacking} for {name!r} alone, where it is missing.")
    return replace(
        curve,
        scores={key: spread(values) for key, values in scores.items()},
        by_split=by_split and {key: spread(values) for key, values in by_split.items()},
        arms=arms and replace(arms, members=spread(arms.members)),
        events=events and replace(events, event=spread(events.event), noise=spread(events.noise)),
        treated=spread(curve.treated),
        propensity=spread(curve.propensity, np.nan),
        population=spread(ones if curve.population is None else curve.population),
        warnings=curve.warnings + (dropped,) * (not observed.all()),
    )


def _observed(name: str) -> str:
    return f"observed if {name}"


def _observation_probability(problem: Problem, predicted: Predicted) -> Floats:
    count = len(problem.minor)
    by_arm = np.array([predicted[_observed(name)] for name in problem.arm_names[:count]])
    return by_arm[problem.arms % count, np.arange(len(problem.arms))]
