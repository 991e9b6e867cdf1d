"""Choose a bandwidth for each by column, or 0 where its values are matched exactly."""

from collections.abc import Sequence

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, ThinDataWarning
from hdcate._second_stage.cross_validation import cross_validated_multiple
from hdcate._second_stage.grid import Spread
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.options import RULE, Smoothing
from hdcate._second_stage.plug_in import centred_in_cells, plug_in

_FEWEST_VALUES = 10
_MOST_OVER_WITHIN = 1.25


def choose_bandwidth(
    rows: Observations, spreads: Sequence[Spread], smoothing: Smoothing
) -> tuple[Floats, Floats]:
    """The bandwidth as chosen, and as used: 0 for groups and below half a column's spacing."""
    continuous = np.array([not axis.is_group for axis in rows.axes])
    half_spacing = np.array([spread.spacing / 2 for spread in spreads])
    chosen = np.zeros(len(spreads))
    if not isinstance(smoothing.bandwidth, str):
        chosen[continuous] = smoothing.bandwidth
    elif continuous.any():
        n = len(rows) / design_effect(rows)
        smoothed = continuous
        while smoothed.any():
            chosen[smoothed] = _selected(rows, spreads, np.flatnonzero(smoothed), n, smoothing)
            still = smoothed & (chosen >= half_spacing)
            if (still == smoothed).all():
                break
            # A column that is matched exactly no longer counts as a dimension.
            smoothed = still
    return chosen, np.where(chosen >= half_spacing, chosen, 0.0)


def long_tail_warnings(
    rows: Observations, spreads: Sequence[Spread], used: Floats, smoothing: Smoothing
) -> tuple[ThinDataWarning, ...]:
    if not isinstance(smoothing.bandwidth, str):
        return ()
    return tuple(
        ThinDataWarning(
            f"The by column {axis.name!r} has a long tail or an outlier: its standard deviation is "
            f"{spread.sd / spread.core_sd:.1f} times what its quartiles imply. One bandwidth is "
            "then too wide where rows are dense, and the band can miss a bend there. Estimate by "
            "its logarithm or rank."
        )
        for axis, spread, h in zip(rows.axes, spreads, used, strict=True)
        if h and spread.tamed_sd < spread.sd
    )


def design_effect(rows: Observations) -> float:
    """Rows of one cluster at one value of by tell less than independent rows would."""
    if rows.clusters is None:
        return 1.0
    order = np.lexsort((*rows.x, rows.clusters))
    keys = np.vstack([rows.x, rows.clusters])[:, order]
    starts = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
    centred = rows.scores[order] - rows.scores.mean()
    apart = float(centred @ centred)
    return max(float(np.square(np.add.reduceat(centred, starts)).sum()) / apart, 1) if apart else 1


def _selected(
    rows: Observations, spreads: Sequence[Spread], axes: Ints, n: float, smoothing: Smoothing
) -> Floats:
    literal = smoothing.method == "paper"
    d, sd = len(axes), np.array([spreads[j].sd if literal else spreads[j].tamed_sd for j in axes])
    cells = _cells(rows, axes)
    if cells.any() and not literal:
        # Groups that lie apart inflate the sd, though each has its own curve.
        within = np.array([centred_in_cells(rows.x[j], cells).std() for j in axes])
        sd = np.where(within > 1e-6 * sd, np.minimum(sd, _MOST_OVER_WITHIN * within), sd)
    if smoothing.bandwidth == RULE:
        return 1.06 * sd * n ** (-2 / (4 + 3 * d))
    for j in axes:
        if spreads[j].n_distinct < _FEWEST_VALUES:
            raise InputError(
                f"A {smoothing.bandwidth} bandwidth needs at least {_FEWEST_VALUES} values of "
                f"{rows.axes[j].name!r}, which has {spreads[j].n_distinct}. Use "
                f'bandwidth="{RULE}", or make the column categorical.'
            )
    inner = np.array([[spreads[j].low, spreads[j].high] for j in axes])
    if smoothing.bandwidth == "cv":
        best = sd * cross_validated_multiple(rows, axes, cells, sd, inner, len(rows) / n, smoothing)
    else:
        best = plug_in(rows.x[axes], rows.scores, cells, sd, inner, smoothing.bias_correction)
        best *= (len(rows) / n) ** (1 / (4 + d))
    # The bandwidth that estimates best leaves a bias as large as the noise, unless it is corrected.
    return best if smoothing.bias_correction else best * n ** (1 / (4 + d) - 2 / (4 + 3 * d))


def _cells(rows: Observations, smoothed: Ints) -> Ints:
    """Number the combinations of the columns that are matched exactly."""
    cells = np.zeros(len(rows), dtype=np.int64)
    for j in np.setdiff1d(np.arange(len(rows.x)), smoothed):
        values, codes = np.unique(rows.x[j], return_inverse=True)
        cells = np.unique(cells * len(values) + codes, return_inverse=True)[1]
    return cells
