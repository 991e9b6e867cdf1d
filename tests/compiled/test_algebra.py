import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh_tridiagonal

from hdcate._compiled import algebra, shifted
from tests.compiled import twins


def test_a_definite_system_is_solved_in_any_units_and_a_collinear_one_is_not():
    random = np.random.default_rng(0)
    x, right = random.standard_normal((6, 30)), random.standard_normal((6, 4))
    x[0] *= 1e-7
    for target in (right, right[:, 0]):
        assert_allclose(algebra.solve_definite(x @ x.T, target), np.linalg.solve(x @ x.T, target))
    for last in (x[1] - x[2] + 1e-6 * x[5], 0):
        x[5] = last
        assert algebra.solve_definite(x @ x.T, right) is None


@pytest.mark.parametrize("size", [0, 1, 2, 15, 16, 17, 120])
@pytest.mark.parametrize("rows_per_term", [0.5, 2, 300])
@pytest.mark.parametrize("whole", [False, True])
def test_shifted_solves(size, rows_per_term, whole):
    random, n = np.random.default_rng(size), int(size * rows_per_term) + 1
    x, shifts = random.standard_normal((size, n)), np.array([30, 1, 1e-3])
    matrix, target = x @ x.T / n, random.standard_normal(size)
    solved, diagonal, beside = shifted.shifted_solves(matrix, target, shifts, 0 if whole else 1e-13)
    assert_allclose(solved, twins.shifted_solves(matrix, target, shifts), rtol=1e-8, atol=1e-11)
    if whole and size:
        spectrum = eigvalsh_tridiagonal(diagonal, beside)
        assert_allclose(spectrum, np.linalg.eigvalsh(matrix), atol=1e-12)
    elif size == 120 and rows_per_term == 300:
        assert len(diagonal) < 32
    assert not shifted.shifted_solves(matrix, 0 * target, shifts, 0 if whole else 1e-13)[0].any()


def test_an_indefinite_system_is_refused():
    with pytest.raises(ArithmeticError):
        shifted.shifted_solves(-np.eye(3), np.ones(3), np.array([0.5]), 0)
