"""Hazards on a few steps of time, from a Cox model on a few indices."""

from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Bools, Floats, Ints

_NEWTON_STEPS, _LONGEST_STEP = 30, 1.0
_FARTHEST = 4.0  # standard deviations of an index. Beyond them its square would have leverage.
_RIDGE = 1.0  # on standardised terms, so that a few events cannot drive them to infinity


@dataclass(frozen=True)
class Spells:
    """Each row is at risk in the steps before its `end`. An event falls in the last of them."""

    end: Ints
    happened: Bools
    weight: Floats
    n_steps: int

    def at_risk(self, values: Floats | float = 1.0) -> Floats:
        """The weighted sum over each step's rows."""
        by_end = np.bincount(self.end, self.weight * values, self.n_steps + 1)
        return np.cumsum(by_end[::-1])[::-1][1:]

    @property
    def events(self) -> Floats:
        return np.bincount(self.end, self.weight * self.happened, self.n_steps + 1)[1:]

    @property
    def hazard(self) -> Floats:
        return np.minimum(self.events / np.maximum(self.at_risk(), 1e-300), 1)

    def accumulated(self, by_step: Floats) -> Floats:
        """For each row, the sum over the steps in which it is at risk."""
        return np.r_[0, np.cumsum(by_step)][self.end]

    @property
    def martingale_residuals(self) -> Floats:
        """Those of the Nelson–Aalen estimate."""
        return self.happened - self.accumulated(self.hazard)


@dataclass(frozen=True)
class Hazards:
    """A row's hazard in a step is 1 − exp(−baseline × relative)."""

    baseline: Floats  # by step
    relative: Floats  # by row, or one value for all

    def at(self, step: int) -> Floats:
        return -np.expm1(-self.baseline[step] * self.relative)

    @property
    def spared(self) -> Floats:
        """Each row's probability of passing every step, were this the only hazard."""
        return np.exp(-self.baseline.sum() * self.relative)


def cox_hazards(spells: Spells, indices: list[Floats]) -> Hazards:
    """Proportional in each index and its square. With no index they are Kaplan and Meier's."""
    marginal = -np.log1p(-np.minimum(spells.hazard, 1 - 1e-15))
    terms = [term for index in indices for term in _with_square(index, spells.weight)]
    if not terms or not spells.happened.any():
        return Hazards(marginal, np.ones(1))
    relative = _relative_hazards(spells, np.array(terms))
    mean = spells.at_risk(relative) / np.maximum(spells.at_risk(), 1e-300)
    return Hazards(marginal / np.maximum(mean, 1e-300), relative)


def _with_square(index: Floats, weight: Floats) -> list[Floats]:
    centred = index - np.average(index, weights=weight)
    if (sd := np.average(centred**2, weights=weight) ** 0.5) < 1e-9:
        return []
    z = np.clip(centred / sd, -_FARTHEST, _FARTHEST)
    return [z, (z**2 - 1) / 2**0.5]


def _relative_hazards(spells: Spells, terms: Floats) -> Floats:
    """Breslow's partial likelihood, by damped Newton steps."""
    events, coefficients = spells.events, np.zeros(len(terms))
    for _ in range(_NEWTON_STEPS):
        relative = np.exp(coefficients @ terms)
        total = np.maximum(spells.at_risk(relative), 1e-300)
        means = np.array([spells.at_risk(relative * term) for term in terms]) / total
        expected = spells.weight * relative * spells.accumulated(events / total)
        gradient = terms @ (spells.weight * spells.happened - expected) - _RIDGE * coefficients
        curvature = terms * expected @ terms.T - means * events @ means.T
        step = np.linalg.solve(curvature + _RIDGE * np.eye(len(terms)), gradient)
        coefficients += step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        if np.abs(step).max() < 1e-9:
            break
    return np.exp(coefficients @ terms)
