"""Outcomes missing at random: any estimand's problem, with the chance of being observed added."""

from dataclasses import replace

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import OverlapWarning, counted
from hdcate._estimands.base import ComparedRows
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.sample import Sample
from hdcate._input.separation import Event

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
    models += [
        Model(
            _observed(name),
            both((s,)),
            event=(s,),
            clipped=(True, False),
            may_be_sparse=True,
            about=_OBSERVED,
        )
        for s, name in enumerate(names)
    ]
    arms = problem.arms + count * ~sample.observed
    return Problem(
        arms,
        (*names, *(f"unobserved {name}" for name in names)),
        tuple(models),
        both(tuple(range(count)))[count:],
    )


def completed(sample: Sample, problem: Problem, predicted: Predicted) -> Sample:
    """Each outcome becomes its prediction, plus its residual over its chance of being observed."""
    if sample.observed is None:
        return sample
    probability, mean = _observation_probability(problem, predicted), np.zeros(len(sample))
    for model in problem.models:
        if model.is_mean:
            own = np.isin(problem.arms % len(problem.minor), model.arms)
            mean[own] = predicted[model.name][own]
    return replace(
        sample, y=mean + sample.observed * (sample.y - mean) / np.maximum(probability, 1e-12)
    )


def reweighted(
    compared: ComparedRows, sample: Sample, problem: Problem, predicted: Predicted
) -> ComparedRows:
    if sample.observed is None:
        return compared
    assert compared.arms is not None
    assert compared.weights is not None
    probability, warnings = _observation_probability(problem, predicted), compared.warnings
    if (rare := np.mean(probability < _RARELY_OBSERVED)) > _NOTABLE_SHARE:
        text = (
            f"{rare:.1%} of rows have under a {_RARELY_OBSERVED:.0%} chance of an observed "
            "outcome. There the effect rests on the outcome model alone. Consider leaving them out."
        )
        warnings += (OverlapWarning(text),)
    note = (
        f"The outcome is missing in {counted(int((~sample.observed).sum()), 'row')}, taken to be "
        "at random given the treatment and the controls. The others are weighted to stand for them."
    )
    factor, events = sample.observed / np.maximum(probability, 1e-12), compared.events
    return replace(
        compared,
        arms=replace(compared.arms, members=compared.arms.members & sample.observed),
        weights=compared.weights * factor,
        events=None if events is None else replace(events, noise=events.noise * factor),
        warnings=warnings,
        notes=(*compared.notes, note),
    )


def _observed(name: str) -> str:
    return f"observed if {name}"


def _observation_probability(problem: Problem, predicted: Predicted) -> Floats:
    count = len(problem.minor)
    by_arm = np.array([predicted[_observed(name)] for name in problem.arm_names[:count]])
    return by_arm[problem.arms % count, np.arange(len(problem.arms))]
