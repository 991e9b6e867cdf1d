"""Stand-ins for a logit's Hessian, where computing it would cost many passes' worth of work."""

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.sums import Moments

# A Hessian is worth avoiding past this many terms, and this many products in all.
_FEW_TERMS = 24
_CHEAP_PRODUCTS = 200_000_000


def is_costly(moments: Moments, terms: Ints) -> bool:
    return len(terms) > _FEW_TERMS and moments.n * len(terms) ** 2 > _CHEAP_PRODUCTS


def from_covariance(moments: Moments, terms: Ints, mean_curvature: float) -> Floats:
    """The Hessian if every row had the same curvature. The intercept comes last."""
    mean = np.append(moments.mean[terms], 1)
    hessian = np.outer(mean, mean)
    hessian[:-1, :-1] += moments.among(terms)
    return mean_curvature * hessian


def updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, from the change of the gradient over a step."""
    expected = hessian @ step
    if min(step @ change, step @ expected) <= 0:
        return hessian
    return (
        hessian
        + np.outer(change, change / (step @ change))
        - np.outer(expected, expected / (step @ expected))
    )
