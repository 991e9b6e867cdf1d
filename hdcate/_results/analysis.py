"""From a table of scores to the whole record: the curve, the overall effects and the warnings."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import HdcateWarning, InfluenceWarning, ThinDataWarning, message_of, warn
from hdcate._estimands.base import Estimand
from hdcate._estimands.everyone import Everyone
from hdcate._estimands.two_arms import ARMS
from hdcate._frames import Tables, Unbuilt
from hdcate._input.axes import ARM, OUTCOME
from hdcate._input.sample import SEVERAL_OUTCOMES
from hdcate._input.sampling import totals
from hdcate._input.survey import TWO_WAY
from hdcate._limits import Limits, refuse_unsupported
from hdcate._messages import given, option
from hdcate._results.averages import averages_table, contrasts_of_arms, overall_effects, risks_table
from hdcate._results.bands import band, grid_table
from hdcate._results.calibration import calibration_warnings
from hdcate._results.confounding import robustness_value_of
from hdcate._results.further_columns import not_adjusted_for
from hdcate._results.influential import influence_warnings, pool_warnings
from hdcate._results.intervals import Estimate, of_difference
from hdcate._results.parts import part_of, placebo_p_value
from hdcate._results.record import CURVE_TABLES, Record, Rows, Scored
from hdcate._results.state import EACH_OUTCOME, CurveState, Quantity, suprema_of
from hdcate._second_stage.blocks import blocks_of
from hdcate._second_stage.curve import Smoothed, local_effect, smooth_curves
from hdcate._second_stage.draws import standard_normals
from hdcate._second_stage.options import Request
from hdcate._second_stage.overall import overall
from hdcate._second_stage.plan import Plan, make_plan
from hdcate._second_stage.scores import Observations, ScoreTable, Units, fields_of
from hdcate._second_stage.support import describe_points, thinness_warnings
from hdcate._second_stage.transforms import EFFECT
from hdcate._threads import second_thread

_POOLED_ROWS = Limits(
    f"{{}} needs the rows, which {given('keep_rows', False)} does not keep.",
    dict.fromkeys(
        ("The bandwidth 'plug-in'", "The bandwidth 'cv'", "jitter", "method"), "Leave it out."
    ),
)
_POINTS_OF_A_SMALL_FIT, _ROWS_OF_A_SMALL_FIT = range(50, 500), 100_000
_FEW_CLUSTERS = 10
_UNLIKELY = 0.05  # a row's propensity of its own arm, over that arm's share
_NOTABLE_SHORTFALL = 0.03
# A local quadratic's noise turns this much faster than a line's: the ratio of their √(∫K′²/∫K²).
_QUADRATIC_ROUGHNESS = (55 / 27) ** 0.5
# Below this the Gumbel value rises again, and a longer grid's band holds on a shorter one.
_SHORTEST_SPAN = 55.0


def analyse(scored: Scored, request: Request, raised: Collection[str] = ()) -> Record:
    table, smoothing = scored.table, request.smoothing
    used = {
        "cluster": table.clusters is not None,
        "weights": table.weights is not None,
        "strata": table.sampling.strata is not None,
        TWO_WAY: table.sampling.second_clusters is not None,
        SEVERAL_OUTCOMES: table.label_axis(OUTCOME) is not None,
        "repeats": table.curves[0].by_split is not None,
        "estimand": scored.estimand.name != Everyone.name,
        f"The bandwidth {smoothing.bandwidth!r}": True,
        "jitter": smoothing.jitter is not None,
        "method": request.smoother.by_fold,
    }
    refuse_unsupported([None if table.counts is None else _POOLED_ROWS, *request.limits], used)
    plan = make_plan(table, request)
    return conclude(scored, plan, raised)


def analyse_part(record: Record, name: str, level: Any) -> Record:
    """The curves with one label. If the band covered them, they keep its bandwidth and grid."""
    scored, code = part_of(record, name, level)
    labels, state = [axis.name for axis in record.table.shown_labels], record.curve
    if name not in labels:
        return analyse(scored, record.request, state.warnings)
    planned, j = np.asarray(state.planned), labels.index(name)
    plan = record.plan.at(np.delete(planned[planned[:, j] == code], j, axis=1))
    return conclude(scored, plan, state.warnings)


def conclude(
    scored: Scored, plan: Plan, raised: Collection[str] = (), smoothed: Smoothed | None = None
) -> Record:
    """Raises the warnings of both stages. Those already `raised` are only recorded."""
    rows, smoothing, scoring = scored.rows_for("This"), plan.smoothing, scored.settings.scoring
    table, curves, seed, n_boot = rows.table, rows.table.shown, smoothing.seed, smoothing.n_boot
    is_gaussian = smoothing.multiplier == "normal" and not plan.smoother.by_fold
    # A small fit leaves a thread idle, and its draws hardly need the interpreter.
    is_small = len(plan.points) in _POINTS_OF_A_SMALL_FIT and len(table) <= _ROWS_OF_A_SMALL_FIT
    with second_thread(is_gaussian and is_small) as later:
        normals = later(partial(standard_normals, seed, n_boot * len(plan.points)))
        smoothed = smoothed or smooth_curves(table, plan)
        estimates, kept = smoothed.estimates, plan.at(smoothed.estimates.points)
        suprema = later(partial(suprema_of, estimates, seed, n_boot, normals))
        means, influence = overall(curves, [curves[0].effect], plan.smoother.by_fold)
        blocks = blocks_of(table, kept) if plan.is_adaptive else None
        effects = overall_effects(scored, means, possible_means(table, plan), smoothing)
        warnings = [
            *(warning for curve in curves for warning in curve.warnings),
            *not_adjusted_for(scored, [axis.name for axis in table.axes]),
            *_cluster_warnings(table),
            *_influence_warnings(rows, influence, effects, scoring.clip if scoring else 0),
            *_fold_warnings(table, plan),
            *(
                w
                for k in range(len(curves))
                for w in calibration_warnings(scored, k, kept, estimates)
            ),
            *plan.warnings,
            *smoothed.warnings,
            *thinness_warnings(table, plan, estimates, smoothed.support),
        ]
        state = CurveState(
            table.grid_axes,
            estimates,
            effect_quantity(scored, plan),
            seed,
            suprema(),
            span=_gumbel_span(kept),
            planned=plan.points,
            matched=plan.matched,
            blocks=blocks,
        )
    warnings += [*_unbounded_warnings(state, scored.estimand), *uninformative_warnings(state)]
    distinct = {str(warning): warning for warning in warnings}
    warn(*(warning for text, warning in distinct.items() if text not in raised))
    support = {"support": _support_table(table, smoothed)}
    tables = Tables(Tables(scored.tables).without(CURVE_TABLES), support)
    spread = _split_spread(table, kept)
    if spread is not None:
        columns = {"split_sd": spread, "split_sd_in_se": spread / estimates.se}
        tables["splits"] = grid_table(state.axes, estimates.points, **columns)
    if not state.axes and ARMS[0] in curves[0].scores:
        tables["averages"] = averages_table(curves[0])
    if not plan.smoother.by_fold and (risks := risks_table(curves)) is not None:
        tables["risks"] = risks
    if [axis.name for axis in table.shown_labels] == [ARM]:
        tables["contrasts"] = contrasts_of_arms(table.shown_labels[0], means)
    continuous, strata = [not axis.is_group for axis in table.axes], table.sampling.strata
    updated: dict[str, Any] = {
        "settings": replace(scored.settings, smoothing=smoothing),
        "rows": replace(rows, jittered=None if smoothing.jitter is None else plan.x),
        "tables": tables,
    }
    return Record(
        **fields_of(scored, Scored) | updated,
        curve=replace(state, warnings=tuple(map(message_of, distinct.values()))),
        effects=effects,
        n_rows=table.n_rows,
        grid=plan.grid,
        bandwidth=tuple(plan.chosen_bandwidth[continuous].tolist()),
        by_means=tuple((plan.bandwidth[continuous] == 0).tolist()),
        n_clusters=table.sampling.n_clusters,
        n_strata=None if strata is None else len(np.unique(strata)),
        notes=tuple(dict.fromkeys(note for curve in curves for note in curve.notes)),
        split_spread=None if spread is None else float((spread / estimates.se).max()),
        robustness_value=robustness_value_of(scored),
        placebo_p_value=placebo_p_value(scored),
    )


def effect_quantity(scored: Scored, plan: Plan) -> Quantity:
    scoring, outcome = scored.settings.scoring, outcome_of(scored)
    phrases = [("Effect", "")]
    phrases += [] if scoring is None else [(" of ", str(scoring.treatment))]
    if scoring is not None:
        phrases += [(" on ", outcome) if outcome else EACH_OUTCOME]
    phrases += [(scored.estimand.among, ""), (scored.about, "")]
    possible = of_difference(possible_means(scored.table, plan))
    return Quantity("effect", tuple(phrases), possible=possible, outcome=outcome)


def outcome_of(scored: Scored) -> str:
    """Its name, if there is just one."""
    scoring = scored.settings.scoring
    return str(scoring.outcomes[0]) if scoring and len(scoring.outcomes) == 1 else ""


def possible_means(table: ScoreTable, plan: Plan) -> tuple[float, float] | None:
    """The range of every curve's mean outcome. A published method is followed to the letter."""
    ranges = {curve.outcome_values for curve in table.shown}
    return ranges.pop() if len(ranges) == 1 and plan.smoothing.method == "pooled" else None


def _split_spread(table: ScoreTable, plan: Plan) -> Floats | None:
    if (by_split := table.curves[0].by_split) is None:
        return None

    def of_split(k: int, rows: Observations) -> Observations:
        return replace(rows, scores={name: each[k] for name, each in (rows.by_split or {}).items()})

    splits = (table.mapped(partial(of_split, k)) for k in range(len(by_split[EFFECT])))
    return np.std([local_effect(split, plan) for split in splits], axis=0, ddof=1)


def uninformative_warnings(state: CurveState) -> Iterator[HdcateWarning]:
    if state.quantity.possible is None:
        return
    (low, high), table = state.quantity.possible, band(state)
    if (empty := ((table["lower"] <= low) & (table["upper"] >= high)).to_numpy()).any():
        yield ThinDataWarning(
            f"The data say nothing about the {state.quantity.noun} at "
            f"{describe_points(state.axes, state.estimates.points, empty)}: the 95% band holds "
            f"every possible value, from {low:g} to {high:g}. Ignore the estimate there."
        )


def _unbounded_warnings(state: CurveState, estimand: Estimand) -> Iterator[HdcateWarning]:
    if state.estimates.denominator is None:
        return
    if (unbounded := np.isinf(band(state)["upper"].to_numpy())).any():
        where = f"at {describe_points(state.axes, state.estimates.points, unbounded)}"
        yield ThinDataWarning(
            f"The 95% band is unbounded {where if state.axes else 'overall'}: {estimand.weakness} "
            "there, so the data rule out no large effect. Ignore the estimate and its standard "
            "error there."
        )


def _gumbel_span(plan: Plan) -> float | None:
    kernel = plan.kernel
    if plan.matched != (False,) or kernel.epanechnikov:
        return None
    span = float(np.ptp(plan.points) / kernel.bandwidth[0])
    return span if kernel.degree < 2 else max(_QUADRATIC_ROUGHNESS * span, _SHORTEST_SPAN)


def _influence_warnings(
    rows: Rows, influence: Floats, effects: Sequence[Estimate], clip: float
) -> Iterator[InfluenceWarning]:
    for curve, by_row, effect in zip(rows.table.shown, influence, effects, strict=True):
        by_unit, treated, unlikely = totals(by_row, curve.clusters), curve.treated, None
        if curve.counts is not None:
            yield from pool_warnings(by_unit)
            continue
        if treated is not None and curve.propensity is not None and curve.clusters is None:
            own = np.where(treated, curve.propensity, 1 - curve.propensity)
            share = np.count_nonzero(treated) / len(treated)
            is_clipped = abs(own - clip) <= 1e-8 + 1e-5 * clip
            unlikely = (own < _UNLIKELY * np.where(treated, share, 1 - share)) | is_clipped
        single = ("row", rows.index) if rows.unit_labels is None else ("unit", rows.unit_labels)
        units = single if (ids := rows.cluster_labels) is None else ("cluster", ids)
        warnings = [*influence_warnings(by_unit, *units, effect, unlikely)]
        if not warnings and curve.clusters is not None:
            # Among a few clusters, one extreme row may not stand out.
            yield from influence_warnings(by_row, *single, effect)
        yield from warnings


def _cluster_warnings(table: ScoreTable) -> Iterator[HdcateWarning]:
    if (fewest := min(table.sampling.n_clusters, default=_FEW_CLUSTERS)) < _FEW_CLUSTERS:
        yield ThinDataWarning(
            f"There are only {fewest} clusters. With fewer than {_FEW_CLUSTERS}, the band's level "
            "is approximate."
        )


def _fold_warnings(rows: Units, plan: Plan) -> Iterator[HdcateWarning]:
    if not plan.smoother.by_fold or rows.folds is None:
        return
    sizes = np.bincount(rows.folds)
    shortfall = 1 - float(sizes.mean() * (1 / sizes).mean()) ** -0.5
    if shortfall >= _NOTABLE_SHORTFALL:
        yield HdcateWarning(
            f"The folds have from {sizes.min():,} to {sizes.max():,} rows. The paper's formulas "
            f"assume equal ones, so the standard errors are about {shortfall:.0%} too small. Use "
            f"{option('method', 'pooled')}."
        )


def _support_table(table: ScoreTable, smoothed: Smoothed) -> Unbuilt:
    support = smoothed.support
    arms = [f"{name}_" for name in support.names] or [""]
    columns = {f"effective_{arm}rows": support.rows[:, a] for a, arm in enumerate(arms)}
    if support.events is not None:
        columns |= {f"effective_{arm}events": support.events[:, a] for a, arm in enumerate(arms)}
    estimates = smoothed.estimates
    return partial(grid_table, table.grid_axes, estimates.points, **columns, dof=estimates.dof)
