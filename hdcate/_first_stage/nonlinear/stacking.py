"""Convex weights on the candidates' out-of-fold predictions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.nonlinear.screen import is_refuted
from hdcate._first_stage.nonlinear.subsample import FEWEST_TO_SCREEN, Target, sum_of_squares

# A model stays linear unless the stack's loss is lower by this many standard errors.
_CLEARLY = 1.0
# A floor under a probability may raise the loss by this many standard errors.
_AS_GOOD = 3.0
# It must cut the scores' variance by this many percent for each percent of weight that it takes.
_BIAS_PENALTY = 2.5
# Past this many rows both tighten with their root, as a bias grows in standard errors.
_SMALL_SAMPLE = 4000
_USUAL_CLIP = 0.01  # the default of clip=
# The floors to try, as shares of the probability's mean.
_FLOORS = 0.4 * 0.85 ** np.arange(20)[::-1]
_NEWTON_STEPS = 8  # enough for weights to four digits
_SURE = 1e-6  # keeps a log loss finite


@dataclass(frozen=True)
class Stack:
    weights: dict[str, float]  # by candidate, the linear one first
    errors: dict[str, float]  # root mean squared
    bounds: tuple[float, float]
    predicted: Floats

    @property
    def is_flexible(self) -> bool:
        linear, *_ = self.weights.values()
        return linear < 1


@dataclass(frozen=True)
class ScoreLoss:
    """What a bound on a probability is weighed by."""

    noise: Floats  # each row's squared error in the outcome
    n_rows: int  # in the whole sample


def stack(
    target: Target,
    predicted: Mapping[str, Floats],
    cluster: Ints | None,
    loss: ScoreLoss | None = None,
) -> Stack:
    """The least squared error, or log loss for a probability. The linear candidate comes first."""
    every, inside = np.array(list(predicted.values())), target.inside
    fitted, y, share = every[:, inside], target.y[inside], target.weight[inside] / inside.sum()
    excess = partial(_in_standard_errors, share, None if cluster is None else cluster[inside])
    if target.model.is_mean:
        misses = fitted - y
        weights = _nearest_to_zero(misses * np.sqrt(share))
        if len(y) < FEWEST_TO_SCREEN:
            # On so few rows, a poor candidate would earn weight by cancelling noise.
            weights = np.eye(len(every))[(np.square(misses) @ share).argmin()]
        gain = excess(misses[0] ** 2 - (weights @ misses) ** 2)
    else:
        likelihood = _likelihood(y, fitted)
        weights = _likeliest(likelihood, share)
        gain = excess(np.log(weights @ likelihood / likelihood[0]))
    low, high = -np.inf, np.inf
    if gain <= _CLEARLY and not is_refuted(target):
        weights = np.eye(len(every))[0]
    elif loss is not None and any(sides := target.model.clipped):
        floor = partial(_floor, share, replace(loss, noise=loss.noise[inside]), excess)
        low = floor(y, weights @ fitted) if sides[0] else 0.0
        high = 1 - floor(1 - y, 1 - weights @ fitted) if sides[1] else 1.0
    errors = np.sqrt(np.square(fitted - y) @ share)
    return Stack(
        dict(zip(predicted, weights.tolist(), strict=True)),
        dict(zip(predicted, errors.tolist(), strict=True)),
        (low, high),
        (weights @ every).clip(low, high),
    )


def _floor(
    share: Floats,
    loss: ScoreLoss,
    excess: Callable[[Floats], float],
    y: Floats,
    probability: Floats,
) -> float:
    """Scores divide by the propensity, so errors near 0 are costly. A floor trades them for bias.

    Rows that never have the event refute any floor, so a lack of overlap stays in view.
    """
    best, costs = _likelihood(y, probability), {}
    strictness = max(loss.n_rows / _SMALL_SAMPLE, 1) ** 0.5
    as_good, penalty = _AS_GOOD / strictness, _BIAS_PENALTY * strictness
    for floor in (0.0, *(share @ y * _FLOORS)):
        raised = probability.clip(floor)
        if excess(np.log(best / _likelihood(y, raised))) <= as_good:
            variance = share**2 @ (loss.noise / _likelihood(y, raised).clip(_USUAL_CLIP) ** 2)
            shortfall = share @ (1 - probability.clip(_SURE) / raised.clip(_SURE))
            costs[float(floor)] = round(np.log(variance + 1e-300) + penalty * shortfall, 9)
    return min(costs, key=costs.__getitem__)


def _likelihood(y: Floats, probability: Floats) -> Floats:
    return np.where(y, probability, 1 - probability).clip(_SURE)


def _in_standard_errors(share: Floats, cluster: Ints | None, differences: Floats) -> float:
    mean = differences @ share
    variance = sum_of_squares(((differences - mean) * share)[None], cluster)[0]
    return float(mean / np.sqrt(max(variance, 1e-300)))


def _nearest_to_zero(points: Floats) -> Floats:
    """The convex weights of the shortest combination of some vectors."""
    from scipy.optimize import nnls

    products = points @ points.T
    # The small ridge shares the weight evenly between equal candidates.
    products = products / max(products.diagonal().min(), 1e-300) + 1e-8 * np.eye(len(points))
    values, vectors = np.linalg.eigh(products)
    root = np.sqrt(values.clip(0))[:, None] * vectors.T
    weights = nnls(np.r_[root, np.ones((1, len(root)))], np.eye(len(root) + 1)[-1])[0]
    return weights / weights.sum()


def _likeliest(likelihood: Floats, share: Floats) -> Floats:
    """Newton's method, whose quadratic is Σ(new likelihood / old − 2)²."""
    weights = np.full(len(likelihood), 1 / len(likelihood))
    for step in range(_NEWTON_STEPS):
        best = _nearest_to_zero((likelihood / (weights @ likelihood) - 2) * np.sqrt(share))
        # Early steps stop short of the edge, where one sure and wrong row could trap them.
        weights = best if step > _NEWTON_STEPS // 2 else (weights + 2 * best) / 3
    return weights
