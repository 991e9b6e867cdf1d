"""The screen's statistic and level, and the solvers behind the stack."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

from hdcate._first_stage.models import Model
from hdcate._first_stage.nonlinear.family import families_of
from hdcate._first_stage.nonlinear.gaussian_process import GaussianProcess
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
    terms = NonlinearityScreen(sample, [target]).nonlinearities([target.linear])
    return [term for term in terms if term.is_shown]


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
    (family,) = families_of([target_of(y, every[0], is_mean)], np.ones(n))
    found = stack(family, dict(zip("abcd", every[:, None], strict=True)))
    assert_allclose(list(found.weights.values()), best.x, atol=1e-4)


def process_of(z, y):
    target = target_of(y, 0 * y + y.mean())
    (family,), every = families_of([target], target.weight), np.arange(len(z))
    return family, GaussianProcess(family, z, every < 0, every, every[:0], has_kernel=True)


def test_with_a_centre_at_each_row_the_process_is_the_exact_one():
    from sklearn.gaussian_process.kernels import Matern

    random = np.random.default_rng(0)
    z, rows = random.uniform(-2, 2, (2, 120)), np.arange(90)
    family, process = process_of(z, np.sin(2 * z[0]) * z[1] + 0.3 * random.standard_normal(120))
    posterior = process.fit(rows, family.y)
    free, _, linear, _, smooth = process._penalties
    x = (z.T - z.mean(axis=1)) / z.std(axis=1)
    kernel = Matern(3**0.5 / posterior.features.scales, nu=1.5)(x) / smooth
    kernel += 1 / free + x @ x.T / linear
    dual = np.linalg.solve(kernel[:90, :90] + np.eye(90), family.y[rows])
    assert_allclose(posterior(z), kernel[:, :90] @ dual, atol=0.005)


def test_the_process_gives_long_scales_to_columns_that_do_not_matter():
    random = np.random.default_rng(0)
    z = random.standard_normal((6, 1000))
    truth = np.sin(z[0] * z[1])
    family, process = process_of(z, truth + 0.3 * random.standard_normal(1000))
    posterior = process.fit(np.arange(750), family.y)
    assert posterior.features.scales[:2].min() > 10 * posterior.features.scales[2:].max()
    # The truth has sd 0.53.
    assert np.std((family.link.prediction(posterior(z)) - truth)[750:]) < 0.2
