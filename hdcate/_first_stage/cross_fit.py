"""The first stage as its callers see it: models and folds in, out-of-fold predictions out."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats, Ints, is_among
from hdcate._errors import OverfitWarning
from hdcate._first_stage.assessment import arm_totals, balance, model_fit
from hdcate._first_stage.fixed_effects import refit_levels
from hdcate._first_stage.linear import NO_TERMS
from hdcate._first_stage.models import Model, Predicted, Predictions, Problem, joined
from hdcate._first_stage.options import FirstStageOptions
from hdcate._first_stage.overlap import refuse_deciding_control, refuse_separation
from hdcate._first_stage.rows_in_words import describe_rows, levels_without
from hdcate._first_stage.task import Task
from hdcate._first_stage.training import Training, cell_sums
from hdcate._frames import Tables, Unbuilt, frame_of_rows
from hdcate._input.blocks import Block, Labels
from hdcate._input.controls import Controls
from hdcate._input.folds import Split, require_every_arm
from hdcate._input.sample import Sample
from hdcate._messages import option
from hdcate._random import Stream, generator

_FEWEST_TO_LEARN_FROM, _FEWEST_FOR_A_MEAN = 10, 4
# The diagnostics' tables, and the fields of `Predictions` that fill them.
_RECORDS = {"bends": "nonlinearities", "candidates": "candidates"}


@dataclass
class _Log:
    """What the fits report beside their predictions."""

    selections: list[tuple[dict[str, Any], Ints]] = field(default_factory=list)
    records: dict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))
    clipped: list[float] = field(default_factory=list)
    raised: dict[str, Warning] = field(default_factory=dict)


class FirstStage:
    """The controls and the learner, for any models of these rows. It logs every call's findings."""

    def __init__(
        self,
        sample: Sample,
        controls: Controls,
        options: FirstStageOptions,
        groups: pd.Series | None = None,
    ) -> None:
        self.sample, self.controls, self.options, self._group_of = sample, controls, options, groups
        self.predictor_of_new_rows: Callable[[Block], dict[str, Floats]] | None = None  # the latest
        self._log, self._rows = _Log(), np.arange(len(sample))  # among those of a split
        self._labels = Labels.bare(controls.rows)  # with the latest problem's arms as cells
        self._totals: Floats = np.zeros(())
        self._latest: list[Ints] = []  # the terms of each model and fold
        by = {axis.name for axis in sample.axes}
        self._by_terms = np.flatnonzero(
            [len(term.factors) == 1 and set(term.variables) <= by for term in controls.design.terms]
        )

    def among(
        self,
        rows: Bools | Ints,
        outcomes: Sequence[int] = (0,),
        controls: Controls | None = None,
        sample: Sample | None = None,
    ) -> "FirstStage":
        """For some of the rows and outcomes. It takes the same splits, and adds to the same log.

        A panel's comparison brings the `sample` and the rows' `controls` as they were at its base.
        """
        groups = self._group_of
        given = {name: values[rows] for name, values in self.options.given.items()}
        sample = self.sample if sample is None else sample
        part = FirstStage(
            replace(sample, outcomes=tuple(sample.outcomes[k] for k in outcomes)).at(rows),
            controls or replace(self.controls, rows=self.controls.rows[rows]),
            replace(self.options, given=given),
            None if groups is None else groups.iloc[rows].cat.remove_unused_categories(),
        )
        part._log, part._rows = self._log, self._rows[rows]
        return part

    def apart(self, controls: Controls) -> "FirstStage":
        """With other controls, and a log of its own."""
        other = FirstStage(self.sample, controls, self.options, self._group_of)
        other._rows = self._rows
        return other

    def for_indices(self) -> "FirstStage":
        """For targets that only rank the rows: with no supplied model, nor intercepts by level."""
        other = self.apart(self.controls)
        other.sample = replace(self.sample, factors={})
        other.options = replace(self.options, given={})
        return other

    @property
    def clipped_share(self) -> float:
        return float(np.mean(self._log.clipped or 0))

    @property
    def warnings(self) -> tuple[Warning, ...]:
        return tuple(self._log.raised.values())

    @property
    def clip(self) -> float:
        return self.options.clip

    @property
    def selected(self) -> Ints:
        """The terms of any model."""
        return np.unique(np.concatenate([NO_TERMS, *(terms for _, terms in self._log.selections)]))

    @property
    def arm_totals(self) -> Floats:
        """Each arm's weight, sums and sums of squares (arms × 3 × terms)."""
        return self._totals

    def warn(self, topic: str, warning: Warning) -> None:
        """Only the first on a topic is kept."""
        self._log.raised.setdefault(topic, warning)

    def has_warned(self, topic: str) -> bool:
        return topic in self._log.raised

    def leading_terms(self, most: int) -> Floats:
        """Terms × rows: all of a few, or else those that the latest models selected most."""
        terms = np.arange(len(self.controls.design))
        if len(terms) > most:
            counts = np.bincount(np.concatenate([NO_TERMS, *self._latest]), minlength=len(terms))
            terms = np.argsort(-counts, kind="stable")[: min(most, np.count_nonzero(counts))]
        if not len(terms):
            return np.zeros((0, len(self.sample)))
        return self.controls.blocks(Labels.bare(self.controls.rows)).per_row(_terms_of, terms)

    def is_known(self, model: str) -> bool:
        """Several arms' propensities have names that begin alike, and are supplied together."""
        return any(name.startswith(model) for name in self.options.given) and not self.clip

    def describe(self, rows: Bools) -> str:
        return describe_rows(self.controls, rows)

    def levels_without(self, rows: Bools) -> list[str]:
        """The rows are whole arms."""
        design, arms = self.controls.design, np.unique(self._labels.cell[rows]).tolist()
        return levels_without(design, self._totals, arms) if len(design) else []

    def predict(self, problems: Sequence[Problem], split: Split) -> list[dict[str, Floats]]:
        """Each model's prediction for every row. The problems share their arms, and one fit."""
        (problem, names), sample, options = self._joined(problems), self.sample, self.options
        to_fit = [model for model in problem.models if model.name not in self._given(names)]
        arms, y = problem.arms.astype(np.int32), np.zeros((0, len(sample)))
        self._labels = Labels(self.controls.rows, y, arms, sample.weights, sample.units)
        values = {model.name: np.empty(len(sample)) for model in to_fit}
        major = {k: name for k, name in enumerate(problem.arm_names) if k not in problem.minor}
        for number, (group, rows) in enumerate(self._groups.items()):
            labels, folds = self._labels[rows], replace(split, fold=split.fold[self._rows[rows]])
            where = "" if group is None else f" in group {group!r}"
            require_every_arm(folds, labels.cell, major, labels.cluster, where)
            random = partial(_random, options.seed, split.repeat, number)
            task = Task(problem, to_fit, self.controls, rows, labels, folds, self._by_terms, random)
            constant = [model for model in to_fit if self._is_constant(task, model)]
            fitted = self._fit(_without(task, constant))
            self.predictor_of_new_rows = fitted.predict
            fitted.values.update({model.name: _mean_of(task, model) for model in constant})
            for name, predicted in values.items():
                predicted[rows] = fitted.values.pop(name)
            self._latest = [chosen.terms for chosen in fitted.selections]
            place = {"repeat": split.repeat, "group": group}
            for chosen in fitted.selections:
                fit = {"model": chosen.model, "fold": split.labels.item(chosen.fold)}
                self._log.selections.append((place | fit, chosen.terms))
            for table, kind in _RECORDS.items():
                self._log.records[table] += [place | row._asdict() for row in getattr(fitted, kind)]
        if sample.factors:
            refit_levels(values, to_fit, self._labels, list(sample.factors.values()))
        values |= self._given(names)
        for model in filter(lambda model: any(model.clipped), problem.models):
            raw, (low, high) = values[model.name], options.clip * np.array(model.clipped)
            values[model.name] = raw.clip(low, 1 - high)
            self._log.clipped.append(float(np.mean(raw != values[model.name])))
        return [{usual: values[name] for usual, name in mapping.items()} for mapping in names]

    def balance(self, weights: Floats | None) -> Unbuilt:
        """Of the latest problem's arms, before and after these weights."""
        return balance(self.controls, self._labels, self._totals, weights)

    def model_fit(self, problems: Sequence[Problem], predicted: Sequence[Predicted]) -> Unbuilt:
        problem, names = self._joined(problems)
        pairs = zip(names, predicted, strict=True)
        values = {mapping[usual]: each[usual] for mapping, each in pairs for usual in mapping}
        return model_fit(problem, self.sample.weights, values)

    def tables(self) -> Tables:
        """What all the calls selected and stacked, for the diagnostics."""
        selections = self._log.selections
        keys = ["repeat"] * any(place["repeat"] for place, _ in selections)
        keys += ["group"] * (self._group_of is not None) + ["model", "fold"]
        terms, variables = [], []
        for place, selected in selections:
            key = [place[k] for k in keys]
            chosen = [self.controls.design.terms[t] for t in selected]
            terms += [(*key, term.name) for term in chosen]
            behind = dict.fromkeys(name for term in chosen for name in term.variables)
            variables += [(*key, name) for name in behind]
        unused = [*{"repeat", "group"} - set(keys)]
        records = self._log.records.items()
        return Tables(
            {name: pd.DataFrame(rows).drop(columns=unused) for name, rows in records if rows},
            {"selected": partial(frame_of_rows, [*keys, "term"], terms)},
            {"selected_variables": partial(frame_of_rows, [*keys, "variable"], variables)},
        )

    @property
    def _groups(self) -> dict[Any, Ints | slice]:
        if self._group_of is None:
            return {None: slice(None)}
        labels, codes = self._group_of.cat.categories.tolist(), self._group_of.cat.codes.to_numpy()
        return {label: np.flatnonzero(codes == code) for code, label in enumerate(labels)}

    def _joined(self, problems: Sequence[Problem]) -> tuple[Problem, list[dict[str, str]]]:
        def is_needed(model: Model) -> bool:
            is_given = model.name in self.options.given
            return self.options.fits_auxiliary or not model.auxiliary or is_given

        return joined([replace(p, models=tuple(filter(is_needed, p.models))) for p in problems])

    def _given(self, names: list[dict[str, str]]) -> dict[str, Floats]:
        return {names[0][usual]: values for usual, values in self.options.given.items()}

    def _is_constant(self, task: Task, model: Model) -> bool:
        if not len(self.controls.design) or not model.may_be_sparse:
            return not len(self.controls.design)
        in_arms = is_among(task.labels.cell, model.arms)
        target, fold = task.target(model)[in_arms], task.split.fold[in_arms]
        kinds = [fold >= 0]
        if model.two_valued and in_arms.any():
            kinds = [target == target.min(), target > target.min()]
        in_folds = np.array([np.bincount(fold[kind], minlength=len(task.split)) for kind in kinds])
        to_learn_from = in_folds.sum(axis=1) - in_folds.max(axis=1) * (len(task.split) > 1)
        is_plain = not (model.two_valued or model.auxiliary)
        return bool(
            to_learn_from.min() < (_FEWEST_FOR_A_MEAN if is_plain else _FEWEST_TO_LEARN_FROM)
        )

    def _fit(self, task: Task) -> Predictions:
        stage, design = self.options, self.controls.design
        if not len(design):
            return Predictions({})
        sums = cell_sums(task, stage.learner.parts_per_fold(task) if task.to_fit else 0)
        everyone = Training(task, sums, np.ones(sums.n_cells, dtype=bool))
        propensities = {m.name: everyone.of(m) for m in task.problem.models if not m.is_mean}
        for model in task.problem.models:
            if not model.is_mean:
                refuse_deciding_control(propensities[model.name], design, model.about)
        fitted = stage.learner.fit(task, sums) if task.to_fit else Predictions({})
        for model in task.to_fit:
            values = fitted.values[model.name]
            if not model.is_mean:
                chosen = [kept.terms for kept in fitted.selections if kept.model == model.name]
                selected = np.unique(np.concatenate([NO_TERMS, *chosen]))
                moments, weight = propensities[model.name], task.labels.weight
                refuse_separation(values, weight, moments, design, selected, model.about)
            elif model.two_valued and not stage.as_published:
                values.clip(task.target(model).min(), task.target(model).max(), out=values)
        self._totals = self._totals + arm_totals(sums, len(task.problem.arm_names))
        for topic, warning in fitted.warnings.items():
            self.warn(topic, warning)
        if len(task.split) == 1 and fitted.overfit and not stage.as_published:
            self._log.raised["overfit"] = OverfitWarning(
                f"With {option('folds', 1)}, the first stage scores the rows that it was fitted "
                f"on. {fitted.overfit}, so the band may be too narrow. Use {option('folds', 4)}."
            )
        return fitted


def _terms_of(block: Block) -> Floats:
    return block.z.copy()


def _without(task: Task, models: list[Model]) -> Task:
    problem = replace(task.problem, models=tuple(m for m in task.problem.models if m not in models))
    return replace(task, problem=problem, to_fit=[m for m in task.to_fit if m not in models])


def _mean_of(task: Task, model: Model) -> Floats:
    """With no terms there is nothing to overfit, so all the folds share one mean."""
    in_arms, weight = is_among(task.labels.cell, model.arms), task.labels.weight
    weight = in_arms * (1.0 if weight is None else weight)
    return np.full(len(in_arms), weight @ task.target(model) / max(weight.sum(), 1e-300))


def _random(seed: int, repeat: int, group: int, stream: Stream) -> np.random.Generator:
    return generator(seed, stream, repeat, group)
