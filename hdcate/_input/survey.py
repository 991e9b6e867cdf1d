"""Read the weights, clusters and strata into a sampling design."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._errors import HdcateWarning, InputError, ThinDataWarning, counted, listing
from hdcate._input.sampling import SamplingDesign, is_nested
from hdcate._input.spelling import in_one_spelling
from hdcate._input.store import Store
from hdcate._input.table import is_name
from hdcate._input.values import at_rows, finite_numbers
from hdcate._messages import named, option, shown
from hdcate._options import as_list

MOST_STRATA = 20_000
TWO_WAY = "Two-way clustering"
_WIDEST_WEIGHTS = 1e30
_MOST_NAMES = 9  # a longer list holds a label for each row


class SurveyColumns:
    """Each is a whole column of the table, by its name or else by its option's."""

    def __init__(self, store: Store, cluster: Any, weights: Any, strata: Any) -> None:
        self._store, self.by_name = store, dict[Hashable, pd.Series]()
        self._clusters = [self._read(way, "cluster") for way in cluster_ways(cluster, store.names)]
        self._weights = None if weights is None else self._read(weights, "weights")
        self._strata = None if strata is None else self._read(strata, "strata")
        if self._strata is not None and len(self._clusters) > 1:
            raise InputError(
                f"With {option('strata')}, the clusters are the sampling units, so there can be "
                f"only one kind. Give {named('cluster')} one column."
            )

    def usable_rows(self) -> Ints:
        return weighted_rows(self._weights, len(self._store.index))

    def design(
        self, rows: Ints, exposure: pd.Series | None = None, unit: pd.Series | None = None
    ) -> tuple[SamplingDesign, pd.Index | None, list[HdcateWarning]]:
        """With the labels of its clusters. `unit` is a panel's, which is sampled whole."""
        weights = _read_weights(self._weights, rows)
        ways = [_codes(at_rows(column, rows)) for column in self._clusters]
        if len(ways) > 1:
            # Folds keep the first kind whole. A model could memorise a cluster's treatment.
            ways.sort(key=lambda way: (-_share_between(exposure, way[0]), len(way[1])))
            for inner, outer in (ways, ways[::-1]):
                if is_nested(inner[0], outer[0]):
                    ways = [outer]
        labels = ways[0][1] if ways else None
        design = SamplingDesign(weights, *(codes for codes, _ in ways))  # type: ignore[arg-type]
        if self._strata is None:
            for codes, _ in ways:
                _require_clusters(codes)
            return design, labels, []
        # Labels need differ only within a stratum. Rows that are left out were sampled too.
        strata, names = pd.factorize(in_one_spelling(self._strata), sort=True)
        sampled = self._clusters[0] if self._clusters else unit
        codes = np.arange(len(strata)) if sampled is None else _codes(sampled)[0]
        known = (strata >= 0) & (codes >= 0)
        pairs = strata * (width := int(codes.max()) + 1) + codes
        sizes = np.bincount(np.unique(pairs[known]) // width, minlength=len(names))
        if len(names) > MOST_STRATA or sizes.max() < 2:
            raise InputError(
                f"{named('strata')} has {len(names):,} labels for {sizes.sum():,} sampling units. "
                f"Strata must hold two units or more, and number at most {MOST_STRATA:,}. Check "
                "the column, or merge strata."
            )
        design = replace(design, strata=strata[rows], stratum_sizes=sizes)
        if ways:
            _, first, clusters = np.unique(pairs[rows], return_index=True, return_inverse=True)
            _require_clusters(clusters)
            design = replace(design, clusters=clusters)
            labels = ways[0][1][ways[0][0][first]]
        return design, labels, _lone_units(names[np.unique(strata[rows][sizes[strata[rows]] == 1])])

    def _read(self, value: Any, role: str) -> pd.Series:
        column = self._store.named_or_given(value, role)
        key = value if is_name(value, self._store.names) else f"{role}="
        self.by_name[key if key not in self.by_name else f"{key} "] = column
        return column


def cluster_ways(cluster: Any, present: Sequence[Hashable]) -> list[Any]:
    """None, one or two, each a column's name or a label for each row."""
    if cluster is None:
        return []
    if isinstance(cluster, pd.DataFrame):
        ways = [column for _, column in cluster.items()]
    elif not is_name(cluster, present) and 0 < len(cluster) <= _MOST_NAMES:
        ways = as_list(cluster)
    else:
        return [cluster]
    if len(ways) > 2:
        raise InputError(
            f"{named('cluster')} has {len(ways)} columns, and clusters can cross in at most two "
            "ways. Leave out any column that is nested in another."
        )
    if len(ways) == 2 and all(is_name(way, present) for way in ways) and ways[0] == ways[1]:
        raise InputError(f"{named('cluster')} names {ways[0]!r} twice. Name it once.")
    return ways


def weighted_rows(weights: pd.Series | None, n_rows: int) -> Ints:
    """The positions of the rows whose weight is not zero."""
    if weights is None:
        return np.arange(n_rows)
    known = weights.notna().to_numpy()
    values = np.ones(n_rows)
    values[known] = finite_numbers(weights[known], named("weights"))
    if (values < 0).any():
        raise InputError(
            f"{named('weights')} has {counted(int((values < 0).sum()), 'negative value')}, the "
            f"lowest {values.min():g}. Sampling weights must be positive, or zero to ignore a row."
        )
    return np.flatnonzero(values)


def _read_weights(weights: pd.Series | None, rows: Ints) -> Floats | None:
    """Equal weights are the same as none."""
    if weights is None:
        return None
    values = finite_numbers(at_rows(weights, rows), "weights")
    if values.min() < values.max() / _WIDEST_WEIGHTS:
        raise InputError(
            f"weights run from {values.min():.0e} to {values.max():.0e}, a ratio over the limit "
            f"of {_WIDEST_WEIGHTS:.0e}. Set the negligible ones to zero."
        )
    values /= values.max()
    return None if values.min() == 1 else values / values.mean()


def _codes(column: pd.Series) -> tuple[Ints, pd.Index]:
    # Sorted labels give the same folds and draws in any row order.
    codes, labels = pd.factorize(in_one_spelling(column), sort=True)
    return codes.astype(np.int64), pd.Index(labels)


def _require_clusters(clusters: Ints) -> None:
    if (count := int(clusters.max()) + 1) < 4:
        raise InputError(
            f"{named('cluster')} has {counted(count, 'label')}, and standard errors need "
            "at least 4, better 30 or more. Cluster at a finer level."
        )


def _share_between(exposure: pd.Series | None, codes: Ints) -> float:
    """Of the variance, adjusted for the number of clusters, and to the nearest tenth."""
    if exposure is None or codes.max() + 1 == len(codes):
        return 0.0
    values = pd.factorize(exposure, sort=True)[0]
    within = values - (np.bincount(codes, values) / np.bincount(codes))[codes]
    return round(1 - within @ within / (len(codes) - codes.max() - 1) / (values.var() or 1), 1)


def _lone_units(strata: pd.Index) -> list[HdcateWarning]:
    text = (
        f"There is only one sampling unit in {'stratum' if len(strata) == 1 else 'each of strata'} "
        f"{listing(map(shown, strata), 4)}. It is compared with the grand mean, which errs toward "
        "wider bands. Merge each such stratum with a similar one."
    )
    return [ThinDataWarning(text)] * bool(len(strata))
