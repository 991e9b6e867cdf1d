"""A curve's whole state. Bands, tests and plots need nothing else."""

from dataclasses import dataclass, fields

import numpy as np

from hdcate._arrays import Bools, Floats, Ints, read_only


@dataclass(frozen=True)
class Estimates:
    points: Floats  # points × axes
    estimate: Floats
    dof: Floats  # ν; infinite for the normal distribution
    covariance: Floats
    draws: Floats | None = None  # draws × points of the error; None where they are Gaussian

    def __post_init__(self) -> None:
        for field in fields(self):
            read_only(getattr(self, field.name))

    def __len__(self) -> int:
        return len(self.estimate)

    @property
    def se(self) -> Floats:
        return read_only(np.sqrt(self.covariance.diagonal()))

    @property
    def is_the_papers(self) -> bool:
        """Whether it follows a published method, with no corrections."""
        return bool(np.isinf(self.dof).all())

    def at(self, kept: Bools | Ints) -> "Estimates":
        draws = None if self.draws is None else np.ascontiguousarray(self.draws[:, kept])
        covariance = self.covariance[np.ix_(kept, kept)]
        return Estimates(self.points[kept], self.estimate[kept], self.dof[kept], covariance, draws)

    def with_se(self, se: Floats) -> "Estimates":
        """The same correlation, at other standard errors."""
        ratio = se / self.se
        draws = None if self.draws is None else self.draws * ratio
        covariance = self.covariance * ratio * ratio[:, None]
        return Estimates(self.points, self.estimate, self.dof, covariance, draws)

    def combined(self, weights: Floats, points: Floats) -> "Estimates":
        """Linear contrasts (contrasts × points), placed at new points."""
        draws = None if self.draws is None else self.draws @ weights.T
        covariance = weights @ self.covariance @ weights.T
        covariance[np.diag_indices(len(weights))] += 1e-9 * self.separate_variance(weights)
        return Estimates(points, weights @ self.estimate, self.dof_of(weights), covariance, draws)

    def separate_variance(self, weights: Floats) -> Floats:
        """What each contrast's variance would be if the points were independent."""
        return weights**2 @ self.covariance.diagonal()

    def dof_of(self, weights: Floats) -> Floats:
        """The harmonic mean of the points' ν, by their shares of the variance."""
        inverse = weights**2 @ (self.covariance.diagonal() / self.dof)
        with np.errstate(divide="ignore"):
            return self.separate_variance(weights) / inverse
