"""`smooth` against the second stage's definition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hdcate
from tests import twins


def sample(n=900, d=1, seed=0):
    random = np.random.default_rng(seed)
    x = random.standard_normal((d, n))
    return x, np.sin(x.sum(axis=0)) + random.standard_normal(n) * (1 + 0.3 * np.abs(x[0])), random


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
@pytest.mark.parametrize("dependent", [False, True])
def test_the_pooled_band_follows_its_definition(d, degree, kernel, dependent):
    x, scores, random = sample(3000, d)
    points, h = random.uniform(-1, 1, (6, d)), np.array([0.4, 0.5, 0.6][:d])
    design = {}
    if dependent:
        design = {
            "weights": random.uniform(0.2, 2, 3000),
            "cluster": random.integers(300, size=3000),
        }
    fit = hdcate.smooth(
        scores, x.T, grid=points, bandwidth=h, degree=degree, kernel=kernel, **design
    )
    curves = [(fit, 0, 1.0)]
    if degree:
        curves.append((fit.derivative(along=fit.by[-1]), d, h[-1]))
    for curve, coefficient, unit in curves:
        estimate, influence, dof = twins.pooled_fit(
            x, scores, points, h, degree, coefficient, epanechnikov=kernel != "gaussian", **design
        )
        se = np.linalg.norm(influence, axis=1) / unit
        band = curve.band(0.9)
        assert_allclose(band["estimate"], estimate / unit, atol=1e-9)
        assert_allclose(band["se"], se, rtol=1e-8)
        student = stats.t.isf(stats.norm.sf(curve.critical_value(0.9)), dof)
        assert_allclose(band["upper"], estimate / unit + student * se, atol=1e-7)
        pointwise = curve.band(0.9, side="lower", kind="pointwise")
        assert_allclose(pointwise["lower"], estimate / unit - stats.t.isf(0.1, dof) * se, atol=1e-7)
        assert np.isposinf(pointwise["upper"]).all()


def test_many_tiles_add_up_to_the_definition():
    x, scores, _ = sample(30_000)
    fit = hdcate.smooth(scores, x[0], grid=15, bandwidth="rule-of-thumb")
    estimate, influence, _ = twins.pooled_fit(x, scores, fit.grid.to_numpy(), fit.bandwidth)
    assert fit.bandwidth == pytest.approx([1.06 * x.std(ddof=1) * 30_000 ** (-2 / 7)])
    assert_allclose(fit.grid["x"].iloc[[0, -1]], np.quantile(x, [0.05, 0.95]))
    assert_allclose(fit.estimate, estimate, atol=1e-10)
    assert_allclose(fit._state.estimates.covariance, influence @ influence.T, atol=1e-12)


@pytest.mark.parametrize("multiplier", ["normal", "exponential", "wild"])
def test_critical_values_match_a_plain_multiplier_bootstrap(multiplier):
    x, scores, random = sample(400)
    fit = hdcate.smooth(
        scores, x[0], grid=21, n_boot=20_000, multiplier=multiplier, bandwidth="rule-of-thumb"
    )
    _, influence, _ = twins.pooled_fit(x, scores, fit.grid.to_numpy(), fit.bandwidth)
    shape, golden = (400, 20_000), (1 + 5**0.5) / 2
    multipliers = {
        "normal": lambda: random.standard_normal(shape),
        "exponential": lambda: random.exponential(size=shape) - 1,
        "wild": lambda: random.choice(
            [1 - golden, golden], shape, p=[golden / 5**0.5, 1 - golden / 5**0.5]
        ),
    }[multiplier]()
    one, two = twins.suprema((influence @ multipliers).T, np.linalg.norm(influence, axis=1))
    # Each side's 20,000 draws give the tail probability an error of 0.0015.
    assert np.mean(two > fit.critical_value()) == pytest.approx(0.05, abs=0.0065)
    assert np.mean(one > fit.critical_value(side="lower")) == pytest.approx(0.05, abs=0.0065)


def test_the_papers_bootstrap_refits_every_fold():
    x, scores, random = sample(2000)
    folds, grid, h = np.arange(2000) % 2, np.linspace(-1, 1, 5), 0.3
    fit = hdcate.smooth(
        scores, x[0], grid=grid, bandwidth=h, method="paper", folds=folds, n_boot=8000
    )
    multipliers = np.vstack([np.ones(2000), random.normal(1, 1, (8000, 2000))])
    curves, variance = np.zeros((8001, 5)), np.zeros(5)
    for fold in (0, 1):
        for g, point in enumerate(grid):
            u, psi = (x[0, folds == fold] - point) / h, scores[folds == fold]
            k = stats.norm.pdf(u)
            s0, s1, s2, t0, t1 = (k * [u**0, u, u**2, psi, u * psi]) @ multipliers[
                :, folds == fold
            ].T
            refits = (s2 * t0 - s1 * t1) / (s0 * s2 - s1**2)
            curves[:, g] += refits / 2
            density = k.sum() / (1000 * h)
            variance[g] += ((psi - refits[0]) ** 2 * k**2).sum() / (1000 * h * density**2) / 2
    se = np.sqrt(variance / (2000 * h))
    assert_allclose(fit.estimate, curves[0], atol=1e-6)
    assert_allclose(fit.se, se, rtol=1e-6)
    beyond = twins.suprema(curves[1:] - curves[0], se)[1] > fit.critical_value()
    assert beyond.mean() == pytest.approx(0.05, abs=0.0103)  # three errors of two runs
    assert_allclose(fit.band()["upper"], fit.estimate + fit.critical_value() * fit.se)


def test_the_gumbel_value_follows_its_formula_and_is_refused_elsewhere():
    x, scores, _ = sample(d=2)
    fit = hdcate.smooth(scores, x[0], grid=np.linspace(-1, 1, 41), bandwidth=0.1)
    a = np.sqrt(2 * np.log(20) + 2 * np.log(np.sqrt(0.5) / (2 * np.pi)))
    assert fit.critical_value(kind="gumbel") == pytest.approx(a - np.log(np.log(0.95**-0.5)) / a)
    assert fit.critical_value(kind="gumbel") > fit.critical_value()
    for curve, side in [
        (fit, "lower"),
        (fit.resmooth(bandwidth=0.5), "two-sided"),
        (fit.resmooth(kernel="epanechnikov"), "two-sided"),
        (fit.derivative(), "two-sided"),
        (hdcate.smooth(scores, x.T, grid=5), "two-sided"),
    ]:
        with pytest.raises(hdcate.InputError, match="Gumbel"):
            curve.band(side=side, kind="gumbel")


def test_groups_get_their_means_and_the_critical_value_of_independent_normals():
    _, scores, random = sample()
    group = pd.Series(random.choice(list("abcde"), 900), name="group")
    fit = hdcate.smooth(scores, group, n_boot=100_000)
    by_group = pd.Series(scores).groupby(group)
    assert list(fit.grid["group"]) == list("abcde")
    assert_allclose(fit.estimate, by_group.mean())
    assert_allclose(fit.se, by_group.std() / np.sqrt(by_group.size() - 1))
    assert fit.critical_value() == pytest.approx(stats.norm.isf((1 - 0.95**0.2) / 2), abs=0.015)


@pytest.mark.parametrize("spacing", [1, 0.1, 250])
def test_equally_spaced_values_turn_to_means_once_the_bandwidth_is_small(spacing):
    random = np.random.default_rng(0)
    step = random.integers(6, size=20_000)
    scores = np.sin(step) + random.standard_normal(20_000)
    fit = hdcate.smooth(scores, 7 + spacing * step)
    means = np.bincount(step, scores) / np.bincount(step)
    assert_allclose(fit.grid["x"], 7 + spacing * np.arange(6))
    assert_allclose(fit.estimate, means)
    assert "the mean at each value of x" in " ".join(str(fit).split())
    assert_allclose(fit.derivative().estimate, np.diff(means) / spacing)
    assert_allclose(fit.derivative().se, np.hypot(fit.se[1:], fit.se[:-1]) / spacing)


def test_jitter_adds_uniform_noise_of_that_half_width():
    x = np.arange(50_000) % 2 * 10.0
    fit = hdcate.smooth(np.random.default_rng(0).standard_normal(50_000), x, jitter=2)
    assert_allclose(fit.grid["x"].iloc[[0, -1]], [-1.6, 11.6], atol=0.03)


def test_a_level_beyond_the_draws_gets_more_of_them_or_a_refusal():
    _, scores, _ = sample()
    groups = np.array(list("abc") * 300)
    exact = stats.norm.isf((1 - 0.9999 ** (1 / 3)) / 2)
    assert hdcate.smooth(scores, groups).critical_value(0.9999) == pytest.approx(exact, abs=0.16)
    with pytest.raises(hdcate.InputError, match="n_boot=20000 "):
        hdcate.smooth(scores, groups, multiplier="wild").band(0.9999)
