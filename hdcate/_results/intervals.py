"""A single estimate with its interval, and the Student quantiles behind every interval."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from hdcate._arrays import Floats
from hdcate._options import confidence_level
from hdcate._second_stage.estimates import Estimates

_SMALLEST_TAIL = 1e-300


def student_quantile(dof: Floats | float, tail: float) -> Floats:
    """The value that is exceeded with probability `tail`. Infinite ν gives the normal one."""
    return np.where(np.isinf(dof), -ndtri(tail), -stdtrit(np.minimum(dof, 1e12), tail))


def on_normal_scale(t: Floats, dof: Floats) -> Floats:
    """The normal value with the same tail probability."""
    tail = np.maximum(stdtr(np.minimum(dof, 1e12), -np.abs(t)), _SMALLEST_TAIL)
    return np.where(np.isinf(dof), t, -np.sign(t) * ndtri(tail))


def margins(se: Any, multiple: Any, denominator: Any) -> tuple[Any, Any]:
    """How far the limits lie from the estimate. A ratio's invert its test, as Fieller's do."""
    if denominator is None:
        return -multiple * se, multiple * se
    correlation, relative = denominator
    weakness = multiple * relative
    bounded, lean = weakness**2 < 1, correlation * weakness
    slack = np.where(bounded, 1 - weakness**2, 1)
    lower, upper = (
        (sign * np.sqrt(lean**2 + slack) - lean) * multiple * se / slack for sign in (-1, 1)
    )
    return np.where(bounded, lower, -np.inf), np.where(bounded, upper, np.inf)


@dataclass(frozen=True)
class Estimate:
    """One number with its standard error, such as the average effect or a contrast.

    Attributes:
        what: In words.
        dof: The degrees of freedom of its Student interval.
        denominator: For a ratio, its denominator's correlation with it and relative se.
        possible: The range that its interval is kept in, where the outcome has two values.
        part: Which of a fit's several curves it belongs to, in words.
        adjusted_p_value: For the null of zero, allowing for the other curves' effects.
        is_ratio: Whether its interval and its test are those of its logarithm.

    Examples:
        >>> import hdcate
        >>> print(hdcate.Estimate("Effect", estimate=1.0, se=0.25))
        Effect: 1.000 (se 0.250, 95% interval 0.510 to 1.490)
    """

    what: str
    estimate: float
    se: float
    dof: float = math.inf
    denominator: tuple[float, float] | None = field(default=None, repr=False)
    possible: tuple[float, float] | None = field(default=None, repr=False)
    part: str = field(default="", repr=False)
    adjusted_p_value: float | None = field(default=None, repr=False)
    is_ratio: bool = field(default=False, repr=False)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The two-sided confidence interval."""
        if self.is_ratio:
            lower, upper = np.exp(self._logarithm.interval(level)).tolist()
            return lower, upper
        multiple = float(student_quantile(self.dof, (1 - confidence_level(level)) / 2))
        below, above = margins(self.se, multiple, self.denominator)
        lower, upper = within(self.possible, self.estimate + np.array([below, above])).tolist()
        return lower, upper

    @property
    def p_value(self) -> float:
        """For the null that the true value is zero, or that a ratio is 1."""
        if self.is_ratio:
            return self._logarithm.p_value
        t, (correlation, relative) = self.estimate / self.se, self.denominator or (0, 0)
        t /= math.sqrt(max(1 + 2 * correlation * relative * t + (relative * t) ** 2, 1e-6))
        return 2 * float(stdtr(min(self.dof, 1e12), -abs(t)))

    @property
    def _logarithm(self) -> "Estimate":
        return Estimate(self.what, math.log(self.estimate), self.se / self.estimate, self.dof)

    def __str__(self) -> str:
        return with_interval(self.what, self.estimate, self.se, *self.interval())


def ratio_of(logarithm: Estimate) -> Estimate:
    ratio = math.exp(logarithm.estimate)
    return Estimate(logarithm.what, ratio, ratio * logarithm.se, logarithm.dof, is_ratio=True)


def within(possible: tuple[float, float] | None, values: Floats) -> Floats:
    return values if possible is None else values.clip(*possible)


def of_difference(possible: tuple[float, float] | None) -> tuple[float, float] | None:
    """The range of the difference between two values in this range."""
    return possible and (possible[0] - possible[1], possible[1] - possible[0])


def estimate_at(
    estimates: Estimates, position: int, what: str, possible: tuple[float, float] | None = None
) -> Estimate:
    point, denominator = estimates.at(np.array([position])), None
    if point.denominator is not None:
        denominator = tuple(point.denominator[:, 0].tolist())
    estimate, se, dof = point.estimate.item(), point.se.item(), point.dof.item()
    return Estimate(what, estimate, se, dof, denominator, possible)


def with_interval(
    what: str, estimate: float, se: float, lower: float, upper: float, level: float = 0.95
) -> str:
    ends = "unbounded" if math.isinf(upper) else f"{rounded(lower, se)} to {rounded(upper, se)}"
    return (
        f"{what}: {rounded(estimate, se)} (se {rounded(se, se)}, {percent(level)} interval {ends})"
    )


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def rounded(value: float, se: float) -> str:
    """With the digits that its standard error supports."""
    return format(value, _decimals_for(se) if abs(value) < 1e12 else "z.4g")


@lru_cache(16)
def _decimals_for(se: float) -> str:
    decimals = max(0, 2 - math.floor(math.log10(se)))
    return f"z,.{decimals}f" if decimals <= 6 else "z.4g"


def three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
