"""From linear models to a stack, in steps: the costly one is taken only if it may matter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.linear import NO_TERMS
from hdcate._first_stage.models import Cap, Predictions, StackWeight
from hdcate._first_stage.nonlinear.candidates import BALANCING, LINEAR, Candidate, Trainer
from hdcate._first_stage.nonlinear.dense import missed_confounding
from hdcate._first_stage.nonlinear.family import Family, families_of
from hdcate._first_stage.nonlinear.screen import Nonlinearity, NonlinearityScreen, nonlinear_columns
from hdcate._first_stage.nonlinear.stacking import Stack, stack
from hdcate._first_stage.nonlinear.subsample import FEWEST_TO_SCREEN, Subsample, Target, recoded
from hdcate._first_stage.task import Task
from hdcate._input.blocks import Block
from hdcate._progress import progress_bar

# With more confounders than this beyond a lasso's reach, the flexible models must keep them all.
_MANY_CONFOUNDERS = 15
# Where a propensity explains more of the arm's variance than this, the arm would stand in for it.
_STRONG_SELECTION = 0.5


class _Candidates:
    """One model's candidates."""

    def __init__(self, target: Target, member: int, sample: Subsample, linears: Floats) -> None:
        self.target, self.member, self._sample, self._linears = target, member, sample, linears
        self.candidates: dict[str, Candidate] = {}
        self._predicted = {LINEAR: target.linear}

    def enter(self, candidates: dict[str, Candidate]) -> None:
        self._predicted |= {name: self._predict(entry) for name, entry in candidates.items()}
        self.candidates |= candidates

    def balanced(self, blend: Stack, correction: Candidate) -> Stack:
        """The correction does not compete: its whole step from the linear model is added."""
        self.candidates[BALANCING], target = correction, self.target
        predicted = blend.predicted + self._predict(correction) - target.linear
        error = float(np.average((predicted - target.y) ** 2, weights=target.weight) ** 0.5)
        weights, errors = blend.weights | {BALANCING: 1.0}, blend.errors | {BALANCING: error}
        return Stack(weights, errors, blend.bounds, predicted)

    def _predict(self, candidate: Candidate) -> Floats:
        z, fold = self._sample.z[candidate.columns], self._sample.fold
        return candidate.predict(self.member, z, self.target.linear, self._linears, fold)

    def stacked(self) -> Stack:
        return stack(self.target, self._predicted)


def stacked_predictions(
    task: Task,
    linear: Predictions,
    screen: NonlinearityScreen,
    nonlinearities: Sequence[Nonlinearity],
) -> Predictions:
    sample, targets, columns = screen.sample, screen.targets, screen.leading_columns()
    linears = np.array([target.linear for target in targets])
    trainers = {
        family: Trainer(family, sample, columns, len(task.split))
        for family in families_of(targets, sample.weight)
    }
    place = {target: member for family in trainers for member, target in enumerate(family.targets)}
    entries = {target: _Candidates(target, place[target], sample, linears) for target in targets}

    def enter(family: Family, candidates: dict[str, Candidate]) -> None:
        for target in family.targets:
            entries[target].enter(candidates)

    left = nonlinearities
    # A curve in one column of the means, as of an effect that varies, may need no more.
    if len(nonlinear_columns(left)) == 1 and all(term.target.model.is_mean for term in left):
        for family in (family for family in trainers if not family.link.is_logit):
            enter(family, trainers[family].hinges(nonlinearities))
        left = screen.nonlinearities([entry.stacked().predicted for entry in entries.values()])
    unscreened = any(target.inside.sum() < FEWEST_TO_SCREEN for target in targets)
    is_nonlinear, terms = bool(left or (nonlinearities and unscreened)), [*left, *nonlinearities]
    is_dense = missed_confounding(sample, targets).exceeds(_MANY_CONFOUNDERS)
    # An undersmoothed kernel would fit the clusters' noise, and widen intervals for little gain.
    balances = (sample.cluster is None or is_dense) and not all(t.model.is_mean for t in targets)
    stacks: dict[_Candidates, Stack] = {}
    with progress_bar("Flexible models", len(trainers), "models") as advance:
        for family, trainer in trainers.items():
            is_mean, members = not family.link.is_logit, [entries[t] for t in family.targets]
            if has_process := is_nonlinear or is_dense or not (is_mean and nonlinearities):
                # Summaries and fresh starts would shrink the weak confounders that a ridge holds.
                summaries = _summaries(family, targets)[: 0 if is_dense else None]
                enter(family, trainer.process(terms * is_nonlinear, summaries, linears, is_dense))
            if is_nonlinear:
                enter(family, trainer.splines(terms, afresh=not is_dense))
            stacks |= {entry: entry.stacked() for entry in members}
            if has_process and is_mean and balances:
                correction = trainer.balancing([stacks[entry].predicted for entry in members])
                stacks |= {entry: entry.balanced(stacks[entry], correction) for entry in members}
            advance()
    return _predictions(task, linear, sample, {entry: stacks[entry] for entry in entries.values()})


def _summaries(family: Family, targets: Sequence[Target]) -> Floats:
    """Weights on the linear predictions, for inputs of a mean that sum up all the controls.

    They are the arms' mean prediction, and a strong propensity, as in Bayesian causal forests.
    A weak one is left out: its errors would enter the mean's, and their product is the bias.
    """
    if family.link.is_logit:
        return np.zeros((0, len(targets)))
    sizes = np.array([target.inside.mean() * (target in family.targets) for target in targets])
    strong = [
        not t.model.is_mean and t.linear[t.inside].var() > _STRONG_SELECTION * t.y[t.inside].var()
        for t in targets
    ]
    return np.vstack([sizes / sizes.sum(), np.eye(len(targets))[strong]])


def _predictions(
    task: Task, linear: Predictions, sample: Subsample, stacks: dict[_Candidates, Stack]
) -> Predictions:
    weighed = [
        StackWeight(entry.target.model.name, name, blend.errors[name], weight)
        for entry, blend in stacks.items()
        for name, weight in blend.weights.items()
    ]
    names = [entry.target.model.name for entry in stacks]
    values: Sequence[Floats] = [blend.predicted for blend in stacks.values()]
    predictor = _Predictor.of(stacks, sample.recoding)
    if not len(predictor.columns):
        return replace(linear, candidates=weighed)
    terms = sample.terms[predictor.columns]
    if len(sample) < len(task.labels):
        starts = np.array([linear.values[name] for name in names])
        blocks = task.controls.blocks(replace(task.labels, y=starts, cell=task.split.fold))
        values = list(blocks.per_row(predictor, terms))
    stacked = linear.values | dict(zip(names, values, strict=True))
    caps = [
        Cap(name, *blend.bounds, share)
        for name, blend in zip(names, stacks.values(), strict=True)
        if (share := float(np.isin(stacked[name], blend.bounds).mean()))
    ]
    predict = _StackedModels(linear.predict, predictor, names, terms)
    return replace(linear, values=stacked, candidates=weighed, caps=caps, predict=predict)


@dataclass(frozen=True)
class _StackedModels:
    linear: Callable[[Block], dict[str, Floats]] | None
    flexible: "_Predictor"
    names: list[str]
    terms: Ints

    def __call__(self, block: Block) -> dict[str, Floats]:
        assert self.linear is not None
        values = self.linear(block)
        labels = replace(block.labels, y=np.array([values[name] for name in self.names]))
        return values | dict(
            zip(self.names, self.flexible(Block(block.z[self.terms], labels)), strict=True)
        )


@dataclass(frozen=True)
class _Predictor:
    """For blocks whose labels hold the linear predictions as y, and the fold as the cell."""

    columns: Ints
    recoding: Floats  # of the subsample's columns
    # For each model: its place in its family, and its flexible candidates with their weights.
    models: list[tuple[int, list[tuple[Candidate, float]]]]
    bounds: Floats  # models × 2

    @staticmethod
    def of(stacks: dict[_Candidates, Stack], recoding: Floats) -> "_Predictor":
        models = [
            (entry.member, [(c, w) for n, c in entry.candidates.items() if (w := blend.weights[n])])
            for entry, blend in stacks.items()
        ]
        used = [candidate.columns for _, weighed in models for candidate, _ in weighed]
        bounds = np.array([blend.bounds for blend in stacks.values()])
        return _Predictor(np.unique(np.concatenate([NO_TERMS, *used])), recoding, models, bounds)

    def __call__(self, block: Block) -> Floats:
        linears, fold = block.labels.y, block.labels.cell
        stacked = linears.copy()
        for (member, weighed), linear, out in zip(self.models, linears, stacked, strict=True):
            for candidate, weight in weighed:
                z = block.z[np.searchsorted(self.columns, candidate.columns)]
                z = recoded(z, self.recoding[candidate.columns])
                out += weight * (candidate.predict(member, z, linear, linears, fold) - linear)
        return stacked.clip(self.bounds[:, :1], self.bounds[:, 1:])
