"""Rows that repeat exactly, as after a bad join."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._errors import HdcateWarning
from hdcate._input.sample import Sample
from hdcate._messages import option

_NOTABLE_SHARE = 0.1
_MOST_CONTROLS = 5


def repeat_warnings(sample: Sample) -> Iterator[HdcateWarning]:
    """Discrete rows repeat by chance, so compare with the same rows under shuffled outcomes."""
    if _repeated(sample.y, None) < _NOTABLE_SHARE:
        return
    names = () if sample.store.streamed else sample.variables[:_MOST_CONTROLS]
    controls = (pd.factorize(sample.column(name))[0] for name in names)
    rest = np.zeros(len(sample), dtype=np.uint64)
    for values in (*sample.x, *controls):
        rest = pd.util.hash_array(rest) ^ pd.util.hash_array(values)
    rest, outcome = pd.util.hash_array(rest), pd.util.hash_array(sample.y)
    share = _repeated(rest ^ outcome, sample.units)
    if share < _NOTABLE_SHARE:
        return
    if share >= 3 * _repeated(rest ^ np.random.default_rng(0).permutation(outcome), sample.units):
        yield HdcateWarning(
            f"{share:.0%} of rows repeat another row's outcome and covariates exactly, far more "
            "than by chance. If they are copies, as after a join, the band is too narrow. Remove "
            f"them, or name the original rows in {option('cluster')}."
        )


def _repeated(keys: Floats, units: Ints | None) -> float:
    """The share of rows that repeat one of another cluster."""
    within = 0 if units is None else _repeats(pd.util.hash_array(keys) ^ pd.util.hash_array(units))
    return (_repeats(keys) - within) / len(keys)


def _repeats(keys: Floats) -> int:
    ordered = np.sort(keys)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))
