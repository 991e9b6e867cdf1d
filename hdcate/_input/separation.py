"""Refuse a numeric control that has one arm inside some range of its values, and one outside.

A logit cannot see a range in the middle, such as site 2 of 3, and would report good overlap.
"""

import math
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import InputError
from hdcate._input.controls import Controls


@dataclass(frozen=True)
class Event:
    """What a probability is of, for the refusal of controls that determine it."""

    name: str
    remedy: str

    @staticmethod
    def of_arms(role: str) -> "Event":
        return Event(
            f"the {role}",
            "Its arms cannot be compared at equal values, so no band would be valid. Remove any "
            f"control that records the {role} or follows from it, or keep only the rows where "
            "both arms occur.",
        )


TREATMENT = Event.of_arms("treatment")

# The most by which a range's share of one arm may exceed its share of the other.
_MOST_GAP = 0.95
# The first look is brief, and only the terms that seem to separate get a longer one.
_LOOKS = ((32, 0.7), (2000, _MOST_GAP))
_MOST_PROBABILITY = 1e-6
_GOLDEN = (5**0.5 - 1) / 2


def refuse_separating_range(
    controls: Controls, treated: Bools, clusters: Ints | None, event: Event
) -> None:
    design = controls.design
    if controls.store.streamed:
        return  # another pass over the source would cost too much
    terms = np.flatnonzero(
        [len(t.factors) == 1 and design.bases[t.factors[0]].level is None for t in design.terms]
    )
    arms = [np.flatnonzero(treated == arm) for arm in (False, True)]
    if clusters is not None:
        # A row of each, but not its first: a cluster's rows may be sorted by a control.
        arms = [rows[np.argsort(rows * _GOLDEN % 1)] for rows in arms]
        arms = [rows[np.unique(clusters[rows], return_index=True)[1]] for rows in arms]
    if not len(terms) or _could_be_chance(len(arms[0]), len(arms[1]), len(terms)):
        return
    for per_arm, limit in _LOOKS:
        rows = np.sort(np.concatenate([_spread_out(members, per_arm) for members in arms]))
        z = controls.values(terms, rows)
        gaps = _widest_gaps(z, treated[rows])
        terms, gaps = terms[gaps > limit], gaps[gaps > limit]
        if not len(terms):
            return
    base = design.bases[design.terms[terms[gaps.argmax()]].factors[0]]
    is_filled = any(other.column == base.column and other.level == -1 for other in design.bases)
    raise InputError(
        f"The control {base.name!r}{', or whether it is missing,' * is_filled} equals or nearly "
        f"determines {event.name}: one range of its values holds nearly all of one arm, and "
        f"almost none of the other. {event.remedy}"
    )


def _could_be_chance(untreated: int, treated: int, n_terms: int) -> bool:
    """Whether so few rows could have their arms separated by one of the terms by chance."""
    untreated, treated = min(untreated, 100), min(treated, 100)
    total = untreated + treated
    return n_terms * total > _MOST_PROBABILITY * math.comb(total, treated)


def _spread_out(rows: Ints, most: int) -> Ints:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _widest_gaps(z: Floats, treated: Bools) -> Floats:
    """Kuiper's two-sample statistic for each term."""
    count, ordered = np.count_nonzero(treated), np.sort(z)
    steps = np.where(treated, 1 / count, -1 / (len(treated) - count))
    walk = steps.take(z.argsort()).cumsum(axis=1)
    # A range cannot end among equal values.
    walk[:, :-1] *= ordered[:, 1:] > ordered[:, :-1]
    return np.ptp(walk, axis=1)
