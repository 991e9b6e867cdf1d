"""A task's rows as cells, and the cells that one fold's models learn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from hdcate._arrays import Bools, Floats, Ints, is_among, read_only
from hdcate._first_stage.models import Model
from hdcate._first_stage.sums import CellSums, Moments, choose_products
from hdcate._first_stage.task import Task
from hdcate._input.blocks import Block
from hdcate._input.folds import assign_folds
from hdcate._locks import cached_property
from hdcate._random import Stream

_MOST_INNER_PARTS = 5


def cell_sums(task: Task, parts_per_fold: int) -> CellSums:
    """With no parts, a cell is a whole arm, and no products of terms are kept."""
    labels, n_terms = task.labels, len(task.controls.design)
    n_cells = n_arms = len(task.problem.arm_names)
    products = None
    if parts_per_fold:
        part = task.split.fold
        if parts_per_fold > 1:
            units = labels.cluster
            units = None if units is None else np.unique(units, return_inverse=True)[1]
            arms, random = n_arms * part + labels.cell, task.random(Stream.FOLDS)
            by_position = units is not None or task.split.is_random
            order = np.arange(len(arms)) if by_position else _order_by_content(task)
            within = np.empty_like(part)
            within[order] = assign_folds(arms[order], units, parts_per_fold, random)
            part = part * parts_per_fold + within
        slots = _slots(task)
        y = np.zeros((len(set(slots.values())), len(labels)))
        for model, slot in slots.items():
            inside = is_among(labels.cell, model.arms)
            y[slot, inside] = task.target(model)[inside] - centre_of(task, model)
        labels = replace(labels, y=y, cell=n_arms * part + labels.cell)
        n_cells *= parts_per_fold * len(task.split)
        products = choose_products(len(labels), n_terms, n_cells, task.controls.store.streamed)
    return CellSums(task.controls.blocks(labels), labels, n_terms, n_cells, products)


def _order_by_content(task: Task) -> Ints:
    """The same for any order of the table's rows, so that fixed folds give one result."""
    terms = np.arange(len(task.controls.design))
    # Square roots of different numbers, so that different rows seldom get the same sum.
    mixed = task.controls.blocks(task.labels).per_row(_Mixture(np.sqrt(terms + np.pi)), terms)
    keys = [*mixed.round(6), *(task.target(model) for model in task.to_fit)]
    return np.lexsort(keys if task.labels.weight is None else [task.labels.weight, *keys])


@dataclass(frozen=True)
class _Mixture:
    coefs: Floats

    def __call__(self, block: Block) -> Floats:
        return self.coefs[None] @ block.z


def centre_of(task: Task, model: Model) -> float:
    """The mean, taken so that a constant outcome is centred to exactly zero."""
    y = task.target(model)[is_among(task.labels.cell, model.arms)]
    return float(y[0] + (y - y[0]).sum() / len(y))


def _slots(task: Task) -> dict[Model, int]:
    """Each mean's row of the labels' y. Means that learn from different arms share one."""
    slots: dict[Model, int] = {}
    used: dict[int, int] = {}  # how many rows each arm has filled
    for model in filter(lambda model: model.is_mean, task.to_fit):
        slots[model] = max(used.get(arm, 0) for arm in model.arms)
        used |= dict.fromkeys(model.arms, slots[model] + 1)
    return slots


@dataclass(frozen=True)
class Training:
    task: Task
    sums: CellSums
    cells: Bools
    inner: Sequence[Bools] = ()  # the parts for cross-validation inside these rows
    slots: Mapping[Model, int] = field(default_factory=dict)  # of the means
    # The folds share it, since they cross-validate on the same sets of cells.
    known: dict[tuple[bytes, int | bytes], Moments] = field(default_factory=dict)

    @cached_property
    def with_every_fold(self) -> "Training":
        return Training(self.task, self.sums, np.ones_like(self.cells), (), self.slots, self.known)

    def of(self, model: Model) -> Moments:
        shape = len(self.task.problem.arm_names), self.sums.n_cells
        target = self.slots[model] if model.is_mean else _cells_of(model.event, *shape)
        return self.moments(self.cells & _cells_of(model.arms, *shape), target)

    def moments(self, cells: Bools, target: int | Bools) -> Moments:
        key = cells.tobytes(), target if isinstance(target, int) else target.tobytes()
        if key not in self.known:
            self.known[key] = Moments(self.sums, cells, target)
        return self.known[key]

    def validations(self, whole: Moments) -> list[tuple[Moments, Moments]]:
        """Pairs of rows to fit on and rows to check on. A pair that cannot be fitted is skipped."""
        pairs = []
        for part in self.inner:
            fit = self.moments(whole.cells & ~part, whole.target)
            check = self.moments(whole.cells & part, whole.target)
            if fit.n >= 2 and check.n and (fit.target_variance or isinstance(whole.target, int)):
                pairs.append((fit, check))
        return pairs


@lru_cache(256)
def _cells_of(arms: tuple[int, ...], n_arms: int, n_cells: int) -> Bools:
    return read_only(is_among(np.arange(n_cells) % n_arms, arms))


def trainings(task: Task, sums: CellSums) -> list[Training]:
    n_folds, n_arms = len(task.split), len(task.problem.arm_names)
    fold = np.arange(sums.n_cells) // (sums.n_cells // n_folds)
    by_fold: list[Training] = []
    known: dict[Any, Moments] = {}
    slots = _slots(task)
    for held_out in range(n_folds):
        cells = (fold != held_out) | (n_folds == 1)
        rank = (cells.cumsum() - 1) // n_arms  # of each cell's part, among these
        count = min(rank.item(-1) + 1, _MOST_INNER_PARTS)
        inner = list(cells & (rank % count == np.arange(count)[:, None]))
        by_fold.append(Training(task, sums, cells, inner if count > 1 else [], slots, known))
    return by_fold
