"""From linear models to a stack, in steps: the costly one is taken only if it may matter."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.linear import NO_TERMS
from hdcate._first_stage.models import Predictions, StackWeight
from hdcate._first_stage.nonlinear.candidates import (
    BALANCING,
    HINGES,
    LINEAR,
    PROCESS,
    SPLINES,
    Candidate,
    Trainer,
)
from hdcate._first_stage.nonlinear.dense import missed_confounding
from hdcate._first_stage.nonlinear.family import Family, families_of
from hdcate._first_stage.nonlinear.screen import Nonlinearity, NonlinearityScreen, nonlinear_columns
from hdcate._first_stage.nonlinear.stacking import Stack, stack
from hdcate._first_stage.nonlinear.subsample import FEWEST_TO_SCREEN, Target, recoded
from hdcate._first_stage.task import Task
from hdcate._input.blocks import Block
from hdcate._progress import progress_bar

# With more confounders than this beyond a lasso's reach, the flexible models must keep them all.
_MANY_CONFOUNDERS = 15


class _Ensemble:
    """One family's candidates, and their stack."""

    def __init__(self, family: Family, screen: NonlinearityScreen, n_folds: int) -> None:
        self.family, self._sample = family, screen.sample
        self.trainer = Trainer(family, screen, n_folds)
        self.lines = [screen.targets.index(target) for target in family.targets]
        self.candidates: dict[str, Candidate] = {}
        self._predicted = {LINEAR: self.trainer.linears[self.lines]}
        self.stack = Stack({LINEAR: 1.0}, self._predicted[LINEAR])

    def enter(self, name: str, candidate: Candidate) -> None:
        self.candidates[name], self._predicted[name] = candidate, self._predict(candidate)
        self.stack = stack(self.family, self._predicted)

    def balance(self) -> None:
        """The correction does not compete: its whole step from the linear models is added."""
        self.candidates[BALANCING] = correction = self.trainer.balancing(self.stack.predicted)
        predicted = self.stack.predicted + self._predict(correction) - self._predicted[LINEAR]
        self._predicted[BALANCING] = predicted
        self.stack = Stack(self.stack.weights | {BALANCING: 1.0}, predicted)

    def weighed(self, target: Target) -> Iterator[StackWeight]:
        for name, weight in self.stack.weights.items():
            misses = self._predicted[name][self.family.targets.index(target)] - target.y
            error = float(np.average(misses**2, weights=target.weight) ** 0.5)
            yield StackWeight(target.model.name, name, error, weight)

    def _predict(self, candidate: Candidate) -> Floats:
        z = self._sample.z[candidate.columns]
        return candidate.predict(z, self.trainer.linears, self.lines, self._sample.fold)


def stacked_predictions(
    task: Task,
    linear: Predictions,
    screen: NonlinearityScreen,
    nonlinearities: Sequence[Nonlinearity],
) -> Predictions:
    sample, targets = screen.sample, screen.targets
    families = families_of(targets, sample.weight)
    ensembles = [_Ensemble(family, screen, len(task.split)) for family in families]
    left = nonlinearities
    # A curve in one column of the means, as of an effect that varies, may need no more.
    if len(nonlinear_columns(left)) == 1 and all(term.target.model.is_mean for term in left):
        for ensemble in ensembles:
            if not ensemble.family.link.is_logit:
                ensemble.enter(HINGES, ensemble.trainer.hinges(nonlinearities))
        left = screen.nonlinearities(_stacked(ensembles))
    unscreened = any(target.inside.sum() < FEWEST_TO_SCREEN for target in targets)
    terms = [*left, *nonlinearities] if left or unscreened else []
    is_dense = missed_confounding(sample, targets).exceeds(_MANY_CONFOUNDERS)
    # An undersmoothed kernel would fit the clusters' noise, and widen intervals for little gain.
    balances = (sample.cluster is None or is_dense) and not all(t.model.is_mean for t in targets)
    with progress_bar("Flexible models", len(ensembles), "models") as advance:
        for ensemble in ensembles:
            is_mean = not ensemble.family.link.is_logit
            if terms or is_dense or HINGES not in ensemble.candidates:
                ensemble.enter(PROCESS, ensemble.trainer.process(terms, is_dense))
                if terms:
                    ensemble.enter(SPLINES, ensemble.trainer.splines(terms, is_dense))
                if is_mean and balances:
                    ensemble.balance()
            advance()
    return _predictions(task, linear, screen, ensembles)


def _stacked(ensembles: Sequence[_Ensemble]) -> Floats:
    """In the order of the targets."""
    lines = np.concatenate([ensemble.lines for ensemble in ensembles])
    return np.concatenate([ensemble.stack.predicted for ensemble in ensembles])[lines.argsort()]


def _predictions(
    task: Task, linear: Predictions, screen: NonlinearityScreen, ensembles: Sequence[_Ensemble]
) -> Predictions:
    sample, home = screen.sample, {t: e for e in ensembles for t in e.family.targets}
    weighed = [weight for target in screen.targets for weight in home[target].weighed(target)]
    names, values = [target.model.name for target in screen.targets], _stacked(ensembles)
    predictor = _Predictor.of(ensembles, sample.recoding)
    if not len(predictor.columns):
        return replace(linear, candidates=weighed)
    terms = sample.terms[predictor.columns]
    if len(sample) < len(task.labels):
        starts = np.array([linear.values[name] for name in names])
        blocks = task.controls.blocks(replace(task.labels, y=starts, cell=task.split.fold))
        values = blocks.per_row(predictor, terms)
    stacked = linear.values | dict(zip(names, values, strict=True))
    predict = _StackedModels(linear.predict, predictor, names, terms)
    return replace(linear, values=stacked, candidates=weighed, predict=predict)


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
    # For each family: its models' lines, and its flexible candidates with their weights.
    families: list[tuple[list[int], list[tuple[Candidate, float]]]]

    @staticmethod
    def of(ensembles: Sequence[_Ensemble], recoding: Floats) -> "_Predictor":
        families = []
        for ensemble in ensembles:
            weights = ensemble.stack.weights
            weighed = [(c, weights[n]) for n, c in ensemble.candidates.items() if weights[n]]
            families.append((ensemble.lines, weighed))
        used = [candidate.columns for _, weighed in families for candidate, _ in weighed]
        return _Predictor(np.unique(np.concatenate([NO_TERMS, *used])), recoding, families)

    def __call__(self, block: Block) -> Floats:
        linears, fold = block.labels.y, block.labels.cell
        stacked = linears.copy()
        for lines, weighed in self.families:
            for candidate, weight in weighed:
                z = block.z[np.searchsorted(self.columns, candidate.columns)]
                z = recoded(z, self.recoding[candidate.columns])
                step = candidate.predict(z, linears, lines, fold) - linears[lines]
                stacked[lines] += weight * step
        return stacked
