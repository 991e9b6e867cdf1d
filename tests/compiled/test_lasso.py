import subprocess
import sys

import numpy as np
import pytest
from celer import celer_path
from numpy.testing import assert_allclose, assert_array_equal

from hdcate._compiled.lasso import Penalty, first_of_equals, optimum_near, square_root
from hdcate._first_stage import by_celer
from hdcate._first_stage.solvers import lasso
from tests.compiled import twins


def problem(seed):
    random = np.random.default_rng(seed)
    x = random.standard_normal((40, 12)) + 0.5 * random.standard_normal((40, 1))
    x /= np.linalg.norm(x, axis=0)
    y = x[:, :4] @ [3, -2, 1, 0.5] + 0.1 * random.standard_normal(40)
    return np.asfortranarray(x), y, random.uniform(0.1, 0.3, 12)


@pytest.mark.parametrize("seed", range(5))
def test_signs_are_verified_and_corrected(seed):
    x, y, weights = problem(seed)
    given = x.T @ x, y @ x, weights
    optimum = twins.lasso(*given)
    assert_allclose(optimum_near(*given, np.sign(optimum), 1), optimum, atol=1e-10)
    for wrong in (0, np.flatnonzero(optimum == 0)[0]):
        start = optimum.copy()
        start[wrong] = not start[wrong]
        assert optimum_near(*given, start, 1) is None
        assert_allclose(optimum_near(*given, start, 9), optimum, atol=1e-10)


def test_equal_columns_are_found_and_have_a_square_root():
    x, y, weights = problem(0)
    x[:, 5] = -x[:, 2]
    assert_array_equal(first_of_equals(x.T @ x, 1e-10), np.delete(np.arange(12), 5))
    assert optimum_near(x.T @ x, y @ x, weights, np.ones(12), 1) is None
    x *= (sd := np.linspace(1, 5, 12))
    root, target, scaled, _, unit = square_root(
        x.T @ x, y @ x, weights, y[:12], np.arange(12), 1e-12
    )
    length = unit * sd
    assert root.shape == (11, 12)
    assert_allclose((root * sd).T @ (root * sd), x.T @ x, atol=1e-11)
    assert_allclose(target @ root * sd * length, y @ x)
    assert_allclose(scaled * sd * length, weights)


def test_a_working_set_takes_the_ten_that_pull_hardest_and_their_families():
    pull, working = np.random.default_rng(0).uniform(0.5, 2, 30), np.array([0, 4, 5, 29])
    hardest = [term for term in np.argsort(-pull) if term not in working][:10]
    assert_array_equal(Penalty(np.ones(30)).widen(working, pull, 1), np.union1d(working, hardest))
    assert_array_equal(Penalty(np.ones(30)).widen(working, pull, 2), working)
    families = np.arange(30) // 2
    kin = np.flatnonzero(np.isin(families, families[hardest]))
    assert_array_equal(
        Penalty(np.ones(30), families).widen(working, pull, 1), np.union1d(working, kin)
    )


def test_a_fit_imports_neither_package_and_leaves_both_whole():
    code = """if True:
        import sys, hdcate
        births = hdcate.births()
        hdcate.estimate(births, "bweight", "mbsmoke", "mage", ["mmarried"], first_stage="hdm")
        assert "celer.lasso_fast" in sys.modules and not {"celer", "sklearn"} & set(sys.modules)
        import celer, sklearn
        from celer.lasso_fast import ConvergenceWarning
        assert ConvergenceWarning is sklearn.exceptions.ConvergenceWarning
        x, y = (births[name].to_numpy(float, copy=True) for name in ("mage", "medu"))
        assert celer.celer_path(x[:, None], y, "lasso", n_alphas=3)[1].any()
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("start", [np.zeros(12), np.linspace(-1, 1, 12)])
def test_celers_inner_solver_still_takes_the_arguments_that_we_give_it(start):
    """It is not celer's public interface. One epoch, too, must match what `celer_path` does."""
    x, y, weights = problem(0)
    found = by_celer.plain(x, y, weights, start, by_celer.THOROUGH)
    assert_allclose(found, twins.lasso(x.T @ x, y @ x, weights), atol=1e-7)
    brief = by_celer.QUICK | {"max_iter": 1, "max_epochs": 1}
    options = {"alphas": [1 / len(y)], "weights": weights, "coef_init": start, "p0": 12, **brief}
    public = celer_path(x, y, "lasso", **options)[1][:, 0]
    assert_allclose(by_celer.plain(x, y, weights, start, brief), public, atol=1e-12)
    assert np.abs(public - found).max() > 1e-3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("gap", [0, 1e-6, 1e-3])
def test_the_active_set_finishes_a_problem_of_nearly_collinear_terms(seed, gap):
    x, y, weights = problem(seed)
    x[:, 4] = (x[:, 0] - x[:, 1]) * 0.8 + gap * x[:, 4]
    weights[[0, 1, 4]] = 0.1, 0.1, 0.15999
    coef = lasso._by_active_set(x.T @ x, y @ x, weights, np.ones(12))
    pull = (y - x @ coef) @ x / weights
    assert_allclose(pull[coef != 0], np.sign(coef[coef != 0]), atol=1e-7)
    assert np.abs(pull).max() < 1 + 1e-6
