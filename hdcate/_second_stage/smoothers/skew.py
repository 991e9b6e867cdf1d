"""Standard errors for skewed scores.

A window that lacks the rare large values has both a low estimate and a low standard error. So
where the estimate is skewed, its variance is drawn toward that of a wider window.
"""

import itertools
import math

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints, median
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.smoothers.base import LocalProblem
from hdcate._second_stage.windows import Kernel, Windows

_WIDER = 4
# The wide window's weight rises from 0 to 1 between these values of the estimate's skewness.
_SLIGHT, _LARGE = 0.1, 0.3
# A local variance above the wide one may be true, so it gives way by at most this share.
_MOST_LOWERED = 0.5
# Heavy tails alone give a large third moment by chance, so the skew must show within 3 sd.
_CAP, _STANDARD_ERRORS = 3, 4


def stabilised(
    local: LocalProblem, se: Floats, dof: Floats, squares: Floats
) -> tuple[Floats, Floats]:
    """The standard errors and their degrees of freedom. `squares` is each estimate's Σℓ²."""
    rows, kernel, mix, values = local.rows, local.windows.kernel, local.terms[0].mix, local.values
    smoothed = np.flatnonzero([not axis.is_group for axis in rows.axes])
    if not rows.allows_for_skew or not len(smoothed) or not se.all():
        return se, dof
    width = kernel.bandwidth.copy()
    for j in smoothed[width[smoothed] == 0]:
        width[j] = np.median(np.diff(np.unique(rows.x[j]))) / 2
    bins, counts = _bins(rows.x, width * min(len(smoothed), 2))
    centres = np.array([np.bincount(bins, column) / counts for column in values])
    if rows.events is None and not _is_skewed(median(mix.T), values, centres, bins, rows):
        return se, dof

    residuals = values - centres[:, bins]
    weight = (counts > 1)[bins] * (1.0 if rows.weights is None else rows.weights**2)
    residuals *= np.sqrt(counts / np.maximum(counts - 1, 1))[bins]
    mass = np.bincount(bins, weight)
    used = np.flatnonzero(mass)
    products = [p for k in (2, 3) for p in itertools.product(range(len(values)), repeat=k)]
    terms = (math.prod((residuals[k] for k in p), start=weight) for p in products)
    moments = [np.bincount(bins, column)[used] for column in terms]
    # Any row of a bin has its group. Only a smoothed column's values need averaging.
    x = np.zeros((len(rows.x), len(counts)))
    x[:, bins] = rows.x
    x[smoothed] = [np.bincount(bins, rows.x[j]) / counts for j in smoothed]
    windows = Windows(x[:, used], Kernel(width * _WIDER, degree=0), mass[used])
    wide = windows.means(local.points, np.array(moments) / mass[used]).coefs[:, :, 0]
    wide *= np.array([mix[:, list(p)].prod(axis=1) for p in products]).T
    second, third = (part.sum(axis=1) for part in np.split(wide, [len(values) ** 2], axis=1))

    skewness = np.abs(third) / np.maximum(second, 1e-150) ** 1.5 / np.sqrt(dof)
    share = ((skewness - _SLIGHT) / (_LARGE - _SLIGHT)).clip(0, 1)
    gap = squares * second - se**2
    # The wide variance takes rows for independent, so it says nothing against a cluster's.
    lowered = _MOST_LOWERED * (rows.clusters is None)
    share *= np.where(gap > 0, 1, lowered)
    return np.sqrt(se**2 + share * gap), dof * (1 + share * (_WIDER - 1))


def _bins(x: Floats, width: Floats) -> tuple[Ints, Ints]:
    """Each row's bin and the bins' sizes. Residuals from a bin's mean hold none of the curve."""
    bins = np.zeros(1, dtype=np.int64)
    for values, step in zip(x, width, strict=True):
        # Without a hint, pandas reserves a slot for every row.
        rounded = np.rint((values - values.mean()) / step) if step else values
        codes, distinct = pd.factorize(rounded, size_hint=1024)
        bins = pd.factorize(bins * len(distinct) + codes)[0] if bins.any() else codes
    return bins, np.bincount(bins)


def _is_skewed(
    mix: Floats, values: Floats, centres: Floats, bins: Ints, rows: Observations
) -> bool:
    """In any arm, about the bins' centres. The arithmetic is in place, to spare memory."""
    for inside in [slice(None)] if rows.arms is None else rows.arms.members:
        deviations = mix @ values[:, inside]
        deviations -= (mix @ centres)[bins[inside]]
        cap = _CAP * _centred_variance(deviations) ** 0.5
        deviations.clip(-cap, cap, out=deviations)
        variance = _centred_variance(deviations)
        # The third moment's influence, which allows for the estimated mean.
        deviations *= deviations * deviations - 3 * variance
        total = abs(deviations.sum())
        if total > _STANDARD_ERRORS * (_centred_variance(deviations) * len(deviations)) ** 0.5 > 0:
            return True
    return False


def _centred_variance(values: Floats) -> float:
    """It leaves the values centred."""
    values -= values.sum() / len(values)
    return values @ values / len(values)
