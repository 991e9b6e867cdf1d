"""What a curve measures: a smooth function of the local means of some scores."""

from abc import ABC, abstractmethod

import numpy as np

from hdcate._arrays import Bools, Floats

EFFECT = "effect"
# Where the scores hold one, every mean is divided by this score's.
DENOMINATOR = "denominator"
REGRESSOR = "regressor's square"  # where both of a ratio's means are products with one residual


class Transform(ABC):
    """Its methods take means (points × scores). The delta method gives its errors."""

    divides = False  # by the last score's mean, which may be near zero

    def __init__(self, *scores: str) -> None:
        self.scores = scores

    @abstractmethod
    def value(self, means: Floats) -> Floats: ...

    @abstractmethod
    def gradient(self, means: Floats) -> Floats: ...

    def gradient_slope(self, means: Floats, slopes: Floats) -> Floats:
        """How the gradient changes as the means move along `slopes`, by a complex step."""
        return self.gradient(means + 1e-30j * slopes).imag * 1e30

    def relative_gradient(self, means: Floats) -> Floats:
        """Of the logarithm of what it divides by."""
        return np.eye(means.shape[1])[-1] / means[:, -1:]

    def is_defined(self, means: Floats) -> Bools:
        return np.abs(means[:, -1]) > 1e-12 if self.divides else np.ones(len(means), dtype=bool)


class Mean(Transform):
    def value(self, means: Floats) -> Floats:
        return means[:, 0]

    def gradient(self, means: Floats) -> Floats:
        return np.ones_like(means)


class Ratio(Transform):
    divides = True

    def value(self, means: Floats) -> Floats:
        return means[:, 0] / means[:, 1]

    def gradient(self, means: Floats) -> Floats:
        return np.column_stack([1 / means[:, 1], -means[:, 0] / means[:, 1] ** 2])


class RatioOfSlopes(Ratio):
    """Of the first and last means, each over the regressor's square between them.

    That square cancels in the ratio. Its noise is no sign that the second slope could be zero.
    """

    def value(self, means: Floats) -> Floats:
        return super().value(means[:, ::2])

    def gradient(self, means: Floats) -> Floats:
        return np.insert(super().gradient(means[:, ::2]), 1, 0, axis=1)

    def relative_gradient(self, means: Floats) -> Floats:
        return [0, -1, 1] / np.where(means == 0, np.inf, means)


class LogRatio(Transform):
    def value(self, means: Floats) -> Floats:
        return np.log(means[:, 0] / means[:, 1])

    def gradient(self, means: Floats) -> Floats:
        return [1, -1] / means
