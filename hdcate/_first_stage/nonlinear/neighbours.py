"""The mean residual of a row's nearest neighbours, in the few most nonlinear columns.

A stack minimises squared error, so it leaves out any shape that is too faint to pay for its noise.
But only what is left out biases the effect. These means are noisy, and leave out little.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdcate._arrays import Floats, Ints

# Their noise adds about 3% to a standard error.
_NEIGHBOURS = 24


@dataclass(frozen=True)
class Ranks:
    """Each column's mid-ranks, so that distances depend on no unit and no outlier."""

    values: list[Floats]
    ranks: list[Floats]

    @staticmethod
    def of(z: Floats) -> "Ranks":
        distinct = [np.unique(column, return_counts=True) for column in z]
        ranks = [(counts.cumsum() - counts / 2) / z.shape[1] for _, counts in distinct]
        return Ranks([values for values, _ in distinct], ranks)

    def __call__(self, inputs: Floats) -> Floats:
        """Rows × columns, from the first lines of the inputs."""
        return np.column_stack(list(map(np.interp, inputs, self.values, self.ranks)))


@dataclass(frozen=True)
class Neighbours:
    ranks: Ranks
    tree: Any  # of the distinct places, so that tied rows count together
    mass: Floats
    total: Floats

    @staticmethod
    def of(ranks: Ranks, z: Floats, residual: Floats, weight: Floats, rows: Ints) -> "Neighbours":
        from scipy.spatial import KDTree

        places, place = np.unique(ranks(z[:, rows]), axis=0, return_inverse=True)
        mass, total = (np.bincount(place.ravel(), v[rows]) for v in (weight, weight * residual))
        return Neighbours(ranks, KDTree(places), mass, total)

    def __call__(self, inputs: Floats) -> Floats:
        if len(self.mass) <= _NEIGHBOURS:  # so few places that the trees have fitted each
            return np.zeros(inputs.shape[1])
        distance, nearest = self.tree.query(self.ranks(inputs), _NEIGHBOURS + 1)
        # It falls to zero at the last, so it does not matter which of a tie that is.
        kernel = distance[:, -1:] ** 2 - distance**2
        mass, total = ((kernel * sums[nearest]).sum(axis=1) for sums in (self.mass, self.total))
        return total / (mass + 1e-9)
