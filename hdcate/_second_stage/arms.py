"""Degrees of freedom when one arm is small.

A score's noise grows as its arm's share shrinks, so a few rows can carry most of the variance.
"""

import numpy as np

from hdcate._arrays import Floats
from hdcate._second_stage.observations import Observations


def allow_for_arms(rows: Observations, dof: Floats, effective: Floats, arms: Floats) -> Floats:
    """Lower ν at each point, given each arm's effective rows and its weight in the estimate."""
    if rows.treated is None:
        return dof
    effective = np.maximum(effective, 1)
    share = effective / effective.sum(axis=-1, keepdims=True)
    reach = share
    if rows.clusters is not None:
        # An arm that is spread through the clusters reaches more of them than its share.
        spread = _effective_units(rows, by_cluster=True) / _effective_units(rows, by_cluster=False)
        reach = np.minimum(share * spread[:2] / spread[2], effective / dof[:, None]).clip(share, 1)
    variance = np.square(arms / np.abs(arms).max(axis=-1, keepdims=True)) / share
    ratio = variance.sum(axis=-1) ** 2 / (variance**2 / reach).sum(axis=-1)
    # This is Welch's ratio. The leverage correction already makes up for one above a half.
    return np.maximum(dof * np.maximum(ratio, 4 * ratio**2).clip(max=1), np.minimum(dof, 1))


def allow_for_whole_arms(rows: Observations, dof: Floats) -> Floats:
    """For an estimate that uses all the rows."""
    if rows.treated is None:
        return dof
    return allow_for_arms(rows, dof, _effective_units(rows, by_cluster=False)[:2], np.ones(2))


def _effective_units(rows: Observations, by_cluster: bool) -> Floats:
    """Kish's count among the untreated, the treated and all."""
    assert rows.treated is not None
    counts = []
    for own in (~rows.treated, rows.treated, np.ones_like(rows.treated)):
        mass = own * (1.0 if rows.weights is None else rows.weights)
        if by_cluster and rows.clusters is not None:
            mass = np.bincount(rows.clusters, mass).astype(float)
        counts.append(mass.sum() ** 2 / (mass @ mass))
    return np.array(counts)
