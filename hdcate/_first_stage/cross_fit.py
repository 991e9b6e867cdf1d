"""Fit every model, one split at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints, is_among
from hdcate._errors import OverfitWarning
from hdcate._first_stage.assessment import arm_totals, balance, model_fit
from hdcate._first_stage.fixed_effects import refit_levels
from hdcate._first_stage.linear import NO_TERMS
from hdcate._first_stage.models import Model, Predicted, Predictions, Problem
from hdcate._first_stage.options import FirstStage
from hdcate._first_stage.overlap import refuse_deciding_control, refuse_separation
from hdcate._first_stage.rows_in_words import describe_rows, levels_without
from hdcate._first_stage.task import Task
from hdcate._first_stage.training import Training, cell_sums
from hdcate._input.blocks import Block, Labels
from hdcate._input.controls import Controls
from hdcate._input.folds import Split, require_every_arm
from hdcate._input.sample import Sample
from hdcate._messages import option
from hdcate._random import Stream, generator

_FEWEST_TO_LEARN_FROM = 10
# The diagnostics' tables, and the fields of `Predictions` that fill them.
_RECORDS = {"bends": "nonlinearities", "candidates": "candidates", "caps": "caps"}


class CrossFit:
    """It keeps what the fits report beside their predictions."""

    def __init__(
        self, sample: Sample, controls: Controls, stage: FirstStage, groups: pd.Series | None
    ) -> None:
        self._sample, self._controls, self._stage = sample, controls, stage
        self._group_of = groups
        self.predictor_of_new_rows: Callable[[Block], dict[str, Floats]] | None = (
            None  # the latest models
        )
        arms = stage.problem.arms.astype(np.int32)
        y = np.zeros((0, len(sample)))
        self._labels = Labels(controls.rows, y, arms, sample.weights, sample.units)
        by = {axis.name for axis in sample.axes}
        self._by_terms = np.flatnonzero(
            [len(term.factors) == 1 and set(term.variables) <= by for term in controls.design.terms]
        )
        self._groups: dict[Any, Ints | slice] = {None: slice(None)}
        if groups is not None:
            labels, codes = groups.cat.categories.tolist(), groups.cat.codes.to_numpy()
            self._groups = {label: np.flatnonzero(codes == c) for c, label in enumerate(labels)}
        self._totals: Floats = np.zeros(())
        self._selections: list[tuple[dict[str, Any], Ints]] = []
        self._records: dict[str, list[dict[str, Any]]] = {name: [] for name in _RECORDS}
        self._clipped: list[float] = []
        self._raised: dict[str, Warning] = {}

    @property
    def clipped_share(self) -> float:
        return float(np.mean(self._clipped or 0))

    @property
    def warnings(self) -> tuple[Warning, ...]:
        return tuple(self._raised.values())

    @property
    def clip(self) -> float:
        return self._stage.clip

    @property
    def selected(self) -> Ints:
        """The terms of any model."""
        return np.unique(np.concatenate([NO_TERMS, *(terms for _, terms in self._selections)]))

    def is_known(self, model: str) -> bool:
        return model in self._stage.given and not self.clip

    def describe(self, rows: Bools) -> str:
        return describe_rows(self._controls, rows)

    def levels_without(self, rows: Bools) -> list[str]:
        """The rows are whole arms."""
        design, arms = (
            self._controls.design,
            np.flatnonzero(np.bincount(self._labels.cell[rows])).tolist(),
        )
        return levels_without(design, self._totals, arms) if len(design) else []

    def predict(self, split: Split, repeat: int) -> dict[str, Floats]:
        stage, problem = self._stage, self._stage.problem
        values = {model.name: np.empty(len(self._labels)) for model in stage.to_fit}
        for number, (group, rows) in enumerate(self._groups.items()):
            labels, own = self._labels[rows], replace(split, fold=split.fold[rows])
            where = "" if group is None else f" in group {group!r}"
            major = {s: name for s, name in enumerate(problem.arm_names) if s not in problem.minor}
            require_every_arm(own, labels.cell, major, labels.cluster, where)
            random = partial(_random, stage.seed, repeat, number)
            task = Task(
                problem, stage.to_fit, self._controls, rows, labels, own, self._by_terms, random
            )
            sparse = [model for model in stage.to_fit if self._is_constant(task, model)]
            found = self._fit(_without(task, sparse))
            self.predictor_of_new_rows = found.predict
            found.values.update({model.name: _mean_of(task, model) for model in sparse})
            for name, predicted in values.items():
                predicted[rows] = found.values.pop(name)
            place, folds = {"repeat": repeat, "group": group}, split.labels.tolist()
            self._selections += [
                (place | {"model": one.model, "fold": folds[one.fold]}, one.terms)
                for one in found.selections
            ]
            for name, records in self._records.items():
                records += [place | record._asdict() for record in getattr(found, _RECORDS[name])]
        if self._sample.levels is not None:
            refit_levels(values, stage.to_fit, self._labels, self._sample.levels)
        values |= stage.given
        clipped = self._clip(values)
        self._clipped += [float(np.mean(own != values[name])) for name, own in clipped.items()]
        return values | clipped

    def predict_among(
        self, rows: Bools, problem: Problem, split: Split, repeat: int
    ) -> dict[str, Floats]:
        """Fit another problem on some of the rows. Its findings count among this one's."""
        controls = replace(self._controls, rows=self._controls.rows[rows])
        groups = (
            None if self._group_of is None else self._group_of[rows].cat.remove_unused_categories()
        )
        part = CrossFit(
            self._sample.at(rows), controls, replace(self._stage, problem=problem), groups
        )
        part._selections, part._clipped, part._raised = (
            self._selections,
            self._clipped,
            self._raised,
        )
        part._records = self._records
        return part.predict(replace(split, fold=split.fold[rows]), repeat)

    def tables(self, predicted: Predicted, weights: Floats | None) -> dict[str, pd.DataFrame]:
        """For the diagnostics. `weights` are those that should balance the arms."""
        design, problem = self._controls.design, self._stage.problem
        keys = ["repeat"] * any(place["repeat"] for place, _ in self._selections)
        keys += ["group"] * (None not in self._groups) + ["model", "fold"]
        terms, variables = [], []
        for place, selected in self._selections:
            key, chosen = [place[name] for name in keys], [design.terms[t] for t in selected]
            terms += [(*key, term.name) for term in chosen]
            behind = dict.fromkeys(name for term in chosen for name in term.variables)
            variables += [(*key, name) for name in behind]
        unused = {"repeat", "group"} - set(keys)
        found = {
            name: pd.DataFrame(records).drop(columns=[*unused])
            for name, records in self._records.items()
            if records
        }
        return found | {
            "selected": pd.DataFrame(terms, columns=[*keys, "term"]),
            "selected_variables": pd.DataFrame(variables, columns=[*keys, "variable"]),
            "balance": balance(self._controls, self._labels, self._totals, weights),
            "model_fit": model_fit(problem, self._labels.weight, predicted),
        }

    def _clip(self, values: Predicted) -> dict[str, Floats]:
        """The probabilities that the scores divide by."""
        clipped = {}
        for model in filter(lambda model: any(model.clipped), self._stage.problem.models):
            low, high = self._stage.clip * np.array(model.clipped)
            clipped[model.name] = values[model.name].clip(low, 1 - high)
        return clipped

    def _is_constant(self, task: Task, model: Model) -> bool:
        if not len(self._controls.design) or not model.may_be_sparse:
            return not len(self._controls.design)
        own = is_among(task.labels.cell, model.arms)
        target, fold = task.target(model)[own], task.split.fold[own]
        kinds = (
            [target == target.min(), target > target.min()]
            if model.two_valued and own.any()
            else [fold >= 0]
        )
        in_folds = np.array([np.bincount(fold[kind], minlength=len(task.split)) for kind in kinds])
        to_learn_from = in_folds.sum(axis=1) - in_folds.max(axis=1) * (len(task.split) > 1)
        return bool(to_learn_from.min() < _FEWEST_TO_LEARN_FROM)

    def _fit(self, task: Task) -> Predictions:
        stage, design = self._stage, self._controls.design
        if not len(design):
            return Predictions({})
        sums = cell_sums(task, stage.learner.parts_per_fold(task) if task.to_fit else 0)
        everyone = Training(task, sums, np.ones(sums.n_cells, dtype=bool))
        propensities = {m.name: everyone.of(m) for m in task.problem.models if not m.is_mean}
        for model in task.problem.models:
            if not model.is_mean:
                refuse_deciding_control(propensities[model.name], design, model.about)
        found = stage.learner.fit(task, sums) if task.to_fit else Predictions({})
        for model in task.to_fit:
            values = found.values[model.name]
            if not model.is_mean:
                chosen = [one.terms for one in found.selections if one.model == model.name]
                selected = np.unique(np.concatenate([NO_TERMS, *chosen]))
                refuse_separation(
                    values,
                    task.labels.weight,
                    propensities[model.name],
                    design,
                    selected,
                    model.about,
                )
            elif model.two_valued and not stage.as_published:
                values.clip(task.target(model).min(), task.target(model).max(), out=values)
        self._totals = self._totals + arm_totals(sums, len(task.problem.arm_names))
        for topic, warning in found.warnings.items():
            self._raised.setdefault(topic, warning)
        if len(task.split) == 1 and found.overfit and not stage.as_published:
            self._raised["overfit"] = OverfitWarning(
                f"With {option('folds', 1)}, the first stage scores the rows that it was fitted "
                f"on. {found.overfit}, so the band may be too narrow. Use {option('folds', 4)}."
            )
        return found


def _without(task: Task, models: list[Model]) -> Task:
    problem = replace(task.problem, models=tuple(m for m in task.problem.models if m not in models))
    return replace(task, problem=problem, to_fit=[m for m in task.to_fit if m not in models])


def _mean_of(task: Task, model: Model) -> Floats:
    """With no terms there is nothing to overfit, so all the folds share one mean."""
    own, weight = is_among(task.labels.cell, model.arms), task.labels.weight
    weight = own * (1.0 if weight is None else weight)
    return np.full(len(own), weight @ task.target(model) / max(weight.sum(), 1e-300))


def _random(seed: int, repeat: int, group: int, stream: Stream) -> np.random.Generator:
    return generator(seed, stream, repeat, group)
