"""From linear models to a stack, in steps: the costly one is taken only if it may matter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.models import Cap, Predictions, StackWeight
from hdcate._first_stage.nonlinear.candidates import LINEAR, NEIGHBOURS, Candidate, Trainer
from hdcate._first_stage.nonlinear.dense import missed_confounding
from hdcate._first_stage.nonlinear.family import Family, families_of, of_own_model
from hdcate._first_stage.nonlinear.screen import Nonlinearity, NonlinearityScreen, nonlinear_columns
from hdcate._first_stage.nonlinear.stacking import ScoreLoss, Stack, stack
from hdcate._first_stage.nonlinear.subsample import FEWEST_TO_SCREEN, Subsample, Target, recoded
from hdcate._first_stage.task import Task
from hdcate._input.blocks import Block
from hdcate._progress import progress_bar

_MOST_COLUMNS = 100
# With more nonlinear columns than this, hinges alone will not do.
_FEW_NONLINEAR = 4
_MANY_CONFOUNDERS = 15


class _Candidates:
    """One model's candidates."""

    def __init__(self, target: Target, member: int, sample: Subsample) -> None:
        self.target, self.member, self._sample = target, member, sample
        self.candidates: dict[str, Candidate] = {}
        self._predicted = {LINEAR: target.linear}

    def enter(self, candidates: dict[str, Candidate]) -> None:
        self._predicted |= {
            name: self._predict(candidate) for name, candidate in candidates.items()
        }
        self.candidates |= candidates

    def with_neighbours(self, blend: Stack, neighbours: Candidate) -> Stack:
        """They do not compete: their whole step from the linear model is added to the stack."""
        self.candidates[NEIGHBOURS], target = neighbours, self.target
        predicted = blend.predicted + self._predict(neighbours) - target.linear
        error = float(np.average((predicted - target.y) ** 2, weights=target.weight) ** 0.5)
        weights, errors = blend.weights | {NEIGHBOURS: 1.0}, blend.errors | {NEIGHBOURS: error}
        return Stack(weights, errors, blend.bounds, predicted)

    def _predict(self, candidate: Candidate) -> Floats:
        z = self._sample.z[candidate.columns]
        return candidate.predict(self.member, z, self.target.linear, self._sample.fold)

    def stacked(self, loss: ScoreLoss | None = None) -> Stack:
        return stack(self.target, self._predicted, self._sample.cluster, loss)


def stacked_predictions(
    task: Task,
    linear: Predictions,
    screen: NonlinearityScreen,
    nonlinearities: Sequence[Nonlinearity],
) -> Predictions:
    sample = screen.sample
    families = families_of(screen.targets, sample.weight)
    entries = {
        target: _Candidates(target, member, sample)
        for family in families
        for member, target in enumerate(family.targets)
    }
    trainers = {family: Trainer(family, sample, len(task.split)) for family in families}
    columns = screen.leading_columns(_MOST_COLUMNS)

    def enter(family: Family, candidates: dict[str, Candidate]) -> None:
        for target in family.targets:
            entries[target].enter(candidates)
        advance()

    with progress_bar("Flexible models", None, "models") as advance:
        for family, trainer in trainers.items():
            if family.link.is_logit:
                enter(family, trainer.ridge(columns))
        left = nonlinearities
        if len(nonlinear_columns(nonlinearities)) <= _FEW_NONLINEAR:
            for family, trainer in trainers.items():
                enter(family, trainer.hinges(nonlinearities))
            left = screen.nonlinearities(
                [entries[target].stacked().predicted for target in screen.targets]
            )
        unscreened = any(target.inside.sum() < FEWEST_TO_SCREEN for target in screen.targets)
        if left or unscreened or _could_confound(nonlinearities):
            # A fresh start would shrink the weak confounders that only the ridge holds.
            afresh = not missed_confounding(sample, screen.targets).exceeds(_MANY_CONFOUNDERS)
            for family, trainer in trainers.items():
                enter(family, trainer.splines_and_trees(columns, [*left, *nonlinearities], afresh))
    stacks = _final_stacks([*entries.values()], len(task.labels))
    for family, trainer in trainers.items():
        members = [entries[target] for target in family.targets]
        flexible = [entry for entry in members if stacks[entry].is_flexible]
        if flexible and _could_confound(nonlinearities) and not family.link.is_logit:
            stacked = of_own_model(family.member, [stacks[entry].predicted for entry in members])
            neighbours = trainer.neighbours(nonlinearities, stacked)
            stacks |= {
                entry: entry.with_neighbours(stacks[entry], neighbours) for entry in flexible
            }
    return _predictions(task, linear, sample, stacks)


def _could_confound(nonlinearities: Sequence[Nonlinearity]) -> bool:
    """Bias needs two models that miss. Then even a remainder too faint for the screen matters."""
    return len({nonlinearity.target.model.is_mean for nonlinearity in nonlinearities}) > 1


def _final_stacks(entries: list[_Candidates], n_rows: int) -> dict[_Candidates, Stack]:
    means = {entry: entry.stacked() for entry in entries if entry.target.model.is_mean}
    squares: dict[int | None, Floats] = {}  # by outcome, since each has its own unit
    for entry, stacked in means.items():
        if not (target := entry.target).model.auxiliary:
            errors = target.inside * (target.y - stacked.predicted) ** 2
            squares[target.model.outcome] = squares.get(target.model.outcome, 0) + errors
    noise = np.zeros(len(entries[0].target.y))
    noise += sum(errors / errors.mean() for errors in squares.values() if errors.any())
    # Where the outcome's models were given, all rows count alike.
    loss = ScoreLoss(noise / noise.mean() if noise.any() else noise + 1, n_rows)
    return {entry: means.get(entry) or entry.stacked(loss) for entry in entries}


def _predictions(
    task: Task, linear: Predictions, sample: Subsample, stacks: dict[_Candidates, Stack]
) -> Predictions:
    weighed = [
        StackWeight(entry.target.model.name, name, blend.errors[name], weight)
        for entry, blend in stacks.items()
        for name, weight in blend.weights.items()
    ]
    flexible = {entry: blend for entry, blend in stacks.items() if blend.is_flexible}
    names = [entry.target.model.name for entry in flexible]
    values: Sequence[Floats] = [blend.predicted for blend in flexible.values()]
    if flexible:
        predictor = _Predictor.of(flexible, sample.recoding)
        predictor_of_new_rows = _StackedModels(
            linear.predict, predictor, names, sample.terms[predictor.columns]
        )
        linear = replace(linear, predict=predictor_of_new_rows)
    if flexible and len(sample) < len(task.labels):
        starts = np.array([linear.values[name] for name in names])
        blocks = task.controls.blocks(replace(task.labels, y=starts, cell=task.split.fold))
        values = list(blocks.per_row(predictor, sample.terms[predictor.columns]))
    stacked = linear.values | dict(zip(names, values, strict=True))
    caps = [
        Cap(name, *blend.bounds, share)
        for name, blend in zip(names, flexible.values(), strict=True)
        if (share := float(np.isin(stacked[name], blend.bounds).mean()))
    ]
    return replace(linear, values=stacked, candidates=weighed, caps=caps)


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
        return _Predictor(np.unique(np.concatenate(used)), recoding, models, bounds)

    def __call__(self, block: Block) -> Floats:
        stacked = block.labels.y.copy()
        for (member, weighed), linear, out in zip(
            self.models, block.labels.y, stacked, strict=True
        ):
            for candidate, weight in weighed:
                z = block.z[np.searchsorted(self.columns, candidate.columns)]
                z = recoded(z, self.recoding[candidate.columns])
                out += weight * (candidate.predict(member, z, linear, block.labels.cell) - linear)
        return stacked.clip(self.bounds[:, :1], self.bounds[:, 1:])
