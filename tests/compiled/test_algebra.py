import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh_tridiagonal

from hdcate._compiled import algebra, ridge
from tests.compiled import twins


def test_covariances_from_gram_matrices_and_from_rows():
    random = np.random.default_rng(0)
    z, share = random.standard_normal((3, 9, 20)), np.array([0.3, 0, 0.7]) / 20
    gram, mean = z @ z.swapaxes(1, 2), share @ z.sum(axis=2)
    terms, scale, coef = np.array([7, 0, 4]), np.array([1, 2, 0.5]), np.array([1, 0, -2.0])
    whole = twins.covariance(gram, share, mean)
    among = whole[terms][:, terms]
    assert_allclose(algebra.covariance(gram, share, mean, terms), among)
    scaled = among * np.outer(scale, scale)
    assert_allclose(algebra.covariance(gram, share, mean, terms, scale), scaled)
    assert_allclose(algebra.covariance_times(gram, share, mean, terms, coef), coef @ whole[terms])
    rows = np.r_[0:20, 40:60]
    centred = algebra.centred(np.hstack(z), mean, terms, rows, share[rows // 20] ** 0.5, scale)
    assert_allclose(centred @ centred.T, scaled)


def test_a_definite_system_is_solved_in_any_units_and_a_collinear_one_is_not():
    random = np.random.default_rng(0)
    x, right = random.standard_normal((6, 30)), random.standard_normal((6, 4))
    x[0] *= 1e-7
    for target in (right, right[:, 0]):
        assert_allclose(
            algebra.solve_definite(x @ x.T, target, 1e-8), np.linalg.solve(x @ x.T, target)
        )
    for last in (x[1] - x[2] + 1e-6 * x[5], 0):
        x[5] = last
        assert algebra.solve_definite(x @ x.T, right, 1e-8) is None


@pytest.mark.parametrize("size", [0, 1, 2, 15, 16, 17, 120])
@pytest.mark.parametrize("rows_per_term", [0.5, 2, 300])
@pytest.mark.parametrize("whole", [False, True])
def test_shifted_solves(size, rows_per_term, whole):
    random, n = np.random.default_rng(size), int(size * rows_per_term) + 1
    x, shifts = random.standard_normal((size, n)), np.array([30, 1, 1e-3])
    matrix, target = x @ x.T / n, random.standard_normal(size)
    solved, diagonal, beside = ridge.shifted_solves(matrix, target, shifts, 0 if whole else 1e-13)
    assert_allclose(solved, twins.shifted_solves(matrix, target, shifts), rtol=1e-8, atol=1e-11)
    if whole and size:
        spectrum = eigvalsh_tridiagonal(diagonal, beside)
        assert_allclose(spectrum, np.linalg.eigvalsh(matrix), atol=1e-12)
    elif size == 120 and rows_per_term == 300:
        assert len(diagonal) < 32
    assert not ridge.shifted_solves(matrix, 0 * target, shifts, 0 if whole else 1e-13)[0].any()


@pytest.mark.parametrize(("size", "n"), [(1, 9), (17, 8), (17, 40), (120, 2000)])
def test_quick_shifted_solves(size, n):
    random = np.random.default_rng(size)
    x, shifts = random.standard_normal((size, n)), np.array([30, 1, 1e-3])
    given = x @ x.T / n, random.standard_normal(size), shifts
    solved = ridge.quick_shifted_solves(*given, 1e-12, min(size, 30))
    assert_allclose(solved, twins.shifted_solves(*given), rtol=1e-8, atol=1e-11)
    assert size == 1 or ridge.quick_shifted_solves(*given, 1e-12, 5) is None


def test_an_indefinite_system_is_refused():
    with pytest.raises(ArithmeticError):
        ridge.shifted_solves(-np.eye(3), np.ones(3), np.array([0.5]), 0)
