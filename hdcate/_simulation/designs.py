"""Simulated tables with their true curves: the paper's designs, and harder ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from hdcate._arrays import Bools, Floats
from hdcate._errors import InputError
from hdcate._options import checks_option_names, choice, whole_number

Random = np.random.Generator
Effect = Callable[[Floats], Floats]
# The controls (rows × columns), the treatment, the outcome, and the effect as a function of x1.
Drawn = tuple[Floats, Bools, Floats, Effect]

_MOST_VALUES = 500_000_000


@dataclass(frozen=True, eq=False)
class Simulated:
    """A simulated table with its true effect curve, as `generate` returns it.

    Attributes:
        data: The outcome `y`, the treatment `d` and the controls `x1`, `x2`, ...
        controls: The names of the controls. The first, `x1`, is the by column.

    Examples:
        >>> import hdcate
        >>> simulated = hdcate.generate("dgp1", n=500, p=4)
        >>> list(simulated.data)
        ['y', 'd', 'x1', 'x2', 'x3', 'x4']
        >>> simulated.effect([-1, 0, 1]).tolist()
        [9.0, 10.0, 11.0]
    """

    data: pd.DataFrame
    controls: list[str]
    _effect: Effect

    def effect(self, x1: Any) -> Floats:
        """The true effect at these values of `x1`."""
        return self._effect(np.asarray(x1, dtype=float))

    def __repr__(self) -> str:
        return f"<Simulated: y, d and {len(self.controls):,} controls in {len(self.data):,} rows>"


@checks_option_names
def generate(design: str, n: int = 1000, p: int = 100, seed: int = 0) -> Simulated:
    """Simulate a table whose true effect curve is known.

    Args:
        design: From the paper: "dgp1"; "dgp2-0.1" and "dgp2-0.5", by their R²; and Lee, Okui and
            Whang's "dense" and "random-sparse". Others: "curved", "skewed", "weak-overlap",
            "rare-outcome", "whole-number" and "correlated".
        n: The number of rows.
        p: The number of controls, at least 4.
        seed: Fixes the table.

    Returns:
        The table, the names of its controls, and the true curve.

    Examples:
        >>> import hdcate
        >>> simulated = hdcate.generate("dgp1", n=500, p=4)
        >>> simulated
        <Simulated: y, d and 4 controls in 500 rows>
        >>> fit = hdcate.estimate(simulated.data, "y", "d", "x1", simulated.controls)
        >>> round(fit.ate.estimate)
        10
    """
    draw = DESIGNS[choice("design", design, DESIGNS)]
    n, p = whole_number("n", n, 1), whole_number("p", p, 4)
    if n * p > _MOST_VALUES:
        raise InputError(
            f"n={n:,} and p={p:,} make {n * p:,} values, over the limit of {_MOST_VALUES:,}. "
            "Draw smaller tables with different seeds."
        )
    x, d, y, effect = draw(np.random.default_rng(whole_number("seed", seed, 0)), n, p)
    controls = [f"x{j + 1}" for j in range(p)]
    columns = [pd.DataFrame({"y": y, "d": d.astype(int)}), pd.DataFrame(x, columns=controls)]
    return Simulated(pd.concat(columns, axis=1), controls, effect)


def _normals(random: Random, n: int, p: int) -> Floats:
    return random.standard_normal((p, n)).T


def _correlate(x: Floats) -> None:
    """Give columns j and k the correlation 0.5^|j − k|."""
    for j in range(1, x.shape[1]):
        x[:, j] = 0.5 * x[:, j - 1] + 0.75**0.5 * x[:, j]


def _correlated_variance(coef: Floats) -> float:
    """The variance of a linear combination of columns that `_correlate` made."""
    lags = np.arange(1, min(len(coef), 60))
    return float(coef @ coef + 2 * sum(0.5**lag * coef[lag:] @ coef[:-lag] for lag in lags))


def _treat(random: Random, index: Floats) -> Bools:
    return random.random(len(index)) < expit(index)


def _as_in_paper(random: Random, x: Floats, level: float, beta: Floats, gamma: Floats) -> Drawn:
    """A draw from the paper's model: Y(0) is zero, and x1 is independent of the other controls."""
    d = _treat(random, x @ gamma)
    y = d * (level + x @ beta + random.standard_normal(len(x)))
    return x, d, y, partial(np.polyval, [beta[0], level])


def _dgp1(random: Random, n: int, p: int) -> Drawn:
    beta = (np.arange(p) < 4).astype(float)
    return _as_in_paper(random, _normals(random, n, p), 10, beta, beta / 2)


def _dgp2(random: Random, n: int, p: int, r_squared: float) -> Drawn:
    x, theta = _normals(random, n, p), np.arange(1.0, p + 1) ** -2
    _correlate(x[:, 1:])
    beta = theta * np.sqrt(r_squared / (1 - r_squared) / (1 + _correlated_variance(theta[1:])))
    return _as_in_paper(random, x, 0, beta, beta * np.pi / np.sqrt(3))


def _dense(random: Random, n: int, p: int) -> Drawn:
    gamma = (np.arange(1, p + 1) >= p / 2) / np.sqrt(p / 2)
    return _as_in_paper(random, _normals(random, n, p), 10, np.full(p, p**-0.5), gamma)


def _random_sparse(random: Random, n: int, p: int) -> Drawn:
    beta, gamma = (random.random(p) < 0.6) / np.sqrt(p), (random.random(p) < 0.5) / np.sqrt(p / 2)
    return _as_in_paper(random, _normals(random, n, p), 10, beta, gamma)


def _wave(x1: Floats) -> Floats:
    return np.sin(1.5 * x1)


def _index(x: Floats) -> Floats:
    return x[:, :3] @ [0.3, 0.5, -0.4]


def _confounded(x: Floats, d: Bools, noise: Floats, effect: Effect = _wave) -> Drawn:
    return x, d, x[:, :4] @ [0.5, 1, -1, 0.5] + d * effect(x[:, 0]) + noise, effect


def _curved(random: Random, n: int, p: int, strength: float = 1) -> Drawn:
    x = _normals(random, n, p)
    return _confounded(x, _treat(random, strength * _index(x)), random.standard_normal(n))


def _skewed(random: Random, n: int, p: int) -> Drawn:
    x = _normals(random, n, p)
    d = _treat(random, _index(x))
    spread = (1 + d / 2) * np.exp(0.3 * x[:, 0] + 0.2 * x[:, 1])
    return _confounded(x, d, spread * (random.standard_exponential(n) - 1))


def risk(x1: Floats, treated: Bools | bool) -> Floats:
    return expit(-3.1 + 0.3 * x1 + treated * (0.3 + 0.1 * x1))


def _risk_difference(x1: Floats) -> Floats:
    return risk(x1, True) - risk(x1, False)


def _rare_outcome(random: Random, n: int, p: int) -> Drawn:
    x = _normals(random, n, p)
    d = _treat(random, -1.5 + x[:, :2] @ [0.3, 0.5])
    # The last factor has mean 1.
    event = random.random(n) < risk(x[:, 0], d) * 2 * expit(x[:, 1])
    return x, d, event.astype(float), _risk_difference


def _wave_by_age(age: Floats) -> Floats:
    return _wave((age - 30) / 6)


def _whole_number(random: Random, n: int, p: int) -> Drawn:
    x, age = _normals(random, n, p), random.integers(20, 41, n)
    x[:, 0] = (age - 30) / 6
    x, d, y, _ = _confounded(x, _treat(random, _index(x)), random.standard_normal(n))
    x[:, 0] = age
    return x, d, y, _wave_by_age


def _correlated(random: Random, n: int, p: int) -> Drawn:
    x = _normals(random, n, p)
    _correlate(x)
    everything = x.sum(axis=1) / np.sqrt(_correlated_variance(np.ones(p)))
    d = _treat(random, everything)
    return x, d, everything + d * _wave(x[:, 0]) + random.standard_normal(n), _wave


DESIGNS: dict[str, Callable[[Random, int, int], Drawn]] = {
    "dgp1": _dgp1,
    "dgp2-0.1": partial(_dgp2, r_squared=0.1),
    "dgp2-0.5": partial(_dgp2, r_squared=0.5),
    "dense": _dense,
    "random-sparse": _random_sparse,
    "curved": _curved,
    "skewed": _skewed,
    "weak-overlap": partial(_curved, strength=2.5),
    "rare-outcome": _rare_outcome,
    "whole-number": _whole_number,
    "correlated": _correlated,
}
