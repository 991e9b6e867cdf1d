"""Which rows a warning means, by column and value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import counted
from hdcate._first_stage.sums import CellSums, Moments
from hdcate._input.blocks import Labels
from hdcate._input.controls import Controls
from hdcate._input.design import Design

# The probability, over all terms, that a level lacks an arm by chance.
_MOST_PROBABILITY = 1e-4


def describe_rows(controls: Controls, chosen: Bools) -> str:
    """A clause on the control that sets these rows apart most."""
    design = controls.design
    if chosen.all() or not chosen.any() or not len(design):
        return ""
    labels = replace(Labels.bare(controls.rows), cell=chosen.astype(np.int32))
    sums = CellSums(controls.blocks(labels), labels, len(design), 2, None)
    strength = np.abs(Moments(sums, np.ones(2, dtype=bool), np.arange(2) == 1).correlation)
    best = int(np.argmax(strength * [len(term.factors) == 1 for term in design.terms]))
    base = design.bases[design.terms[best].factors[0]]
    rest, inside = base.centre + base.scale * sums.z[:, best] / sums.mass
    if base.level is not None:
        return f" ({inside:.0%} of them have {base.name}, against {rest:.0%} of the others)"
    return f" (their mean {base.name} is {inside:,.4g}, against {rest:,.4g} in the others)"


def levels_without(design: Design, totals: Floats, arms: Sequence[int]) -> list[str]:
    """The values of controls that many rows have, though none of these arms does."""
    in_arms = totals[list(arms)].sum(axis=0)
    (mass, sums, squares), others = in_arms, totals.sum(axis=0) - in_arms
    usual = sums / mass
    is_constant = squares / mass - usual**2 <= 1e-12 * (squares / mass)
    if not is_constant.any():
        return []
    away = others[1] - usual * others[0]
    away_squared = others[2] - 2 * usual * others[1] + usual**2 * others[0]
    # For a term with two values, this counts the rows that have the other one.
    counts = away**2 / np.maximum(away_squared, 1e-6)
    probability = (others[0] / (others[0] + mass)) ** counts * len(design)
    lacking = []
    unlikely = np.flatnonzero(is_constant & (probability < _MOST_PROBABILITY))
    for t in sorted(unlikely, key=lambda t: -counts[t]):
        base, *more = (design.bases[factor] for factor in design.terms[t].factors)
        value = base.centre + base.scale * usual[t]
        if more:
            continue
        if base.level is None:
            lacking.append(f"{base.name} is not {round(value, 9):zg}")
        else:
            lacking.append(
                f"{'not ' * round(value)}{base.name} ({counted(round(counts[t]), 'row')})"
            )
    return lacking
