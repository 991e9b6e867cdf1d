import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from hdcate._compiled.models import Predictor, cluster_squares
from tests.compiled import twins

N_ROWS, SIGNS = 600, np.array([-1.0, 1, 0])


@pytest.mark.parametrize("size", [0, 3, 20])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("probit", "steepness"), [(False, 1), (False, 500), (True, 1)])
def test_residuals_and_likelihoods(size, weighted, probit, steepness):
    random = np.random.default_rng(size)
    z, cell = random.standard_normal((25, N_ROWS)), random.integers(3, size=N_ROWS)
    pick, coef = random.permutation(25)[:size], steepness * random.standard_normal(size + 1)
    given = random.uniform(0.2, 3, N_ROWS) if weighted else None
    weight, x = (cell < 2) * (given if weighted else 1), np.vstack([z[pick], np.ones(N_ROWS)])
    predictor = pickle.loads(pickle.dumps(Predictor(pick, coef[:-1], coef[-1], SIGNS)))

    out = np.empty(N_ROWS)
    predictor.residuals(out, z, cell, given, z[0])
    assert_allclose(out, weight * (z[0] - coef @ x), atol=1e-10)
    predictor.residuals(out, z, cell, given, None)
    assert_allclose(out, weight * (cell - expit(coef @ x)), atol=1e-12)

    loss, descent, hessian = twins.likelihood(x, coef, SIGNS[cell], weight, probit)
    for with_hessian, entries in ((True, np.tril(hessian)), (False, hessian[-1, -1])):
        expected = np.concatenate([[loss], descent, np.ravel(entries)])
        total = np.zeros(len(expected))
        predictor.add_likelihood(total, z, cell, given, with_hessian, probit)
        assert_allclose(total, expected, rtol=1e-11, atol=1e-11)


def test_cluster_squares():
    random = np.random.default_rng(0)
    z, mean, residual = (random.standard_normal(shape) for shape in ((4, 80), 4, 80))
    unit = random.integers(9, size=80)
    assert_allclose(
        cluster_squares(z, mean, residual, unit, 9), twins.cluster_squares(z, mean, residual, unit)
    )
