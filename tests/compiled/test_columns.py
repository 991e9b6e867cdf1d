import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hdcate._compiled.columns import (
    Columns,
    hinge_sums,
    inner_quantiles,
    matern_of,
    products,
    reorder,
    third_moments,
)
from tests.compiled import twins

N_ROWS = 2200


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("n_weights", [0, 1, 3, 5])
@pytest.mark.parametrize(
    "rows", [np.arange(3, N_ROWS), np.arange(N_ROWS) * 7 % N_ROWS, np.arange(5), np.arange(0)]
)
def test_gather_and_sums_read_any_layout(order, n_weights, rows):
    random = np.random.default_rng(0)
    matrix = random.standard_normal((N_ROWS, 150)).copy(order)
    matrix[random.random(matrix.shape) < 0.01] = np.nan
    codes = random.integers(-1, 3, N_ROWS, dtype=np.int32)
    others = [matrix[:, 0].astype(np.float32), codes, matrix[::-1, 1], np.broadcast_to(2.0, N_ROWS)]
    arrays = [*matrix.T, *others]
    setup = arrays, *random.uniform(0.5, 2, (3, 154)), np.full(154, 2)
    kernel = Columns(*setup)
    for columns in (np.arange(154), np.array([151, 3, 4, 5, 9, 150]), np.arange(0)):
        z = twins.gather(*setup, columns, rows)
        assert_allclose(kernel.gather(columns, rows), z, atol=1e-14)
        by_rows = np.empty((len(columns) + 2, len(rows)), order="F")[:-2]
        assert_allclose(kernel.gather(columns, rows, by_rows), z, atol=1e-14)
        first, second = random.standard_normal((2, n_weights, len(rows)))
        plain, squared = pickle.loads(pickle.dumps(kernel)).sums(columns, rows, first, second)
        assert_allclose(plain, first @ z.T, atol=1e-10)
        assert_allclose(squared, second @ z.T**2, atol=1e-10)
        assert_allclose(kernel.sums(columns, rows, first, second[:0])[0], plain, atol=1e-10)


@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize("shape", [(0, 9), (1, 1), (7, 131)])
def test_matern(slope, shape):
    r = np.expm1(np.linspace(0, 8, np.prod(shape))).reshape(shape)
    assert_allclose(matern_of(r.copy(), slope), (1 + slope * r) * np.exp(-r), 1e-14, 1e-22)


def test_products():
    base = np.random.default_rng(0).standard_normal((3, 50))
    factors = np.array([[0, -1, -1], [1, 2, -1], [2, 2, 0]])
    assert_allclose(products(base, factors), twins.products(base, factors))


def test_hinge_sums():
    random, lines = np.random.default_rng(0), np.array([3, 0])
    z, knots = random.standard_normal((4, N_ROWS)), random.standard_normal((2, 3), np.float32)
    given = knots, 1.5, *random.random((2, 2, N_ROWS), np.float32)
    assert_allclose(hinge_sums(z, lines, *given, 2), twins.hinge_sums(z[lines], *given), rtol=1e-5)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_survey_passes_over_missing_values_only_in_its_range(order):
    x = np.asarray(np.random.default_rng(0).standard_normal((1100, 60)), order=order)
    x[7, 3], x[:, 4], rows = np.nan, np.nan, np.delete(np.arange(1100), 500)
    zeros, origin = np.zeros(60), np.arange(60.0)
    columns = Columns(list(x.T), zeros, zeros + 1, zeros + np.nan, zeros.astype(np.int64))
    gaps = x[rows] - origin
    ends = np.fmin.reduce(x[rows], initial=np.inf), np.fmax.reduce(x[rows], initial=-np.inf)
    assert_allclose(columns.survey(rows, origin), [gaps.sum(0), (gaps**2).sum(0), *ends])


def test_third_moments():
    z = np.random.default_rng(0).standard_exponential((5, 90))
    centred = z - z.mean(axis=1, keepdims=True)
    assert_allclose(third_moments(z, z[0]), [(centred**3).sum(axis=1), centred @ z[0]])


@pytest.mark.parametrize(("n", "step"), [(1, 1), (7, 1), (1000, 1), (1001, 3)])
def test_inner_quantiles_are_those_of_a_sort(n, step):
    random, shares = np.random.default_rng(n), np.array([0.2, 0.5, 0.8])
    x = random.standard_normal((20, n))
    z = np.vstack([x, 9 * x**5, x.round(), x.clip(0), x.clip(max=-1), x > 0, 0 * x, x + 5, 9**x])
    expected = []
    for line in z[:, ::step].astype(np.float32):
        distinct, plain = np.unique(line), np.sort(line)[(shares * len(line)).astype(int)]
        inner = distinct[min(1, len(distinct) - 1)], distinct[max(len(distinct) - 2, 0)]
        expected.append(plain.clip(*inner).clip(-3, 3))
    assert (inner_quantiles(z, np.arange(len(z)), step, shares, 3, 2) == expected).all()


def test_lines_are_reordered_in_place():
    random = np.random.default_rng(0)
    z, order = random.standard_normal((30, 5)), np.append(0, 1 + random.permutation(29))
    expected = z[order]
    reorder(z, order)
    assert (z == expected).all()
