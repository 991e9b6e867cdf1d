"""Warnings that some rows have no one to be compared with, and which effect needs no such rows."""

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import OverlapWarning, listing
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import PROPENSITY
from hdcate._first_stage.options import usual_clip
from hdcate._messages import named, option

_WEAK_SHARE = 0.02
_LOW = 0.15
# A known propensity may be as extreme as it likes, if the rarer arm still gets this many rows.
_ENOUGH_ROWS = 30


def overlap_warnings(
    propensity: Floats,
    exposed: Bools,
    divides_by: tuple[bool, bool],
    first: FirstStage,
    kinds: tuple[str, str] | None = None,
) -> tuple[OverlapWarning, ...]:
    """`kinds` names the exposed rows and the others, for a design that has no other population."""
    levels = [
        first.levels_without(rows) if matters else []
        for rows, matters in zip((exposed, ~exposed), divides_by, strict=True)
    ]
    probabilities, exposed_share = (propensity, 1 - propensity), exposed.mean()
    shares = np.array([exposed_share, 1 - exposed_share])
    bound = max(usual_clip(shares[list(divides_by)].min(initial=1)), first.clip)
    extreme = [
        (probability <= bound * (1 + 1e-9)) & matters
        for probability, matters in zip(probabilities, divides_by, strict=True)
    ]
    if first.is_known(PROPENSITY):
        extreme = [
            rows & (probability[rows].sum() < _ENOUGH_ROWS)
            for rows, probability in zip(extreme, probabilities, strict=True)
        ]
    shares = np.mean(extreme, axis=1)
    findings = [
        f"no row is {arm} where {listing(absent, 4)}"
        for arm, absent in zip(kinds or ("treated", "untreated"), levels, strict=True)
        if absent
    ]
    lacking = [bool(absent) for absent in levels]
    if shares.sum() and max(first.clipped_share, shares.sum()) >= _WEAK_SHARE:
        findings.append(
            _extent(shares.sum(), bound, divides_by, first)
            + first.describe(extreme[shares.argmax()])
        )
        lacking = [
            was or share > shares.sum() / 10 for was, share in zip(lacking, shares, strict=True)
        ]
    elif not first.is_known(PROPENSITY):
        for side, arm in enumerate(kinds or ("treated", "untreated")):
            rows = _all_but_never(probabilities[side], exposed ^ bool(side))
            if divides_by[side] and not lacking[side] and rows.mean() >= _WEAK_SHARE:
                findings.append(
                    f"{rows.mean():.1%} of rows are all but never {arm}{first.describe(rows)}"
                )
                lacking[side] = True
    if not findings:
        return ()
    remedy = "Consider leaving such rows out." if kinds else _identified(lacking, divides_by)
    if min(propensity.mean(), 1 - propensity.mean()) < 2 * first.clip:
        remedy += f" With so rare an arm, you may also lower {named('clip')}."
    return (
        OverlapWarning(
            f"Overlap is weak: {'; and '.join(findings)}. There the effect rests on the outcome "
            f"model alone, and the band may not cover. {remedy}"
        ),
    )


def _all_but_never(probability: Floats, event: Bools) -> Bools:
    """The unlikeliest rows, as far as they show a rate of about 1% or less.

    A fitted propensity nears zero slowly, so it can exceed the bound where the event never occurs.
    """
    share = np.count_nonzero(event) / len(event)
    low, rate = probability < min(_LOW, share / 2), 1.25 * usual_clip(share)
    if rate * np.count_nonzero(low) < 3:  # too few, even with no event among them
        return np.zeros(len(low), dtype=bool)
    cuts, place = np.unique(probability[low], return_inverse=True)
    rows, events = np.bincount(place).cumsum(), np.bincount(place, event[low]).cumsum()
    # About the upper 95% limit of a Poisson count.
    shown = events + 2 * np.sqrt(events) + 3 <= rate * rows
    return probability <= (cuts[shown][-1] if shown.any() else -1)


def _extent(extreme: float, bound: float, divides_by: tuple[bool, bool], first: FirstStage) -> str:
    def bounds(width: float) -> str:
        return f"[{width * divides_by[0]:g}, {1 - width * divides_by[1]:g}]"

    clipped = f"{first.clipped_share:.1%}"
    if first.clipped_share >= extreme - 1e-12:
        return f"{clipped} of rows had their propensity clipped to {bounds(first.clip)}"
    return (
        f"{extreme:.1%} of rows have a propensity outside {bounds(bound)}, and "
        f"{clipped} were clipped"
    )


def _identified(lacking: list[bool], divides_by: tuple[bool, bool]) -> str:
    if all(divides_by) and sum(lacking) == 1:
        name = "treated" if lacking[0] else "untreated"
        return f"The effect on the {name} does not need those rows: use {option('estimand', name)}."
    return (
        f"The effect where both arms occur does not need those rows: use "
        f"{option('estimand', 'overlap')} or {option('estimand', 'trimmed')}."
    )
