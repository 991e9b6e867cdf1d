"""Refuse a control that is the outcome in another form: a multiple, a logarithm, a cut from it."""

import numpy as np
from scipy.special import gammaln

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError
from hdcate._input.controls import Controls
from hdcate._input.sample import Sample

# The first look is brief, and only the terms that seem to follow the outcome get a longer one.
_LOOKS = (24, 4000)
_MOST_PROBABILITY = 1e-9
_VALLEY = 2.0  # how much thinner the outcomes must lie between two humps than within them


def refuse_outcome_among_controls(sample: Sample, controls: Controls, selected: Ints) -> None:
    """A streamed table is read again only for the terms that the first stage `selected`."""
    design = controls.design
    terms = np.flatnonzero([len(term.factors) == 1 for term in design.terms])
    terms = np.intersect1d(terms, selected) if controls.store.streamed else terms
    rows = np.arange(len(sample)) if sample.observed is None else np.flatnonzero(sample.observed)
    rows = rows[np.argsort(sample.y[rows])]
    for count in _LOOKS:
        if not len(terms):
            return
        seen = np.unique(rows[np.linspace(0, len(rows) - 1, count).astype(int)])
        z, y = controls.values(terms, seen), sample.y[seen]
        follows = _follow(z, y)
        terms, z = terms[follows], z[follows]
    for term, values in zip(terms, z, strict=True):
        if _is_derived(values, y):
            raise InputError(
                f"The control {design.terms[term].variables[0]!r} and the outcome "
                f"{sample.outcomes[0].name!r} rise or fall together without exception, as when "
                "one is computed from the other. Holding it fixed would remove the effect. Leave "
                "it out of the controls."
            )


def _follow(z: Floats, y: Floats) -> Ints:
    """The terms that vary, and never move against the outcome or never with it."""
    order = np.argsort(y)
    starts = np.flatnonzero(np.diff(y[order], prepend=-np.inf))
    least, most = (ends.reduceat(z[:, order], starts, axis=1) for ends in (np.minimum, np.maximum))
    rises, falls = most[:, :-1] <= least[:, 1:], least[:, :-1] >= most[:, 1:]
    return np.flatnonzero((rises.all(axis=1) | falls.all(axis=1)) & (np.ptp(z, axis=1) > 0))


def _is_derived(z: Floats, y: Floats) -> bool:
    """Whether the coarser of two columns in the same order was cut from the finer."""
    (_, n_y), (_, n_z) = (np.unique(values, return_counts=True) for values in (y, z))
    coarse, fine, sizes = (z, y, n_z) if len(n_z) < len(n_y) else (y, z, n_y)
    # With ties in both, a trait that every event needs would be in the same order too.
    is_function = len(np.unique([y, z], axis=1).T) <= max(len(n_y), len(n_z)) + len(sizes) // 4
    by_chance = gammaln(sizes + 1).sum() - gammaln(len(y) + 1) > np.log(_MOST_PROBABILITY)
    if by_chance or not is_function:
        return False
    return len(sizes) > 2 or not _has_two_humps(fine, coarse == coarse[fine.argmin()])


def _has_two_humps(values: Floats, is_low: Floats) -> bool:
    """A strong true cause also parts the values, but it leaves a valley where a cut leaves none."""
    low, high = (np.quantile(values[half], [0.25, 0.75]) for half in (is_low, ~is_low))
    widths = np.ptp(low), np.ptp(high)
    return bool(min(widths) > 0 and high[0] - low[1] > _VALLEY * max(widths))
