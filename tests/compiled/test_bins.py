import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from hdcate._compiled.bins import split_bins


@pytest.mark.parametrize("n", [1, 9, 700])
@pytest.mark.parametrize("size", [8, 4000])
def test_bins_are_cut_at_mid_ranks_and_keep_tied_rows_together(n, size):
    random = np.random.default_rng(n)
    values, old = 2 * random.standard_normal(n).round(1), random.choice([0, 1, 3], n)
    parts = np.array([1.0, 5, 2, 40])
    numbers, parents = split_bins(values, old, parts, -3, 3, size)
    sites = pd.Series(((values + 3) * (size / 6)).clip(0, size - 1).astype(int)).groupby(old)
    part = np.floor((sites.rank() - 0.5) / sites.transform("size") * parts[old])
    distinct, expected = np.unique(np.column_stack([old, part]), axis=0, return_inverse=True)
    assert_array_equal(numbers, expected.ravel())
    assert_array_equal(parents, distinct[:, 0])
