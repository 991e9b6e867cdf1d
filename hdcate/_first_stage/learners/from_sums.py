"""Linear first stages, fitted from sums over row blocks."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._compiled.linear import Linear
from hdcate._first_stage.linear import union
from hdcate._first_stage.models import Model, Predictions, SelectedTerms
from hdcate._first_stage.nonlinear.specification import screened, warned
from hdcate._first_stage.passes import Steps, run, together
from hdcate._first_stage.queries import logistic
from hdcate._first_stage.sums import CellSums
from hdcate._first_stage.task import Learner, Task
from hdcate._first_stage.training import Training, centre_of, trainings
from hdcate._input.blocks import Block
from hdcate._messages import IN_ESTIMATE, option
from hdcate._progress import progress_bar
from hdcate._threads import in_threads

# With under three folds, the other folds are too few to cross-validate on.
PARTS_OF_A_FOLD = 3
# Fitted on its own rows, a model with this many coefficients per row shrinks the band by 5%.
_MOST_SATURATION = 0.1
# With fewer products in a Gram matrix, threads mostly wait for the interpreter.
_THREADED = 50_000_000
_USE_AUTO, _WITH_FOLDS = f"Use {option('first_stage', 'auto')}", f" with {option('folds', 4)}"


@dataclass(frozen=True)
class Fitted:
    model: Linear
    selected: Ints
    dof: float  # its effective number of coefficients

    @staticmethod
    def sparse(model: Linear) -> "Fitted":
        return Fitted(model, model.support, 1 + len(model.support))


class LinearLearner(Learner):
    """Its methods are generators, so that all folds and models share their passes."""

    inverse_link: Callable[[Floats], Floats] = staticmethod(logistic)

    @abstractmethod
    def mean(self, training: Training, model: Model) -> Steps[Linear]: ...

    @abstractmethod
    def probability(self, training: Training, model: Model) -> Steps[Linear]: ...

    def means(self, training: Training, models: list[Model]) -> Steps[list[Fitted]]:
        lines = yield from together([self.mean(training, model) for model in models])
        return list(map(Fitted.sparse, lines))

    def parts_per_fold(self, task: Task) -> int:
        return 1

    def fit(self, task: Task, sums: CellSums) -> Predictions:
        linear, _, _ = screened(task, sums, self.unscreened(task, sums), doubts=False)
        return warned(
            task, linear, f"{_USE_AUTO}{_WITH_FOLDS * (len(task.split) == 1)}{IN_ESTIMATE}"
        )

    def unscreened(self, task: Task, sums: CellSums) -> Predictions:
        """The linear models, before any test of their residuals."""
        folds = trainings(task, sums)
        with sums.solving(task.controls.store.streamed):
            fitted = self._fit_folds(folds, sums)
        indices = sums.blocks.per_row(*_out_of_fold(sums, fitted, task.to_fit))
        centres = {m.name: centre_of(task, m) if m.is_mean else None for m in task.to_fit}
        values = {
            name: self.inverse_link(index) if centre is None else index + centre
            for (name, centre), index in zip(centres.items(), indices, strict=True)
        }
        selections = [
            SelectedTerms(model.name, fold, of_fold[model].selected)
            for model in task.to_fit
            for fold, of_fold in enumerate(fitted)
        ]
        predictor_of_new_rows = _LinearModels(
            [[fold[model].model for fold in fitted] for model in task.to_fit],
            centres,
            self.inverse_link,
        )
        return Predictions(
            values, selections, _overfit(folds[0], fitted[0]), predict=predictor_of_new_rows
        )

    def _fit_folds(self, folds: list[Training], sums: CellSums) -> list[dict[Model, Fitted]]:
        n_rows, n_terms = len(sums.labels), sums.n_terms
        if not sums.is_held or n_rows * n_terms * min(n_rows, n_terms) <= _THREADED:
            with progress_bar("First stage", None, "passes") as advance:
                return run(together(list(map(self._fit_fold, folds))), sums.blocks, advance)
        # On rows in memory the folds have no passes to share, so they may run side by side.
        fitted = []
        with progress_bar("First stage", len(folds), "folds") as advance:
            for of_fold in in_threads(lambda fold: run(self._fit_fold(fold), sums.blocks), folds):
                fitted.append(of_fold)
                advance()
        return fitted

    def _fit_fold(self, training: Training) -> Steps[dict[Model, Fitted]]:
        means = [model for model in training.task.to_fit if model.is_mean]
        others = [model for model in training.task.to_fit if not model.is_mean]
        steps: list[Steps[Any]] = [self.means(training, means) if means else together([])]
        of_means, *rest = yield from together(
            steps + [self.probability(training, m) for m in others]
        )
        return dict(zip(means + others, [*of_means, *map(Fitted.sparse, rest)], strict=True))


def _overfit(training: Training, fitted: dict[Model, Fitted]) -> str:
    sizes = [
        (training.of(m), fit.dof) for m, fit in fitted.items() if m.is_mean and not m.auxiliary
    ]
    most = max((dof / rows.n for rows, dof in sizes if rows.target_variance), default=0)
    if most <= _MOST_SATURATION:
        return ""
    return f"An outcome model spends one coefficient for every {1 / most:.1f} of them"


@dataclass(frozen=True)
class _LinearModels:
    lines: list[list[Linear]]  # models × folds
    centres: dict[str, float | None]  # None for a probability
    inverse_link: Callable[[Floats], Floats]

    def __call__(self, block: Block) -> dict[str, Floats]:
        values, of_fold = {}, (block.labels.cell, np.arange(len(block.labels)))
        for (name, centre), lines in zip(self.centres.items(), self.lines, strict=True):
            every = np.array([line.coef @ block.z[line.terms] + line.intercept for line in lines])
            index = every[of_fold]
            values[name] = self.inverse_link(index) if centre is None else index + centre
        return values


@dataclass(frozen=True)
class _OutOfFold:
    coefs: Floats  # folds × models × terms
    intercepts: Floats
    fold_of_cell: Ints

    def __call__(self, block: Block) -> Floats:
        n_folds, n_models, n_terms = self.coefs.shape
        every = self.coefs.reshape(n_folds * n_models, n_terms) @ block.z
        every = every.reshape(n_folds, n_models, len(block.labels))
        fold = self.fold_of_cell[block.labels.cell]
        return (every[fold, :, np.arange(len(fold))] + self.intercepts[fold]).T


def _out_of_fold(
    sums: CellSums, fitted: list[dict[Model, Fitted]], models: Sequence[Model]
) -> tuple[_OutOfFold, Ints]:
    """How to predict these models, and the terms that it needs."""
    lines = [[fold[model].model for model in models] for fold in fitted]
    terms = union([line.support for fold in lines for line in fold])
    predict = _OutOfFold(
        np.array([[line.on(terms).coef for line in fold] for fold in lines]),
        np.array([[line.intercept for line in fold] for fold in lines]),
        np.arange(sums.n_cells) // (sums.n_cells // len(fitted)),
    )
    return predict, terms
