"""What a record's declaration cannot say: that its parts fit together, and could be a fit's."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._errors import HdcateWarning, warn
from hdcate._estimands import ESTIMANDS, estimand_of
from hdcate._estimands.two_arms import ARMS
from hdcate._input.axes import MOST_AXES, Axis
from hdcate._output.saving.arrays import DamageError, require
from hdcate._results.ranking import KNOTS, PERCENTILE, Ranking, design_of
from hdcate._results.record import Record, Rows
from hdcate._results.screen import COLUMNS
from hdcate._results.state import CurveState, suprema_of
from hdcate._second_stage.bandwidths import RULES
from hdcate._second_stage.draws import MOST_VALUES
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.transforms import EFFECT
from hdcate._settings import OPTIONS, Settings, checked

OTHER_DRAWS = (
    "This installation's random numbers are not those that made the saved result, most likely "
    "since NumPy has changed. The saved bands are exact. Tests, and other bands that need new "
    "draws, are as valid as before, but differ by simulation error."
)
_LARGEST = 1e151  # whose square is still a float
_TABLES = {
    "selected": ("model", "fold", "term"),
    "selected_variables": ("model", "fold", "variable"),
    "balance": ("term", "before", "after"),
    "model_fit": ("model", "rows", "rmse", "r_squared"),
    "bends": ("model", "term", "statistic", "p_value"),
    "candidates": ("model", "candidate", "rmse", "weight"),
    "caps": ("model", "low", "high", "share"),
    "risks": ("curve", *(f"{arm}_{kind}" for arm in ARMS for kind in ("rows", "events", "risk"))),
    "contrasts": ("term", "estimate", "se", "lower", "upper", "p_value"),
}
_OF_A_FIRST_STAGE = ("selected", "selected_variables", "balance", "model_fit")


class NewerError(Exception):
    """What a sound file uses that this release lacks, as a noun."""


def checked_record(record: Record) -> Record:
    _check_settings(record.settings)
    for name, state in {"curve": record.curve, **record.derived.curves}.items():
        _check_curve(state, name)
    overall = filter(None, (state.overall for state in record.derived.curves.values()))
    for estimate in chain(record.effects, overall, *record.derived.coefficients.values()):
        require(estimate.estimate > 0 or not estimate.is_ratio, "a ratio", "is not positive")
        is_finite = abs(estimate.estimate) < math.inf and estimate.se * estimate.se < math.inf
        require(is_finite and min(estimate.se, estimate.dof) > 0, "an estimate", "is out of range")
        _check_denominator(estimate.denominator, "an estimate")
    needed = ("support", *(_OF_A_FIRST_STAGE if record.settings.scoring else ()))
    for name in dict.fromkeys((*needed, *record.tables)):
        is_whole = name in record.tables and set(_TABLES.get(name, ())) <= set(record.tables[name])
        require(is_whole, "tables", f"lacks {name!r}, or one of its columns")
    if (risks := record.tables.get("risks")) is not None:
        is_numeric = all(dtype.kind in "if" for dtype in risks.dtypes)
        _codes(risks["curve"].to_numpy(), "risks", len(risks), len(record.effects))
        require(is_numeric, "risks", "are not numbers")
    if (screen := record.derived.tables.get("screen")) is not None:
        require(tuple(screen["columns"]) == COLUMNS and len(screen["columns"]), "screen", "is none")
    smoothed = sum(not axis.is_group for axis in record.curve.axes)
    fits = len(record.bandwidth) == len(record.by_means) == smoothed
    require(fits and min(record.bandwidth, default=0) >= 0, "bandwidth", "does not fit the rest")
    counts = record.n_treated or 0, *record.n_clusters
    is_possible = 0 <= min(counts) <= max(1, *counts) <= record.n_rows < 2**53
    is_possible &= all(0 <= (count or 0) < 2**53 for count in (record.n_terms, record.n_strata))
    require(is_possible and record.effects, "a count", "is out of range")
    require(record.n_treated is None or record.settings.scoring, "settings", "lack a first stage")
    if record.rows is not None:
        _check_rows(record, record.rows)
    if record.ranking is not None:
        _check_ranking(record.ranking, record.curve)
    return replace(record, curve=_with_draws_checked(record.curve))


def _check_settings(settings: Settings) -> None:
    scoring, rule = settings.scoring, settings.smoothing.bandwidth
    if isinstance(rule, str) and rule not in RULES:
        raise NewerError(f"the bandwidth {rule[:40]!r}")
    if scoring is not None and scoring.estimand not in ESTIMANDS:
        raise NewerError(f"the estimand {scoring.estimand[:40]!r}")
    estimand_of(scoring)  # it checks its options
    for question in scoring.survival.values() if scoring else ():
        require({"time", "event"} <= set(question), "a survival outcome", "lacks its columns")
    for name, value in settings.flat([]).items():
        if name in OPTIONS:
            checked(name, value)


def _check_ranking(ranking: Ranking, state: CurveState) -> None:
    n_terms, is_along = len(design_of(ranking.bases)), [a.name for a in state.axes] == [PERCENTILE]
    require(n_terms and ranking.rankers and is_along, "ranking", "does not fit the rest")
    for base in ranking.bases:
        is_finite = np.isfinite([base.centre, base.scale, base.filler]).all() and base.scale > 0
        is_level = base.level is None or -1 <= base.level < len(base.levels or ())
        require(is_finite and is_level and base.by_level is None, "ranking", "has a broken term")
    _numbers(ranking.cutoffs, "ranking.cutoffs", len(ranking.rankers), len(KNOTS))
    for ranker in ranking.rankers:
        _numbers(ranker.coef, "ranking.coef", n_terms)
        for tree in ranker.trees:
            size = len(tree.term)
            _codes(tree.term, "ranking.trees", size, n_terms)
            _numbers(tree.threshold, "ranking.trees", size)
            _numbers(tree.leaves, "ranking.trees", size + 1)
            _numbers(tree.children, "ranking.trees", 2, size, kind="i")
            # Every node but the root is a child just once, so no path can loop.
            nodes = [*range(-size - 1, 0), *range(1, size)]
            require(
                sorted(tree.children.flat) == nodes, "ranking.trees", "hold one that is no tree"
            )


def _numbers(values: Any, place: str, *shape: int, kind: str = "f", most: float = _LARGEST) -> None:
    """An array that may be absent."""
    if values is not None:
        fault = f"has the shape {list(values.shape)}, which does not fit the rest"
        require(values.shape == shape and values.dtype.kind == kind, place, fault)
        is_finite = (abs(values) <= most).all()
        require(is_finite, place, "holds a value that is not finite, or too large")


def _codes(values: Ints | None, place: str, length: int, count: int) -> None:
    _numbers(values, place, length, kind="i")
    in_range = values is None or 0 <= values.min() <= values.max() < count
    require(in_range, place, "holds a code that is out of range")


def _points(points: Floats | None, place: str, axes: Sequence[Axis]) -> None:
    _numbers(points, place, 0 if points is None else len(points), len(axes))
    for axis, values in zip(axes, () if points is None else points.T, strict=False):
        known = not axis.is_group or np.isin(values, np.arange(len(axis.levels))).all()
        require(known, place, f"holds a group that {axis.name!r} does not have")


def _check_curve(state: CurveState, place: str) -> None:
    axes, estimates = state.axes, state.estimates
    require(len(axes) == len({axis.name for axis in axes}) <= MOST_AXES, place, "has too many axes")
    for axis in axes:
        require(axis.is_group == bool(axis.levels), place, "has an axis of no known kind")
        require(len(set(axis.levels)) == len(axis.levels), place, "names a group twice")
        require(not any(pd.isna(g) is True for g in axis.levels), place, "has a nameless group")
        is_huge = any(type(g) is int and abs(g) > 1e300 for g in (axis.name, *axis.levels))
        require(not is_huge, place, "has a label that no table can hold")
    _check_estimates(estimates, place, axes)
    _points(estimates.points, f"{place}.points", axes)
    _points(state.planned, f"{place}.planned", axes)
    _numbers(state.random, f"{place}.random", len(estimates))
    _numbers(state.suprema, f"{place}.suprema", 2, state.n_boot)
    _numbers(estimates.draws, f"{place}.draws", state.n_boot, len(estimates))
    require(0 < len(estimates) * state.n_boot <= MOST_VALUES, place, "has too many draws, or none")
    require(min(state.seed, state.span or 0) >= 0, f"{place}.seed", "is out of range")
    require(len(state.matched) == len(axes), f"{place}.matched", "does not fit the rest")
    require(np.less(*state.quantity.possible or (0, 1)), f"{place}.possible", "is no range")
    if state.counts or state.base is not None:
        levels = axes[0].levels if len(axes) == 1 else ()
        sizes = {len(levels), *map(len, state.counts.values())}
        require(len(sizes) == 1 and state.base in (None, *levels), f"{place}.counts", "do not fit")
    if (blocks := state.blocks) is not None:
        _check_estimates(blocks.estimates, f"{place}.blocks", axes)
        for ends in (blocks.low, blocks.high):
            _numbers(ends, f"{place}.blocks", len(blocks.estimates), len(axes))
        _codes(blocks.scale, f"{place}.blocks.scale", len(blocks.estimates), 64)


def _check_estimates(estimates: Estimates, place: str, axes: Sequence[Axis]) -> None:
    size, covariance = len(estimates.covariance), estimates.covariance
    _numbers(estimates.points, f"{place}.points", size, len(axes))
    _numbers(estimates.estimate, f"{place}.estimate", size)
    _numbers(estimates.dof, f"{place}.dof", size, most=math.inf)
    _numbers(estimates.denominator, f"{place}.denominator", 2, size)
    require((estimates.dof > 0).all(), f"{place}.dof", "is not positive")
    require((covariance.diagonal() > 0).all(), place, "has a variance that is not positive")
    is_definite = (abs(covariance) / 2 <= np.outer(estimates.se, estimates.se)).all()
    require(is_definite, f"{place}.covariance", "is not positive definite")
    _check_denominator(estimates.denominator, place)
    # A ratio's test squares its gaps in standard errors.
    is_testable = abs(estimates.estimate).max() / 1e70 < estimates.se.min()
    require(estimates.denominator is None or is_testable, f"{place}.estimate", "is out of range")


def _check_denominator(denominator: Any, place: str) -> None:
    correlation, relative_se = (0, 0) if denominator is None else denominator
    is_possible = (abs(correlation) <= 1) & (relative_se >= 0) & (relative_se < 1e75)
    require(np.all(is_possible), place, "has a denominator out of range")


def _check_rows(record: Record, rows: Rows) -> None:
    table, sampling, n = rows.table, rows.table.sampling, len(rows.index)
    require(table.curves and table.grid_axes == record.curve.axes, "rows", "have other axes")
    for x in (table.x, rows.jittered):
        _numbers(x, "rows.x", len(table.axes), n)
        _points(x if x is None else x.T, "rows.x", table.axes)
    for positive in (sampling.weights, table.counts):
        _numbers(positive, "rows.weights", n)
        require(positive is None or positive.min() > 0, "rows.weights", "are not positive")
    require(1 <= sampling.inflation <= 1e9, "rows.inflation", "is out of range")
    _codes(table.folds, "rows.folds", n, n)
    n_labels = 0 if rows.cluster_labels is None else len(rows.cluster_labels)
    _codes(sampling.clusters, "rows.clusters", n, n_labels)
    require(rows.unit_labels is None or len(rows.unit_labels) == n, "rows.units", "do not fit")
    _codes(sampling.second_clusters, "rows.second_clusters", n, n)
    _codes(sampling.strata, "rows.strata", n, sampling.n_strata)
    has_folds = rows.fold_ids is None or len(rows.fold_ids) == n
    require(has_folds, "rows.fold_ids", "do not fit the rest")
    if isinstance(record.settings.smoothing.bandwidth, str):
        ranges = np.ptp(table.x[[not axis.is_group for axis in table.axes]], axis=1).clip(1e-150)
        orders = abs(np.log10(record.bandwidth / ranges + 1e-99))
        require((orders < 70).all(), "rows.x", "do not suit the bandwidth")
    sizes = {axis.name: len(axis.levels) for axis in table.labels}
    repeats = record.scoring.repeats if record.settings.scoring else 1
    for curve in table.curves:
        is_labelled = all(0 <= code < sizes.get(name, 0) for name, code in curve.label.items())
        require(is_labelled and EFFECT in curve.scores, "rows", "hold an unknown curve")
        for values in (*curve.scores.values(), curve.population):
            _numbers(values, "rows.scores", n)
        for values in (curve.by_split or {}).values():
            _numbers(values, "rows.by_split", repeats, n)
        _numbers(curve.treated, "rows.treated", n, kind="b", most=1)
        if curve.propensity is not None:
            _numbers(np.nan_to_num(curve.propensity), "rows.propensity", n)
        if (arms := curve.arms) is not None:
            _numbers(arms.members, "rows.arms", len(arms.names), n, kind="b", most=1)
            widths = {len(arms.loadings.get(name, ())) for name in curve.scores}
            is_whole = arms.members.any(axis=1).all() and widths == {len(arms.names)}
            require(is_whole, "rows.arms", "are incomplete")
        if (events := curve.events) is not None:
            _numbers(events.event, "rows.events", n, kind="b", most=1)
            _numbers(events.noise, "rows.events", 2, n)


def _with_draws_checked(state: CurveState) -> CurveState:
    """Gaussian draws are made anew from the seed, and NumPy does not promise the same stream."""
    try:
        fresh = suprema_of(state.estimates, state.seed, state.n_boot)
    except np.linalg.LinAlgError:
        raise DamageError("its curve's covariance is not positive definite") from None
    # Another processor rounds the factor differently. Another stream moves suprema by about 1.
    if np.allclose(fresh, state.suprema, rtol=1e-5, atol=1e-5):
        return state
    require(state.estimates.draws is None, "its curve's suprema", "are not those of its draws")
    warn(HdcateWarning(OTHER_DRAWS))
    return replace(state, warnings=(*state.warnings, OTHER_DRAWS))
