"""Censored times as pseudo-outcomes, whose mean given the arm and the controls is the wanted one.

They are right if the hazards of either the events or the censoring are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import HdcateWarning, InputError, OverlapWarning, ThinDataWarning, counted
from hdcate._estimands.hazards import Hazards, Spells, cox_hazards
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Model, Problem
from hdcate._input.folds import Split
from hdcate._input.sample import Outcome, Sample
from hdcate._input.survival import CENSORED, COMPETING, EVENT, FollowUp

_STEPS = 60
_LEAST_FOLLOWED = 0.05  # the floor on the probability of being uncensored
_NOTABLE_SHARE = 0.05  # of rows that would reach the horizon, and yet are below that floor
_FEW_AT_RISK = 10
_FEW_TO_MODEL = 10  # events of a kind in an arm. With fewer, its rows share one hazard.
_LEVEL_PRIOR = 10  # rows' worth of shrinkage, on the mean residual of an absorbed level
_KINDS = {CENSORED: "censoring", EVENT: "event", COMPETING: "competing event"}

Indices = dict[tuple[int, int], list[Floats]]  # by arm and kind of ending, at the arm's rows


def with_pseudo_outcomes(first: FirstStage, layout: Problem, splits: Sequence[Split]) -> Sample:
    """`layout` gives the arms. Several splits give the mean of their pseudo-outcomes."""
    sample, outcomes = first.sample, []
    for outcome in sample.outcomes:
        if outcome.follow_up is not None:
            outcome = _transformed(first, outcome, outcome.follow_up, layout, splits)
        outcomes.append(outcome)
    return replace(sample, outcomes=tuple(outcomes))


def _transformed(
    whole: FirstStage, outcome: Outcome, times: FollowUp, layout: Problem, splits: Sequence[Split]
) -> Outcome:
    known = np.arange(len(outcome.y))
    known = known if outcome.observed is None else known[outcome.observed]
    first, follow_up = whole.among(known), times.at(known)
    layout = Problem(layout.arms[known], layout.arm_names, ())
    weight = np.ones(len(known)) if first.sample.weights is None else first.sample.weights
    members = [np.flatnonzero(layout.arms == arm) for arm in range(len(layout.arm_names))]
    is_exact = not len(first.controls.design) and not first.sample.factors
    arms = {
        arm: _Arm(layout.arm_names[arm], rows, follow_up.at(rows), weight[rows], is_exact)
        for arm, rows in enumerate(members)
        if follow_up.at(rows).ends_in(CENSORED).any()
    }
    y, warnings = outcome.y.copy(), {}
    y[known[np.isin(layout.arms, list(arms))]] = 0
    for split in splits:
        indices = _indices(first, layout, arms, split)
        for code, arm in arms.items():
            hazards = {
                kind: cox_hazards(spells, indices.get((code, kind), []))
                for kind, spells in arm.spells.items()
            }
            y[known[arm.rows]] += arm.pseudo_outcomes(hazards) / len(splits)
            warnings[code] = arm.warnings(hazards)
    raised = (*outcome.warnings, *(warning for of_arm in warnings.values() for warning in of_arm))
    return replace(outcome, y=y, notes=(_note(follow_up),), warnings=raised)


class _Arm:
    """One arm's rows on its steps of time. In each step, censoring since the last comes first."""

    def __init__(
        self, name: str, rows: Ints, follow_up: FollowUp, weight: Floats, is_exact: bool
    ) -> None:
        self.rows, self._follow_up = rows, follow_up
        self._name = f"the {name} arm" if name.endswith("treated") else f"arm {name!r}"
        time, question = follow_up.time, follow_up.question
        if time.max() < question.horizon:
            raise InputError(
                f"The horizon of {question.horizon:g} is past the end of follow-up in "
                f"{self._name}, whose longest {question.time!r} is {time.max():g}. Give an earlier "
                "horizon, in the unit of that column."
            )
        ended = follow_up.ends_in(EVENT) | follow_up.ends_in(COMPETING)
        steps, step_of_event = _steps(time[ended], is_exact)
        self._times = np.r_[steps, question.horizon]
        # A row that is censored at the time of an event was still at risk of it.
        end = np.searchsorted(self._times, time, side="right")
        end[ended] = step_of_event + 1
        ends = {EVENT: end, COMPETING: end, CENSORED: end + follow_up.ends_in(CENSORED)}
        self.spells = {
            kind: Spells(ends[kind], follow_up.ends_in(kind), weight, len(self._times))
            for kind in _KINDS
        }

    def pseudo_outcomes(self, hazards: dict[int, Hazards]) -> Floats:
        """The expected outcome, plus each step's surprise over the chance of being there to see it.

        `expected` is that of a row at risk, so it runs backward from the horizon.
        """
        question, end = self._follow_up.question, self.spells[EVENT].end
        on_event, otherwise = question.value_at(self._times), question.value_without_event
        realised = np.where(self.spells[EVENT].happened, np.r_[0, on_event][end], otherwise)
        ended = self.spells[EVENT].happened | self.spells[COMPETING].happened
        censoring = hazards[CENSORED]
        cumulative = np.cumsum(censoring.baseline)
        # The floor bounds what the model adds. It spares the arm's own Kaplan–Meier estimate.
        floor = np.minimum(_LEAST_FOLLOWED, np.cumprod(1 - self.spells[CENSORED].hazard) / 2)
        is_shared = all(len(hazard.relative) == 1 for hazard in hazards.values())
        expected, surprises = np.full(1, otherwise), np.zeros(len(end))
        by_step = np.zeros((3, len(self._times)))
        for step in reversed(range(len(self._times))):
            event, competing = hazards[EVENT].at(step), hazards[COMPETING].at(step)
            change = event * (on_event[step] - expected) + competing * (otherwise - expected)
            change /= np.maximum(event + competing, 1)
            followed = np.maximum(np.exp(-cumulative[step] * censoring.relative), floor[step])
            if is_shared:  # then there may be a step for every row, and sums are left to the end
                by_step[:, step] = np.concatenate([change, expected, followed])
            else:
                jump = (ended & (end == step + 1)) * (realised - expected)
                surprises += (end > step) * (jump - change) / followed
            expected = expected + change
        if is_shared:
            change, later, followed = by_step
            surprises = ended * (realised - later[end - 1]) / followed[end - 1]
            surprises -= self.spells[EVENT].accumulated(change / followed)
        return expected + surprises

    def warnings(self, hazards: dict[int, Hazards]) -> list[HdcateWarning]:
        time, horizon = self._follow_up.time, self._follow_up.question.horizon
        at_risk, remedy = int((time >= horizon).sum()), "Consider an earlier horizon."
        # Few are also left where most have had the event, which does no harm.
        if at_risk < _FEW_AT_RISK and np.prod(1 - self.spells[CENSORED].hazard) < 0.5:
            text = (
                f"In {self._name}, only {counted(at_risk, 'row')} of {len(time):,} remained at "
                f"risk at the horizon of {horizon:g}, so the band may be too narrow. {remedy}"
            )
            return [ThinDataWarning(text)]
        unseen = hazards[EVENT].spared * hazards[COMPETING].spared
        unseen = unseen * (hazards[CENSORED].spared < _LEAST_FOLLOWED) * np.ones(len(time))
        share = np.average(unseen, weights=self.spells[EVENT].weight)
        text = (
            f"In {self._name}, about {share:.0%} of rows would reach the horizon of {horizon:g} "
            f"without an event, but have under a {_LEAST_FOLLOWED:.0%} chance of being followed "
            f"that long. For them the effect rests on the model of the hazard. {remedy}"
        )
        return [OverlapWarning(text)] if share > _NOTABLE_SHARE else []


def _steps(event_times: Floats, is_exact: bool) -> tuple[Floats, Ints]:
    """The steps' times, and each event's step. They hold about as many events each.

    A step lies at the mean time of its events, so that rounding moves them neither way.
    """
    distinct, position, counts = np.unique(event_times, return_inverse=True, return_counts=True)
    if is_exact or len(distinct) <= _STEPS:
        return distinct, position
    middle = np.cumsum(counts) - counts / 2
    _, starts, step = np.unique(
        (_STEPS * middle / counts.sum()).astype(int), return_index=True, return_inverse=True
    )
    # From the step's first time, so that a step of one time lies exactly on it.
    beyond = np.bincount(step, counts * (distinct - distinct[starts][step]))
    return distinct[starts] + beyond / np.bincount(step, counts), step[position]


def _indices(first: FirstStage, layout: Problem, arms: dict[int, _Arm], split: Split) -> Indices:
    """Out-of-fold predictions of the martingale residuals, which rank the rows by their hazard."""
    residuals = {kind: np.zeros(len(layout.arms)) for kind in _KINDS}
    models = {}
    for kind, noun in _KINDS.items():
        for code, arm in arms.items():
            residuals[kind][arm.rows] = arm.spells[kind].martingale_residuals
            if arm.spells[kind].happened.sum() >= _FEW_TO_MODEL:
                name = f"{noun} if {layout.arm_names[code]}"
                models[code, kind] = Model(name, (code,), residuals[kind])
    if not models:
        return {}
    problem = replace(layout, models=tuple(models.values()))
    (predicted,) = first.for_indices().predict([problem], split)
    indices = {key: [predicted[model.name][arms[key[0]].rows]] for key, model in models.items()}
    for levels in first.sample.factors.values():
        # A level's own intercept would hold each row's own ending, so the row is left out of it.
        for (code, kind), of_model in indices.items():
            others = np.bincount(levels, residuals[kind])[levels] - residuals[kind]
            of_model.append(
                (others / (np.bincount(levels)[levels] + _LEVEL_PRIOR))[arms[code].rows]
            )
    return indices


def _note(follow_up: FollowUp) -> str:
    question = follow_up.question
    events, competing, censored = (
        int(follow_up.ends_in(kind).sum()) for kind in (EVENT, COMPETING, CENSORED)
    )
    rivals = f", {competing:,} a competing event," * (competing > 0)
    assumed = (
        " Censoring is taken to be independent of the time to the event, given the treatment and "
        "the controls."
    )
    return (
        f"By {question.time} = {question.horizon:.10g}, {counted(events, 'row')} had the event"
        f"{rivals} and {censored:,} had been censored.{assumed * (censored > 0)}"
    )
