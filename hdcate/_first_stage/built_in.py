"""Cross-fit a built-in first stage from sums over row blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.passes import Steps, run, together
from hdcate._first_stage.predictions import Predictions, Selection
from hdcate._first_stage.queries import logistic
from hdcate._first_stage.recipes import Fitted, Recipe
from hdcate._first_stage.sums import CellSums
from hdcate._first_stage.training import Training
from hdcate._input.blocks import Block, Blocks

_MOST_INNER_PARTS = 5
PIECES_OF_A_FOLD = 3


def pieces_per_fold(name: str, n_folds: int, clustered: bool) -> int:
    """With under three folds, the other folds are too few to cross-validate on.

    The ridge then uses generalised cross-validation, unless clusters would mislead it.
    """
    needs_parts = name == "cv-lasso" or (name == "lasso-ridge" and clustered)
    return PIECES_OF_A_FOLD if n_folds < 3 and needs_parts else 1


def trainings(sums: CellSums, n_folds: int) -> list[Training]:
    part = np.arange(sums.n_cells) // 2
    fold = part // (sums.n_cells // (2 * n_folds))
    found = []
    for held_out in range(n_folds):
        cells = (fold != held_out) | (n_folds == 1)
        parts = np.unique(part[cells])
        count = min(len(parts), _MOST_INNER_PARTS)
        inner = [np.isin(part, parts[start::count]) for start in range(count)]
        found.append(Training(sums, cells, inner if count > 1 else []))
    return found


def fit_built_in(
    recipe: Recipe,
    folds: list[Training],
    blocks: Blocks,
    models: Sequence[str],
    after_pass: Callable[[], object],
) -> Predictions:
    """The outcome's predictions are on the scale of the labels' y."""
    fitted = run(together([_fit_fold(recipe, fold, models) for fold in folds]), blocks, after_pass)
    values = dict(zip(models, _predict(fitted, blocks, folds[0].sums.n_cells), strict=True))
    after_pass()
    if "propensity" in values and recipe.probit:
        values["propensity"] = ndtr(values["propensity"])
    elif "propensity" in values:
        values["propensity"] = logistic(values["propensity"])
    selections = [
        Selection(name, fold, of_fold[m].selected)
        for m, name in enumerate(models)
        for fold, of_fold in enumerate(fitted)
    ]
    saturations = [
        of_fold[arm].freedom / training.arms[arm].n
        for training, of_fold in zip(folds, fitted, strict=True)
        for arm in (0, 1)
        if "treated" in models and training.arms[arm].target_variance
    ]
    return Predictions(values, selections, max(saturations, default=0.0))


def _fit_fold(recipe: Recipe, training: Training, models: Sequence[str]) -> Steps[list[Fitted]]:
    learners = [recipe.means(training)] if "treated" in models else []
    if "propensity" in models:
        learners.append(recipe.propensity(training))
    return [fitted for results in (yield from together(learners)) for fitted in results]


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


def _predict(fitted: list[list[Fitted]], blocks: Blocks, n_cells: int) -> Floats:
    terms = np.unique(np.concatenate([one.model.support for fold in fitted for one in fold]))
    task = _OutOfFold(
        np.array([[one.model.on(terms).coef for one in fold] for fold in fitted]),
        np.array([[one.model.intercept for one in fold] for fold in fitted]),
        np.arange(n_cells) // (n_cells // len(fitted)),
    )
    return blocks.per_row(task, terms)
