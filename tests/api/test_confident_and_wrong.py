"""Ordinary data on which a narrow band could miss without a word."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import LinearRegression, LogisticRegression

import hdcate
from studies.fixed_effects import sites
from tests.cli_support import assert_same_band, in_process, saved
from tests.designs import assert_rate, confounded, covers, names

X = ["x1", "x2", "x3"]


def fit(data, controls=X, **options):
    return hdcate.estimate(data, "y", "d", **{"by": "x1", "controls": controls, **options})


def assert_near(found, truth):
    assert abs(found.overall.estimate - truth) < 3 * found.overall.se < 0.3


@pytest.mark.parametrize(
    "first_stage",
    [
        "auto",
        "lasso-ridge",
        "post-lasso",
        hdcate.Learners(LinearRegression(), LogisticRegression()),
    ],
    ids=str,
)
@pytest.mark.parametrize("controls", [[*X, "site"], "~ x2 + C(site)"], ids=str)
def test_a_control_nested_in_the_clusters_is_absorbed(first_stage, controls):
    found = fit(
        sites(np.random.default_rng(0), 60, 50), controls, cluster="site", first_stage=first_stage
    )
    assert_near(found, 1)
    assert found.settings["absorb"] == "site"
    assert "fixed effects of site" in found.summary()


@pytest.mark.parametrize("estimand", ["everyone", "treated", "overlap"])
def test_many_small_levels_are_absorbed_unasked_and_become_clusters(estimand):
    data = sites(np.random.default_rng(1), 200, 10, follows=0.7)
    both = data.groupby("site", observed=True)["d"].transform("nunique") == 2
    with pytest.warns(hdcate.OverlapWarning, match=f"lacking an arm, with {(~both).sum()} rows"):
        found = fit(data, [*X, "site"], estimand=estimand)
    assert_near(found, 1)
    assert found.index.equals(data.index[both])
    assert "clustered on it" in " ".join(found.summary().split())


def test_with_no_other_control_it_is_the_within_estimator():
    data = sites(np.random.default_rng(2), 40, 12)
    within = smf.ols("y ~ d + C(site)", data).fit().params["d"]
    found = fit(data, None, by=None, absorb="site", estimand="overlap")
    assert found.overall.estimate == pytest.approx(within, rel=1e-8)
    means = data.pivot_table("y", "site", "d", observed=True).dropna()
    found = fit(data, None, by=None, absorb="site")
    assert found.overall.estimate == pytest.approx((means[1] - means[0]).mean(), rel=1e-8)


def test_a_named_first_stage_warns_of_levels_that_confound_and_of_no_others():
    data = sites(np.random.default_rng(3), 50, 20)
    with pytest.warns(hdcate.HdcateWarning, match='50 levels.*Use absorb="site"'):
        fit(data, [*X, "site"], first_stage="lasso-ridge")
    data["site"] = np.random.default_rng(0).permutation(data["site"]).astype(str)
    found = fit(data.assign(site="s" + data["site"]), [*X, "site"], first_stage="lasso-ridge")
    assert not any("absorb" in text for text in found.warnings)


def test_six_sites_as_control_and_cluster_give_a_fit_and_a_warning():
    births = hdcate.births().assign(site=lambda table: pd.Categorical(table.index % 6))
    with pytest.warns(hdcate.ThinDataWarning, match="only 6 clusters"):
        found = hdcate.estimate(
            births, "bweight", "mbsmoke", "mage", ["medu", "mmarried", "site"], cluster="site"
        )
    assert -300 < found.overall.estimate < -200


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_absorbing_works_from_the_shell_and_survives_saving(tmp_path):
    data = sites(np.random.default_rng(4), 40, 12).astype({"site": int})
    found = fit(data, absorb="site")
    typed = "--outcome y --treatment d --by x1 --controls x2 x3 --absorb site --format csv"
    assert_same_band(
        in_process("fit", saved(data, tmp_path), typed).band(),
        fit(data, X[1:], absorb="site").band(),
    )
    found.save(tmp_path / "fit.json", rows=True)
    assert hdcate.load(tmp_path / "fit.json").resmooth().summary() == found.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"absorb": "d2"}, "whole levels of 'd2'"),
        ({"absorb": ["site", "d2"]}, "whole levels of 'site' or 'd2'"),
        ({"absorb": np.arange(480)}, "must name at most 6 columns"),
        ({"absorb": "site", "method": "paper"}, "paper has no absorb"),
    ],
)
def test_what_cannot_be_absorbed_is_refused(options, message):
    data = sites(np.random.default_rng(4), 40, 12)
    with pytest.raises(hdcate.InputError, match=message):
        fit(data.assign(d2=data["d"]), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
def test_the_band_and_the_test_hold_for_revenue_in_a_small_arm():
    covered, rejected = [], []
    for seed in range(120):
        random = np.random.default_rng(seed)
        data = {
            "y": random.lognormal(0, 1, 5000),
            "d": random.random(5000) < 0.1,
            "x1": random.standard_normal(5000),
        }
        means = dict.fromkeys(("untreated", "treated"), np.full(5000, np.exp(0.5)))
        found = fit(data, None, propensity=0.1, predictions=means, grid=41, n_boot=300)
        covered.append(covers(found.band(), 0))
        rejected.append(found.test("constant").p_value <= 0.05)
    assert_rate(covered, 0.95)
    assert_rate(rejected, 0.05)


@pytest.mark.parametrize(
    "region", [lambda far: np.where(far, "far", "near"), lambda far: far * 1.0]
)
def test_a_level_with_no_treated_row_is_named(region):
    data = confounded(0, 20_000, 3)
    far = data.index < 300
    data = data.assign(region=region(far), d=data["d"] * ~far, y=data["y"] + 3 * far)
    with pytest.warns(
        hdcate.OverlapWarning, match='no row is treated where .*region.*estimand="treated"'
    ):
        fit(data, [*X, "region"])


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_a_known_propensity_is_clipped_only_on_request():
    random = np.random.default_rng(0)
    data = {"y": random.standard_normal(40_000), "d": random.random(40_000) < 0.996}
    found = fit(data, None, by=None, propensity=0.996)
    assert found.overall.se == pytest.approx(1 / np.sqrt(40_000 * 0.996 * 0.004), rel=0.15)
    assert found.warnings == ()
    assert fit(data, None, by=None, propensity=0.996, clip=0.01).propensity.max() == 0.99


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_copied_rows_are_noticed_unless_they_are_clustered_or_discrete():
    data = confounded(0, 400, 3)
    copies = data.loc[data.index.repeat(3)].reset_index()
    with pytest.warns(hdcate.HdcateWarning, match="67% of rows repeat"):
        fit(copies)
    coarse = confounded(0, 3000, 3).round()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*repeat another")
        assert_near(fit(coarse), 1)
        assert fit(copies, cluster="index").n_rows == 1200


@pytest.mark.parametrize("seed", range(3))
def test_one_wild_outcome_is_named_among_few_clusters(seed):
    data = confounded(seed, 600, 8).assign(school=np.arange(600) // 30)
    data.loc[77, "y"] = 8500
    with pytest.warns(hdcate.InfluenceWarning, match="labelled (77|2)\\b"):
        fit(data, names(8), cluster="school")


def test_a_row_at_the_clip_is_named_though_others_are_nearly_as_large():
    """With 15% treated, a propensity of 0.01 is more than a twentieth of the arm's share."""
    random = np.random.default_rng(0)
    x, y = random.standard_normal((2, 2000))
    d, propensity = random.random(2000) < 0.15, np.full(2000, 0.15)
    d[:3], y[:3], propensity[:3] = True, [2, -2, 2], [0.001, 0.02, 0.05]
    table = {"x": x, "d": d, "y": y}
    with pytest.warns(hdcate.InfluenceWarning, match="labelled 0, 1 carry"):
        hdcate.estimate(table, "y", "d", None, ["x"], propensity=propensity, clip=0.01)
