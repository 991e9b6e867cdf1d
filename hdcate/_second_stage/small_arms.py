"""Degrees of freedom when one arm is small.

A score's noise grows as its arm's share shrinks, so a few rows can carry most of the variance.
"""

from typing import Any

import numpy as np

from hdcate._arrays import Floats
from hdcate._second_stage.scores import Observations
from hdcate._second_stage.transforms import EFFECT


def allow_for_small_arms(
    rows: Observations, dof: Floats, effective: Floats, loads: Floats
) -> Floats:
    """Lower ν at each point, given each arm's effective rows and its weight in the estimate."""
    effective = np.maximum(effective, 1)
    share = effective / effective.sum(axis=-1, keepdims=True)
    reach = share
    if rows.clusters is not None:
        # An arm that is spread through the clusters reaches more of them than its share.
        spread = _effective_units(rows, by_cluster=True) / _effective_units(rows, by_cluster=False)
        reach = np.minimum(share * spread[:-1] / spread[-1], effective / dof[:, None])
        reach = reach.clip(share, 1)
    variance = np.square(loads / np.abs(loads).max(axis=-1, keepdims=True)) / share
    ratio = variance.sum(axis=-1) ** 2 / (variance**2 / reach).sum(axis=-1)
    # This is Welch's ratio. The leverage correction already makes up for one above a half.
    return np.maximum(dof * np.maximum(ratio, 4 * ratio**2).clip(max=1), np.minimum(dof, 1))


def allow_for_whole_arms(rows: Observations, dof: Floats, score: str = EFFECT) -> Floats:
    """For an estimate from this score that uses all the rows."""
    if rows.arms is None:
        return dof
    effective = _effective_units(rows, by_cluster=False)[:-1]
    return allow_for_small_arms(rows, dof, effective, np.array(rows.arms.loadings[score]))


def _effective_units(rows: Observations, by_cluster: bool) -> Floats:
    """Kish's count in each arm, and then in all."""
    assert rows.arms is not None
    counts = []
    for in_arm in (*rows.arms.members, rows.arms.members.any(axis=0)):
        mass: Any = in_arm * (1.0 if rows.weights is None else rows.weights)
        if by_cluster and rows.clusters is not None:
            mass = np.bincount(rows.clusters, mass).astype(float)
        counts.append(mass.sum() ** 2 / (mass @ mass))
    return np.array(counts)
