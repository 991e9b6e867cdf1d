"""Fit every model on one split of one set of rows."""

from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.built_in import fit_built_in, pieces_per_fold, trainings
from hdcate._first_stage.external import fit_learners
from hdcate._first_stage.learners import Learners
from hdcate._first_stage.linear import NO_TERMS
from hdcate._first_stage.options import FirstStage
from hdcate._first_stage.overlap import refuse_deciding_control, refuse_separation
from hdcate._first_stage.predictions import Predictions
from hdcate._first_stage.recipes import Recipe
from hdcate._first_stage.sums import CellSums, Moments, choose_products
from hdcate._input.blocks import Labels
from hdcate._input.controls import Controls
from hdcate._input.folds import ARM_NAMES, Split, deal
from hdcate._progress import progress_bar
from hdcate._random import Stream, generator


@dataclass(frozen=True)
class Task:
    stage: FirstStage
    controls: Controls
    labels: Labels  # the cell is just the arm, and y is in its own units
    split: Split
    by_terms: Ints
    binary: bool
    position: tuple[int, int]  # the repeat and the group, which select its random numbers


def cross_fit(task: Task) -> tuple[Predictions, CellSums]:
    """The predictions of the models that were not given, and the sums behind them."""
    stage, design = task.stage, task.controls.design
    built_in = isinstance(stage.learner, str) and bool(stage.to_fit)
    labels, centres, n_cells = _cell_labels(task, built_in)
    products = None
    if built_in:
        products = choose_products(len(labels), len(design), n_cells, task.controls.store.streamed)
    blocks = task.controls.blocks(labels)
    with progress_bar("First stage", None, "passes") as advance:
        sums = CellSums(blocks, labels, len(design), n_cells, products)
        advance()
        everyone = Moments(sums, np.ones(n_cells, dtype=bool), of_treatment=True)
        refuse_deciding_control(everyone, design)
        found = Predictions({})
        if built_in:
            dependent = labels.cluster is not None or labels.weight is not None
            recipe = Recipe(
                str(stage.learner), design.families, task.by_terms, dependent, stage.probit
            )
            found = fit_built_in(
                recipe, trainings(sums, len(task.split)), blocks, stage.to_fit, advance
            )
    if isinstance(stage.learner, Learners):
        seeds = generator(stage.seed, Stream.LEARNERS, *task.position)
        found = fit_learners(
            stage.learner, task.controls, task.labels, task.split, stage.to_fit, seeds
        )

    if "treated" in found.values:
        for arm, name in enumerate(ARM_NAMES):
            values = found.values[name] + (centres[arm] if built_in else 0)
            found.values[name] = _truncated(values, task)
    if "propensity" in found.values:
        chosen = [one.terms for one in found.selections if one.model == "propensity"]
        selected = np.unique(np.concatenate([NO_TERMS, *chosen]))
        refuse_separation(found.values["propensity"], labels.weight, everyone, design, selected)
    return found, sums


def _cell_labels(task: Task, built_in: bool) -> tuple[Labels, Floats, int]:
    """Labels with y centred in each arm, those centres, and the number of cells."""
    labels, n_folds = task.labels, len(task.split)
    arm = labels.cell
    centres = np.array([_centre(labels.y[arm == one]) for one in (0, 1)])
    part, n_parts = (task.split.fold, n_folds) if built_in else (0, 1)
    pieces = pieces_per_fold(str(task.stage.learner), n_folds, labels.cluster is not None)
    if built_in and pieces > 1:
        random = generator(task.stage.seed, Stream.FOLDS, *task.position)
        units = (
            None if labels.cluster is None else np.unique(labels.cluster, return_inverse=True)[1]
        )
        part = part * pieces + deal(2 * part + arm, units, pieces, random)
        n_parts *= pieces
    return replace(labels, y=labels.y - centres[arm], cell=2 * part + arm), centres, 2 * n_parts


def _centre(y: Floats) -> float:
    """The mean, taken so that a constant outcome is centred to exactly zero."""
    return float(y[0] + (y - y[0]).mean())


def _truncated(values: Floats, task: Task) -> Floats:
    y, fold, n_folds = task.labels.y, task.split.fold, len(task.split)
    if task.stage.as_published:
        return values
    if task.binary or (task.stage.learner == "lasso-ridge" and n_folds == 1):
        return values.clip(y.min(), y.max())
    if task.stage.learner == "lasso-ridge":
        for held_out in range(n_folds):
            own = fold == held_out
            values[own] = values[own].clip(y[~own].min(), y[~own].max())
    return values
