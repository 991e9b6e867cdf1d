"""One curve of a design that has several: an arm's, or that of one time since treatment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import pinvh
from scipy.special import chdtrc

from hdcate._arrays import Floats
from hdcate._errors import InputError, counted, listing
from hdcate._estimands.arms import Arms
from hdcate._estimands.everyone import Everyone
from hdcate._input.axes import MOST_AXES, Axis
from hdcate._messages import option
from hdcate._options import whole_number
from hdcate._results.intervals import on_normal_scale
from hdcate._results.scored import Scored
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.overall import overall
from hdcate._second_stage.stacks import stacked, unstacked
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT, Mean, part_name, parts_of


def one_arm(scored: Scored, arm: Any) -> tuple[Scored, int]:
    """With its place in the stack."""
    scoring = scored.settings.scoring
    if not isinstance(estimand := scored.estimand, Arms) or scoring is None:
        raise InputError(f"arm() needs a fit of several arms, from {option('estimand', 'arms')}.")
    axis = scored.rows.axes[0]
    code = int(axis.encode([arm], "arm()")[0])
    own, label = scored.rows.x[0] == code, axis.show(code)
    assert scored.treated is not None
    clusters = None if scored.cluster_labels is None else np.asarray(scored.rows.clusters)[own]
    scoring = replace(scoring, treated=label, estimand=Everyone.name, estimand_options=None)
    return replace(
        scored,
        rows=replace(unstacked(scored.rows, code), clusters=clusters),
        index=scored.index[own],
        settings=replace(scored.settings, scoring=scoring),
        treated=scored.treated[own],
        n_treated=int(scored.treated[own].sum()),
        predicted={name: values[own] for name, values in scored.predicted.items()},
        fold_ids=None if scored.fold_ids is None else scored.fold_ids[own],
        by_split=scored.by_split and {name: one[:, own] for name, one in scored.by_split.items()},
        about=f", {label} against {estimand.reference}",
    ), code


def since(scored: Scored, periods: Any) -> Scored:
    times = _times(scored, "since()")
    if (k := whole_number("periods", periods, -(10**6))) not in times:
        reason = "is the base of every comparison" if k == -1 else "has no comparison in this panel"
        raise InputError(f"Period {k} since treatment {reason}. Choose from {listing(times, 20)}.")
    when = f"{counted(abs(k), 'period')} {'after' if k > 0 else 'before'}" if k else "at"
    return replace(
        scored,
        rows=_at_time(scored.rows, k),
        by_split=scored.by_split and _renamed(scored.by_split, k),
        about=f", {when} adoption" + " (a placebo)" * (k < 0),
    )


def placebos(scored: Scored) -> Scored:
    """All the times before treatment, stacked."""
    before = [k for k in _times(scored, "placebo()") if k < 0]
    names = [axis.name for axis in scored.rows.axes]
    if not before:
        raise InputError(
            "A placebo needs two periods before some unit's treatment. Add earlier ones."
        )
    if len(names) == MOST_AXES or "since" in names:
        raise InputError("The placebos form a by column called 'since'. Use at most two others.")
    rows = stacked(
        Axis("since", "group", tuple(before)), [_at_time(scored.rows, k) for k in before]
    )
    index = scored.index.append([scored.index] * (len(before) - 1))
    return replace(
        scored, rows=rows, index=index, by_split=None, about=", before adoption (placebos)"
    )


def placebo_p_value(rows: Observations) -> float | None:
    """Wald's test that every overall effect before treatment is zero."""
    if not (before := [k for k in parts_of(rows.scores) if k < 0]):
        return None
    found, _ = overall(rows, [Mean(part_name(EFFECT, k)) for k in before])
    inverse, rank = pinvh(
        found.covariance / np.outer(found.se, found.se), rtol=1e-9, return_rank=True
    )
    t = on_normal_scale(found.estimate / found.se, found.dof)
    return float(chdtrc(rank, t @ inverse @ t))


def _times(scored: Scored, method: str) -> list[int]:
    if not (times := parts_of(scored.rows.scores)):
        raise InputError(
            f"{method} needs the whole fit of a panel, from {option('estimand', 'did')}."
        )
    return times


def _at_time(rows: Observations, k: int) -> Observations:
    scores, arms = _renamed(rows.scores, k), rows.arms
    assert arms is not None
    members = np.array([arms.members[0], scores[DENOMINATOR] > 0])
    return replace(
        rows, scores=scores, population=scores[DENOMINATOR], arms=replace(arms, members=members)
    )


def _renamed(scores: Mapping[str, Floats], k: int) -> dict[str, Floats]:
    return {name: scores[part_name(name, k)] for name in (EFFECT, DENOMINATOR)}
