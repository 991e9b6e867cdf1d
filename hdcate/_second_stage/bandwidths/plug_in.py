"""Bandwidths from an estimate of the curve's curvature."""

import itertools

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError
from hdcate._messages import option
from hdcate._second_stage.bandwidths.rule import ByColumns, Rule
from hdcate._second_stage.bandwidths.ruppert_sheather_wand import rsw_bandwidth
from hdcate._settings import RULE

_PILOT_DEGREE = 4
_PILOT_ROWS = 200_000
# For each smoothed column, the rows that a group needs for a bandwidth of its own.
_ROWS_IN_A_CELL = 100
# The noise in an estimated curvature makes the bandwidth too small. A corrected band can be wider.
_WIDER_WHEN_CORRECTED = 1.3


def _plug_in(columns: ByColumns) -> Floats:
    """The smallest of the groups' plug-in bandwidths. Pooled, their curvatures could cancel."""
    x, scores, cells = columns.rows.x[columns.axes], columns.rows.response, columns.cells
    large = np.flatnonzero(np.bincount(cells) >= _ROWS_IN_A_CELL * len(x))
    curves = [(x, centred_in_cells(scores, cells), columns.inner)]
    if cells.any() and len(large):
        members = (cells == cell for cell in large)
        curves = [(x[:, m], scores[m], np.quantile(x[:, m], [0.05, 0.95], 1).T) for m in members]
    size, corrected = float(np.abs(scores).max()), columns.smoothing.bias_correction
    bandwidths = [_of_one_curve(x, y, columns.sd, inner, size, corrected) for x, y, inner in curves]
    for_clusters = (len(scores) / columns.n) ** (1 / (4 + len(x)))
    return columns.undersmoothed(np.min(bandwidths, 0) * for_clusters)


PLUG_IN = Rule("plug-in", _plug_in, "chosen by a plug-in rule{}")


def centred_in_cells(values: Floats, cells: Ints) -> Floats:
    return values - (np.bincount(cells, values) / np.bincount(cells))[cells]


def _of_one_curve(
    x: Floats, scores: Floats, sd: Floats, inner: Floats, size: float, corrected: bool
) -> Floats:
    if len(x) > 1:
        return sd * _polynomial_plug_in(x, scores, sd, inner, size)
    best = np.array([rsw_bandwidth(x[0], scores, share_ties=True)])
    if not corrected:
        return best
    quartic = sd * _polynomial_plug_in(x, scores, sd, inner, size)
    return _WIDER_WHEN_CORRECTED * np.minimum(best, quartic)


def _polynomial_plug_in(x: Floats, scores: Floats, sd: Floats, inner: Floats, size: float) -> float:
    """The multiple of each sd that minimises the asymptotic error, by a global quartic's curvature.

    This is Fan and Gijbels's (1996, section 4.2) rule, in several dimensions. `size` is that of
    the scores before centring, and sets their rounding error.
    """
    d, n = x.shape
    inside = np.flatnonzero(((x >= inner[:, :1]) & (x <= inner[:, 1:])).all(axis=0))
    share = len(inside) / n
    if len(inside) >= _PILOT_ROWS:
        # In an order that is the rows' own, and not the table's.
        inside = inside[np.lexsort((scores[inside], *x[:, inside]))]
    inside = inside[:: 1 + len(inside) // _PILOT_ROWS]
    u, y = (x[:, inside] - inner.mean(axis=1, keepdims=True)) / sd[:, None], scores[inside]
    powers = np.array(list(itertools.product(range(_PILOT_DEGREE + 1), repeat=d)))
    powers = powers[powers.sum(axis=1) <= _PILOT_DEGREE]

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
            f"data are too few, or have no noise. Use {option('bandwidth', RULE)} or a number."
        )
    volume = np.prod(np.diff(inner)[:, 0] / sd)
    noise = d * variance * volume / (2 * np.sqrt(np.pi)) ** d
    return float((noise / (n * curvature)) ** (1 / (4 + d)))
