"""Each compiled kernel equals its NumPy twin, on any number of threads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hdcate import _kernels
from hdcate._second_stage.windows import basis_for
from hdcate._threads import managed_threads
from tests import twins

N_ROWS = 3 * _kernels.CHUNK_ROWS + 37


class Case:
    def __init__(self, n_axes, degree, epanechnikov):
        self.random = random = np.random.default_rng([n_axes, degree])
        # Sorted and wide on the first axis, so that whole chunks lie out of reach.
        self.x = random.standard_normal((n_axes, N_ROWS))
        self.x[0] = np.sort(8 * self.x[0])
        self.weight = random.uniform(0.5, 2, N_ROWS)
        self.points = random.standard_normal((9, n_axes))
        self.points[:, 0] = np.linspace(-20, 60, 9)
        self.responses = random.standard_normal((2, N_ROWS))
        self.basis = basis = basis_for(n_axes, degree)
        self.shape = degree, epanechnikov
        self.kernel = _kernels.Neighbourhoods(
            self.x, self.weight, basis.parent, basis.axis, basis.size, epanechnikov
        )


@pytest.fixture(
    params=[(d, degree, epan) for d in (1, 2, 3) for degree in (0, 1, 2) for epan in (False, True)],
    ids=str,
)
def case(request):
    return Case(*request.param)


def assert_all_close(ours, twin):
    for mine, theirs in zip(ours, twin, strict=True):
        assert_allclose(mine, theirs, rtol=1e-10, atol=1e-11)


def test_moments(case):
    marks = (case.random.random((2, N_ROWS)) < 0.4).astype(float)
    one, two = (case.kernel.moments(case.points, case.responses, marks, t) for t in (1, 2))
    twin = twins.moments(case.x, case.weight, case.points, case.responses, marks, *case.shape)
    assert_all_close(one, twin)
    for on_one, on_two in zip(one, two, strict=True):
        assert_array_equal(on_one, on_two)


@pytest.mark.parametrize("clustered", [False, True])
def test_influence(case, clustered):
    start, stop = 100, N_ROWS - 50
    polynomials = case.random.uniform(-1, 1, (9, 3, len(case.basis.parent)))
    polynomials[:, :2, case.basis.size :] = 0
    polynomials[:, 2] /= 50
    mix = case.random.standard_normal((9, 2))
    unit = np.arange(stop - start) // 7 if clustered else None
    arguments = case.points, polynomials, mix
    one, two = (
        case.kernel.influence(*arguments, case.responses, start, stop, unit, t) for t in (1, 2)
    )
    x, weight, responses = (part[..., start:stop] for part in (case.x, case.weight, case.responses))
    assert_all_close(one, twins.influence(x, weight, *arguments, responses, unit, *case.shape))
    assert_array_equal(one[0], two[0])


def test_summands(case):
    ours = case.kernel.summands(case.points, case.responses[0], 300, 700, 2)
    x, weight, response = (part[..., 300:700] for part in (case.x, case.weight, case.responses[0]))
    assert_all_close([ours], [twins.summands(x, weight, case.points, response, *case.shape)])


def test_within_reach_keeps_every_touched_point_and_skips_far_ones(case):
    seen = set(case.kernel.within_reach(case.points, 256, 512))
    touched = {
        g
        for g, point in enumerate(case.points)
        if twins.kernel_weights(case.x[:, 256:512] - point[:, None], case.shape[1]).any()
    }
    assert touched
    assert touched <= seen < set(range(9))


@pytest.mark.parametrize(("n_axes", "degree"), [(1, 0), (1, 1), (1, 2), (3, 2)])
def test_refit_solves_indefinite_systems(n_axes, degree):
    basis = basis_for(n_axes, degree)
    sums = np.random.default_rng(0).standard_normal((4, len(basis.parent) + basis.size, 30))
    for target in range(basis.size):
        ours = _kernels.refit(sums, basis.product, target, 2)
        assert_allclose(ours, twins.refit(sums, basis.product, target), rtol=1e-8)


def test_refit_marks_a_singular_system():
    assert np.isnan(_kernels.refit(np.zeros((1, 5, 1)), basis_for(1, 1).product, 0, 1)).all()


@pytest.mark.parametrize("threads", [1, 2])
def test_correlate_and_suprema(threads):
    random = np.random.default_rng(0)
    normals, covariance = random.standard_normal((700, 13)), np.cov(random.random((13, 30)))
    draws, se = normals.copy(), random.uniform(0.5, 2, 13)
    with managed_threads():
        _kernels.correlate(draws, covariance, 0.01, threads)
    lower = np.linalg.cholesky(covariance + 0.01 * np.diag(covariance.diagonal()))
    assert_allclose(draws, normals @ lower.T, atol=1e-12)
    assert_allclose(_kernels.suprema(draws, se, threads), twins.suprema(draws, se))


@pytest.mark.parametrize("order", ["C", "F"])
def test_add_gram(order):
    z = np.random.default_rng(0).standard_normal((6, 40)).copy(order)
    total = np.ones((6, 6))
    _kernels.add_gram(total, z, 5, 31)
    assert_allclose(total, 1 + np.tril(z[:, 5:31] @ z[:, 5:31].T))
