"""The built-in first stages, through `estimate`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LassoCV

import hdcate
from hdcate._first_stage import training
from hdcate._first_stage.learners import LEARNERS
from tests import first_stage_twin
from tests.designs import ROLES, confounded, names


@pytest.mark.parametrize(("n", "p"), [(700, 30), (300, 120)])
def test_the_default_scores_equal_a_plain_implementation(n, p):
    data = confounded(1, n, p)
    x, folds = data[names(p)].to_numpy(), np.arange(n) % 4
    data["y"] += x[:, 3:].sum(axis=1) * 2 / np.sqrt(p)
    fit = hdcate.estimate(data, **ROLES, controls=names(p), folds=folds, clip=0)
    twin = first_stage_twin.lasso_ridge_scores(x, data["y"].to_numpy(), data["d"].to_numpy(), folds)
    assert_allclose(fit.scores, twin, atol=1e-7)


@pytest.mark.parametrize("first_stage", LEARNERS)
@pytest.mark.parametrize("folds", [1, 2, 4])
def test_sums_and_rows_give_the_same_scores(first_stage, folds, monkeypatch):
    data = confounded(2, 400, 10).assign(w=np.linspace(0.5, 2, 400))
    options = {**ROLES, "controls": names(10), "first_stage": first_stage, "folds": folds}
    from_sums = hdcate.estimate(data, **options, weights="w")
    monkeypatch.setattr(training, "choose_products", lambda *_: "rows")
    assert_allclose(
        hdcate.estimate(data, **options, weights="w").scores, from_sums.scores, atol=1e-5
    )
    assert (
        abs(from_sums.ate.estimate - 1 - np.average(data["x1"], weights=data["w"]))
        < 3 * from_sums.ate.se
    )


def test_many_blocks_give_the_scores_of_one(monkeypatch):
    data = confounded(3, 3000, 10).assign(school=np.arange(3000) % 170)
    options = {**ROLES, "controls": hdcate.Dictionary(names(4)), "cluster": "school"}
    whole = hdcate.estimate(data, **options)
    monkeypatch.setattr("hdcate._input.blocks._MOST_ROWS", 100)
    monkeypatch.setattr("hdcate._input.blocks._NARROW_VALUES", 1)
    assert_allclose(hdcate.estimate(data, **options).scores, whole.scores, atol=1e-8)


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_the_parametric_scores_come_from_weighted_least_squares_and_logit():
    data = confounded(4, 500, 5)
    weights, folds = np.random.default_rng(0).uniform(0.1, 3, 500), np.arange(500) % 3
    fit = hdcate.estimate(
        data,
        **ROLES,
        controls=names(5),
        first_stage="parametric",
        folds=folds,
        weights=weights,
        clip=0.2,
    )
    x, y, d = sm.add_constant(data[names(5)].to_numpy()), data["y"].to_numpy(), data["d"].to_numpy()
    for fold in range(3):
        own = folds == fold
        arms = [~own & (d == arm) for arm in (0, 1)]
        m0, m1 = (sm.WLS(y[a], x[a], weights[a]).fit().predict(x[own]) for a in arms)
        logit = sm.GLM(d[~own], x[~own], sm.families.Binomial(), var_weights=weights[~own]).fit()
        p = logit.predict(x[own]).clip(0.2, 0.8)
        scores = m1 - m0 + d[own] * (y[own] - m1) / p - (1 - d[own]) * (y[own] - m0) / (1 - p)
        assert_allclose(fit.scores[own], scores, atol=1e-6)


def test_the_cv_lasso_predicts_as_well_as_scikit_learns():
    data, folds = hdcate.generate("dense", 1200, 40, seed=5).data, np.arange(1200) % 4
    fit = hdcate.estimate(data, **ROLES, controls=names(40), first_stage="cv-lasso", folds=folds)
    x, y, treated = data[names(40)].to_numpy(), data["y"].to_numpy(), data["d"].to_numpy() == 1
    errors = []
    for fold in range(4):
        train, own = treated & (folds != fold), treated & (folds == fold)
        errors += list(y[own] - LassoCV(cv=3).fit(x[train], y[train]).predict(x[own]))
    ours = fit.diagnostics().model_fit.set_index("model")["rmse"]["treated"]
    assert ours == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.01)
    truth = expit(x[:, 19:].sum(axis=1) / np.sqrt(20))
    assert np.mean((fit.propensity - truth) ** 2) < truth.var() / 4


def test_the_group_lasso_keeps_a_factors_indicators_together():
    random = np.random.default_rng(6)
    data = confounded(6, 2000, 5)
    data["region"], data["noise"] = random.choice(list("abcdef"), (2, 2000))
    data["y"] += 2 * (data["region"] == "c")

    def selected(first_stage):
        fit = hdcate.estimate(
            data, **ROLES, controls=[*names(5), "region", "noise"], first_stage=first_stage
        )
        return {term for term in fit.selected_union if "=" in term}

    assert selected("post-lasso") == {"region=c"}
    assert selected("group-lasso") == {f"region={level}" for level in "abcdef"}


def test_repeats_average_the_scores_of_their_splits():
    data = confounded(7)
    fit = hdcate.estimate(data, **ROLES, controls=names(8), repeats=3, bandwidth=0.3)
    splits = [
        hdcate.estimate(data, **ROLES, controls=names(8), folds=ids, bandwidth=0.3)
        for ids in fit.fold_ids.T
    ]
    assert len({tuple(ids) for ids in fit.fold_ids.T}) == 3
    assert_allclose(fit.scores, np.mean([split.scores for split in splits], axis=0))
    spread = np.std([split.estimate for split in splits], axis=0, ddof=1)
    assert_allclose(fit.diagnostics().splits["split_sd"], spread)


def test_random_folds_are_stratified_and_keep_clusters_whole():
    data = confounded(8).assign(school=np.arange(600) % 45)
    counts = pd.crosstab(hdcate.estimate(data, **ROLES).fold_ids, data["d"])
    assert (counts.max() - counts.min()).max() <= 1
    folds = pd.Series(hdcate.estimate(data, **ROLES, cluster="school").fold_ids)
    assert (folds.groupby(data["school"]).nunique() == 1).all()
    assert folds.nunique() == 4


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_the_comparators_scores_and_curves(link):
    data, grid, h = confounded(9, 800, 4), np.array([-1.0, 0, 1]), 0.3
    x, y, d = sm.add_constant(data[names(4)].to_numpy()), data["y"].to_numpy(), data["d"].to_numpy()
    p = {"logit": sm.Logit, "probit": sm.Probit}[link](d, x).fit(disp=False, tol=1e-12).predict()
    options = {**ROLES, "controls": names(4), "link": link, "grid": grid, "bandwidth": h}
    weighting = hdcate.abrevaya_hsu_lieli(data, **options)
    scores, k = d * y / p - (1 - d) * y / (1 - p), stats.norm.pdf((x[:, 1] - grid[:, None]) / h)
    assert_allclose(weighting.scores, scores, atol=1e-6)
    assert_allclose(weighting.estimate, k @ scores / k.sum(axis=1), atol=1e-6)
    assert_allclose(hdcate.lee_okui_whang(data, **options).propensity, p, atol=1e-8)
