"""A ridge on the log odds, for the controls that a lasso's propensity leaves out of balance."""

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.nonlinear.family import Family

_STEPS = 4
_CAP = 4.0  # in standard deviations
_PENALTIES = np.logspace(0, 6, 25)
# As for the means: shrinkage leaves imbalance, while noise out of fold averages out.
_UNDERSMOOTHING = 3


class RidgeLogit:
    def __init__(self, family: Family, z: Floats, rows: Ints, offset: Floats) -> None:
        """What to add to the index `offset`. The penalty maximises the marginal likelihood."""
        training, y, weight = z[:, rows], family.y[rows], family.weight[rows]
        self._mean, self._sd = (
            training.mean(axis=1)[:, None],
            np.maximum(training.std(axis=1), 1e-6)[:, None],
        )
        x = self._standard(training)
        residual, curvature = family.link.residual_and_curvature(y, offset[rows])
        metric = weight * curvature
        self._centre = x @ metric / metric.sum()
        x -= self._centre[:, None]
        rooted = x * np.sqrt(metric)
        spectrum, vectors = np.linalg.eigh(rooted @ rooted.T)
        # Unequal weights make the scores noisier than the curvature says.
        inflation = weight @ metric / metric.sum()
        pull = np.square(x @ (weight * residual) @ vectors) / inflation
        widened = np.maximum(spectrum, 0) + _PENALTIES[:, None]
        evidence = (pull / widened - np.log(widened / _PENALTIES[:, None])).sum(axis=1)
        penalty = _PENALTIES[evidence.argmax()] / _UNDERSMOOTHING
        inverse = vectors / (spectrum + penalty) @ vectors.T
        self._coef, self._intercept = np.zeros(len(x)), 0.0
        for _ in range(_STEPS):
            self._coef += inverse @ (x @ (weight * residual) - penalty * self._coef)
            self._intercept += weight @ residual / metric.sum()
            index = offset[rows] + self._intercept + self._coef @ x
            residual, _ = family.link.residual_and_curvature(y, index)

    def __call__(self, inputs: Floats) -> Floats:
        x = self._standard(inputs[: len(self._coef)])
        return self._intercept + self._coef @ x - self._coef @ self._centre

    def _standard(self, z: Floats) -> Floats:
        return ((z - self._mean) / self._sd).clip(-_CAP, _CAP)
