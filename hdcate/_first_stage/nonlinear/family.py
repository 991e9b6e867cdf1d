"""Models that learn together: means of one outcome in different arms, or one probability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from hdcate._arrays import Floats, is_two_valued
from hdcate._first_stage.nonlinear.subsample import Target, sharing
from hdcate._first_stage.queries import logistic

_SURE = 1e-4  # keeps log odds finite
# A Newton step moves a row's log odds by at most this much, so that rare events cannot upset it.
_LONGEST_STEP = 4
_LEAST_CURVATURE = 0.005


@dataclass(frozen=True)
class Link:
    """Between predictions and the index on which flexible models add up."""

    is_logit: bool
    centre: float = 0.0
    scale: float = 1.0
    low: float = 0.0
    high: float = 1.0
    sign: float = 1.0  # of the linear index where it is an input, as for any column

    def index(self, predicted: Floats) -> Floats:
        if self.is_logit:
            return logit(predicted.clip(_SURE, 1 - _SURE))
        return (predicted - self.centre) / self.scale

    def prediction(self, index: Floats) -> Floats:
        if self.is_logit:
            return logistic(index).clip(_SURE, 1 - _SURE)
        return (self.centre + self.scale * index).clip(self.low, self.high)

    def loss(self, y: Floats, index: Floats) -> Floats:
        if not self.is_logit:
            return np.square(y - index)
        return np.log1p(np.exp(-np.abs(index))) + np.maximum(index, 0) - y * index

    def residual_and_curvature(self, y: Floats, index: Floats) -> tuple[Floats, Floats]:
        if not self.is_logit:
            return y - index, np.ones(len(y))
        p = logistic(index)
        floor = np.maximum(np.abs(y - p) / _LONGEST_STEP, _LEAST_CURVATURE)
        return y - p, np.maximum(p * (1 - p), floor)


@dataclass(frozen=True, eq=False)
class Family:
    """Its arrays have a value for each row of the subsample: that of the row's own model."""

    targets: list[Target]
    link: Link
    y: Floats  # on the index's scale for a mean
    weight: Floats  # zero for rows of no model
    linear: Floats  # the linear models' index
    member: Floats  # models × rows

    @property
    def level(self) -> float:
        """The index of a constant model."""
        mean = np.array(np.average(self.y, weights=self.weight))
        return float(self.link.index(mean) if self.link.is_logit else mean)


def of_own_model(member: Floats, predicted: Floats) -> Floats:
    return np.choose(member.argmax(axis=0), predicted)


def families_of(targets: Sequence[Target], weight: Floats) -> list[Family]:
    return [_family(group, weight) for group in sharing(targets)]


def _sign_of_skew(values: Floats) -> float:
    return -1.0 if np.sum((values - values.mean()) ** 3) < 0 else 1.0


def _family(targets: list[Target], weight: Floats) -> Family:
    # In an order that does not depend on the arms' labels.
    targets = sorted(targets, key=lambda target: (target.inside.sum(), target.linear.std()))
    member = np.array([target.inside for target in targets])
    inside, y = member.any(axis=0), targets[0].y
    link = Link(is_logit=True)
    if targets[0].model.is_mean:
        observed = y[inside]
        link = Link(False, observed.mean(), observed.std(), *_limits(observed, targets))
        y = link.index(y)
    linear = link.index(of_own_model(member, np.array([target.linear for target in targets])))
    link, weight = replace(link, sign=_sign_of_skew(linear)), weight * inside
    weight /= weight[inside].mean()
    return Family(targets, link, y, weight, linear, member.astype(float))


def _limits(y: Floats, targets: list[Target]) -> tuple[float, float]:
    """In another arm, the row with the most extreme outcome would lie an effect further out."""
    effect = 0.0 if is_two_valued(y) else np.ptp([target.linear.mean() for target in targets])
    return y.min() - effect, y.max() + effect
