"""The adaptive bandwidth and the warning of blur, on curves that are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdcate
from studies import adaptive as study
from studies.trials import covers

QUICK = {"grid": 41, "n_boot": 500}


def drawn(curve, n, noise=1.0, seed=0):
    x, errors = np.random.default_rng(seed).standard_normal((2, n))
    return curve(x) + noise * errors, x


def adaptive(scores, x, **options):
    return hdcate.smooth(scores, x, **{"bandwidth": "adaptive", **QUICK, **options})


def births(data=None, **options):
    data = hdcate.births() if data is None else data
    controls = ["mmarried", "alcohol", "medu", "fage", "nprenatal", "order"]
    options = {"first_stage": "lasso-ridge", "n_boot": 500, **options}
    return hdcate.estimate(data, "bweight", "mbsmoke", "mage", controls, **options)


@pytest.mark.filterwarnings("ignore::hdcate.BlurWarning")
def test_it_covers_a_sharp_bend_that_the_rule_of_thumb_misses_and_warns_of():
    """At a true 0.95, fewer than 25 of 30 has a chance of 0.003."""
    runs = pd.DataFrame(
        study.one_curve(np.random.default_rng([7, k]), "two peaks", 2000, 0.15) for k in range(30)
    ).sum()
    assert runs["adaptive"] >= 25
    assert runs["rule"] <= 3
    assert runs["rule misses silently"] == 0


def test_on_a_parabola_it_is_much_narrower_and_nothing_warns():
    runs = pd.DataFrame(
        study.one_curve(np.random.default_rng([7, k]), "parabola", 5000, 2) for k in range(20)
    )
    assert runs["width / rule's"].mean() < 0.7
    assert runs[["adaptive warns", "rule warns"]].to_numpy().sum() <= 1


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
@pytest.mark.parametrize("kind", ["plain", "weights and groups", "whole numbers"])
def test_on_merged_rows_it_is_the_local_quadratic_with_a_twentieth_more_error(kind, kernel):
    scores, x = drawn(np.sin, 60_000)
    x, options = pd.DataFrame({"x": x}), {"kernel": kernel}
    if kind == "weights and groups":
        random = np.random.default_rng(1)
        x["group"], options["weights"] = random.random(len(x)) < 0.02, random.lognormal(size=len(x))
    elif kind == "whole numbers":
        x = (5 * x).round()
    fit = adaptive(scores, x, **options)
    exact = hdcate.smooth(scores, x, bandwidth=fit.bandwidth, degree=2, **QUICK, **options)
    assert np.abs((fit.estimate - exact.estimate) / exact.se).max() < 0.02
    assert_allclose(fit.se, 1.05 * exact.se, rtol=0.003)
    counts = [one.diagnostics().support.iloc[:, -2:] for one in (fit, exact)]
    assert_allclose(*counts, rtol=0.003)


def test_the_bandwidth_ignores_the_seed_the_order_and_the_units():
    scores, x = drawn(lambda x: np.sin(4 * x), 3000)
    (h,), order = adaptive(scores, x).bandwidth, np.random.default_rng(1).permutation(3000)
    other = adaptive(1e6 + 50 * scores[order], 2000 + 10 * x[order], seed=5)
    assert h < 0.2
    assert other.bandwidth == pytest.approx([10 * h])


@pytest.mark.parametrize("curve", [lambda x: 0 * x + 3.3, lambda x: x**2 - x])
def test_rounding_error_is_no_bend(curve):
    scores, x = drawn(curve, 2000, noise=0)
    fit = adaptive(scores, x)
    assert fit.bandwidth[0] > 0.35
    assert not fit.warnings


def test_the_noise_of_clusters_is_no_bend():
    random = np.random.default_rng(0)
    unit = np.repeat(np.arange(150), 30)
    x, level = random.standard_normal((2, 150))[:, unit]
    scores = level + 0.3 * random.standard_normal(len(unit))
    assert adaptive(scores, x).bandwidth[0] < 0.1
    assert adaptive(scores, x, cluster=unit).bandwidth[0] > 0.25
    assert not hdcate.smooth(scores, x, cluster=unit, bandwidth="rule-of-thumb", **QUICK).warnings


def test_a_jump_is_named():
    scores, x = drawn(lambda x: x > 0.5, 2000, noise=0.05)
    with pytest.warns(hdcate.BlurWarning, match="faster along 'x' than these rows can resolve"):
        adaptive(scores, x)
    with pytest.warns(hdcate.BlurWarning, match=r'near x = 0\.[3-7] .*bandwidth="adaptive"'):
        hdcate.smooth(scores, x, bandwidth="rule-of-thumb")
    assert not hdcate.smooth(scores, x, grid=[-1.2, -0.5], bandwidth="rule-of-thumb").warnings


def test_a_spike_at_one_whole_number_gets_the_mean_at_each():
    x = np.random.default_rng(1).integers(20, 50, 20_000)
    fit = adaptive(drawn(lambda _: x == 30, len(x))[0], x, grid=None)
    assert "the mean at each value" in " ".join(fit.summary().split())
    assert covers(fit, fit.grid["x"] == 30)


def test_a_potential_outcome_gets_its_own_bandwidth():
    random = np.random.default_rng(0)
    x, noise = random.standard_normal((2, 6000))
    d, base = random.random(6000) < 0.5, 5 + np.sin(5 * x)
    data = {"y": base + d + 0.5 * noise, "d": d, "x": x}
    given = {"propensity": 0.5, "predictions": {"untreated": base, "treated": base + 1}}
    fit = hdcate.estimate(data, "y", "d", "x", bandwidth="adaptive", **given, **QUICK)
    truth = 5 + np.sin(5 * fit.grid["x"])
    assert not covers(
        fit.resmooth(bandwidth=fit.bandwidth, degree=2).potential_outcome("untreated"), truth
    )
    assert covers(fit.potential_outcome("untreated"), truth)
    assert covers(fit.ratio(), 1 + 1 / truth)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("estimand", ["treated", "untreated", "overlap"])
def test_it_follows_the_curve_of_another_estimand(estimand):
    random = np.random.default_rng(0)
    x, noise = random.standard_normal((2, 40_000))
    d = random.random(len(x)) < 1 / (1 + np.exp(-x / 2))
    data = {"y": x + d * np.sin(3 * x) + noise, "d": d, "x": x}
    options = {"estimand": estimand, "first_stage": "lasso-ridge", **QUICK}
    fit = hdcate.estimate(data, "y", "d", "x", bandwidth="adaptive", **options)
    assert covers(fit, np.sin(3 * fit.grid["x"]))
    assert covers(fit.derivative(), 3 * np.cos(3 * fit.grid["x"]))
    assert_allclose(fit.se, 1.05 * fit.resmooth(bandwidth=fit.bandwidth, degree=2).se, rtol=0.003)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_resmoothing_enters_and_leaves_the_rule():
    rule, fit = births(bandwidth="rule-of-thumb"), births()
    assert fit.bandwidth[0] > 2 * rule.bandwidth[0]
    for start in (rule, rule.resmooth(bias_correction=True), rule.resmooth(degree=0)):
        assert start.resmooth(bandwidth="adaptive").band().equals(fit.band())
    assert fit.resmooth(bandwidth="rule-of-thumb").band().equals(rule.band())
    assert fit.resmooth("fage").settings["degree"] == 2


@pytest.mark.parametrize("option", [{"degree": 1}, {"method": "paper"}, {"bias_correction": True}])
def test_an_option_that_it_cannot_take_is_refused(option):
    with pytest.raises(hdcate.InputError, match=f'"adaptive".*cannot take {next(iter(option))}'):
        adaptive(*drawn(np.sin, 200), **option)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("rows", [False, True])
def test_it_is_saved_whole(rows, tmp_path):
    fit = births(bandwidth="adaptive")
    fit.save(tmp_path / "fit.json", rows=rows)
    again = hdcate.load(tmp_path / "fit.json")
    assert again.summary() == fit.summary()
    assert again.test("increasing") == fit.test("increasing")
    assert again.derivative().band().equals(fit.derivative().band())
    if rows:
        assert again.contrast(20.5, 30) == fit.contrast(20.5, 30)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"bandwidth": "plug-in"},
        {"bias_correction": True},
        {"bandwidth": "adaptive"},
        {"bandwidth": "cv"},
        {"first_stage": "cv-lasso", "folds": 1},
    ],
    ids=str,
)
def test_the_order_of_tied_rows_does_not_matter(options):
    data = hdcate.births().assign(part=lambda table: np.arange(len(table)) % 4)
    orders = data, data.sort_values("bweight"), data.sample(frac=1, random_state=0)
    first, *others = (births(table, **{"folds": "part", **options}) for table in orders)
    for other in others:
        assert other.bandwidth == pytest.approx(first.bandwidth, rel=1e-6)
        assert_allclose(other.estimate, first.estimate, rtol=1e-5)


def test_cross_validation_warns_unless_it_chooses_a_line():
    scores, x = drawn(lambda x: np.tanh(2 * x), 1000, noise=2)
    with pytest.warns(hdcate.BlurWarning, match="follows the noise"):
        hdcate.smooth(scores, x, bandwidth="cv", **QUICK)
    # Noise that alternates along x favours no narrow window.
    x = np.linspace(-2, 2, 1000)
    assert hdcate.smooth(x + (-1) ** np.arange(1000), x, bandwidth="cv", **QUICK).warnings == ()
