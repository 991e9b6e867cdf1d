"""A Gaussian process: linear terms, plus a Matérn-3/2 kernel with a length scale for each input.

The kernel is expanded on a few centres (the subset of regressors), so a fit is a ridge regression.
Its scales and penalties are tuned by the marginal likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, lapack

from hdcate._arrays import Bools, Floats, Ints, spans
from hdcate._compiled.columns import matern_of
from hdcate._first_stage.nonlinear.family import Family

# These bound the time. With 100 and 50 centres, and 8 steps on 1,000 rows, the error was larger.
_CENTRES = 150, 60  # for a mean, and for a probability
_TUNING_STEPS, _TUNING_ROWS = 10, 2000
_NEWTON_STEPS = 5  # from a constant, enough to reach a propensity of 0.01
_CAP = 4.0  # in standard deviations, so that an outlier cannot carry a slope
_CACHED_VALUES = 100_000
# Features in one group share a penalty.
_FREE, _SELECTED, _OTHER, _BY_ARM, _KERNEL = _GROUPS = range(5)


@dataclass(frozen=True)
class Features:
    """Its indices are lines of the inputs."""

    mean: Floats
    sd: Floats
    linear: Ints
    smooth: Ints  # those in the kernel
    markers: Ints  # of every arm but the first
    scales: Floats  # inverse length scales
    centres: Floats  # smooth × centres, standardised

    def standard(self, inputs: Floats, lines: Ints) -> Floats:
        values = (inputs[lines] - self.mean[lines, None]) / self.sd[lines, None]
        return values.clip(-_CAP, _CAP)

    def distances(self, points: Floats) -> Floats:
        """Centres × points."""
        centres, points = self.centres * self.scales[:, None], points * self.scales[:, None]
        left = np.vstack([-2 * centres, np.ones(centres.shape[1]), np.square(centres).sum(axis=0)])
        right = np.vstack([points, np.square(points).sum(axis=0), np.ones(points.shape[1])])
        squares = left.T @ right
        return np.sqrt(np.abs(squares, out=squares), out=squares)

    def __call__(self, inputs: Floats) -> Floats:
        points, arms = self.standard(inputs, self.smooth), inputs[self.markers]
        arms = arms - self.mean[self.markers, None]
        by_arm = [arm * points[: len(points) - len(arms)] for arm in arms]
        lines = np.ones((1, inputs.shape[1])), arms, self.standard(inputs, self.linear), *by_arm
        return np.concatenate([*lines, matern_of(self.distances(points), 1)])


@dataclass(frozen=True)
class Posterior:
    """One fold's posterior mean."""

    features: Features
    coef: Floats

    def __call__(self, inputs: Floats) -> Floats:
        parts = spans(inputs.shape[1], _CACHED_VALUES // len(self.coef))
        return np.concatenate([self.coef @ self.features(inputs[:, part]) for part in parts])


class GaussianProcess:
    """The folds of one family share its scales and penalties."""

    def __init__(
        self,
        family: Family,
        inputs: Floats,
        selected: Bools,
        smooth: Ints,
        markers: Ints,
        has_kernel: bool,
    ) -> None:
        """The first inputs enter linearly. `selected` says which of them a lasso chose."""
        self._family, linear = family, np.arange(len(selected))
        smooth = np.r_[smooth, markers]
        mean, sd = inputs.mean(axis=1), inputs.std(axis=1)
        sd[sd <= 1e-9 * np.abs(mean)] = np.inf
        sd[markers] = 0.5  # however rare an arm is
        scales = np.full(len(smooth), len(smooth) ** -0.5)
        features = Features(mean, sd, linear, smooth, markers, scales, np.zeros(0))
        # A projection orders the rows whatever their order in the table.
        key = np.sqrt(2 + np.arange(len(linear) + len(markers))) @ inputs[np.r_[linear, markers]]
        order = np.lexsort([family.y, key.round(6)])
        order = order[family.weight[order] > 0]
        centres = _evenly(order, _CENTRES[family.link.is_logit] * has_kernel)
        self._features = replace(features, centres=features.standard(inputs[:, centres], smooth))
        self._group = np.r_[
            np.full(1 + len(markers), _FREE),
            np.where(selected, _SELECTED, _OTHER),
            np.full(len(markers) * (len(smooth) - len(markers)), _BY_ARM),
            np.full(len(centres), _KERNEL),
        ]
        # At first each linear group may explain half as much as the noise.
        self._penalties = 2.0 * np.bincount(self._group, minlength=len(_GROUPS))
        self._penalties[[_FREE, _KERNEL]] = 0.01, 1
        self._tune(inputs, _evenly(order, _TUNING_ROWS))
        self._values = self._features(inputs)

    def fit(self, rows: Ints, y: Floats, undersmoothing: float = 1) -> Posterior:
        """`undersmoothing` divides the kernel's penalty."""
        link, weight, values = self._family.link, self._family.weight[rows], self._values[:, rows]
        prior, coef = self._prior(undersmoothing), np.zeros(len(values))
        coef[0] = self._family.level * link.is_logit
        for _ in range(_NEWTON_STEPS if link.is_logit else 1):
            residual, curvature = link.residual_and_curvature(y[rows], coef @ values)
            rooted = values * np.sqrt(weight * curvature)
            gradient = values @ (weight * residual) - prior @ coef
            coef += np.linalg.solve(rooted @ rooted.T + prior, gradient)
        return Posterior(self._features, coef)

    def _prior(self, undersmoothing: float = 1) -> Floats:
        """The coefficients' precision, in units of the noise's."""
        distance = self._features.distances(self._features.centres)
        kernel = matern_of(distance, 1) + 1e-5 * np.eye(len(distance))
        diagonal = self._penalties[self._group[self._group != _KERNEL]]
        return block_diag(np.diag(diagonal), self._penalties[_KERNEL] / undersmoothing * kernel)

    def _tune(self, inputs: Floats, rows: Ints) -> None:
        """MacKay's updates for the penalties, and resilient steps for the scales.

        Those steps read only the gradient's sign, so rounding errors cannot grow.
        """
        family, inputs, group = self._family, inputs[:, rows], self._group
        y, weight = family.y[rows], family.weight[rows] / family.weight[rows].mean()
        index = np.full(len(y), family.level)
        points = self._features.standard(inputs, self._features.smooth)
        step, last = np.full(len(points), 0.5), np.zeros(len(points))
        for _ in range(_TUNING_STEPS):
            values, prior = self._features(inputs), self._prior()
            residual, curvature = family.link.residual_and_curvature(y, index)
            metric, working = weight * curvature, index + residual / curvature
            rooted = values * np.sqrt(metric)
            covariance = _inverse(rooted @ rooted.T + prior)
            coef = covariance @ (values @ (metric * working))
            index = coef @ values
            noise = max(metric @ ((working - index) * working) / len(y), 1e-6)
            if family.link.is_logit:
                noise = weight @ metric / metric.sum()  # unequal weights add to it
            if (kernel := group == _KERNEL).any():
                scaled, spread = coef[kernel] / noise, covariance[kernel]
                # The log likelihood's derivatives by the kernel at the rows and at the centres.
                at_rows = (np.outer(scaled, working - index) - spread @ values) * metric
                at_centres = _inverse(prior[kernel][:, kernel]) - spread[:, kernel]
                at_centres -= np.outer(scaled, coef[kernel])
                sign = self._ascent(points, at_rows, at_centres * self._penalties[_KERNEL] / 2)
                step[sign * last < 0] /= 2
                scales, last = self._features.scales * np.exp(step * sign), sign
                self._features = replace(self._features, scales=scales)
            dof = np.bincount(group, 1 - (covariance * prior).sum(axis=1), len(_GROUPS))
            size = np.bincount(group, coef * (prior @ coef), len(_GROUPS))
            change = (dof * noise / np.maximum(size, 1e-300)).clip(0.1, 10)
            self._penalties[1:] = (self._penalties * change).clip(1e-4, 1e7)[1:]

    def _ascent(self, points: Floats, at_rows: Floats, at_centres: Floats) -> Floats:
        """The sign of the derivative by each log scale, where dk = -exp(-r) (scale × gap)²."""
        centres, points = self._features.centres, np.c_[points, self._features.centres]
        pull = np.c_[at_rows, at_centres] * matern_of(self._features.distances(points), 0)
        slope = 2 * (centres @ pull * points).sum(axis=1)
        slope -= points**2 @ pull.sum(axis=0) + centres**2 @ pull.sum(axis=1)
        return np.sign((slope * self._features.scales**2).round(2))


def _evenly(order: Ints, most: int) -> Ints:
    count = min(most, len(order))
    return order[(2 * np.arange(count) + 1) * len(order) // max(2 * count, 1)]


def _inverse(definite: Floats) -> Floats:
    lower = np.tril(lapack.dpotri(np.linalg.cholesky(definite), lower=True)[0])
    return lower + np.tril(lower, -1).T
