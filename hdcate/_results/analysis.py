"""The row-level side of a fit, from which its curves are computed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints, read_only
from hdcate._errors import HdcateWarning, InputError, ThinDataWarning, warn
from hdcate._input.axes import by_names, read_axes
from hdcate._input.sample import Sample
from hdcate._input.table import require_columns
from hdcate._input.values import finite_numbers
from hdcate._options import is_number
from hdcate._results.bands import grid_table
from hdcate._results.influential import influence_warnings
from hdcate._results.intervals import Estimate
from hdcate._results.state import CurveState, Facts, Quantity, curve_state
from hdcate._second_stage.calibration import calibration_warnings
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.options import Smoothing, refuse_under_paper
from hdcate._second_stage.plan import Plan, make_plan
from hdcate._second_stage.regression import mean_score
from hdcate._second_stage.smoother import Smoothed, Target, levels_of, smooth_target
from hdcate._second_stage.support import thinness_warnings

_FEW_CLUSTERS = 20
_NOTABLE_SHORTFALL = 0.03


@dataclass(frozen=True)
class Scored:
    """Scores, and everything about them that does not depend on how they are smoothed."""

    rows: Observations
    index: pd.Index  # of the rows used
    settings: dict[str, Any]
    cluster_labels: pd.Index | None = None
    propensity: Floats | None = None
    fold_ids: Ints | None = None
    by_split: Floats | None = None
    n_terms: int | None = None
    clipped_share: float | None = None
    tables: dict[str, pd.DataFrame] | None = None
    warnings: tuple[Warning, ...] = ()
    sample: Sample | None = None  # gives access to the table's other columns

    def __post_init__(self) -> None:
        for values in (self.rows.scores, self.propensity, self.fold_ids):
            read_only(values)

    def further_columns(self, names: list[Any], role: str) -> dict[Any, pd.Series]:
        sample = self.sample
        if sample is None:
            raise InputError(
                f"This result does not hold the table, so {role} can use only its by columns. "
                "Fit again from the data."
            )
        require_columns(sample.store.names, names, role)
        for name in names:
            if name in (sample.outcome, sample.treatment):
                raise InputError(f"{role} cannot use the outcome or the treatment, {name!r}.")
        now = finite_numbers(sample.values_of(sample.outcome, "outcome"), "The outcome")
        if not np.array_equal(now, sample.y):
            raise InputError("The table has changed since it was fitted. Fit it again.")
        return {name: sample.values_of(name, role) for name in names}

    def not_adjusted_for(self, names: list[Any]) -> tuple[HdcateWarning, ...]:
        return tuple(
            HdcateWarning(
                f"{name!r} was not among the controls. Results by it hold only if it precedes the "
                "treatment and is no confounder. Otherwise fit again with it as a control."
            )
            for name in names
            if self.sample is not None and name not in self.sample.variables
        )

    def by_other_columns(self, by: Any) -> "Scored":
        names = by_names(by, () if self.sample is None else self.sample.store.names)
        axes, x = read_axes(self.further_columns(names, "by"))
        return replace(self, rows=replace(self.rows, axes=axes, x=x))


@dataclass(frozen=True)
class Analysis:
    scored: Scored
    plan: Plan  # on the grid points that were kept
    planned: Floats | None = None  # all of them


def analyse(scored: Scored, smoothing: Smoothing) -> tuple[CurveState, Facts, Analysis]:
    rows = scored.rows
    refuse_under_paper(
        smoothing,
        cluster=rows.clusters is not None,
        weights=rows.weights is not None,
        repeats=scored.by_split is not None,
    )
    plan = make_plan(rows, smoothing)
    return conclude(scored, plan, smooth_target(rows, plan, Target()))


def conclude(scored: Scored, plan: Plan, smoothed: Smoothed) -> tuple[CurveState, Facts, Analysis]:
    """Raises the warnings of both stages."""
    rows, estimates, smoothing = scored.rows, smoothed.estimates, plan.smoothing
    analysis = Analysis(scored, plan.at(estimates.points, explicit=False), plan.points)
    mean, influence = mean_score(rows, by_fold=smoothing.method == "paper")
    warnings = [
        *scored.warnings,
        *scored.not_adjusted_for([axis.name for axis in rows.axes]),
        *_cluster_warnings(scored),
        *influence_warnings(influence, scored.index, scored.cluster_labels, mean.se[0]),
        *_fold_warnings(rows, smoothing),
        *calibration_warnings(rows, scored.propensity, plan, estimates),
        *plan.warnings,
        *smoothed.warnings,
        *thinness_warnings(rows, estimates.points, smoothed.support, estimates.dof),
    ]
    for warning in warnings:
        warn(warning)
    state = curve_state(
        rows.axes,
        estimates,
        effect_quantity(scored.settings),
        smoothing.seed,
        smoothing.n_boot,
        span=_gumbel_span(analysis.plan),
        planned=plan.points,
        matched=plan.matched,
        warnings=tuple(map(str, warnings)),
    )
    tables = {**(scored.tables or {}), "support": _support_table(rows, smoothed)}
    split_spread = None
    if scored.by_split is not None:
        spread = levels_of(rows, analysis.plan, scored.by_split).std(axis=1, ddof=1)
        tables["splits"] = grid_table(
            rows.axes, estimates.points, split_sd=spread, split_sd_in_se=spread / estimates.se
        )
        split_spread = float((spread / estimates.se).max())
    continuous = [not axis.is_group for axis in rows.axes]
    dof = np.inf if smoothing.method == "paper" else float(mean.dof[0])
    facts = Facts(
        settings={**scored.settings, **_settings(rows, smoothing)},
        ate=Estimate("Average effect", float(mean.estimate[0]), float(mean.se[0]), dof),
        n_rows=len(rows),
        bandwidth=tuple(plan.chosen_bandwidth[continuous].tolist()),
        by_means=tuple((plan.kernel.bandwidth[continuous] == 0).tolist()),
        n_treated=None if rows.treated is None else int(rows.treated.sum()),
        n_clusters=None if scored.cluster_labels is None else len(scored.cluster_labels),
        n_terms=scored.n_terms,
        clipped_share=scored.clipped_share,
        split_spread=split_spread,
        tables=tables,
    )
    return state, facts, analysis


def effect_quantity(settings: dict[str, Any]) -> Quantity:
    if "outcome" not in settings:
        return Quantity("effect", "Effect")
    return Quantity("effect", f"Effect of {settings['treatment']} on {settings['outcome']}")


def _gumbel_span(plan: Plan) -> float | None:
    kernel = plan.kernel
    if (
        len(kernel.bandwidth) > 1
        or not kernel.bandwidth[0]
        or kernel.epanechnikov
        or kernel.degree > 1
    ):
        return None
    return float(np.ptp(plan.points) / kernel.bandwidth[0])


def _cluster_warnings(scored: Scored) -> list[HdcateWarning]:
    if scored.cluster_labels is None or len(scored.cluster_labels) >= _FEW_CLUSTERS:
        return []
    return [
        ThinDataWarning(
            f"There are only {len(scored.cluster_labels)} clusters. With fewer than "
            f"{_FEW_CLUSTERS}, the band's level is approximate."
        )
    ]


def _fold_warnings(rows: Observations, smoothing: Smoothing) -> list[HdcateWarning]:
    if smoothing.method != "paper" or rows.folds is None:
        return []
    sizes = np.bincount(rows.folds)
    shortfall = 1 - float(sizes.mean() * (1 / sizes).mean()) ** -0.5
    if shortfall < _NOTABLE_SHORTFALL:
        return []
    return [
        HdcateWarning(
            f"The folds have from {sizes.min():,} to {sizes.max():,} rows. The paper's formulas "
            f"assume equal ones, so the standard errors are about {shortfall:.0%} too small. Use "
            'method="pooled".'
        )
    ]


def _support_table(rows: Observations, smoothed: Smoothed) -> pd.DataFrame:
    support = smoothed.support
    arms = ["untreated_", "treated_"] if rows.treated is not None else [""]
    columns = {f"effective_{arm}rows": support.rows[:, a] for a, arm in enumerate(arms)}
    if support.events is not None:
        columns |= {f"effective_{arm}events": support.events[:, a] for a, arm in enumerate(arms)}
    return grid_table(rows.axes, smoothed.estimates.points, **columns, dof=smoothed.estimates.dof)


def _settings(rows: Observations, smoothing: Smoothing) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return list(value) if isinstance(value, tuple) else value

    settings = {name: plain(value) for name, value in vars(smoothing).items()}
    if smoothing.grid is not None:
        settings["grid"] = int(smoothing.grid) if is_number(smoothing.grid) else "given"
    return {"by": [axis.name for axis in rows.axes], **settings}
