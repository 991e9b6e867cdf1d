"""A stand-in for a logit's Hessian, where computing it would cost many passes' worth of work."""

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.sums import Moments

# A Hessian is worth avoiding past this many terms, and this many products in all.
_FEW_TERMS = 24
_CHEAP_PRODUCTS = 200_000_000


def is_costly(moments: Moments, terms: Ints) -> bool:
    return len(terms) > _FEW_TERMS and moments.n * len(terms) ** 2 > _CHEAP_PRODUCTS


def from_covariance(moments: Moments, terms: Ints) -> Floats:
    """The Hessian if every row had a curvature of 1. The intercept comes last."""
    mean = np.append(moments.mean[terms], 1)
    hessian = np.outer(mean, mean)
    hessian[:-1, :-1] += moments.among(terms)
    return hessian
