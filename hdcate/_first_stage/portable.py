"""A copy of a fitted model in plain arrays: a linear part, and trees for what that misses.

It holds no row and no code, so it can be saved, whatever the model that it copies.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hdcate._arrays import Floats, Ints
from hdcate._errors import import_native

_TREES = {
    "objective": "l2",
    "num_leaves": 16,
    "learning_rate": 0.3,
    "min_data_in_leaf": 20,  # so that no leaf describes one person
    "max_bin": 63,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}
_MOST_TREES = 60
_CLOSE_ENOUGH = 0.005  # the share of the model's variance that the copy may miss
_RIDGE = 1e-6  # of each term's sum of squares, since terms may be collinear
_DECIMALS = 9  # so that rounding neither splits a tie nor moves a row across a threshold


@dataclass(frozen=True)
class Tree:
    term: Ints  # of each split
    threshold: Floats
    children: Ints  # 2 × splits: a later split, or −1 − k for leaf k
    leaves: Floats

    def __call__(self, z: Floats) -> Floats:
        values, waiting = np.empty(z.shape[1]), [(0, np.arange(z.shape[1]))]
        while waiting:
            node, rows = waiting.pop()
            if node < 0:
                values[rows] = self.leaves[~node]
            else:
                is_low = z[self.term[node]][rows] <= self.threshold[node]
                waiting += zip(self.children[:, node], (rows[is_low], rows[~is_low]), strict=True)
        return values


@dataclass(frozen=True)
class PortableModel:
    """It keeps the order of the predictions, and not their level or unit."""

    coef: Floats
    trees: tuple[Tree, ...] = ()

    def __call__(self, z: Floats) -> Floats:
        """`z` is terms × rows."""
        rounded = z.round(_DECIMALS) if self.trees else z
        return sum((tree(rounded) for tree in self.trees), self.coef @ z).round(_DECIMALS)


def copies_of(predictions: Floats, z: Floats) -> list[PortableModel]:
    """From each model's predictions (models × rows) at some rows' terms."""
    centred = z - z.mean(axis=1, keepdims=True)
    gram = centred @ centred.T
    gram[np.diag_indices(len(z))] += _RIDGE * (gram.diagonal() + 1)
    factor, copies = cho_factor(gram), []
    for values in predictions:
        values = (values - values.mean()) / (values.std() or 1) * (np.ptp(values) > 0)
        coef = cho_solve(factor, centred @ values)
        copies.append(PortableModel(coef, _boosted(z, values - coef @ centred)))
    return copies


def _boosted(z: Floats, residual: Floats) -> tuple[Tree, ...]:
    if residual.var() <= _CLOSE_ENOUGH:
        return ()
    lightgbm = import_native("lightgbm")
    rows = lightgbm.Dataset(z.T.round(_DECIMALS), residual, params=_TREES).construct()
    if not any(map(rows.feature_num_bin, range(len(z)))):
        return ()
    booster = lightgbm.Booster(_TREES | {"metric": "l2"}, rows)
    for _ in range(_MOST_TREES):
        if booster.update() or booster.eval_train()[0][2] <= _CLOSE_ENOUGH:
            break
    texts = booster.model_to_string().partition("end of trees")[0].split("\nTree=")[1:]
    return tuple(tree for tree in map(_tree_of, texts) if len(tree.term))


def _tree_of(text: str) -> Tree:
    """From LightGBM's text, which has a line `name=values` for each array."""
    lines = {name: rest.split() for name, _, rest in (x.partition("=") for x in text.split("\n"))}
    return Tree(
        np.array(lines["split_feature"], dtype=np.int64),
        np.array(lines["threshold"], dtype=float),
        np.array([lines["left_child"], lines["right_child"]], dtype=np.int64),
        np.array(lines["leaf_value"], dtype=float),
    )
