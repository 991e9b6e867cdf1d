"""A curve's whole state. Bands, tests and plots need nothing else."""

from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Bools, Floats, Ints, read_only


@dataclass(frozen=True)
class Estimates:
    points: Floats  # points × axes
    estimate: Floats
    dof: Floats  # ν; infinite for the normal distribution
    covariance: Floats
    draws: Floats | None = None  # draws × points of the error; None where they are Gaussian
    # For a ratio, 2 × points: its denominator's correlation with the estimate, and relative se.
    denominator: Floats | None = None

    def __post_init__(self) -> None:
        for values in vars(self).values():
            read_only(values)

    def __len__(self) -> int:
        return len(self.estimate)

    @property
    def se(self) -> Floats:
        return read_only(np.sqrt(self.covariance.diagonal()))

    @property
    def is_uncorrected(self) -> bool:
        """Whether it follows a published method, with no corrections."""
        return bool(np.isinf(self.dof).all())

    def at(self, kept: Bools | Ints) -> "Estimates":
        if kept.dtype == bool and kept.all():
            return self
        draws = None if self.draws is None else np.ascontiguousarray(self.draws[:, kept])
        covariance = self.covariance[np.ix_(kept, kept)]
        denominator = None if self.denominator is None else self.denominator[:, kept]
        return Estimates(
            self.points[kept], self.estimate[kept], self.dof[kept], covariance, draws, denominator
        )

    def with_se(self, se: Floats) -> "Estimates":
        """The same correlation, at other standard errors."""
        ratio = se / self.se
        draws = None if self.draws is None else self.draws * ratio
        covariance = self.covariance * ratio
        covariance *= ratio[:, None]
        return replace(self, covariance=covariance, draws=draws)

    def if_truly(self, curve: Floats) -> "Estimates":
        """With the errors of a test of that curve, which hold however weak a denominator is."""
        return self if self.denominator is None else self.with_se(self.se_if_truly(curve))

    def se_if_truly(self, curve: Floats) -> Floats:
        assert self.denominator is not None
        correlation, relative = self.denominator
        gap = (curve - self.estimate) * relative / self.se
        return self.se * np.sqrt((1 - 2 * correlation * gap + gap**2).clip(1e-6))

    def combined(self, weights: Floats, points: Floats) -> "Estimates":
        """Linear contrasts (contrasts × points), placed at new points."""
        draws = None if self.draws is None else self.draws @ weights.T
        covariance = weights @ self.covariance @ weights.T
        covariance[np.diag_indices(len(weights))] += 1e-9 * self.separate_variance(weights)
        denominator = None
        if self.denominator is not None:
            # A contrast is bounded only where each of its points is.
            denominator = ((weights != 0) * self.denominator[1]).max(axis=1) * np.array([[0], [1]])
        estimate, dof = weights @ self.estimate, self.dof_of(weights)
        return Estimates(points, estimate, dof, covariance, draws, denominator)

    def separate_variance(self, weights: Floats) -> Floats:
        """What each contrast's variance would be if the points were independent."""
        return weights**2 @ self.covariance.diagonal()

    def dof_of(self, weights: Floats) -> Floats:
        """The harmonic mean of the points' ν, by their shares of the variance."""
        inverse = weights**2 @ (self.covariance.diagonal() / self.dof)
        with np.errstate(divide="ignore"):
            return self.separate_variance(weights) / inverse


def denominator_of(variance: Floats, covariance: Floats, relative_variance: Floats) -> Floats:
    """From the moments of a ratio's error and of its denominator's relative error."""
    scale = np.maximum(np.sqrt(variance * relative_variance), 1e-300)
    return np.array([(covariance / scale).clip(-1, 1), np.sqrt(relative_variance)])
