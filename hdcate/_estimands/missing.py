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
    """The rows that lack an outcome form strata of their own, after the others."""
    if sample.observed is None:
        return problem
    names, count = problem.stratum_names, len(problem.stratum_names)

    def both(strata: tuple[int, ...]) -> tuple[int, ...]:
        return (*strata, *(stratum + count for stratum in strata))

    models = [
        m if m.is_mean else replace(m, strata=both(m.strata), event=both(m.event))
        for m in problem.models
        if not m.spare
    ]
    modelled = {stratum for model in models if model.is_mean for stratum in model.strata}
    models += [Model(name, (s,), sample.y) for s, name in enumerate(names) if s not in modelled]
    models += [
        Model(
            _observed(name),
            both((s,)),
            event=(s,),
            clipped=(True, False),
            may_be_scant=True,
            about=_OBSERVED,
        )
        for s, name in enumerate(names)
    ]
    strata = problem.strata + count * ~sample.observed
    return Problem(
        strata,
        (*names, *(f"unobserved {name}" for name in names)),
        tuple(models),
        both(tuple(range(count)))[count:],
    )


def completed(sample: Sample, problem: Problem, predicted: Predicted) -> Sample:
    """Each outcome becomes its prediction, plus its residual over its chance of being observed."""
    if sample.observed is None:
        return sample
    chance, mean = _chances(problem, predicted), np.zeros(len(sample))
    for model in problem.models:
        if model.is_mean:
            own = np.isin(problem.strata % len(problem.minor), model.strata)
            mean[own] = predicted[model.name][own]
    return replace(sample, y=mean + sample.observed * (sample.y - mean) / np.maximum(chance, 1e-12))


def reweighted(
    compared: ComparedRows, sample: Sample, problem: Problem, predicted: Predicted
) -> ComparedRows:
    if sample.observed is None:
        return compared
    assert compared.strata is not None
    assert compared.weights is not None
    chance, warnings = _chances(problem, predicted), compared.warnings
    if (rare := np.mean(chance < _RARELY_OBSERVED)) > _NOTABLE_SHARE:
        text = (
            f"{rare:.1%} of rows have under a {_RARELY_OBSERVED:.0%} chance of an observed "
            "outcome. There the effect rests on the outcome model alone. Consider leaving them out."
        )
        warnings += (OverlapWarning(text),)
    note = (
        f"The outcome is missing in {counted(int((~sample.observed).sum()), 'row')}, taken to be "
        "at random given the treatment and the controls. The others are weighted to stand for them."
    )
    factor, events = sample.observed / np.maximum(chance, 1e-12), compared.events
    return replace(
        compared,
        strata=replace(compared.strata, members=compared.strata.members & sample.observed),
        weights=compared.weights * factor,
        events=None if events is None else replace(events, noise=events.noise * factor),
        warnings=warnings,
        notes=(*compared.notes, note),
    )


def _observed(name: str) -> str:
    return f"observed if {name}"


def _chances(problem: Problem, predicted: Predicted) -> Floats:
    count = len(problem.minor)
    by_stratum = np.array([predicted[_observed(name)] for name in problem.stratum_names[:count]])
    return by_stratum[problem.strata % count, np.arange(len(problem.strata))]
