import numpy as np
import pytest
from numpy.testing import assert_allclose

from hdcate._arrays import median, quantile


@pytest.mark.parametrize("n", [1, 2, 7, 100])
def test_quantiles_are_numpys(n):
    values = np.random.default_rng(n).standard_normal((3, n))
    assert_allclose(median(values), np.median(values, axis=1))
    for share in (0, 0.05, 0.95, 1):
        assert quantile(np.sort(values[0]), share) == pytest.approx(np.quantile(values[0], share))
