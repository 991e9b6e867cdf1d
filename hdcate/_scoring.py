"""Connect the first stage to the second: a sample's scores, as results hold them."""

from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._first_stage.options import FirstStage
from hdcate._first_stage.scores import Scores, compute_scores
from hdcate._input.controls import Controls
from hdcate._input.dictionary import Dictionary
from hdcate._input.folds import Split
from hdcate._input.sample import Roles, Sample
from hdcate._options import is_number
from hdcate._results.analysis import Scored
from hdcate._second_stage.observations import BinaryOutcome, Observations

# An outcome that leaves its usual value less often than this is treated as rare events.
_RARE_SHARE = 0.3


def score(
    sample: Sample,
    controls: Controls,
    stage: FirstStage,
    splits: list[Split],
    groups: pd.Series | None,
    settings: dict[str, Any],
) -> Scored:
    try:
        scores = compute_scores(sample, controls, stage, splits, groups)
    finally:
        sample.store.release()
    fold_ids = [split.labels[split.fold] for split in splits]
    rows = Observations(
        axes=sample.axes,
        x=sample.x,
        scores=scores.by_arm[1] - scores.by_arm[0],
        weights=sample.weights,
        clusters=None if sample.clusters is None else sample.clusters.codes,
        folds=splits[0].fold,
        treated=sample.treated,
        by_arm=scores.by_arm,
        binary=_binary_outcome(sample, scores),
        resolution=1e-9 * float(sample.y.std()) + 4e-15 * abs(float(sample.y.mean())),
    )
    index = sample.store.index
    return Scored(
        rows=rows,
        index=index if len(index) == len(sample) else index[sample.rows],
        settings=settings,
        cluster_labels=None if sample.clusters is None else sample.clusters.labels,
        propensity=scores.propensity,
        fold_ids=fold_ids[0] if len(splits) == 1 else np.column_stack(fold_ids),
        by_split=scores.by_split,
        n_terms=len(controls.design),
        clipped_share=scores.clipped_share,
        tables={
            "selected": scores.selected,
            "selected_variables": scores.selected_variables,
            "balance": scores.balance,
            "model_fit": scores.model_fit,
        },
        warnings=sample.warnings + scores.warnings,
        sample=sample,
    )


def _binary_outcome(sample: Sample, scores: Scores) -> BinaryOutcome | None:
    usual = sample.y.min() if scores.binary else np.median(sample.y[:: 1 + len(sample) // 10_000])
    event = sample.y != usual
    arms = [~sample.treated, sample.treated]
    if not scores.binary and max(event[own].mean() for own in arms) > _RARE_SHARE:
        return None
    jumps = sample.y[event] - usual
    size = np.abs(jumps).mean()
    noise = np.zeros((2, len(sample)))
    for arm, chance in enumerate((1 - scores.propensity, scores.propensity)):
        own = arms[arm]
        # A few events cannot rule out a higher rate, nor show where the risk is truly low.
        rate = (event[own].sum() + 2) / (own.sum() + 4)
        predicted = (scores.means[arm, own] - usual) / np.copysign(size, jumps.mean())
        risk: Floats = (predicted.clip(0, 1) + rate) / 2
        variance = risk * np.square(jumps).mean() - np.square(risk * jumps.mean())
        noise[arm, own] = np.sqrt(variance) / chance[own]
    return BinaryOutcome(event, noise, scores.binary)


def sample_settings(
    roles: Roles,
    sample: Sample,
    stage: FirstStage,
    splits: list[Split],
    *,
    per_group: bool = False,
    propensity: Any = None,
    predictions: Any = None,
) -> dict[str, Any]:
    """The options of the first stage as plain values, without any row-level data."""
    requested = roles.controls if isinstance(roles.controls, list | tuple) else [roles.controls]
    is_formula = isinstance(roles.controls, str) and roles.controls not in sample.store.names
    return {
        "outcome": sample.outcome,
        "treatment": sample.treatment,
        "treated": sample.arm_labels[1],
        "controls": roles.controls if is_formula else list(sample.variables),
        "dictionaries": [
            {
                "columns": list(item.columns),
                "degree": item.degree,
                "interactions": item.interactions,
            }
            for item in requested
            if isinstance(item, Dictionary)
        ],
        "missing": roles.missing,
        "cluster": described(roles.cluster),
        "weights": described(roles.weights),
        "first_stage": stage.description,
        "folds": len(splits[0]),
        "repeats": len(splits),
        "per_group": per_group,
        "clip": stage.clip,
        "propensity": described(propensity),
        "predictions": described(predictions),
    }


def described(value: Any) -> Any:
    """A name or a number as it is, and a word in place of an array."""
    if value is None or isinstance(value, str):
        return value
    return np.asarray(value).item() if is_number(value) else "(given)"
