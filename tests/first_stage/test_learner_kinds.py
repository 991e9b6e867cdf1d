"""Each kind of learner gets its terms, weights and clusters in the form that it takes."""

import sys

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Lasso, LassoCV, LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from hdcate import Dictionary, Learners
from hdcate._errors import InputError, import_native
from tests import inputs, learner_sweep
from tests.inputs import CODE, DATA, LABEL, N, scores_from

WEIGHTS, FOLD = np.exp(DATA["x4"].to_numpy()), np.arange(N) % 2


def fit(learner, data=DATA, raw=False, **options):
    stage = Learners(learner, raw=raw)
    return inputs.fit(data, first_stage=stage, propensity=0.5, folds=FOLD, **options)


@pytest.mark.parametrize("weights", [None, learner_sweep.WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize(
    "name",
    [
        "LogisticRegressionCV",
        "StackingRegressor",
        "StackingClassifier",
        "LGBMRegressor",
        "XGBClassifier",
    ],
)
def test_a_learner_gives_the_scores_of_a_plain_loop(name, weights):
    assert learner_sweep.check(name, weights) == "agrees"


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_a_booster_in_a_pipeline_works_whether_or_not_terms_are_picked_by_name():
    booster = LGBMRegressor(n_estimators=3, verbose=-1, n_jobs=1)
    picking = make_column_transformer(("passthrough", ["x2", "x3", "x2:x3", "x1"]))
    picked, direct = (
        fit(m, controls="x2 * x3") for m in (make_pipeline(picking, booster), booster)
    )
    np.testing.assert_array_equal(picked.scores, direct.scores)


def scaled(model, scaler=None):
    return make_pipeline(scaler or StandardScaler(), model)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_the_model_with_or_without_metadata_routing(routing):
    expected = fit(LinearRegression(), weights=WEIGHTS).scores
    with config_context(enable_metadata_routing=routing):
        learners = [
            LinearRegression(),
            scaled(LinearRegression()),
            GridSearchCV(scaled(LinearRegression()), {}, cv=2),
            TransformedTargetRegressor(scaled(LinearRegression())),
        ]
        for learner in learners:
            np.testing.assert_allclose(fit(learner, weights=WEIGHTS).scores, expected)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_the_users_own_requests_for_weights_are_followed():
    def scores(to_scaler):
        scaler = StandardScaler().set_fit_request(sample_weight=to_scaler)
        model = Lasso(0.3).set_fit_request(sample_weight=True)
        return fit(scaled(model, scaler), weights=WEIGHTS).scores

    only_the_model = fit(scaled(Lasso(0.3)), weights=WEIGHTS).scores
    with config_context(enable_metadata_routing=True):
        np.testing.assert_allclose(scores(False), only_the_model)
        assert np.abs(scores(True) - only_the_model).max() > 0.01


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("routing", [False, True])
def test_a_learner_that_splits_by_groups_gets_the_clusters(routing):
    cluster, seen = np.arange(N) % 30, []

    class Noting(GroupKFold):
        def split(self, X, y=None, groups=None):
            seen.append(groups)
            return super().split(X, y, groups)

    with config_context(enable_metadata_routing=routing):
        for learner in (GridSearchCV(Lasso(), {}, cv=Noting(2)), scaled(LassoCV(cv=Noting(2)))):
            seen.clear()
            fit(learner, cluster=cluster)
            np.testing.assert_array_equal(seen[0], cluster[(DATA["d"] == 0) & (FOLD == 1)])


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_raw_columns_keep_their_categories_and_gaps():
    data = DATA.assign(g=pd.Series(LABEL).mask(DATA.index < 9), x2=DATA["x2"].mask(CODE == 0))
    model = HistGradientBoostingRegressor(max_iter=3, min_samples_leaf=5)
    found = fit(model, data, raw=True, controls=["g", "x2"], missing="indicator")
    x, means = data[["g", "x2", "x1"]].astype({"g": "category"}), np.empty((2, N))
    for arm, fold in np.ndindex(2, 2):
        learns, held = (data["d"] == arm) & (fold != FOLD), fold == FOLD
        means[arm, held] = model.fit(x[learns], data["y"][learns]).predict(x[held])
    np.testing.assert_allclose(found.scores, scores_from(data, *means, 0.5))


def test_lightgbm_takes_raw_bins_as_it_takes_their_names():
    bins, model = pd.cut(DATA["x2"], 4), LGBMRegressor(n_estimators=3, verbose=-1)
    found, named = (
        fit(model, DATA.assign(g=g), raw=True, controls=["g"])
        for g in (bins, bins.cat.rename_categories(list("abcd")))
    )
    np.testing.assert_array_equal(found.scores, named.scores)


def test_a_missing_openmp_library_is_named(tmp_path, monkeypatch):
    (tmp_path / "lightgbm.py").write_text("raise OSError('libgomp.so.1: cannot open')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lightgbm")
    with pytest.raises(InputError, match="apt install libgomp1"):
        import_native("lightgbm")


@pytest.mark.parametrize("controls", ["x2 * x3", Dictionary(["x2"])])
def test_raw_columns_and_made_terms_exclude_each_other(controls):
    stage = Learners(LinearRegression(), raw=True)
    assert "list of names" in inputs.refusal(first_stage=stage, propensity=0.5, controls=controls)
