"""The default first stage is lasso-ridge on linear data, and right where confounding bends."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from threadpoolctl import threadpool_limits

import hdcate
from hdcate._first_stage.nonlinear import subsample
from studies import designs, nonlinear
from tests.designs import confounded


def fit(data, **options):
    options = {"by": "x1", "grid": 9, "n_boot": 200} | options
    return hdcate.estimate(data, "y", "d", controls=designs.controls_of(data), **options)


def drawn(shape, n=2000, p=6, seed=0):
    """The average effect is 1."""
    return nonlinear.confounded_by(np.random.default_rng(seed), n, p, shape)[0]


def tangle(x):
    return nonlinear.corner(x) + 0.5 * nonlinear.wave(x[:, 3:]) + 0.3 * x[:, 0] ** 2


def errors(found, truth=1):
    return abs(found.overall.estimate - truth) / found.overall.se


def weights_of(found):
    return found.diagnostics().candidates.pivot(index="model", columns="candidate", values="weight")


TANGLED = drawn(tangle, 1500).assign(fold=np.arange(1500) % 3)


@pytest.fixture(scope="module")
def tangled():
    found = fit(TANGLED, folds="fold")
    assert weights_of(found)["Gaussian process"].max() > 0.1
    return found


def test_on_linear_data_it_is_nearly_always_lasso_ridge_to_the_last_digit():
    """At 1,000 rows a false doubt has a chance of about 5%, and four in twelve of 0.002."""
    plain = []
    for seed in range(12):
        data = confounded(seed, 1000, 30)
        auto, linear = fit(data), fit(data, first_stage="lasso-ridge")
        assert auto.warnings == ()
        assert abs(auto.ate.estimate - linear.ate.estimate) < linear.ate.se
        if "No nonlinearity showed" in " ".join(auto.summary().split()):
            assert_array_equal(auto.scores, linear.scores)
            plain.append(auto)
    assert len(plain) > 8
    with pytest.raises(hdcate.InputError, match="no candidates table"):
        _ = plain[0].diagnostics().candidates


def test_a_nonlinearity_that_a_small_sample_barely_shows_is_fitted():
    """The linear models are off by about three standard errors here."""
    fits = [fit(drawn(nonlinear.corner, 400, 10, seed), by=None, grid=None) for seed in range(8)]
    assert np.mean([(found.ate.estimate - 1) / found.ate.se for found in fits]) < 1.5


@pytest.mark.parametrize(
    "draw",
    [
        lambda random: nonlinear.confounded_by(random, 2000, 6, nonlinear.vee),
        lambda random: nonlinear.confounded_by(random, 2000, 60, nonlinear.product),
        lambda random: nonlinear.confounded_by(random, 2000, 6, nonlinear.wave),
        lambda random: nonlinear.confounded_by(random, 6000, 6, nonlinear.slant),
        lambda random: nonlinear.confounded_by(random, 400, 450, nonlinear.vee),
        lambda random: nonlinear.binary(random, 4000),
        lambda random: nonlinear.clustered(random, 200, 10),
        lambda random: nonlinear.weighted(random, 2000),
    ],
    ids=["V", "product", "waves", "slant", "wide", "binary", "clusters", "weights"],
)
def test_it_removes_the_bias_of_a_linear_first_stage_which_warns(draw):
    data, _, truth, options = draw(np.random.default_rng(0))
    with pytest.warns(hdcate.FirstStageWarning, match='x2.*Use first_stage="auto"'):
        linear = fit(data, first_stage="lasso-ridge", **options)
    auto = fit(data, **options)
    assert errors(auto, truth) < 3 < errors(linear, truth)
    assert "biased" not in str(auto.warnings)


@pytest.mark.parametrize("estimand", ["treated", "untreated", "overlap"])
def test_it_fits_the_models_of_any_estimand_without_by_columns(estimand):
    assert errors(fit(drawn(nonlinear.vee), by=None, grid=None, estimand=estimand)) < 3


def test_a_curved_effect_needs_only_hinges():
    found = fit(confounded(0, 3000, effect=lambda x: x[:, 0] ** 2))
    assert found.diagnostics().bends[["model", "term"]].iloc[0].tolist() == ["treated", "x1"]
    weights = weights_of(found)
    assert weights.columns.tolist() == ["Gaussian process", "hinges", "linear"]
    assert weights["Gaussian process"].dropna().index.tolist() == ["propensity"]
    assert weights.loc["treated", "hinges"] > 0.9
    # The noise has sd 1.
    assert found.diagnostics().model_fit.set_index("model")["rmse"]["treated"] < 1.06


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_the_tables_agree_with_the_predictions(tangled):
    table, used = tangled.diagnostics().candidates, tangled.diagnostics().model_fit
    linear = fit(TANGLED, folds="fold", first_stage="lasso-ridge").diagnostics().model_fit
    assert_allclose(table.query("candidate != 'balancing'").groupby("model")["weight"].sum(), 1)
    table, used, linear = (one.set_index("model").sort_index() for one in (table, used, linear))
    assert_allclose(table.query("candidate == 'balancing'")["rmse"], used["rmse"][1:])
    assert table["weight"].min() >= 0
    assert_allclose(table.query("candidate == 'linear'")["rmse"], linear["rmse"])
    assert (used["rmse"] < linear["rmse"]).all()


def test_what_was_found_is_told_and_saved(tangled, tmp_path):
    tangled.save(tmp_path / "fit.json")
    loaded = hdcate.load(tmp_path / "fit.json")
    assert loaded.summary() == tangled.summary()
    assert "so lasso-ridge was stacked with" in " ".join(loaded.summary().split())
    for name in ("bends", "candidates"):
        pd.testing.assert_frame_equal(
            loaded.diagnostics().tables[name], tangled.diagnostics().tables[name]
        )
    assert "The stack's weights" in repr(loaded.diagnostics())
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "adaptive splines, and combined" in page
    assert page.count("undersmoothed Gaussian process") == 2  # the diagnostics and the methods


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_a_saved_warning_keeps_its_class(tmp_path):
    fit(drawn(nonlinear.vee), first_stage="post-lasso").save(tmp_path / "fit.json", rows=True)
    loaded = hdcate.load(tmp_path / "fit.json")
    (warning,) = loaded._record.table.curves[0].warnings
    assert type(warning) is hdcate.FirstStageWarning
    assert str(warning) in loaded.resmooth(bandwidth=1).warnings


def test_the_result_depends_on_neither_threads_nor_units_nor_row_order(tangled):
    for threads in (1, 2):
        with threadpool_limits(threads):
            assert_array_equal(fit(TANGLED, folds="fold").scores, tangled.scores)
    changed = TANGLED.assign(y=1000 * TANGLED["y"] + 5, x2=TANGLED["x2"] / 7 + 1990)
    order = np.random.default_rng(0).permutation(len(TANGLED))
    scores = fit(changed.iloc[order], folds="fold").scores
    assert_allclose(scores / 1000, tangled.scores[order], atol=1e-4)


def test_on_large_data_it_learns_from_a_sample_and_predicts_every_row(tmp_path, monkeypatch):
    monkeypatch.setattr(subsample, "_MOST_ROWS", 3000)
    data = drawn(tangle, 12_000)
    data.to_parquet(tmp_path / "table.parquet", row_group_size=5000)
    in_memory = fit(data)
    assert errors(in_memory) < 3
    # The noise has sd 1, and a linear model leaves 1.35.
    assert in_memory.diagnostics().model_fit["rmse"].max() < 1.1
    streamed = hdcate.estimate(
        tmp_path / "table.parquet", "y", "d", "x1", designs.controls_of(data)
    )
    assert_allclose(streamed.scores, in_memory.scores, atol=1e-4)
    assert_array_equal(pickle.loads(pickle.dumps(streamed)).scores, streamed.scores)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_repeats_and_groups_are_told_apart_and_warn_once():
    data = drawn(nonlinear.vee, 3000).assign(g=np.arange(3000) % 2 == 0)
    options = {"by": ["x1", "g"], "per_group": True, "repeats": 2, "folds": 2}
    table = fit(data, **options).diagnostics().candidates.query("candidate != 'balancing'")
    assert_allclose(table.groupby(["repeat", "group", "model"])["weight"].sum(), np.ones(12))
    assert str(fit(data, first_stage="hdm", **options).warnings).count("cannot fit") == 1


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_the_full_sample_stays_linear_and_says_so():
    with pytest.warns(hdcate.FirstStageWarning, match="need cross-fitting"):
        found = fit(drawn(nonlinear.vee), folds=1)
    assert_array_equal(
        found.scores, fit(drawn(nonlinear.vee), folds=1, first_stage="lasso-ridge").scores
    )


def test_with_a_known_propensity_a_bend_is_no_cause_for_alarm():
    data = drawn(nonlinear.vee).assign(d=np.arange(2000) % 2)
    linear, auto = fit(data, propensity=0.5, first_stage="lasso-ridge"), fit(data, propensity=0.5)
    assert linear.warnings == ()
    assert auto.ate.se < 0.9 * linear.ate.se


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")  # as two of nine rows may be
@pytest.mark.parametrize(("n", "treated"), [(30, 15), (90, 45), (400, 9), (150, 60)])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_small_samples_and_exact_bends_give_an_answer(n, treated, noise):
    random = np.random.default_rng(n)
    x = np.c_[random.uniform(-2, 2, (n, 2)), random.integers(3, size=n), np.ones(n)]
    d = np.arange(n) < treated
    y = 3 * np.abs(x[:, 1]) + (x[:, 2] == 1) + d + noise * random.standard_normal(n)
    found = fit(designs.table(x, d, y), by=None, grid=None)
    assert errors(found) < 4
    assert n < 150 or found.ate.se < 0.2


def test_a_small_arms_mean_may_lie_beyond_every_outcome_that_was_seen():
    x = np.random.default_rng(0).uniform(-2, 2, (400, 3))
    d = (np.arange(400) < 16) & (np.abs(x[:, 1]) < 1.6)  # none has the highest outcomes
    found = fit(designs.table(x, d, 3 * np.abs(x[:, 1]) + 5 * d), by=None, grid=None)
    assert found.overall.estimate == pytest.approx(5, abs=0.02)


def test_rows_that_are_never_treated_stay_in_view():
    data = drawn(nonlinear.vee, 4000)
    data["d"] *= ~data["x3"].between(0, 0.5)
    with pytest.warns(hdcate.OverlapWarning):
        fit(data)


def test_a_small_propensity_is_not_drawn_up():
    random = np.random.default_rng(0)
    x = random.standard_normal((20_000, 3))
    chance = expit(1 - 2.5 * np.abs(x[:, 1]).clip(max=2))
    data = designs.table(x, random.random(20_000) < chance, random.standard_normal(20_000))
    assert np.abs(fit(data).propensity - chance)[chance < 0.03].mean() < 0.02


def test_dense_confounding_is_fitted_or_warned_of():
    data = nonlinear.correlated(np.random.default_rng(0), 500, 200)[0]
    with pytest.warns(hdcate.FirstStageWarning, match="spread thinly"):
        fit(data, first_stage="lasso-ridge")
    auto = fit(data)
    assert "spread thinly" not in str(auto.warnings)
    assert "in doubt, so lasso-ridge was stacked" in " ".join(auto.summary().split())
    assert errors(auto, 0) < 3
    with pytest.warns(hdcate.FirstStageWarning, match="spread thinly"):
        fit(nonlinear.correlated(np.random.default_rng(0), 400, 300)[0])


@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")  # the level does lack overlap
def test_a_level_with_one_treated_row_does_not_give_it_a_huge_weight():
    """The folds that lack that row see perfect separation."""
    random = np.random.default_rng(0)
    x = np.c_[random.standard_normal((800, 3)), np.arange(800) < 160]
    d = np.where(x[:, 3], np.arange(800) == 0, random.random(800) < 0.4)
    data = designs.table(x, d, x[:, 1] + d + random.standard_normal(800))
    assert fit(data, first_stage="lasso-ridge", clip=1e-6).propensity[0] < 1e-4
    # The row should stand for about the 160 of its level.
    assert 1 / fit(data, clip=1e-6).propensity[0] == pytest.approx(160, rel=0.5)


def test_quitting_smoking_is_balanced_or_the_imbalance_is_told():
    from causaldata import nhefs_complete

    controls = "sex race age education smokeintensity smokeyrs exercise active wt71"
    arguments = nhefs_complete.load_pandas().data, "wt82_71", "qsmk", "age", controls.split()
    auto = hdcate.estimate(*arguments)
    assert auto.diagnostics().balance["after"].abs().max() < 0.1
    # Weighting the complete rows gives 3.44 (se 0.53).
    assert errors(auto, 3.44) < 1
    assert auto.warnings == ()
    with pytest.warns(hdcate.FirstStageWarning):
        linear = hdcate.estimate(*arguments, first_stage="lasso-ridge")
    assert "0.22 sd apart in" in " ".join(linear.summary().split())


def test_on_the_births_the_smokers_weights_stand_for_every_mother():
    """What they leave out rests on the outcome model, and the standard error would not count it."""
    births = hdcate.births()
    controls = births.columns.drop(["bweight", "lbweight", "mbsmoke"])
    found = hdcate.estimate(births, "bweight", "mbsmoke", "mage", controls)
    assert np.mean(births["mbsmoke"] / found.propensity) == pytest.approx(1, abs=0.04)
    assert found.warnings == ()
