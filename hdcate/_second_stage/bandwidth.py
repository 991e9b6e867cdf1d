"""Choose a bandwidth for each by column, or 0 where its values are matched exactly."""

import itertools
from collections.abc import Sequence

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, ThinDataWarning
from hdcate._second_stage.cross_validation import cross_validated_multiple
from hdcate._second_stage.grid import Spread
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.options import RULE, Smoothing
from hdcate._second_stage.rsw import rsw_bandwidth

_FEWEST_VALUES = 10
_PILOT_DEGREE = 4
_PILOT_ROWS = 200_000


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
    if smoothing.bandwidth == RULE:
        return 1.06 * sd * n ** (-2 / (4 + 3 * d))
    for j in axes:
        if spreads[j].n_distinct < _FEWEST_VALUES:
            raise InputError(
                f"A {smoothing.bandwidth} bandwidth needs at least {_FEWEST_VALUES} values of "
                f"{rows.axes[j].name!r}, which has {spreads[j].n_distinct}. Use "
                f'bandwidth="{RULE}", or make the column categorical.'
            )
    others = np.setdiff1d(np.arange(len(spreads)), axes)
    cells = np.zeros(len(rows), dtype=np.int64)
    if len(others):
        cells = np.unique(rows.x[others], axis=1, return_inverse=True)[1].ravel()
    inner = np.array([[spreads[j].low, spreads[j].high] for j in axes])
    if smoothing.bandwidth == "cv":
        best = sd * cross_validated_multiple(rows, axes, cells, sd, inner, len(rows) / n, smoothing)
    else:
        scores = rows.scores - (np.bincount(cells, rows.scores) / np.bincount(cells))[cells]
        if d == 1:
            best = np.array([rsw_bandwidth(rows.x[axes[0]], scores)])
        else:
            best = sd * _polynomial_plug_in(rows.x[axes], scores, sd, inner, abs(rows.scores).max())
        best *= (len(rows) / n) ** (1 / (4 + d))
    # The bandwidth that estimates best leaves a bias as large as the noise, unless it is corrected.
    return best if smoothing.bias_correction else best * n ** (1 / (4 + d) - 2 / (4 + 3 * d))


def _polynomial_plug_in(x: Floats, scores: Floats, sd: Floats, inner: Floats, size: float) -> float:
    """The multiple of each sd that minimises the asymptotic error, by a global quartic's curvature.

    This is Fan and Gijbels's (1996, section 4.2) rule, in several dimensions. `size` is that of
    the scores before centring, and sets their rounding error.
    """
    d, n = x.shape
    inside = np.flatnonzero(((x >= inner[:, :1]) & (x <= inner[:, 1:])).all(axis=0))
    share = len(inside) / n
    inside = inside[:: 1 + len(inside) // _PILOT_ROWS]
    u, y = (x[:, inside] - inner.mean(axis=1, keepdims=True)) / sd[:, None], scores[inside]
    powers = np.array(
        [
            p
            for p in itertools.product(range(_PILOT_DEGREE + 1), repeat=d)
            if sum(p) <= _PILOT_DEGREE
        ]
    )

    def monomials(exponents: Ints) -> Floats:
        return np.column_stack([np.prod(u ** p[:, None], axis=0) for p in exponents.clip(min=0)])

    curvature = variance = 0.0
    if len(y) > 3 * len(powers):
        coef = np.linalg.lstsq(design := monomials(powers), y, rcond=None)[0]
        variance = float(np.square(y - design @ coef).sum()) / (len(y) - len(powers))
        laplacian = sum(
            monomials(powers - 2 * step) @ (coef * powers[:, j] * (powers[:, j] - 1))
            for j, step in enumerate(np.eye(d, dtype=int))
        )
        curvature = float(np.mean(np.square(laplacian))) * share
    if not min(curvature, variance) > 1e-20 * scores.var() + 1e-24 * size**2:
        raise InputError(
            f"No plug-in bandwidth can be computed: the {len(y):,} scores in the middle of the "
            f'data are too few, or have no noise. Use bandwidth="{RULE}" or a number.'
        )
    volume = np.prod(np.diff(inner)[:, 0] / sd)
    return float(
        (d * variance * volume / (2 * np.sqrt(np.pi)) ** d / (n * curvature)) ** (1 / (4 + d))
    )
