"""Boosted trees on what a spline leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._errors import import_native
from hdcate._first_stage.nonlinear.family import Family

_OPTIONS = {
    "num_leaves": 8,
    "learning_rate": 0.25,
    "min_data_in_leaf": 10,
    # Models run side by side on one thread each, so no result depends on the number of threads.
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}
_MOST_ROUNDS, _PATIENCE = 300, 10
_CHECKED_EVERY = 5
# Keeps a leaf of a few sure rows from taking a huge step in log odds.
_LOGIT_PENALTY = 5.0


@dataclass(frozen=True)
class Trees:
    booster: Any  # None if no tree helped
    columns: Ints

    def __call__(self, inputs: Floats) -> Floats:
        if self.booster is None:
            return np.zeros(inputs.shape[1])
        return self.booster.predict(_table(inputs, self.columns), raw_score=True, num_threads=1)


def boost(
    family: Family, inputs: Floats, columns: Ints, rows: Ints, offset: Floats, cluster: Ints | None
) -> Trees:
    """What to add to the index `offset`. It stops when a fifth of the rows no longer gain."""
    lightgbm = import_native("lightgbm")
    residual, _ = family.link.residual_and_curvature(family.y[rows], offset[rows])
    checked = _checked(np.abs(residual), None if cluster is None else cluster[rows])
    if not len(columns) or min(checked.sum(), (~checked).sum()) < _OPTIONS["min_data_in_leaf"]:
        return Trees(None, columns)
    table, options = _table(inputs, columns), _OPTIONS | {"objective": "l2"}
    if family.link.is_logit:
        options |= {"objective": "cross_entropy", "lambda_l2": _LOGIT_PENALTY}

    def dataset(part: Ints, reference: Any = None) -> Any:
        y, weight, start = family.y[part], family.weight[part], offset[part]
        return lightgbm.Dataset(table[part], y, reference, weight, init_score=start, params=options)

    training = dataset(rows[~checked]).construct()
    if not any(map(training.feature_num_bin, range(len(columns)))):
        return Trees(None, columns)
    booster = lightgbm.train(
        options,
        training,
        _MOST_ROUNDS,
        valid_sets=[dataset(rows[checked], training)],
        callbacks=[lightgbm.early_stopping(_PATIENCE, verbose=False)],
    )
    return Trees(booster, columns)


def _checked(size: Floats, cluster: Ints | None) -> Bools:
    """Every fifth unit by size of residual: a fair share of outliers, in any row order."""
    units = np.arange(len(size)) if cluster is None else np.unique(cluster, return_inverse=True)[1]
    order = np.argsort(np.bincount(units, size).round(9), kind="stable")
    return np.isin(units, order[_CHECKED_EVERY // 2 :: _CHECKED_EVERY])


def _table(inputs: Floats, columns: Ints) -> Floats:
    # Rounding in the columns' centring must not move a row across a split.
    return np.ascontiguousarray(inputs[columns].T.round(7))
