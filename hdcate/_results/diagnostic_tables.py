"""The diagnostics that need the rows. Only "influential" holds any one row's values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Floats
from hdcate._estimands.two_arms import ARMS
from hdcate._results.analysis import Analysis
from hdcate._results.influential import most_influential
from hdcate._results.scored import Scored
from hdcate._second_stage.curve import local_effect, local_means
from hdcate._second_stage.overall import overall

_INFLUENTIAL = 10
_PROPENSITY_BINS = 40
_QUANTILES = {"min": 0, "q05": 0.05, "median": 0.5, "q95": 0.95, "max": 1}
BANDWIDTH_MULTIPLES = {"at_half_bandwidth": 0.5, "at_twice_bandwidth": 2.0}


def diagnostic_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    tables = overlap_tables(analysis.scored)
    if analysis.scored.rows.counts is None:
        tables = {"influential": _influential(analysis), **tables}
    if analysis.plan.bandwidth.any():
        curves = {name: _curve_at(analysis, k) for name, k in BANDWIDTH_MULTIPLES.items()}
        tables["bandwidths"] = pd.DataFrame(curves)
    return tables


def overlap_tables(scored: Scored) -> dict[str, pd.DataFrame]:
    propensity, treated = scored.propensity, scored.treated
    if propensity is None or treated is None or scored.settings.scoring is None:
        return {}
    names = ARMS if scored.rows.arms is None else scored.rows.arms.names
    by_arm = dict(zip(names, (propensity[~treated], propensity[treated]), strict=True))
    if copies := scored.rows.copies:
        by_arm = _own_propensities(
            scored, propensity.reshape(copies, -1), treated.reshape(copies, -1)
        )
    # A mean over splits can miss the bound by a rounding error.
    low, high = scored.settings.scoring.clip * (1 + 1e-9) * np.array(scored.estimand.divides_by)
    records = [
        (
            arm,
            len(own),
            *np.quantile(own, list(_QUANTILES.values())),
            np.mean((own < low) | (1 - own < high)),
        )
        for arm, own in by_arm.items()
    ]
    edges = np.linspace(0, 1, _PROPENSITY_BINS + 1)
    counts = {arm: np.histogram(own, edges)[0] for arm, own in by_arm.items()}
    return {
        "overlap": pd.DataFrame(records, columns=["arm", "rows", *_QUANTILES, "clipped_share"]),
        "propensity_bins": pd.DataFrame({"left": edges[:-1], "right": edges[1:], **counts}),
    }


def _own_propensities(scored: Scored, probabilities: Floats, members: Bools) -> dict[str, Floats]:
    """With several arms, each row's chance of the arm that it is in."""
    reference = getattr(scored.estimand, "reference", None)
    others = zip(scored.rows.axes[0].levels, probabilities, members, strict=True)
    return {
        f"arm {reference}": 1 - probabilities.sum(axis=0)[~members.any(axis=0)],
        **{f"arm {level}": probability[own] for level, probability, own in others},
    }


def _influential(analysis: Analysis) -> pd.DataFrame:
    scored, rows = analysis.scored, analysis.scored.rows
    _, (influence,) = overall(rows, [rows.effect], analysis.plan.smoother.by_fold)
    top, shares = most_influential(influence, _INFLUENTIAL)
    if scored.cluster_labels is not None and rows.clusters is not None:
        about = {"cluster": _plain(scored.cluster_labels[top])}
        about["rows"] = np.bincount(rows.clusters)[top]
    else:
        known = {"treated": scored.treated, "propensity": scored.propensity, "score": rows.response}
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
    plan, values = replace(plan, bandwidth=plan.bandwidth * multiple), rows.matrix(rows.effect)
    if not plan.smoother.by_fold or rows.folds is None:
        return local_effect(rows, plan)
    folds = (rows.folds == fold for fold in np.unique(rows.folds))
    curves = [local_means(replace(plan, x=plan.x[:, own]), values[:, own], None) for own in folds]
    return np.mean(curves, axis=0)[:, 0]
