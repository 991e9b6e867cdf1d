"""Designs in which it matters whose effect is asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

import hdcate
from studies import designs
from studies.designs import Floats
from studies.trials import Measures, Random, covers, fit_of, half_width, holds

# Each population's weight, given the propensity.
TILTS: dict[Any, Callable[[Floats], Floats]] = {
    "treated": lambda e: e,
    "untreated": lambda e: 1 - e,
    "overlap": lambda e: e * (1 - e),
    hdcate.Trimmed(0.1): lambda e: np.minimum(e, 1 - e) >= 0.1,
}
_NODES = np.linspace(-6, 6, 1201)
_DENSITY = np.exp(-(_NODES**2) / 2)


def _propensity(x1: Floats, x2: Floats) -> Floats:
    return expit(0.3 * x1 + x2 - 0.7)


def _effect(x1: Floats, x2: Floats) -> Floats:
    return 1 + 0.5 * x1 + x2


def whose_effect(random: Random, n: int, estimand: Any) -> Measures:
    """Those who gain most are the likeliest to be treated, so each population has its own curve."""
    x = random.standard_normal((n, designs.N_CONTROLS))
    d = random.random(n) < _propensity(x[:, 0], x[:, 1])
    y = x[:, 0] + x[:, 1] - x[:, 2] + d * _effect(x[:, 0], x[:, 1]) + random.standard_normal(n)
    fit = fit_of(designs.table(x, d, y), random, estimand=estimand)

    def sums(x1: Floats) -> Floats:
        weight = TILTS[estimand](_propensity(x1[:, None], _NODES)) * _DENSITY
        return np.array([(weight * _effect(x1[:, None], _NODES)).sum(axis=1), weight.sum(axis=1)])

    x1 = fit.grid["x1"].to_numpy()
    curve, whole = np.divide(*sums(x1)), np.divide(*(sums(_NODES[::10]) @ _DENSITY[::10]))
    return {
        "curve": covers(fit, curve),
        "overall": holds(fit.overall, whole),
        "true overall": whole,
        "holds everyone's": holds(fit.overall, 1),
        "half-width": half_width(fit),
        "warned": bool(fit.warnings),
    }
