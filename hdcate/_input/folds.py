"""Split the rows for cross-fitting."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools, Ints
from hdcate._errors import InputError, counted
from hdcate._input.sample import Sample
from hdcate._options import whole_number
from hdcate._random import Stream, generator

MOST_FOLDS = 100
MOST_REPEATS = 100
FEWEST_IN_ARM = 5
ARM_NAMES = ("untreated", "treated")


@dataclass(frozen=True)
class Split:
    fold: Ints  # each row's, from 0
    labels: Any  # an array with each fold's name

    def __len__(self) -> int:
        return len(self.labels)


def read_splits(
    sample: Sample, folds: Any, repeats: int, seed: int, groups: Ints | None
) -> list[Split]:
    """`groups` have first stages of their own, so each is spread over the folds."""
    repeats = whole_number("repeats", repeats, 1, MOST_REPEATS)
    if hasattr(folds, "get_n_splits"):
        raise InputError(
            f"folds got a {type(folds).__name__}. Pass the number of folds, or each row's fold."
        )
    is_count = not isinstance(folds, str) and not hasattr(folds, "__len__")
    count = whole_number("folds", folds, 1, MOST_FOLDS) if is_count else 0
    if repeats > 1 and count <= 1:
        raise InputError(
            f"repeats={repeats} needs random folds, since a fixed split would only repeat itself. "
            "Pass folds as a count of 2 or more, or leave repeats at 1."
        )
    if not is_count:
        return [_given_split(sample, folds)]
    strata = sample.treated + (0 if groups is None else 2 * groups)
    units = None if sample.clusters is None else sample.clusters.codes
    return [
        Split(deal(strata, units, count, generator(seed, Stream.FOLDS, repeat)), np.arange(count))
        for repeat in range(repeats)
    ]


def deal(strata: Ints, units: Ints | None, count: int, random: np.random.Generator) -> Ints:
    """Deal rows, or whole clusters, to `count` piles, evenly within each stratum."""
    if units is not None:
        # Clusters that hold several strata form strata of their own.
        lowest = np.full(units.max() + 1, strata.max(), dtype=np.int64)
        highest = np.zeros_like(lowest)
        np.minimum.at(lowest, units, strata)
        np.maximum.at(highest, units, strata)
        return deal(lowest + highest, None, count, random)[units]
    pile = np.zeros(len(strata), dtype=np.int32)
    if count > 1:
        order = random.permutation(len(strata))
        order = order[np.argsort(strata.astype(np.int16)[order], kind="stable")]
        pile[order] = np.arange(len(strata)) % count
    return pile


def require_both_arms(
    fold: Ints, labels: Any, treated: Bools, units: Ints | None, where: str = ""
) -> None:
    for arm, name in enumerate(ARM_NAMES):
        members = treated == arm
        per_fold = np.bincount(fold[members], minlength=len(labels))
        size, needed = int(per_fold.sum()), max(FEWEST_IN_ARM, 2 * len(labels))
        if size < needed:
            fewer = "Use fewer folds, or" if size >= FEWEST_IN_ARM else "To go on,"
            raise InputError(
                f"With {counted(size, f'{name} row')}{where}, that arm is too small for "
                f"{counted(len(labels), 'fold')}, which needs {needed}. {fewer} get more rows."
            )
        if units is not None and (held := len(np.unique(units[members]))) < max(len(labels), 2):
            raise InputError(
                f"The {name} rows{where} lie in {counted(held, 'cluster')}, too few for "
                f"{counted(len(labels), 'fold')} and a standard error. Use fewer folds, or finer "
                "clusters."
            )
        if len(labels) > 1 and size - per_fold.max() < 2:
            raise InputError(
                f"Fold {labels.tolist()[per_fold.argmax()]!r} holds {per_fold.max():,} of the "
                f"{size:,} {name} rows{where}, which leaves too few to train on. Spread each arm "
                "over the folds, or pass a number of folds."
            )


def _given_split(sample: Sample, folds: Any) -> Split:
    fold, labels = pd.factorize(sample.values_of(folds, "folds"), sort=True)
    if len(labels) > MOST_FOLDS:
        raise InputError(
            f"folds has {len(labels):,} different labels, over the limit of {MOST_FOLDS}. To keep "
            "groups of rows together, pass them as cluster=."
        )
    if sample.clusters is not None:
        codes = sample.clusters.codes
        of_cluster = np.empty(len(sample.clusters.labels), dtype=fold.dtype)
        of_cluster[codes] = fold
        if len(torn := codes[of_cluster[codes] != fold]):
            raise InputError(
                f"The folds split cluster {sample.clusters.labels.tolist()[torn[0]]!r}. Keep each "
                "cluster in one fold, or pass a number of folds."
            )
    return Split(fold.astype(np.int32), np.asarray(labels))
