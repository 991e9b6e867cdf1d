"""Split the rows for cross-fitting."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Ints
from hdcate._errors import InputError, counted
from hdcate._input.sample import Sample
from hdcate._messages import given, named, option
from hdcate._random import Stream, generator
from hdcate._settings import OPTIONS, checked

MOST_FOLDS = OPTIONS["folds"].metadata["bounds"][1]
FEWEST_IN_ARM = 5


@dataclass(frozen=True)
class Split:
    fold: Ints  # each row's, from 0
    labels: Any  # an array with each fold's name
    is_random: bool = False
    repeat: int = 0

    def __len__(self) -> int:
        return len(self.labels)


def read_splits(sample: Sample, arms: Ints, folds: Any, repeats: int, seed: int) -> list[Split]:
    """Random folds share out each arm evenly."""
    repeats = checked("repeats", repeats)
    if hasattr(folds, "get_n_splits"):
        raise InputError(
            f"folds got a {type(folds).__name__}. Pass the number of folds, or each row's fold."
        )
    is_count = not isinstance(folds, str) and not hasattr(folds, "__len__")
    count = checked("folds", folds) if is_count else 0
    if repeats > 1 and count <= 1:
        raise InputError(
            f"{given('repeats', repeats)} needs random folds, since a fixed split would only "
            "repeat itself. Pass folds as a count of 2 or more, or leave repeats at 1."
        )
    if not is_count:
        return [_given_split(sample, folds)]
    streams = (generator(seed, Stream.FOLDS, repeat) for repeat in range(repeats))
    drawn = (assign_folds(arms, sample.units, count, stream) for stream in streams)
    return [Split(fold, np.arange(count), count > 1, k) for k, fold in enumerate(drawn)]


def assign_folds(arms: Ints, units: Ints | None, count: int, random: np.random.Generator) -> Ints:
    """Assign rows, or whole clusters, to `count` folds, evenly within each arm."""
    if units is not None:
        # Clusters that hold several arms form arms of their own.
        lowest = np.full(units.max() + 1, arms.max(), dtype=np.int64)
        highest = np.zeros_like(lowest)
        np.minimum.at(lowest, units, arms)
        np.maximum.at(highest, units, arms)
        return assign_folds(lowest + highest, None, count, random)[units]
    fold = np.zeros(len(arms), dtype=np.int32)
    if count > 1:
        order = random.permutation(len(arms))
        order = order[np.argsort(arms.astype(np.int16)[order], kind="stable")]
        fold[order] = np.arange(len(arms)) % count
    return fold


def require_every_arm(
    split: Split, arms: Ints, names: Mapping[int, str], units: Ints | None, where: str
) -> None:
    fold, labels = split.fold, split.labels
    for arm, name in names.items():
        members = arms == arm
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
            f"{named('folds')} has {len(labels):,} different labels, over the limit of "
            f"{MOST_FOLDS}. To keep groups of rows together, pass them as {option('cluster')}."
        )
    if (codes := sample.units) is not None and sample.roles.cluster is not None:
        assert sample.cluster_labels is not None
        of_cluster = np.empty(len(sample.cluster_labels), dtype=fold.dtype)
        of_cluster[codes] = fold
        if len(torn := codes[of_cluster[codes] != fold]):
            raise InputError(
                f"The folds split cluster {sample.cluster_labels.tolist()[torn[0]]!r}. Keep each "
                "cluster in one fold, or pass a number of folds."
            )
    return Split(fold.astype(np.int32), np.asarray(labels))
