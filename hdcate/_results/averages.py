"""Overall effects, their contrasts, and each arm's overall mean."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hdcate._arrays import Ints
from hdcate._estimands.two_arms import ARMS
from hdcate._input.axes import ARM, Axis
from hdcate._results.intervals import Estimate, estimate_at, of_difference, ratio_of
from hdcate._results.locate import differences
from hdcate._results.parts import in_part
from hdcate._results.record import Scored
from hdcate._second_stage.draws import gaussian_draws, step_down
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.overall import overall
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.transforms import LogRatio
from hdcate._settings import Smoothing

# Past a factor of 1,000 each way, a ratio says only that a mean may be zero.
WIDEST_LOG_MARGIN = float(np.log(1000))


def ratio_noun(rows: Observations) -> str:
    return "risk ratio" if rows.events and rows.events.two_valued else "ratio of mean outcomes"


def arm_means(rows: Observations) -> list[Estimate]:
    """If untreated, and if treated."""
    means, _ = overall([rows], [rows.mean_of(arm) for arm in ARMS])
    return [
        estimate_at(means, k, f"Mean if {arm}", rows.outcome_values) for k, arm in enumerate(ARMS)
    ]


def overall_ratio(rows: Observations) -> Estimate | None:
    """None unless both means are clearly positive."""
    if min(mean.estimate for mean in arm_means(rows)) <= rows.resolution:
        return None
    logs, _ = overall([rows], [LogRatio(*reversed(ARMS))])
    log = estimate_at(logs, 0, ratio_noun(rows).capitalize())
    return ratio_of(log) if log.interval()[1] - log.estimate <= WIDEST_LOG_MARGIN else None


def averages_table(rows: Observations) -> pd.DataFrame:
    """With 95% intervals. Only a binary outcome gets the ratio."""
    ratio = overall_ratio(rows) if ratio_noun(rows) == "risk ratio" else None
    return table_of(filter(None, [*arm_means(rows), ratio])).drop(columns="p_value")


def event_counts(rows: Observations, groups: Ints, count: int) -> pd.DataFrame:
    """Each group's rows in each arm, and the events of a 0/1 outcome."""
    assert rows.arms is not None
    kinds = {"rows": rows.arms.members}
    if rows.events is not None and rows.outcome_values == (0, 1):
        kinds["events"] = rows.arms.members & rows.events.event
    return pd.DataFrame(
        {
            f"{arm}_{kind}": np.bincount(groups[members], minlength=count)
            for kind, by_arm in kinds.items()
            for arm, members in zip(ARMS, by_arm, strict=True)
        }
    )


def risks_table(curves: Sequence[Observations]) -> pd.DataFrame | None:
    """For each curve of a 0/1 outcome: its place, and each arm's counts and estimated risk."""
    records = [
        {"curve": k}
        | event_counts(rows, np.zeros(len(rows), dtype=int), 1).iloc[0].to_dict()
        | {f"{arm}_risk": mean.estimate for arm, mean in zip(ARMS, arm_means(rows), strict=True)}
        for k, rows in enumerate(curves)
        if rows.outcome_values == (0, 1) and ARMS[0] in rows.scores and rows.counts is None
    ]
    return pd.DataFrame(records) if records else None


def overall_effects(
    scored: Scored, means: Estimates, possible: tuple[float, float] | None, smoothing: Smoothing
) -> tuple[Estimate, ...]:
    """Of each shown curve. Several get step-down adjusted p-values."""
    table, name, effects = scored.table, scored.estimand.overall_name, []
    for k, key in enumerate(table.keys):
        parts = list(map(partial(in_part, scored), table.shown_labels, key))
        joint = " of " if [axis.name for axis in table.shown_labels] == [ARM] else ", "
        what = name + (joint + ", ".join(parts)) * bool(parts) + scored.about
        effect = estimate_at(means, k, what, of_difference(possible))
        effects.append(replace(effect, part=", ".join(parts)))
    if len(effects) == 1:
        return tuple(effects)
    p_values = np.array([effect.p_value for effect in effects])
    draws = gaussian_draws(means.covariance, smoothing.seed, smoothing.n_boot) / means.se
    adjusted = step_down(-ndtri(p_values / 2), np.abs(draws).T).clip(p_values)
    pairs = zip(effects, adjusted.tolist(), strict=True)
    return tuple(replace(effect, adjusted_p_value=p_value) for effect, p_value in pairs)


def contrasts_of_arms(arms: Axis, means: Estimates) -> pd.DataFrame:
    """Between each two overall effects, with Bonferroni's p-values. The clearest first."""
    first, second = np.triu_indices(len(means), 1)
    gaps = means.combined(differences(second, first, len(means)), np.zeros((len(first), 0)))
    contrasts = [
        estimate_at(gaps, k, f"{arms.show(later)} minus {arms.show(earlier)}")
        for k, (earlier, later) in enumerate(zip(first.tolist(), second.tolist(), strict=True))
    ]
    contrasts.sort(key=lambda gap: gap.p_value)
    p_values = [min(len(contrasts) * gap.p_value, 1) for gap in contrasts]
    return table_of(contrasts).assign(p_value=p_values)


def table_of(estimates: Iterable[Estimate], level: float = 0.95) -> pd.DataFrame:
    rows = [(e.what, e.estimate, e.se, *e.interval(level), e.p_value) for e in estimates]
    return pd.DataFrame(rows, columns=["term", "estimate", "se", "lower", "upper", "p_value"])
