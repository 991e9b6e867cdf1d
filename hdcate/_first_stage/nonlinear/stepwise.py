"""Forward and backward selection for least squares, by sweeping a covariance matrix."""

import numpy as np
from scipy.linalg.blas import dger

from hdcate._arrays import Floats, Ints

# A feature must keep this share of its variance, net of those that are in.
_DISTINCT = 1e-5


def stepwise(products: Floats, penalties: Floats, n_held: int, most: int) -> tuple[Ints, Floats]:
    """The features that cut the squared error by more than their penalty, and their coefficients.

    The last row and column of `products` are the target's. The first `n_held` features start in.
    """
    swept, size = np.array(products, order="F"), len(penalties)
    least, chosen = _DISTINCT * products.diagonal()[:size], np.zeros(size, dtype=bool)

    def toggle(feature: int) -> None:
        column, pivot = swept[:, feature].copy(), swept[feature, feature]
        dger(-1 / pivot, column, column, a=swept, overwrite_a=True)
        swept[feature] = swept[:, feature] = column / abs(pivot)
        swept[feature, feature] = -1 / pivot
        chosen[feature] ^= True

    for feature in range(n_held):
        if swept[feature, feature] > least[feature]:
            toggle(feature)
    for _ in range(4 * size):
        pivots = np.abs(swept.diagonal()[:size])
        change = np.square(swept[:size, size]) / np.maximum(pivots, 1e-300)
        # Rounding leaves the choice between equivalent features to their order.
        worth = (change / penalties).astype(np.float32)
        removable, useful = np.where(chosen, worth, np.inf), worth * (~chosen & (pivots > least))
        if removable.min() < 1:
            toggle(int(removable.argmin()))
        elif useful.max() > 1 and chosen.sum() < most:
            toggle(int(useful.argmax()))
        else:
            break
    return np.flatnonzero(chosen), swept[:size, size][chosen]
