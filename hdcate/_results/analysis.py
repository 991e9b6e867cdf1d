"""The row-level side of a fit, from which its curves are computed."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._errors import HdcateWarning, InfluenceWarning, ThinDataWarning, message_of, warn
from hdcate._estimands.base import Estimand
from hdcate._estimands.everyone import Everyone
from hdcate._estimands.two_arms import ARMS
from hdcate._limits import Limits, refuse_unsupported
from hdcate._messages import given, option
from hdcate._results.averages import averages_table, contrasts_of_stack, effects_of_stack, table_of
from hdcate._results.bands import band, grid_table
from hdcate._results.calibration import calibration_warnings
from hdcate._results.confounding import robustness_value_of
from hdcate._results.influential import influence_warnings, pool_warnings
from hdcate._results.intervals import estimate_at, of_difference
from hdcate._results.parts import placebo_p_value
from hdcate._results.scored import Scored
from hdcate._results.state import CurveState, Facts, Quantity, curve_state
from hdcate._second_stage.blocks import blocks_of
from hdcate._second_stage.curve import Smoothed, local_effect, smooth_curve
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.options import Request
from hdcate._second_stage.overall import overall
from hdcate._second_stage.plan import Plan, make_plan
from hdcate._second_stage.stacks import grid_of_part, grid_of_stack
from hdcate._second_stage.support import describe_points, thinness_warnings
from hdcate._second_stage.transforms import EFFECT

_POOLED_ROWS = Limits(
    f"{{}} needs the rows, which {given('keep_rows', False)} does not keep.",
    dict.fromkeys(
        ("The bandwidth 'plug-in'", "The bandwidth 'cv'", "jitter", "method"), "Leave it out."
    ),
)
_FEW_CLUSTERS = 10
_UNLIKELY = 0.05  # a row's chance of its own arm, over that arm's share
_NOTABLE_SHORTFALL = 0.03
# A local quadratic's noise turns this much faster than a line's: the ratio of their √(∫K′²/∫K²).
_QUADRATIC_ROUGHNESS = (55 / 27) ** 0.5
# Below this the Gumbel value rises again, and a longer grid's band holds on a shorter one.
_SHORTEST_SPAN = 55.0


@dataclass(frozen=True)
class Analysis:
    scored: Scored
    plan: Plan  # on the grid points that were kept
    planned: Floats | None = None  # all of them

    @property
    def request(self) -> Request:
        """As `analyse` took it, for the user's own by columns."""
        request = self.plan.request
        return (
            replace(request, grid=grid_of_part(request.grid))
            if self.scored.rows.copies
            else request
        )


def analyse(
    scored: Scored, request: Request, raised: Collection[str] = ()
) -> tuple[CurveState, Facts, Analysis]:
    rows = scored.rows
    used = {"cluster": rows.clusters, "weights": rows.weights, "repeats": scored.by_split}
    features = {name: value is not None for name, value in used.items()}
    rule = {
        f"The bandwidth {request.smoothing.bandwidth!r}": True,
        "jitter": request.smoothing.jitter is not None,
    }
    refuse_unsupported(
        [None if rows.counts is None else _POOLED_ROWS], rule | {"method": request.smoother.by_fold}
    )
    features["estimand"] = not isinstance(scored.estimand, Everyone)
    refuse_unsupported([request.smoother.limits], features)
    if rows.copies:
        request = replace(request, grid=grid_of_stack(request.grid, rows.copies))
    plan = make_plan(rows, request)
    return conclude(scored, plan, smooth_curve(rows, plan, rows.effect), raised)


def analyse_part(
    scored: Scored, joint: Analysis, part: int, raised: Collection[str]
) -> tuple[CurveState, Facts, Analysis]:
    """One curve of a stack, with the stack's bandwidth and grid."""
    whole = joint.plan if joint.planned is None else joint.plan.at(joint.planned, explicit=False)
    plan = whole.of_part(part)
    return conclude(scored, plan, smooth_curve(scored.rows, plan, scored.rows.effect), raised)


def conclude(
    scored: Scored, plan: Plan, smoothed: Smoothed, raised: Collection[str] = ()
) -> tuple[CurveState, Facts, Analysis]:
    """Raises the warnings of both stages. Those already `raised` are only recorded."""
    rows, estimates, smoothing = scored.rows, smoothed.estimates, plan.smoothing
    analysis = Analysis(scored, plan.at(estimates.points, explicit=False), plan.points)
    mean, (influence,) = overall(rows, [rows.effect], plan.smoother.by_fold)
    warnings = [
        *scored.warnings,
        *scored.not_adjusted_for([axis.name for axis in scored.own_axes]),
        *_cluster_warnings(scored),
        *_influence_warnings(scored, influence, mean.se[0]),
        *_fold_warnings(rows, plan),
        *calibration_warnings(scored, plan, estimates),
        *plan.warnings,
        *smoothed.warnings,
        *thinness_warnings(rows, plan, estimates, smoothed.support),
    ]
    state = curve_state(
        rows.axes,
        estimates,
        effect_quantity(scored, plan),
        smoothing.seed,
        smoothing.n_boot,
        span=_gumbel_span(analysis.plan),
        planned=plan.points,
        matched=plan.matched,
    )
    if plan.is_adaptive:
        blocks = blocks_of(rows, plan.x, estimates.points, plan.bandwidth == 0)
        state = replace(state, blocks=blocks)
    warnings += [*_unbounded_warnings(state, scored.estimand), *uninformative_warnings(state)]
    for warning in warnings:
        if str(warning) not in map(str, raised):
            warn(warning)
    state = replace(state, warnings=tuple(map(message_of, warnings)))
    tables = {**scored.tables, "support": _support_table(rows, smoothed)}
    split_spread = None
    if scored.by_split is not None:
        by_split = (
            replace(rows, scores={name: one[split] for name, one in scored.by_split.items()})
            for split in range(len(scored.by_split[EFFECT]))
        )
        spread = np.std([local_effect(one, analysis.plan) for one in by_split], axis=0, ddof=1)
        tables["splits"] = grid_table(
            rows.axes, estimates.points, split_sd=spread, split_sd_in_se=spread / estimates.se
        )
        split_spread = float((spread / estimates.se).max())
    if not rows.axes and ARMS[0] in rows.scores:
        tables["averages"] = averages_table(rows, scored.outcome_values)
    whole = estimate_at(
        mean, 0, scored.estimand.overall_name + scored.about, state.quantity.possible
    )
    if rows.copies:
        against = getattr(scored.estimand, "reference", None)
        effects = effects_of_stack(rows, f"Average effect of {{}} against {against}")
        whole, *others = effects
        tables |= {"averages": table_of(others), "contrasts": contrasts_of_stack(rows, effects)}
    continuous = [not axis.is_group for axis in rows.axes]
    facts = Facts(
        settings=replace(scored.settings, smoothing=smoothing),
        overall=whole,
        n_rows=rows.n_rows,
        bandwidth=tuple(plan.chosen_bandwidth[continuous].tolist()),
        by_means=tuple((plan.bandwidth[continuous] == 0).tolist()),
        n_treated=scored.n_treated,
        n_clusters=None if scored.cluster_labels is None else len(scored.cluster_labels),
        n_terms=scored.n_terms,
        clipped_share=scored.clipped_share,
        split_spread=split_spread,
        tables=tables,
        notes=scored.notes,
        robustness_value=robustness_value_of(scored),
        placebo_p_value=placebo_p_value(rows),
    )
    return state, facts, analysis


def effect_quantity(scored: Scored, plan: Plan) -> Quantity:
    scoring = scored.settings.scoring
    of = "" if scoring is None else f" of {scoring.treatment} on {scoring.outcome}"
    return Quantity(
        "effect",
        f"Effect{of}{scored.estimand.among}{scored.about}",
        possible=of_difference(possible_means(scored, plan)),
    )


def possible_means(scored: Scored, plan: Plan) -> tuple[float, float] | None:
    """The range of a mean outcome. A published method is followed to the letter."""
    return scored.outcome_values if plan.smoothing.method == "pooled" else None


def uninformative_warnings(state: CurveState) -> list[HdcateWarning]:
    if state.quantity.possible is None:
        return []
    low, high = state.quantity.possible
    table = band(state, 0.95, "two-sided", "uniform")
    empty = ((table["lower"] <= low) & (table["upper"] >= high)).to_numpy()
    if not empty.any():
        return []
    return [
        ThinDataWarning(
            f"The data say nothing about the {state.quantity.noun} at "
            f"{describe_points(state.axes, state.estimates.points, empty)}: the 95% band holds "
            f"every possible value, from {low:g} to {high:g}. Ignore the estimate there."
        )
    ]


def _unbounded_warnings(state: CurveState, estimand: Estimand) -> list[HdcateWarning]:
    found = state.estimates
    if found.denominator is None:
        return []
    unbounded = np.isinf(band(state, 0.95, "two-sided", "uniform")["upper"].to_numpy())
    if not unbounded.any():
        return []
    where = (
        f"at {describe_points(state.axes, found.points, unbounded)}" if state.axes else "overall"
    )
    return [
        ThinDataWarning(
            f"The 95% band is unbounded {where}: {estimand.weakness} there, so the data rule out "
            "no large effect. Ignore the estimate and its standard error there."
        )
    ]


def _gumbel_span(plan: Plan) -> float | None:
    kernel = plan.kernel
    if plan.matched != (False,) or kernel.epanechnikov:
        return None
    span = float(np.ptp(plan.points) / kernel.bandwidth[0])
    return span if kernel.degree < 2 else max(_QUADRATIC_ROUGHNESS * span, _SHORTEST_SPAN)


def _influence_warnings(scored: Scored, influence: Floats, se: float) -> list[InfluenceWarning]:
    if scored.rows.counts is not None:
        return pool_warnings(influence)
    treated, propensity, unlikely = scored.treated, scored.propensity, None
    if treated is not None and propensity is not None and scored.rows.clusters is None:
        share = treated.mean()
        odds = np.where(treated, propensity / share, (1 - propensity) / (1 - share))
        unlikely = odds < _UNLIKELY
    found = influence_warnings(influence, scored.index, scored.cluster_labels, se, unlikely)
    if found or scored.cluster_labels is None:
        return found
    # Among a few clusters, one extreme row may not stand out.
    rows = replace(scored.rows, clusters=None)
    mean, (by_row,) = overall(rows, [rows.effect])
    return influence_warnings(by_row, scored.index, None, max(se, mean.se[0]))


def _cluster_warnings(scored: Scored) -> list[HdcateWarning]:
    if scored.cluster_labels is None or len(scored.cluster_labels) >= _FEW_CLUSTERS:
        return []
    return [
        ThinDataWarning(
            f"There are only {len(scored.cluster_labels)} clusters. With fewer than "
            f"{_FEW_CLUSTERS}, the band's level is approximate."
        )
    ]


def _fold_warnings(rows: Observations, plan: Plan) -> list[HdcateWarning]:
    if not plan.smoother.by_fold or rows.folds is None:
        return []
    sizes = np.bincount(rows.folds)
    shortfall = 1 - float(sizes.mean() * (1 / sizes).mean()) ** -0.5
    if shortfall < _NOTABLE_SHORTFALL:
        return []
    return [
        HdcateWarning(
            f"The folds have from {sizes.min():,} to {sizes.max():,} rows. The paper's formulas "
            f"assume equal ones, so the standard errors are about {shortfall:.0%} too small. Use "
            f"{option('method', 'pooled')}."
        )
    ]


def _support_table(rows: Observations, smoothed: Smoothed) -> pd.DataFrame:
    support = smoothed.support
    arms = [f"{name}_" for name in support.names] or [""]
    columns = {f"effective_{arm}rows": support.rows[:, a] for a, arm in enumerate(arms)}
    if support.events is not None:
        columns |= {f"effective_{arm}events": support.events[:, a] for a, arm in enumerate(arms)}
    return grid_table(rows.axes, smoothed.estimates.points, **columns, dof=smoothed.estimates.dof)
