"""The diagnostics that need the rows. Only "influential" holds any one row's values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._input.axes import ARM, OUTCOME
from hdcate._input.sampling import totals
from hdcate._results.influential import most_influential
from hdcate._results.record import Record, Scored
from hdcate._second_stage.curve import local_effect
from hdcate._second_stage.overall import overall
from hdcate._second_stage.scores import CurveScores, ScoreTable
from hdcate._second_stage.transforms import EFFECT

_INFLUENTIAL = 10
_PROPENSITY_BINS = 40
_QUANTILES = {"min": 0, "q05": 0.05, "median": 0.5, "q95": 0.95, "max": 1}
BANDWIDTH_MULTIPLES = {"at_half_bandwidth": 0.5, "at_twice_bandwidth": 2.0}


def diagnostic_tables(record: Record) -> dict[str, pd.DataFrame]:
    tables = overlap_tables(record)
    if record.table.counts is None:
        tables = {"influential": _influential(record), **tables}
    if record.plan.bandwidth.any():
        curves = {name: _curve_at(record, k) for name, k in BANDWIDTH_MULTIPLES.items()}
        tables["bandwidths"] = pd.DataFrame(curves)
    return tables


def overlap_tables(scored: Scored) -> dict[str, pd.DataFrame]:
    """With several outcomes, those of the first."""
    table = scored.table.part(OUTCOME, 0) if scored.table.label_axis(OUTCOME) else scored.table
    if (rows := table.shown[0]).propensity is None or rows.treated is None or not rows.arms:
        return {}
    pairs = zip(rows.arms.names, (~rows.treated, rows.treated), strict=True)
    by_arm = {name: rows.propensity[members] for name, members in pairs}
    if (arms := table.label_axis(ARM)) is not None:
        # Each row's probability of the arm that it is in.
        every = np.array([curve.propensity for curve in table.shown])
        members = np.array([curve.treated for curve in table.shown])
        by_arm = {f"arm {scored.reference}": 1 - every.sum(axis=0)[~members.any(axis=0)]}
        by_arm |= {f"arm {level}": every[k, members[k]] for k, level in enumerate(arms.levels)}
    by_arm = {name: values[~np.isnan(values)] for name, values in by_arm.items()}
    # A mean over splits can miss the bound by a rounding error.
    low, high = scored.scoring.clip * (1 + 1e-9) * np.array(scored.estimand.divides_by)
    records = []
    for arm, values in by_arm.items():
        clipped = np.mean((values < low) | (1 - values < high))
        records.append((arm, len(values), *np.quantile(values, list(_QUANTILES.values())), clipped))
    edges = np.linspace(0, 1, _PROPENSITY_BINS + 1)
    counts = {arm: np.histogram(values, edges)[0] for arm, values in by_arm.items()}
    return {
        "overlap": pd.DataFrame(records, columns=["arm", "rows", *_QUANTILES, "clipped_share"]),
        "propensity_bins": pd.DataFrame({"left": edges[:-1], "right": edges[1:], **counts}),
    }


def _influential(record: Record) -> pd.DataFrame:
    """With several curves, those of the first."""
    rows, curve = record.rows_for("diagnostics()"), record.table.shown[0]
    _, (by_row,) = overall([curve], [curve.effect], record.plan.smoother.by_fold)
    influence = totals(by_row, curve.clusters)
    # As in the standard error, a unit's own share of the mean hides that much of its influence.
    weights = np.ones(len(curve)) if curve.weights is None else curve.weights
    influence /= np.sqrt(np.maximum(1 - totals(weights, curve.clusters) / weights.sum(), 0.01))
    top, shares = most_influential(influence, _INFLUENTIAL)
    if rows.cluster_labels is not None and curve.clusters is not None:
        about = {"cluster": _plain(rows.cluster_labels[top])}
        about["rows"] = np.bincount(curve.clusters)[top]
    else:
        known = {"treated": curve.treated, "propensity": curve.propensity, "score": curve.response}
        about = {} if rows.unit_labels is None else {"unit": _plain(rows.unit_labels[top])}
        about["row"] = _plain(rows.index[top])
        about |= {name: values[top] for name, values in known.items() if values is not None}
    return pd.DataFrame({**about, "influence": influence[top], "variance_share": shares})


def _plain(labels: pd.Index) -> pd.Index:
    """Numbers and dates stay as they are. Any other label becomes text."""
    labels = pd.Index(labels.tolist(), tupleize_cols=False)
    return labels if labels.dtype.kind in "biufM" else pd.Index([str(label) for label in labels])


def _curve_at(record: Record, multiple: float) -> Floats:
    """NaN where too few rows are in reach."""
    table, plan = record.table, replace(record.plan, bandwidth=record.plan.bandwidth * multiple)
    if not plan.smoother.by_fold or table.folds is None:
        return local_effect(table, plan)
    curves = []
    for inside in (table.folds == fold for fold in np.unique(table.folds)):
        scores = CurveScores(scores={EFFECT: table.curves[0].scores[EFFECT][inside]})
        fold = ScoreTable(axes=table.axes, x=plan.x[:, inside], curves=(scores,))
        curves.append(local_effect(fold, replace(plan, x=fold.x)))
    return np.mean(curves, axis=0)
