"""Inputs on which the plain call must give the true effect, or the true cause."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy.special import expit

import hdcate
from studies.trials import covers
from tests import twins


@pytest.fixture
def random():
    return np.random.default_rng(11)


def trial(random, n, share=0.5):
    """The effect is 1."""
    v, x, noise = random.standard_normal((3, n))
    d = (random.random(n) < share) * 1
    return pd.DataFrame({"v": v, "x": x, "d": d, "y": d + x + noise})


def fit(table, by=None, controls=("x",), **options):
    return hdcate.estimate(table, "y", "d", by, list(controls), n_boot=400, **options)


def assert_near(found, truth):
    assert abs(found.overall.estimate - truth) < 3.3 * found.overall.se


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize("long_tailed", [False, True])
def test_the_band_covers_a_sharp_bend(random, long_tailed):
    """At a true 0.95, fewer than 9 of 12 has a chance of 0.002."""
    held = 0
    for _ in range(12):
        z, noise = random.standard_normal((2, 5000))
        x, curve = (np.exp(z), np.log) if long_tailed else (z, np.abs)
        found = hdcate.smooth(2 * curve(x) + 0.6 * noise, x, grid=41, n_boot=400)
        held += covers(found, 2 * curve(found.grid["x"]))
    assert held >= 9


def test_the_verdict_on_clear_heterogeneity_does_not_depend_on_the_seed(random):
    table = trial(random, 4000).assign(income=random.lognormal(size=4000))
    table["y"] = table["d"] * table["income"] / 2 + table["income"] * random.standard_normal(4000)
    p_values = [fit(table, "income", seed=seed).test("constant").p_value for seed in range(4)]
    assert max(p_values) < 0.01


@pytest.mark.filterwarnings("ignore:.*holds numbers as text:hdcate.HdcateWarning")
def test_a_sparse_factor_costs_a_trial_no_rows(random):
    sizes = random.choice([1, 1, 1, 6], 900)
    table = trial(random, sizes.sum()).assign(town=np.repeat(range(900), sizes).astype(str))
    effect = 1 + 3 * np.repeat(sizes == 1, sizes)
    found = fit(table.assign(y=table["y"] + (effect - 1) * table["d"]), controls=["x", "town"])
    assert found.n_rows == len(table)
    assert_near(found, effect.mean())


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_where_rows_must_go_the_effect_says_whose_it_is(random):
    town = random.integers(500, size=2500)
    table = trial(random, 2500, expit(2 * random.standard_normal(500))[town])
    found = fit(table.assign(town=town), absorb="town")
    assert found.n_rows < 2000
    assert "town" in found.overall.what


@pytest.mark.parametrize("form", [lambda y: y / 50, lambda y: -np.log(y + 20), lambda y: y < -1])
def test_the_outcome_among_the_controls_is_refused(random, form):
    table = trial(random, 1500)
    with pytest.raises(hdcate.InputError, match="control 'again' and the outcome 'y'"):
        fit(table.assign(again=form(table["y"])), controls=["x", "again"])


def test_low_birth_weight_is_refused_and_a_close_baseline_is_not(random):
    with pytest.raises(hdcate.InputError, match="control 'lbweight'"):
        hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", None, ["medu", "lbweight"])
    table = trial(random, 1500)
    table["y"] += 4 * table["x"]
    assert table["y"].corr(table["x"]) > 0.97
    assert_near(fit(table), 1)


def test_a_known_propensity_is_checked_against_the_rows(random):
    table = trial(random, 3000)
    assert fit(table, propensity=0.5).warnings == ()
    table["visits"] = 0.3 * table["d"] + random.standard_normal(3000)
    with pytest.warns(hdcate.HdcateWarning, match="arms differ in 'visits'"):
        fit(table, controls=["x", "visits"], propensity=0.5)
    with pytest.warns(hdcate.HdcateWarning, match=r"50(\.0)?%"):
        fit(trial(random, 3000, 0.7), propensity=0.5)


def test_a_rare_randomised_arm_is_not_clipped(random):
    table = trial(random, 25_000, 0.004)
    found = fit(table)
    assert found.overall.se == pytest.approx(table["d"].sum() ** -0.5, rel=0.2)
    assert found.warnings == ()


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_each_arm_has_its_own_warning_of_overlap(random):
    table = trial(random, 4000).assign(side=random.choice(list("abcd"), 4000))
    arm = random.integers(3, size=4000)
    lacking = (table["side"] == "a") & (arm == 1) | (table["side"] == "b") & (arm == 2)
    found = fit(table.assign(d=arm * ~lacking), controls=["x", "side"], estimand="arms")
    for finding in ("no row is in arm 1 where side=a", "no row is in arm 2 where side=b"):
        assert finding in " ".join(found.warnings)


def test_an_instrument_that_pushes_both_ways_is_named(random):
    table = trial(random, 5000).rename(columns={"d": "z"}).assign(wary=random.random(5000) < 0.3)
    push = np.where(table["wary"], -1, 1) * (2 * table["z"] - 1)
    table["d"] = random.random(5000) < 0.5 + 0.25 * push
    with pytest.warns(hdcate.HdcateWarning, match="opposite signs"):
        fit(table, "wary", estimand=hdcate.Compliers("z"))


def test_a_control_that_fixes_the_instrument_is_named_as_such(random):
    table = trial(random, 1000)
    with pytest.raises(hdcate.InputError, match=r"'x'.* determines the instrument"):
        fit(table.assign(z=table["x"] > 0), estimand=hdcate.Compliers("z"))


def test_a_dose_that_varies_little_within_levels(random):
    shop = np.repeat(range(150), 8)
    usual = random.standard_normal(150)[shop]
    table = trial(random, 1200).assign(shop=shop, d=usual + 0.1 * random.standard_normal(1200))
    table["y"] = 3 * usual - 2 * table["d"] + 0.1 * random.standard_normal(1200)
    found = fit(table, estimand="dose", absorb="shop")
    assert_near(found, -2)
    assert found.overall.se < 0.05


def test_a_long_tailed_dose_gets_the_bounded_band_of_a_local_regression(random):
    table = trial(random, 3000).assign(d=random.lognormal(0, 1.4, 3000))
    found = fit(table.assign(y=table["y"] + table["d"]), "v", estimand="dose", grid=9)
    band, (top, bottom) = found.band(), found.scores.T
    assert (band["upper"] - band["lower"]).max() < 3
    x, grid = table[["v"]].to_numpy().T, found.grid.to_numpy()
    twin, influence, _ = twins.pooled_fit(x, top / bottom, grid, found.bandwidth, 2, weights=bottom)
    np.testing.assert_allclose(found.estimate, twin, rtol=1e-6)
    np.testing.assert_allclose(found.se, 1.05 * np.linalg.norm(influence, axis=1), rtol=1e-5)


def test_a_small_treated_arm_gets_a_bounded_band(random):
    band = fit(trial(random, 3000, 0.03), "v", estimand="treated").band()
    assert (band["upper"] - band["lower"]).max() < 8


def test_a_modest_control_has_its_true_strength_as_a_benchmark(random):
    """Chances of 0.46 and 0.54 raise the mean squared weight by 0.04² / (0.25 − 0.04²)."""
    union = np.arange(1600) % 2
    d = (np.arange(1600) // 2 % 50 < 23 + 4 * union) * 1
    table = trial(random, 1600).assign(union=union, d=d)
    found = fit(table.assign(y=table["y"] + 2 * union), controls=["x", "union"])
    assert found.sensitivity(like="union").treatment == pytest.approx(0.0064, abs=0.002)


def test_an_absorbed_factor_is_a_benchmark(random):
    village = random.integers(60, size=3000)
    level = 0.5 * random.standard_normal(60)[village]
    table = trial(random, 3000, expit(level)).assign(village=pd.Categorical(village))
    found = fit(table.assign(y=table["y"] + level), controls=["x", "village"])
    assert found.sensitivity(like="village").outcome == pytest.approx(level.var(), rel=0.35)


def test_a_benchmark_too_strong_to_exist_is_named(random):
    table = trial(random, 1500)
    found = fit(table.assign(y=table["y"] + 2 * table["x"]), controls=["x", "v"])
    with pytest.warns(hdcate.HdcateWarning, match="No hidden confounder can be as strong as x"):
        found.sensitivity(like="x")


@pytest.mark.filterwarnings("ignore:.*repeat another row:hdcate.HdcateWarning")
def test_trimming_follows_the_weights_as_it_would_copies_of_the_rows(random, tmp_path):
    table = trial(random, 4000)
    table["e"], table["w"] = expit(2.5 * table["x"]), 1 + 4 * (table["x"].abs() > 1)
    table["d"] = random.random(4000) < table["e"]
    table.to_parquet(tmp_path / "table.parquet")
    options = {"estimand": "trimmed", "propensity": "e"}
    copied = fit(table.loc[table.index.repeat(table["w"])].reset_index(drop=True), **options)
    weighted = fit(table, weights="w", **options)
    streamed = fit(tmp_path / "table.parquet", weights="w", keep_rows=False, **options)
    for found in (weighted, streamed):
        chosen, expected = (one.settings["estimand_options"] for one in (found, copied))
        assert chosen["threshold"] == pytest.approx(expected["threshold"], rel=0.01)
        assert "Trimming the propensity" in found.summary()


def test_learners_get_a_centred_outcome(random):
    table, small = trial(random, 800), {"n_estimators": 30, "verbose": -1}
    learners = hdcate.Learners(LGBMRegressor(**small), LGBMClassifier(**small, num_leaves=2))
    near, far = (fit(table.assign(y=table["y"] + c), first_stage=learners) for c in (0, 1e9))
    assert far.overall.estimate == pytest.approx(near.overall.estimate, abs=1e-3)


@pytest.mark.parametrize("kind", ["skewed", "a dozen clusters", "rare events"])
def test_ordinary_hazards_seldom_warn(random, kind):
    """At a true one in ten, over 6 of 20 has a chance of 0.002."""
    warned = 0
    for _ in range(20):
        table, options = trial(random, 2000), {"first_stage": "parametric", "grid": 21}
        if kind == "skewed":
            table["y"] = random.lognormal(0, 1.2, 2000)
        elif kind == "rare events":
            table["y"] = random.random(2000) < 0.03
        else:
            options["cluster"] = np.arange(2000) % 12
        warned += bool(fit(table, "v", **options).warnings)
    assert warned <= 6


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("count", [12, 40])
def test_a_panel_compares_units_within_a_factor_of_the_clusters(random, count, streamed, tmp_path):
    """Against each level's plain differences in differences. Level 0 has no comparison unit."""
    industry = random.integers(count, size=1200)
    shock = random.standard_normal(count)[industry]
    is_treated = (random.random(1200) < expit(shock / 2)) | (industry == 0)
    start = np.where(is_treated, random.choice([1, 2], 1200), 9)
    y = np.array([t * shock + (t >= start) + random.standard_normal(1200) for t in range(3)])
    units = pd.DataFrame({"id": range(1200), "industry": industry.astype(str)})
    long = pd.concat([units.assign(t=t, d=t >= start, y=y[t]) for t in range(3)], ignore_index=True)
    long.to_parquet(tmp_path / "panel.parquet")
    options = {"cluster": "industry", "estimand": hdcate.DiD("id", "t")}
    found = fit(tmp_path / "panel.parquet" if streamed else long, None, ["industry"], **options)
    gaps = []
    for cohort, t in ((1, 1), (1, 2), (2, 2)):
        change = pd.Series(y[t] - y[cohort - 1])
        usual = change[start == 9].groupby(industry[start == 9]).mean()
        gaps.append((change - usual.reindex(industry).to_numpy())[start == cohort].dropna())
    assert found.overall.estimate == pytest.approx(pd.concat(gaps).mean(), rel=1e-6)
    assert "levels of industry" in found.overall.what
    assert_near(found, 1)
