"""The rows, held in memory, on which the screen runs and flexible models learn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hdcate._arrays import Bools, Floats, Ints, is_among
from hdcate._compiled.columns import reorder, third_moments
from hdcate._first_stage.models import Model, Predictions
from hdcate._first_stage.sums import CellSums
from hdcate._first_stage.task import Task
from hdcate._input.blocks import terms_of
from hdcate._locks import cached_property
from hdcate._random import Stream

# These bound the memory, to 128 MB, and the time.
_MOST_VALUES = 16_000_000
_FEWEST_ROWS, _MOST_ROWS = 2_000, 40_000
# A model with fewer rows is not screened. It stays linear, unless it shares a larger one's outcome.
FEWEST_TO_SCREEN = 40
_FEWEST_MISSED = 5  # with fewer residuals, a linear fit counts as exact


@dataclass(frozen=True)
class Subsample:
    rows: Ints | slice  # among the task's
    terms: Ints  # every single column of the design, and the products that were selected
    recoding: Floats  # terms × 2: the factor and the shift that gave z
    z: Floats  # those terms × rows
    curved: Bools  # which of them are single columns with more than two values
    selected: Bools  # which of them some linear model selected
    arm: Ints
    fold: Ints
    weight: Floats
    cluster: Ints | None

    def __len__(self) -> int:
        return len(self.fold)

    @cached_property
    def means(self) -> Floats:
        return self.z @ np.full(len(self), 1 / len(self))

    @cached_property
    def mean_squares(self) -> Floats:
        return np.einsum("ji,ji->j", self.z, self.z) / len(self)

    def count_units(self, inside: Bools) -> int:
        return int(inside.sum()) if self.cluster is None else len(np.unique(self.cluster[inside]))


def sum_of_squares(values: Floats, cluster: Ints | None) -> Floats:
    """Of each line of `values`, once it is summed within clusters."""
    if cluster is not None:
        rows = np.arange(len(cluster))
        values = values @ sparse.csr_array((np.ones(len(rows)), (rows, cluster)))
    return np.einsum("ji,ji->j", values, values)


@dataclass(frozen=True, eq=False)
class Target:
    """One model, on the rows of the subsample."""

    model: Model
    inside: Bools  # the rows that it learns from
    y: Floats
    weight: Floats  # zero outside, and 1 on average inside
    linear: Floats  # the linear model's predictions

    @cached_property
    def sd(self) -> float:
        return standard_deviation(self.y[self.inside])

    def centred(self, values: Floats) -> Floats:
        return values - values @ self.weight / self.weight.sum()


def standard_deviation(values: Floats) -> float:
    """NumPy's own takes several times as long on a small sample."""
    centred = values - values.sum() / len(values)
    return math.sqrt(centred @ centred / len(values))


def _rows_of(task: Task, n_terms: int) -> tuple[Ints | slice, Floats]:
    most = min(max(_MOST_VALUES // n_terms, _FEWEST_ROWS), _MOST_ROWS)
    if len(task.labels) <= most:
        return slice(None), np.ones(len(task.problem.arm_names))
    return _stratified(task.labels.cell, most, task.random(Stream.LEARNERS))


def draw_subsample(task: Task, sums: CellSums, linear: Predictions) -> Subsample:
    design = task.controls.design
    single = np.count_nonzero(design.factors >= 0, axis=1) == 1
    selected = np.zeros(len(design), dtype=bool)
    for selection in linear.selections:
        selected[selection.terms] = True
    terms = np.flatnonzero(single | selected)
    rows, inflation = _rows_of(task, len(terms))
    blocks = sums.blocks if isinstance(rows, slice) else task.controls.blocks(task.labels[rows])
    z = blocks.per_row(terms_of, None if len(terms) == len(design) else terms)
    z = np.require(z, float, ["C", "W"])
    labels, outcomes = task.labels[rows], [task.target(m)[rows] for m in task.to_fit if m.is_mean]
    order, recoding = _canonical(z, outcomes[0] if outcomes else np.zeros(len(labels)))
    reorder(z, order)
    terms, z = terms[order], recoded(z, recoding)
    return Subsample(
        rows,
        terms,
        recoding,
        z,
        single[terms] & _many_valued(z),
        selected[terms],
        labels.cell,
        task.split.fold[rows],
        inflation[labels.cell] * (1.0 if labels.weight is None else labels.weight),
        None if labels.cluster is None else np.unique(labels.cluster, return_inverse=True)[1],
    )


def _canonical(z: Floats, outcome: Floats) -> tuple[Ints, Floats]:
    """An order and a direction for the terms that do not depend on how the user coded them.

    Hinges, knots and ties are not symmetric, so the fit would otherwise depend on both.
    """
    spread = np.square((outcome - outcome.mean()) / (standard_deviation(outcome) or 1))
    skew, tie_break = third_moments(z, spread).round(4)
    sign = np.where(skew + (skew == 0) * tie_break < 0, -1.0, 1.0)
    stays_indicator = (sign < 0) & (np.abs(z[:, :16] - 0.5) <= 0.5).all(axis=1)
    for term in np.flatnonzero(stays_indicator):
        stays_indicator[term] = z[term].min() == 0 and z[term].max() == 1
    order = np.lexsort([sign * tie_break, sign * skew])
    return order, np.array([sign, stays_indicator]).T[order]


def recoded(z: Floats, recoding: Floats) -> Floats:
    """In place."""
    for line, (factor, shift) in zip(z, recoding.tolist(), strict=True):
        if factor != 1:
            line *= factor
        if shift:
            line += shift
    return z


def _many_valued(z: Floats) -> Bools:
    has_many = np.count_nonzero(np.diff(np.sort(z[:, :32], axis=1), axis=1), axis=1) > 1
    for column in np.flatnonzero(~has_many):
        x = z[column]
        has_many[column] = ((x > x.min()) & (x < x.max())).any()
    return has_many


def _stratified(arms: Ints, most: int, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Rows shared as evenly as the arms's sizes allow, and how many each stands for."""
    sizes = np.bincount(arms)
    drawn, inflation = [], np.ones(len(sizes))
    for done, arm in enumerate(np.argsort(sizes, kind="stable")):
        if count := min(sizes[arm], most // (len(sizes) - done)):
            drawn.append(random.choice(np.flatnonzero(arms == arm), count, replace=False))
            inflation[arm], most = sizes[arm] / count, most - count
    return np.sort(np.concatenate(drawn)), inflation


def targets_of(task: Task, sample: Subsample, linear: Predictions) -> list[Target]:
    """The models to screen: those with enough rows, and with something left to explain."""
    targets = []
    for model in task.to_fit:
        inside = is_among(sample.arm, model.arms)
        y, predicted = task.target(model)[sample.rows], linear.values[model.name][sample.rows]
        observed = y[inside]
        if len(observed) < _FEWEST_MISSED or observed.min() == observed.max():
            continue
        weight = sample.weight * inside
        weight *= len(observed) / weight.sum()
        target = Target(model, inside, y.astype(float), weight, predicted)
        # Truncation to the training range can leave a few residuals in an exact fit.
        if np.count_nonzero(abs(observed - predicted[inside]) > 1e-7 * target.sd) >= _FEWEST_MISSED:
            targets.append(target)
    large = [target.model for target in targets if target.inside.sum() >= FEWEST_TO_SCREEN]
    return [t for t in targets if any(t.model is m or share_a_mean(t.model, m) for m in large)]


def sharing(targets: Sequence[Target]) -> list[list[Target]]:
    """In groups that share a mean. A probability stands alone."""
    groups: list[list[Target]] = []
    for target in targets:
        homes = (g for g in groups if all(share_a_mean(target.model, t.model) for t in g))
        if home := next(homes, None):
            home.append(target)
        else:
            groups.append([target])
    return groups


def share_a_mean(model: Model, other: Model) -> bool:
    """Whether they are means of the same values, in different arms."""
    if model.values is None or other.values is None or set(model.arms) & set(other.arms):
        return False
    return model.values is other.values or np.array_equal(model.values, other.values)
