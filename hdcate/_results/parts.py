"""Some of a table's curves: those of one arm, one outcome, or one time since adoption."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import pinvh
from scipy.special import chdtrc

from hdcate._errors import InputError, counted, listing
from hdcate._estimands.everyone import Everyone
from hdcate._input.axes import ARM, COHORT, OUTCOME, SINCE, Axis, require_room
from hdcate._messages import named, option
from hdcate._options import whole_number
from hdcate._results.intervals import on_normal_scale
from hdcate._results.record import Scored
from hdcate._second_stage.overall import overall
from hdcate._second_stage.scores import Observations, ScoreTable
from hdcate._second_stage.transforms import EFFECT, Mean

_NEEDS = {
    ARM: f"a fit of several arms, from {option('estimand', 'arms')}",
    OUTCOME: f"a fit of several outcomes, from a list as {named('outcome')}",
    SINCE: f"the whole fit of a panel, from {option('estimand', 'did')}",
    COHORT: f"the whole fit of a panel, from {option('estimand', 'did')} in version 0.4 or later",
}


def base_period(scored: Scored) -> int:
    """The time since adoption that comparisons start from. Those before it are placebos."""
    return -1 - getattr(scored.estimand, "anticipation", 0)


def in_part(scored: Scored, axis: Axis, code: float) -> str:
    """One label of a curve, in words."""
    if axis.name == ARM:
        return f"{axis.show(code)} against {scored.reference}"
    if axis.name != SINCE:
        return axis.show(code)
    k = axis.levels[int(code)]
    when = f"{counted(abs(k), 'period')} {'after' if k > 0 else 'before'}" if k else "at"
    return f"{when} adoption" + " (a placebo)" * (k < base_period(scored))


def part_of(scored: Scored, name: str, level: Any) -> tuple[Scored, int]:
    """The curves with one label, as a fit of their own. Also the label's code."""
    axis = label_axis_of(scored, name, f"{name}()")
    if name == SINCE:
        _require_time(scored, axis, whole_number("periods", level, -(10**6)))
    code = int(axis.encode([level], f"{name}()")[0])
    table, scoring = scored.table.part(name, code), scored.scoring
    changes: dict[str, Any] = {"about": f"{scored.about}, {in_part(scored, axis, code)}"}
    if name == OUTCOME:
        scoring, changes = replace(scoring, outcomes=(axis.levels[code],)), {}
    elif name == ARM:
        scoring = replace(
            scoring, treated=axis.show(code), estimand=Everyone.name, estimand_options=None
        )
        changes["n_treated"] = int(np.count_nonzero(table.curves[0].treated))  # type: ignore[arg-type]
    settings = replace(scored.settings, scoring=scoring)
    return scored.with_table(table, settings=settings, **changes), code


def only_curve(scored: Scored, method: str) -> Observations:
    for axis in (table := scored.rows_for(method).table).shown_labels:
        raise InputError(
            f"{method} takes one curve at a time. Choose one with {axis.name}() first."
        )
    return table.shown[0]


def placebos(scored: Scored) -> Scored:
    """All the times before treatment, under one band."""
    table = _before_adoption(scored, label_axis_of(scored, SINCE, "placebo()"))
    if not table.curves:
        raise InputError(
            "A placebo needs two periods before some unit's treatment. Add earlier ones."
        )
    require_room(table.shown_labels, table.axes)
    return scored.with_table(table, about=f"{scored.about}, before adoption (placebos)")


def placebo_p_value(scored: Scored) -> float | None:
    """Wald's test that every overall effect before treatment is zero."""
    axis = (table := scored.table).label_axis(SINCE)
    if axis is None or axis in table.shown_labels:
        return None
    if not (before := _before_adoption(scored, axis)).curves:
        return None
    means, _ = overall(before.shown, [Mean(EFFECT)])
    correlation = means.covariance / np.outer(means.se, means.se)
    inverse, rank = pinvh(correlation, rtol=1e-9, return_rank=True)
    t = on_normal_scale(means.estimate / means.se, means.dof)
    return float(chdtrc(rank, t @ inverse @ t))


def label_axis_of(scored: Scored, name: str, method: str) -> Axis:
    if (axis := scored.rows_for(method).table.label_axis(name)) is None:
        raise InputError(f"{method} needs {_NEEDS[name]}.")
    return axis


def _before_adoption(scored: Scored, since: Axis) -> ScoreTable:
    base = base_period(scored)
    return scored.table.over(SINCE, [code for code, k in enumerate(since.levels) if k < base])


def _require_time(scored: Scored, since: Axis, k: int) -> None:
    table, is_base = scored.table, k == base_period(scored)
    times = sorted({since.levels[c.label[SINCE]] for c in table.curves if SINCE in c.label})
    if k not in times:
        reason = "is the base of every comparison" if is_base else "has no comparison in this panel"
        raise InputError(f"Period {k} since treatment {reason}. Choose from {listing(times, 20)}.")
