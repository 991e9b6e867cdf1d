"""The effect in each group of some columns, with tests of interaction that allow for them all."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import pinvh
from scipy.special import chdtrc, fdtrc

from hdcate._arrays import Floats, Ints
from hdcate._errors import HdcateWarning, InputError, ThinDataWarning, listing, message_of, warn
from hdcate._estimands.two_arms import ARMS
from hdcate._input.axes import Axis
from hdcate._results.averages import WIDEST_LOG_MARGIN, event_counts, overall_ratio, ratio_noun
from hdcate._results.categories import MISSING, by_value_or_quartile, columns_of
from hdcate._results.further_columns import not_adjusted_for
from hdcate._results.intervals import Estimate, estimate_at, of_difference, ratio_of
from hdcate._results.parts import only_curve
from hdcate._results.record import Record
from hdcate._second_stage.curve import smooth_curves
from hdcate._second_stage.draws import gaussian_draws, step_down
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.options import read_request
from hdcate._second_stage.plan import make_plan
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.support import FEW_DEGREES, FEW_EVENTS, FEW_ROWS
from hdcate._second_stage.transforms import LogRatio, Transform

_MOST_GROUPS, _MOST_IN_ALL = 50, 500
_NUMBERS = ["estimate", "se", "lower", "upper"]


@dataclass(frozen=True)
class SubgroupEffects:
    table: pd.DataFrame
    overall: pd.DataFrame  # one row, with the same numbers
    level: float
    ratio: str  # its noun, or "" for a difference
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Column:
    table: pd.DataFrame  # a row for each group
    tested: Estimates  # of the groups that are compared
    influence: Any  # those groups × rows, sparse
    warnings: list[HdcateWarning]


def subgroup_effects(record: Record, names: Any, level: float, ratio: bool) -> SubgroupEffects:
    record.require("subgroups()")
    rows = only_curve(record, "subgroups()")
    if ARMS[0] not in rows.scores:
        raise InputError("subgroups() needs each arm's scores. Fit with hdcate.estimate.")
    groups = {
        name: by_value_or_quartile(column)
        for name, column in columns_of(record, names, "subgroups()").items()
    }
    _require_few(groups)
    whole = overall_ratio(rows) if ratio else record.effects[0]
    if whole is None:
        raise InputError(
            "A ratio needs both mean outcomes to be clearly positive, and they are not. Use the "
            "effect, which is their difference."
        )
    transform = LogRatio(*reversed(ARMS)) if ratio else rows.effect
    columns = [_column(record, name, *group, transform, level) for name, group in groups.items()]
    p_values, adjusted = _interaction_tests(record, columns)
    tables = [
        column.table.assign(p_value=p_value, adjusted_p_value=adjusted_p_value)
        for column, p_value, adjusted_p_value in zip(columns, p_values, adjusted, strict=True)
    ]
    warnings = [*not_adjusted_for(record, groups), *(w for c in columns for w in c.warnings)]
    for warning in warnings:
        warn(warning)
    overall = _by_arm(rows, np.zeros(len(rows), dtype=int), 1)
    overall[_NUMBERS] = [_numbers(whole, level)]
    texts = dict.fromkeys([*record.curve.warnings, *map(message_of, warnings)])
    table = pd.concat(tables, ignore_index=True)
    return SubgroupEffects(table, overall, level, ratio_noun(rows) * ratio, tuple(texts))


def _require_few(groups: dict[Hashable, tuple[list[str], Ints]]) -> None:
    for name, (labels, _) in groups.items():
        if not 2 <= (count := len(labels) - (MISSING in labels)) <= _MOST_GROUPS:
            remedy = "Leave it out" if count < 2 else "Merge some"
            raise InputError(
                f"A column of subgroups needs 2 to {_MOST_GROUPS} values, and {name!r} has "
                f"{count:,}. {remedy}."
            )
    if (total := sum(len(labels) for labels, _ in groups.values())) > _MOST_IN_ALL:
        raise InputError(
            f"There would be {total:,} subgroups, over the limit of {_MOST_IN_ALL}. Name fewer "
            "columns, or use screen()."
        )


def _column(
    record: Record,
    name: Hashable,
    labels: list[str],
    codes: Ints,
    transform: Transform,
    level: float,
) -> _Column:
    """Its effects and their errors are those of a fit by these groups."""
    rows, is_ratio = record.table.shown[0], isinstance(transform, LogRatio)
    table, axis = _by_arm(rows, codes, len(labels)), Axis(name, "group", tuple(labels))
    usable = table[[f"{arm}_rows" for arm in ARMS]].min(axis=1) > 1
    if is_ratio:
        positive = [column for column in table if column.endswith(("_mean", "_events"))]
        usable &= table[positive].min(axis=1) > rows.resolution
    scores = replace(record.table, axes=(axis,), x=codes[None].astype(float))
    plan = make_plan(scores, read_request(scores.axes, {"seed": record.curve.seed}))
    if not usable.any():
        raise InputError(
            f"No group of {name!r} has {_enough(is_ratio)}. Merge groups, or leave it out."
        )
    plan = plan.at(np.flatnonzero(usable)[:, None].astype(float), explicit=False)
    smoothed = smooth_curves(scores, plan, transform)
    estimates, numbers = smoothed.estimates, np.full((len(labels), len(_NUMBERS)), np.nan)
    kept = estimates.points[:, 0].astype(int)
    for k, code in enumerate(kept):
        effect = estimate_at(
            estimates, k, "", None if is_ratio else of_difference(rows.outcome_values)
        )
        if not is_ratio or effect.interval()[1] - effect.estimate <= WIDEST_LOG_MARGIN:
            numbers[code] = _numbers(ratio_of(effect) if is_ratio else effect, level)
    table[_NUMBERS] = numbers
    absent, support = np.isnan(numbers[:, 0]), smoothed.support
    is_thin = (support.rows.min(axis=1) < FEW_ROWS) | (estimates.dof < FEW_DEGREES)
    is_thin |= False if support.events is None else support.events.min(axis=1) < FEW_EVENTS
    doubts = {
        f"There is no estimate for {{}}, since a group needs {_enough(is_ratio)}. The test of "
        "interaction leaves those out.": np.flatnonzero(absent),
        "An arm has very few rows, clusters or events in {}. Distrust the interval there, or merge "
        "groups.": kept[is_thin & ~absent[kept]],
    }
    warnings: list[HdcateWarning] = [
        ThinDataWarning(text.format(listing(f"{name} {labels[code]!r}" for code in groups)))
        for text, groups in doubts.items()
        if len(groups)
    ]
    is_tested = ~absent[kept] & (np.array(labels)[kept] != MISSING)
    table.insert(0, "level", labels)
    table.insert(0, "column", pd.Series([name] * len(labels), dtype=object))
    influence = _influence(rows, transform, codes, kept[is_tested])
    return _Column(table, estimates.at(is_tested), influence, warnings)


def _enough(is_ratio: bool) -> str:
    return "enough rows of both arms" + ", and mean outcomes clearly above zero" * is_ratio


def _numbers(effect: Estimate, level: float) -> list[float]:
    return [effect.estimate, effect.se, *effect.interval(level)]


def _group_means(rows: Observations, transform: Transform, codes: Ints, count: int) -> Floats:
    """Groups × the transform's scores."""
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    sums = [np.bincount(codes, weights * values, count) for values in rows.matrix(transform)]
    return (np.array(sums) / np.bincount(codes, weights, count)).T


def _by_arm(rows: Observations, codes: Ints, count: int) -> pd.DataFrame:
    """Rows and events as they were seen, and the means as they are estimated."""
    table = event_counts(rows, codes, count)
    for arm in ARMS:
        means = _group_means(rows, rows.mean_of(arm), codes, count)
        defined = rows.mean_of(arm).is_defined(means) & (table[f"{arm}_rows"] > 0).to_numpy()
        table[f"{arm}_mean"] = np.nan
        table.loc[defined, f"{arm}_mean"] = rows.mean_of(arm).value(means[defined])
    return table


def _influence(rows: Observations, transform: Transform, codes: Ints, groups: Ints) -> Any:
    """Up to each group's scale, since only their correlations are used."""
    means = _group_means(rows, transform, codes, codes.max() + 1)[groups]
    members = np.flatnonzero(np.isin(codes, groups))
    place = np.searchsorted(groups, codes[members])
    residuals = rows.matrix(transform).T[members] - means[place]
    values = (transform.gradient(means)[place] * residuals).sum(axis=1)
    values *= 1 if rows.weights is None else rows.weights[members]
    return sparse.csr_array((values, (place, members)), (len(groups), len(rows)))


def _interaction_tests(record: Record, columns: list[_Column]) -> Floats:
    """Each column's p-value, and that of Westfall and Young's step-down over the least of them."""
    results = np.full((2, len(columns)), np.nan)
    testable = [j for j, column in enumerate(columns) if len(column.tested) > 1]
    if not testable:
        return results
    sampling, state, compared = record.table.sampling, record.curve, [columns[j] for j in testable]
    covariance = sampling.covariance(sparse.vstack([c.influence for c in compared], format="csr"))
    scale = np.sqrt(covariance.diagonal().clip(1e-300))
    correlation = covariance / scale / scale[:, None]
    np.fill_diagonal(correlation, 1)
    draws = gaussian_draws(correlation, state.seed, state.n_boot)
    p_values, null_p_values, start = [], [], 0
    for estimates in (column.tested for column in compared):
        block, start = slice(start, start + len(estimates)), start + len(estimates)
        contrasts = np.diff(np.diag(estimates.se), axis=0)  # of the standardised estimates
        inverse = pinvh(contrasts @ correlation[block, block] @ contrasts.T)
        gaps = np.vstack([estimates.estimate / estimates.se, draws[:, block]]) @ contrasts.T
        statistics = (gaps @ inverse * gaps).sum(axis=1)
        p_values.append(_welch(statistics[0], estimates, min(sampling.n_clusters, default=None)))
        null_p_values.append(chdtrc(len(contrasts), statistics[1:]))
    adjusted = step_down(-np.array(p_values), -np.array(null_p_values))
    # Bonferroni's is valid too, and finer than the draws where p is tiny.
    results[:, testable] = p_values, adjusted.clip(p_values, np.multiply(p_values, len(compared)))
    return results


def _welch(statistic: float, estimates: Estimates, n_clusters: int | None) -> float:
    """Welch's (1951) test of equal means. Clusters that span the groups add Hotelling's factor."""
    count, precision = len(estimates), estimates.se**-2.0
    noise = max(np.sum((1 - precision / precision.sum()) ** 2 / estimates.dof), 1e-12)
    f, dof = statistic / (count - 1), (count**2 - 1) / (3 * noise)
    p_value = fdtrc(count - 1, dof, f / (1 + 2 * (count - 2) * noise / (count**2 - 1)))
    if n_clusters is None:
        return float(p_value)
    left = max(n_clusters - count + 1, 1)
    return float(max(p_value, fdtrc(count - 1, left, f * left / max(n_clusters - 1, 1))))
