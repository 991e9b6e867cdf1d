"""Confounding that is spread over so many controls that a lasso's propensity misses it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdcate._errors import FirstStageWarning
from hdcate._first_stage.nonlinear.subsample import Subsample, Target, sum_of_squares

_CLEAR = 4.0  # standard errors
# The bias grows as the number of missed confounders over the root of the number of rows. At this
# ratio it is about a third of a standard error.
_TOO_MANY = 1.5


@dataclass(frozen=True)
class MissedConfounding:
    statistic: float
    count: float  # the effective number of columns that share it

    def exceeds(self, count: float) -> bool:
        return self.statistic > _CLEAR and self.count > count


def missed_confounding(sample: Subsample, targets: Sequence[Target]) -> MissedConfounding:
    """How far the columns that go with the outcome also go with a probability's residuals."""
    means = [target for target in targets if target.model.is_mean]
    probabilities = [target for target in targets if not target.model.is_mean]
    if not means or not probabilities:
        return MissedConfounding(0, 0)
    z, n = sample.z, len(sample)
    variance = np.maximum(sample.mean_squares - sample.means**2, 1e-9)
    outcome = np.zeros(n)
    for target in means:
        outcome += target.weight * target.centred(target.y) / target.sd
    slopes, by_probability = z @ outcome / variance, []
    index = slopes @ z
    for target in probabilities:
        score = target.weight * target.centred(target.y - target.linear)
        shares = slopes * (z @ score)
        terms = target.centred(index) * score
        spread, total = sum_of_squares(terms[None], sample.cluster)[0], abs(shares.sum())
        statistic, count = total / max(spread**0.5, 1e-150), total**2 / max(shares @ shares, 1e-300)
        by_probability.append(MissedConfounding(statistic, count))
    return max(by_probability, key=lambda missed: missed.statistic)


def dense_warnings(sample: Subsample, targets: Sequence[Target], n_rows: int) -> dict[str, Warning]:
    most = _TOO_MANY * math.sqrt(n_rows)
    if len(sample.z) <= most or not (missed := missed_confounding(sample, targets)).exceeds(most):
        return {}
    return {
        "dense": FirstStageWarning(
            f"Confounding is spread thinly over some {missed.count:.0f} controls or more, too many "
            f"for {n_rows:,} rows to pin down, so the estimate may be biased by up to a standard "
            "error or so. Add summaries of related controls, such as their mean or their first "
            "principal components."
        ),
    }
