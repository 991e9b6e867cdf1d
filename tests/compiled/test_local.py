import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hdcate._compiled.local import binned_fits, inverses


@pytest.mark.parametrize("epanechnikov", [False, True])
@pytest.mark.parametrize("size", [1, 3, 6])
def test_binned_fits_are_weighted_least_squares(epanechnikov, size):
    random = np.random.default_rng(size)
    u, v = random.standard_normal((2, 1, 70)) - random.uniform(-0.5, 0.5, (2, 5, 1))
    regressors = np.stack([u**0, u, v, u * u, u * v, v * v], axis=1)
    target, (mass, count) = random.standard_normal((5, 6)), random.uniform(1, 9, (2, 70))
    given = regressors, target, 2, size, mass, count
    weights, identified, rows, heaviest = binned_fits(*given, 0.8, epanechnikov)
    assert (heaviest == weights.max(axis=1)).all()
    squares = np.square([u, v]) / 0.8**2
    kernel = (1 - squares / 5).clip(0).prod(0) if epanechnikov else np.exp(-squares.sum(0) / 2)
    for g, k in enumerate(kernel * mass):
        x = regressors[g, :size]
        assert_allclose(
            weights[g], target[g, :size] @ np.linalg.solve(x * k @ x.T, x * k), atol=1e-9
        )
        assert rows[g] == pytest.approx(k.sum() ** 2 / (k**2 / count).sum())
    assert identified.all()
    regressors[:, 2] = regressors[:, 1]
    assert binned_fits(*given, 0.8, epanechnikov)[1].any() == (size == 1)


def test_only_regular_matrices_are_inverted():
    x = np.random.default_rng(0).standard_normal((4, 3, 20)) * [[1], [1e-5], [1e4]]
    x[1, 2], x[2, 1] = x[1, 0] + 1e-7 * x[1, 2] / 1e4, 0
    matrices = x @ x.swapaxes(1, 2)
    inverse, is_regular = inverses(matrices, 1e-10)
    assert_array_equal(is_regular, [True, False, False, True])
    assert_allclose(inverse[is_regular], np.linalg.inv(matrices[is_regular]), rtol=1e-10)
