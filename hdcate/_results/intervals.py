"""A single estimate with its interval, and the Student quantiles behind every interval."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from hdcate._arrays import Floats
from hdcate._options import confidence_level

_SMALLEST_TAIL = 1e-300


def student_quantile(dof: Floats | float, tail: float) -> Floats:
    """The value that is exceeded with probability `tail`. Infinite ν gives the normal one."""
    return np.where(np.isinf(dof), -ndtri(tail), -stdtrit(np.minimum(dof, 1e12), tail))


def on_normal_scale(t: Floats, dof: Floats) -> Floats:
    """The normal value with the same tail probability."""
    tail = np.maximum(stdtr(np.minimum(dof, 1e12), -np.abs(t)), _SMALLEST_TAIL)
    return np.where(np.isinf(dof), t, -np.sign(t) * ndtri(tail))


@dataclass(frozen=True)
class Estimate:
    """One number with its standard error, such as the average effect or a contrast.

    Attributes:
        what: In words.
        dof: The degrees of freedom of its Student interval.
    """

    what: str
    estimate: float
    se: float
    dof: float = math.inf

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The two-sided confidence interval."""
        margin = self.se * float(student_quantile(self.dof, (1 - confidence_level(level)) / 2))
        return self.estimate - margin, self.estimate + margin

    @property
    def p_value(self) -> float:
        """For the null that the true value is zero."""
        return 2 * float(stdtr(min(self.dof, 1e12), -abs(self.estimate) / self.se))

    def __str__(self) -> str:
        lower, upper = (rounded(end, self.se) for end in self.interval())
        return (
            f"{self.what}: {rounded(self.estimate, self.se)} "
            f"(se {rounded(self.se, self.se)}, 95% interval {lower} to {upper})"
        )


def rounded(value: float, se: float) -> str:
    """With the digits that its standard error supports."""
    decimals = max(0, 2 - math.floor(math.log10(se)))
    return f"{value:z,.{decimals}f}" if decimals <= 6 and abs(value) < 1e12 else f"{value:z.4g}"
