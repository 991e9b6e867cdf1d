"""Quick versions of the studies in `studies/`, on seeds of their own.

Every design meets the method's assumptions, so a 95% band should cover in 95% of samples and a
true null should be rejected in at most 5%. Tolerances are three Monte Carlo errors.
"""

import numpy as np
import pandas as pd
import pytest

import hdcate
from hdcate._threads import one_thread
from studies import designs, trials
from tests.designs import assert_rate, covers


def replicate(trial, count, /, **arguments):
    with one_thread():  # other tests have the other cores
        return pd.DataFrame(
            trial(np.random.default_rng([2026, n]), **arguments) for n in range(count)
        )


def assert_at_least(hits, rate):
    assert np.mean(hits) >= rate - 3 * np.sqrt(rate * (1 - rate) / len(hits))


@pytest.mark.parametrize(("design", "p"), [("dgp1", 100), ("dense", 30)])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_the_default_band_covers_on_the_papers_designs(design, p):
    grid = np.linspace(-1, 1, 41)
    assert_rate(
        replicate(trials.papers_design, 250, design=design, n=500, p=p, grid=grid)["curve"], 0.95
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_the_plain_post_lasso_does_not_cover_on_the_dense_design():
    found = replicate(
        trials.papers_design, 40, design="dense", n=500, p=30, first_stage="post-lasso"
    )
    assert found["curve"].mean() < 0.85


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_dense_confounding_among_correlated_controls_leaves_little_bias():
    def trial(random):
        drawn = hdcate.generate("correlated", 1000, 100, int(random.integers(2**31)))
        ate = trials.fit_of(drawn.data, random, grid=3).ate
        return {"t": ate.estimate / ate.se}

    # The true average is 0. At the penalty that predicts best, t averages 1.3.
    assert abs(replicate(trial, 25)["t"].mean()) < 3 / 25**0.5


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_warnings_are_rare_on_healthy_data():
    assert_at_least(
        ~replicate(trials.papers_design, 60, design="dgp1", n=1000, p=20)["warned"], 0.95
    )


@pytest.mark.parametrize(
    ("trial", "arguments"),
    [
        (trials.clusters, {"count": 50, "size": 20, "whole": False}),
        (trials.clusters, {"count": 500, "size": 2, "whole": True}),
        (trials.weights, {"n": 1000}),
        (trials.independent, {"n": 600, "repeats": 2}),
        (trials.surface, {"n": 1500}),
        (trials.curve_per_group, {"n": 1000}),
        (trials.whole_numbers, {"n": 500, "n_values": 6}),
        (trials.whole_numbers, {"n": 500, "n_values": 40}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_every_answer_covers(trial, arguments):
    for _, hits in replicate(trial, 60, **arguments).items():
        assert_at_least(hits, 0.95)


@pytest.mark.parametrize(
    ("trial", "arguments"),
    [(trials.clusters, {"count": 50, "size": 40, "whole": True}), (trials.weights, {"n": 1000})],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_those_designs_defeat_a_band_that_ignores_them(trial, arguments):
    assert replicate(trial, 20, **arguments, heed=False)["average"].mean() < 0.75


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_a_rare_outcome_is_covered():
    found = replicate(trials.rare_outcome, 60, n=1000)
    for name in ("curve", "risk if treated", "risk ratio"):
        assert_at_least(found[name], 0.95)


def of_scores(random, curve, x, **options):
    return hdcate.smooth(curve(x) + 2 * random.standard_normal(len(x)), x, n_boot=500, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_the_slopes_band_covers():
    def trial(random):
        fit = of_scores(random, np.sin, random.standard_normal(1000), grid=21)
        return {"slope": covers(fit.derivative().band(), np.cos(fit.grid["x"]))}

    assert_rate(replicate(trial, 200)["slope"], 0.95)


@pytest.mark.parametrize("n_values", [6, 40])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_whole_numbers_are_covered_in_large_samples(n_values):
    def curve(x):
        return 3 * np.sin(6 * x / n_values)

    def trial(random):
        fit = of_scores(random, curve, random.integers(n_values, size=100_000))
        return {"curve": covers(fit.band(), curve(fit.grid["x"]))}

    assert_at_least(replicate(trial, 60)["curve"], 0.95)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_the_corrected_band_covers_a_curved_effect_and_is_narrower():
    def trial(random):
        fit = of_scores(random, trials.CURVES["sine"], random.standard_normal(1000), grid=21)
        corrected = fit.resmooth(bias_correction=True)
        return {
            "covers": covers(corrected.band(), trials.CURVES["sine"](fit.grid["x"])),
            "width": trials.half_width(corrected) / trials.half_width(fit),
        }

    found = replicate(trial, 80)
    assert_at_least(found["covers"], 0.95)
    assert found["width"].mean() < 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_the_tests_hold_their_size_and_have_power():
    for _, rejected in replicate(trials.rejections, 80, n=600, curve="zero").items():
        assert_at_least(~rejected, 0.95)
    power = replicate(trials.rejections, 10, n=2000, curve="quadratic", size=2).mean()
    assert power.drop("never-negative").min() >= 0.8


@pytest.mark.filterwarnings("ignore::hdcate.BlurWarning")
def test_a_long_tailed_by_column_is_flagged_and_its_logarithm_is_not():
    random = np.random.default_rng(0)
    x = random.standard_normal(3000)
    scores = x + random.standard_normal(3000)
    with pytest.warns(hdcate.ThinDataWarning, match="long tail"):
        fit = hdcate.smooth(scores, np.exp(1.5 * x), bandwidth="rule-of-thumb")
    quartiles = np.quantile(np.exp(1.5 * x), [0.25, 0.75])
    assert fit.bandwidth == pytest.approx(
        1.06 * 1.6 * np.diff(quartiles) / 1.349 * 3000 ** (-2 / 7)
    )
    assert hdcate.smooth(scores, x).warnings == ()
    assert "long tail" not in str(
        hdcate.smooth(scores, np.maximum(x, 0.6), bandwidth="rule-of-thumb").warnings
    )


def test_no_band_on_few_degrees_of_freedom_goes_unflagged():
    data = designs.confounded(np.random.default_rng(0), 400, trials.of_x1("zero"))
    fit = hdcate.estimate(data, "y", "d", ["x1", "x2"])
    assert fit.diagnostics().support["dof"].min() >= 3
