"""The screen's statistic and level, and the solvers behind the stack."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import rankdata

from hdcate._first_stage.models import Model
from hdcate._first_stage.nonlinear.neighbours import Neighbours, Ranks
from hdcate._first_stage.nonlinear.screen import LEVEL, NonlinearityScreen
from hdcate._first_stage.nonlinear.stacking import stack
from hdcate._first_stage.nonlinear.stepwise import stepwise
from hdcate._first_stage.nonlinear.subsample import Subsample, Target


def target_of(y, linear, is_mean=True):
    model = Model("m", (0,), y) if is_mean else Model("m", (0, 1), event=(1,))
    return Target(model, np.ones(len(y), dtype=bool), y, np.ones(len(y)), linear)


def bends_of(z, y, cluster=None):
    """After least squares."""
    every, zeros = np.ones(len(z), dtype=bool), np.zeros(len(y), dtype=int)
    sample = Subsample(
        slice(None),
        np.arange(len(z)),
        np.tile([1.0, 0.0], (len(z), 1)),
        z,
        every,
        ~every,
        zeros,
        zeros,
        zeros + 1.0,
        cluster,
    )
    x = sm.add_constant(z.T)
    target = target_of(y, x @ np.linalg.lstsq(x, y)[0])
    return NonlinearityScreen(sample, [target]).nonlinearities([target.linear])


@pytest.mark.parametrize("clustered", [False, True])
def test_the_statistic_is_the_robust_t_of_the_added_term(clustered):
    random = np.random.default_rng(0)
    z, cluster = random.uniform(-2, 2, (3, 900)), np.arange(900) // 3
    added = z[0] * z[1]
    y = z[2] + 0.5 * added + (0.2 + np.abs(added)) * random.standard_normal(900)
    how = {"cov_type": "HC0"}
    if clustered:
        how = {"cov_type": "cluster", "cov_kwds": {"groups": cluster, "use_correction": False}}
    expected = sm.OLS(y, sm.add_constant(np.c_[z.T, added])).fit(**how).tvalues[-1]
    first = bends_of(z, y, cluster if clustered else None)[0]
    assert first.columns == (0, 1)
    assert first.statistic == pytest.approx(expected)


@pytest.mark.parametrize("noise", ["normal", "skewed", "uneven", "rare", "clustered"])
def test_the_screen_seldom_fires_on_linear_data(noise):
    """At a level of 1%, six alarms in 150 samples have a chance of 0.004."""
    random, cluster, alarms = np.random.default_rng(0), np.arange(400) // 10, 0
    for _ in range(150):
        z = random.standard_exponential((8, 400)) - 1
        z[0] = random.standard_normal(40)[cluster]
        y = {
            "normal": z[1] + random.standard_normal(400),
            "skewed": z[1] + random.lognormal(0, 1.5, 400),
            "uneven": z[1] + (1 + z[1] + z[0] ** 2) * random.standard_normal(400),
            "rare": 1.0 * (random.random(400) < 0.03),
            "clustered": z[1] + random.standard_normal(40)[cluster] + random.standard_normal(400),
        }[noise]
        alarms += bool(bends_of(z, y, cluster if noise == "clustered" else None))
    assert LEVEL == 0.01
    assert alarms < 6


def test_stepwise_drops_a_proxy_once_its_parts_are_in():
    random = np.random.default_rng(0)
    x = random.standard_normal((6, 500))
    x[0], x[5] = x[1] + x[2] + 0.5 * x[0], x[1]
    values = np.array([*x, x[1] + x[2] + 0.3 * random.standard_normal(500)])
    chosen, coef = stepwise(values @ values.T, np.full(6, 10 * 0.3**2), 0, 6)
    assert chosen.tolist() == [1, 2]
    assert_allclose(coef, np.linalg.lstsq(x[1:3].T, values[-1])[0])


@pytest.mark.parametrize("is_mean", [True, False])
def test_the_stack_has_the_least_loss_of_all_convex_weights(is_mean):
    random, n = np.random.default_rng(0), 190 if is_mean else 3000
    index = random.standard_normal(n)
    y = 1.0 * (random.random(n) < expit(2 * index))
    every = expit(np.array([0 * index, -index, *(2 * index + random.standard_normal((2, n)))]))

    def loss(weights):
        p = weights @ every
        return np.mean((y - p) ** 2 if is_mean else -np.log(np.where(y, p, 1 - p)))

    constraint = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    best = minimize(loss, np.full(4, 0.25), bounds=[(0, 1)] * 4, constraints=constraint, tol=1e-14)
    found = stack(target_of(y, every[0], is_mean), dict(zip("abcd", every, strict=True)), None)
    assert_allclose(list(found.weights.values()), best.x, atol=1e-4)


def test_neighbours_are_a_kernel_mean_over_the_nearest_places_with_ties_together():
    random = np.random.default_rng(0)
    z = random.integers(12, size=(2, 600)) ** 2.0
    residual, weight, rows = random.standard_normal(600), random.uniform(1, 3, 600), np.arange(450)
    found = Neighbours.of(Ranks.of(z), z, residual, weight, rows)(z[:, 450:])

    ranks, expected = rankdata(z, axis=1).T / 600, []
    for own in ranks[450:]:
        reach = np.sort(np.square(np.unique(ranks[rows], axis=0) - own).sum(axis=1))[24]
        kernel = (reach - np.square(ranks[rows] - own).sum(axis=1)).clip(0)
        expected.append(np.average(residual[rows], weights=kernel * weight[rows]))
    assert_allclose(found, expected, atol=1e-8)
