"""Each arm's overall mean, and their ratio."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from hdcate._estimands.two_arms import ARMS
from hdcate._results.intervals import Estimate, estimate_at
from hdcate._results.locate import differences
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.overall import overall
from hdcate._second_stage.stacks import unstacked
from hdcate._second_stage.transforms import LogRatio, Mean

# Past a factor of 1,000 each way, a ratio says only that a mean may be zero.
WIDEST_LOG_MARGIN = float(np.log(1000))


def ratio_noun(rows: Observations) -> str:
    return "risk ratio" if rows.events and rows.events.two_valued else "ratio of mean outcomes"


def averages_table(rows: Observations, possible: tuple[float, float] | None) -> pd.DataFrame:
    """With 95% intervals. Only a binary outcome gets the ratio."""
    found, _ = overall(rows, [rows.mean_of(arm) for arm in ARMS])
    table = table_of(
        estimate_at(found, k, f"Mean if {arm}", possible) for k, arm in enumerate(ARMS)
    )
    if ratio_noun(rows) == "risk ratio" and found.estimate.min() > rows.resolution:
        log = estimate_at(overall(rows, [LogRatio(*reversed(ARMS))])[0], 0, "Risk ratio")
        if log.interval()[1] - log.estimate <= WIDEST_LOG_MARGIN:
            ratio, lower, upper = np.exp([log.estimate, *log.interval()])
            table.loc[len(table)] = [log.what, ratio, ratio * log.se, lower, upper]
    return table


def effects_of_stack(rows: Observations, what: str) -> list[Estimate]:
    """The overall effect for each curve. `what` has {} for its group."""
    parts = (unstacked(rows, k) for k in range(rows.copies))
    return [
        estimate_at(overall(part, [part.effect])[0], 0, what.replace("{}", rows.axes[0].show(k)))
        for k, part in enumerate(parts)
    ]


def contrasts_of_stack(rows: Observations, effects: list[Estimate]) -> pd.DataFrame:
    """Between each two curves' overall effects, with Bonferroni's p-values. The clearest first."""
    parts, name = [unstacked(rows, k) for k in range(rows.copies)], rows.axes[0].show
    scores = {str(k): part.response for k, part in enumerate(parts)}
    each, _ = overall(replace(parts[0], scores=scores, arms=None), list(map(Mean, scores)))
    dof = np.array([effect.dof for effect in effects])
    first, second = np.triu_indices(len(parts), 1)
    weights = differences(second, first, len(parts))
    gaps = replace(each, dof=dof).combined(weights, np.zeros((len(weights), 0)))
    found = [
        estimate_at(gaps, k, f"{name(later)} minus {name(earlier)}")
        for k, (earlier, later) in enumerate(zip(first.tolist(), second.tolist(), strict=True))
    ]
    found.sort(key=lambda one: one.p_value)
    return table_of(found).assign(p_value=[min(len(found) * one.p_value, 1) for one in found])


def table_of(estimates: Iterable[Estimate]) -> pd.DataFrame:
    records = [(one.what, one.estimate, one.se, *one.interval()) for one in estimates]
    return pd.DataFrame(records, columns=["term", "estimate", "se", "lower", "upper"])
