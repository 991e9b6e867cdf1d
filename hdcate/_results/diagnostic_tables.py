"""The diagnostics that need the rows. Only "influential" holds any one row's values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._results.analysis import Analysis, Scored
from hdcate._results.influential import most_influential
from hdcate._second_stage.regression import mean_score
from hdcate._second_stage.smoother import levels_of

_INFLUENTIAL = 10
_PROPENSITY_BINS = 40
_QUANTILES = {"min": 0, "q05": 0.05, "median": 0.5, "q95": 0.95, "max": 1}
BANDWIDTH_MULTIPLES = {"at_half_bandwidth": 0.5, "at_twice_bandwidth": 2.0}


def diagnostic_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    tables = {"influential": _influential(analysis), **_overlap(analysis.scored)}
    if analysis.plan.kernel.bandwidth.any():
        curves = {name: _curve_at(analysis, k) for name, k in BANDWIDTH_MULTIPLES.items()}
        tables["bandwidths"] = pd.DataFrame(curves)
    return tables


def _overlap(scored: Scored) -> dict[str, pd.DataFrame]:
    propensity, treated = scored.propensity, scored.rows.treated
    if propensity is None or treated is None:
        return {}
    arms = {"untreated": propensity[~treated], "treated": propensity[treated]}
    # A mean over splits can miss the bound by a rounding error.
    bound = scored.settings["clip"] * (1 + 1e-9)
    records = [
        (
            arm,
            len(own),
            *np.quantile(own, list(_QUANTILES.values())),
            np.mean(np.minimum(own, 1 - own) < bound),
        )
        for arm, own in arms.items()
    ]
    edges = np.linspace(0, 1, _PROPENSITY_BINS + 1)
    counts = {arm: np.histogram(own, edges)[0] for arm, own in arms.items()}
    return {
        "overlap": pd.DataFrame(records, columns=["arm", "rows", *_QUANTILES, "clipped_share"]),
        "propensity_bins": pd.DataFrame({"left": edges[:-1], "right": edges[1:], **counts}),
    }


def _influential(analysis: Analysis) -> pd.DataFrame:
    scored, rows = analysis.scored, analysis.scored.rows
    _, influence = mean_score(rows, by_fold=analysis.plan.smoothing.method == "paper")
    top, shares = most_influential(influence, _INFLUENTIAL)
    if scored.cluster_labels is not None and rows.clusters is not None:
        about = {"cluster": _plain(scored.cluster_labels[top])}
        about["rows"] = np.bincount(rows.clusters)[top]
    else:
        known = {"treated": rows.treated, "propensity": scored.propensity, "score": rows.scores}
        about = {"row": _plain(scored.index[top])}
        about |= {name: values[top] for name, values in known.items() if values is not None}
    return pd.DataFrame({**about, "influence": influence[top], "variance_share": shares})


def _plain(labels: pd.Index) -> pd.Index:
    """Numbers and dates stay as they are. Any other label becomes text."""
    labels = pd.Index(labels.tolist(), tupleize_cols=False)
    return labels if labels.dtype.kind in "biufM" else pd.Index([str(one) for one in labels])


def _curve_at(analysis: Analysis, multiple: float) -> Floats:
    """NaN where too few rows are in reach."""
    rows, plan = analysis.scored.rows, analysis.plan
    plan = replace(plan, kernel=replace(plan.kernel, bandwidth=plan.kernel.bandwidth * multiple))
    if plan.smoothing.method != "paper" or rows.folds is None:
        return levels_of(rows, plan, rows.scores[None])[:, 0]
    curves = []
    for fold in np.unique(rows.folds):
        own = rows.folds == fold
        part = replace(rows, scores=rows.scores[own])
        curves.append(levels_of(part, replace(plan, x=plan.x[:, own]), part.scores[None])[:, 0])
    return np.mean(curves, axis=0)
