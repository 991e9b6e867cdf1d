"""Convex weights on the candidates' out-of-fold predictions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Floats
from hdcate._first_stage.nonlinear.family import Family

_NEWTON_STEPS = 8  # enough for weights to four digits
_SURE = 1e-6  # keeps a log loss finite


@dataclass(frozen=True)
class Stack:
    weights: dict[str, float]  # by candidate
    predicted: Floats  # models × rows


def stack(family: Family, predicted: Mapping[str, Floats]) -> Stack:
    """The least squared error, or log loss for a probability.

    The arms share the weights: each arm's mean is also used on the others' rows, which its own
    rows may say little about. A probability gets no floor. That would leave rows to the outcome
    model, whose noise the standard error does not count.
    """
    target, inside = family.targets[0], family.member.any(axis=0)
    every = np.array(list(predicted.values()))
    fitted = (every * family.member).sum(axis=1)[:, inside]
    y, share = target.y[inside], family.weight[inside] / inside.sum()
    if target.model.is_mean:
        weights = _nearest_to_zero((fitted - y) * np.sqrt(share))
    else:
        weights = _likeliest(np.where(y, fitted, 1 - fitted).clip(_SURE), share)
    named = dict(zip(predicted, weights.tolist(), strict=True))
    return Stack(named, np.einsum("c,cmi->mi", weights, every))


def _nearest_to_zero(points: Floats) -> Floats:
    """The convex weights of the shortest combination of a few vectors. It tries every subset."""
    products, alone = points @ points.T, np.eye(len(points))
    # The small ridge shares the weight evenly between equal candidates.
    products = products / max(products.diagonal().min(), 1e-300) + 1e-8 * alone
    used = (np.arange(1, 2 ** len(points))[:, None, None] >> np.arange(len(points))[:, None]) % 2
    weights = np.linalg.solve(np.where(used * used.mT, products, alone), used)[..., 0]
    # Their sum is 1 over the squared length of the combination.
    best = weights[np.argmax(weights.sum(axis=1) * (weights >= 0).all(axis=1))]
    return best / best.sum()


def _likeliest(likelihood: Floats, share: Floats) -> Floats:
    """Newton's method, whose quadratic is Σ(new likelihood / old − 2)²."""
    weights = np.full(len(likelihood), 1 / len(likelihood))
    for step in range(_NEWTON_STEPS):
        best = _nearest_to_zero((likelihood / (weights @ likelihood) - 2) * np.sqrt(share))
        # Early steps stop short of the edge, where one sure and wrong row could trap them.
        weights = best if step > _NEWTON_STEPS // 2 else (weights + 2 * best) / 3
    return weights
