"""Doubly robust scores, averaged over the splits."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, OverfitWarning, counted
from hdcate._first_stage.assessment import arm_totals, balance, model_fit
from hdcate._first_stage.cross_fit import Task, cross_fit
from hdcate._first_stage.learners import Learners
from hdcate._first_stage.options import FirstStage
from hdcate._first_stage.overlap import overlap_warnings
from hdcate._first_stage.predictions import MODELS, Selection
from hdcate._input.blocks import Labels
from hdcate._input.controls import Controls
from hdcate._input.design import Design
from hdcate._input.folds import Split, require_both_arms
from hdcate._input.sample import Sample

# Fitted on its own rows, a model with this many coefficients per row shrinks the band by 5%.
_MOST_SATURATION = 0.1


@dataclass(frozen=True)
class Scores:
    by_arm: Floats  # 2 × rows: the scores for E[Y(0)] and E[Y(1)]
    by_split: Floats | None  # splits × rows: the effect's scores, when there are several splits
    means: Floats  # 2 × rows: the predicted outcomes
    propensity: Floats  # clipped
    clipped_share: float
    binary: bool
    selected: pd.DataFrame
    selected_variables: pd.DataFrame
    balance: pd.DataFrame
    model_fit: pd.DataFrame
    warnings: tuple[Warning, ...]


@dataclass(frozen=True)
class _Stratum:
    """Rows with a first stage of their own."""

    rows: Ints | slice
    label: Any = None


@dataclass
class _Log:
    """What the fits report, beside their predictions."""

    arm_totals: Floats
    selections: list[tuple[int, Any, Selection]] = field(default_factory=list)
    clipped_shares: list[float] = field(default_factory=list)
    warnings: dict[str, Warning] = field(default_factory=dict)
    saturation: float = 0.0


def compute_scores(
    sample: Sample,
    controls: Controls,
    stage: FirstStage,
    splits: list[Split],
    groups: pd.Series | None,
) -> Scores:
    clusters = None if sample.clusters is None else sample.clusters.codes
    labels = Labels(
        controls.rows, sample.y, sample.treated.astype(np.int32), sample.weights, clusters
    )
    binary = bool(((sample.y == sample.y.min()) | (sample.y == sample.y.max())).all())
    by = {axis.name for axis in sample.axes}
    by_terms = np.flatnonzero(
        [len(term.factors) == 1 and set(term.variables) <= by for term in controls.design.terms]
    )
    log = _Log(np.zeros((2, 3, len(controls.design))))
    by_split = np.empty((len(splits), len(sample))) if len(splits) > 1 else None
    for repeat, split in enumerate(splits):
        task = Task(stage, controls, labels, split, by_terms, binary, (repeat, 0))
        values = _predictions(task, _strata(groups), log)
        scores = _scores_by_arm(sample, values)
        if by_split is not None:
            by_split[repeat] = scores[1] - scores[0]
        if repeat == 0:
            by_arm, mean_values = scores, values
        else:
            by_arm += scores
            mean_values += values
    by_arm /= len(splits)
    mean_values /= len(splits)

    means, propensity = mean_values[:2], mean_values[2].copy()
    clipped_share = float(np.mean(log.clipped_shares))
    selected, variables = _selection_tables(
        log.selections, controls.design, splits, groups is not None
    )
    return Scores(
        by_arm=by_arm,
        by_split=by_split,
        means=means,
        propensity=propensity,
        clipped_share=clipped_share,
        binary=binary,
        selected=selected,
        selected_variables=variables,
        balance=balance(controls, labels, log.arm_totals, propensity),
        model_fit=model_fit(sample, means, propensity),
        warnings=(
            *log.warnings.values(),
            *overlap_warnings(propensity, sample.treated, stage.clip, clipped_share),
            *(_overfit_warnings(stage, log.saturation) if len(splits[0]) == 1 else ()),
        ),
    )


def _predictions(task: Task, strata: list[_Stratum], log: _Log) -> Floats:
    """Both means and the clipped propensity (3 × rows), on one split."""
    stage, names, repeat = task.stage, task.split.labels, task.position[0]
    values = np.empty((3, len(task.labels)))
    for number, stratum in enumerate(strata):
        labels, split = task.labels[stratum.rows], Split(task.split.fold[stratum.rows], names)
        where = "" if len(strata) == 1 else f" in group {stratum.label!r}"
        require_both_arms(split.fold, names, labels.cell == 1, labels.cluster, where)
        found, sums = cross_fit(
            replace(task, labels=labels, split=split, position=(repeat, number))
        )
        for row, model in zip(values, MODELS, strict=True):
            given = stage.given.get(model)
            row[stratum.rows] = found.values.pop(model) if given is None else given[stratum.rows]
        log.selections += [(repeat, stratum.label, one) for one in found.selections]
        log.saturation = max(log.saturation, found.saturation)
        log.warnings |= {str(warning): warning for warning in found.warnings}
        log.arm_totals += arm_totals(sums)
    log.clipped_shares.append(np.mean((values[2] < stage.clip) | (values[2] > 1 - stage.clip)))
    values[2].clip(stage.clip, 1 - stage.clip, out=values[2])
    return values


def _strata(groups: pd.Series | None) -> list[_Stratum]:
    if groups is None:
        return [_Stratum(slice(None))]
    codes = groups.cat.codes.to_numpy()
    return [
        _Stratum(np.flatnonzero(codes == code), label)
        for code, label in enumerate(groups.cat.categories.tolist())
    ]


def _scores_by_arm(sample: Sample, values: Floats) -> Floats:
    """`values` holds the two means and the propensity."""
    chance = np.where(sample.treated, values[2], 1 - values[2])
    if impossible := int((chance < 1e-12).sum()):
        raise InputError(
            f"The propensity gives the treatment that {counted(impossible, 'row')} received no "
            "chance, so the scores are infinite. Use a positive clip, such as 0.01, in "
            "hdcate.estimate."
        )
    correction = (sample.y - np.where(sample.treated, values[1], values[0])) / chance
    scores = correction * np.array([~sample.treated, sample.treated])
    scores += values[:2]
    return scores


def _overfit_warnings(stage: FirstStage, saturation: float) -> list[OverfitWarning]:
    if isinstance(stage.learner, Learners):
        cause = "A flexible learner then fits their noise"
    elif saturation > _MOST_SATURATION and not stage.as_published:
        cause = f"An outcome model spends one coefficient for every {1 / saturation:.1f} of them"
    else:
        return []
    return [
        OverfitWarning(
            f"With folds=1, the first stage scores the rows that it was fitted on. {cause}, so "
            "the band may be too narrow. Use folds=4."
        )
    ]


def _selection_tables(
    selections: list[tuple[int, Any, Selection]], design: Design, splits: list[Split], grouped: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The selected terms, and the user's columns behind them."""
    names = splits[0].labels.tolist()
    keys = ["repeat"] * (len(splits) > 1) + ["group"] * grouped + ["model", "fold"]
    terms, variables = [], []
    for repeat, group, one in selections:
        key = [repeat] * (len(splits) > 1) + [group] * grouped + [one.model, names[one.fold]]
        chosen = [design.terms[t] for t in one.terms]
        terms += [(*key, term.name) for term in chosen]
        behind = dict.fromkeys(name for term in chosen for name in term.variables)
        variables += [(*key, name) for name in behind]
    return (
        pd.DataFrame(terms, columns=[*keys, "term"]),
        pd.DataFrame(variables, columns=[*keys, "variable"]),
    )
