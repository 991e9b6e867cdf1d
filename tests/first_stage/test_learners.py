"""The user's own first stage: scikit-learn learners, a known propensity, given predictions."""

import random
import subprocess
import sys
import threading

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.base import BaseEstimator
from sklearn.ensemble import (
    GradientBoostingClassifier,
    GradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
    VotingRegressor,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, ExtraTreeRegressor

import hdcate
from hdcate import Learners
from tests.designs import covers, table
from tests.inputs import CODE, DATA, N, fit, refusal, scores_from

X = DATA[["x2", "x3", "x1"]].to_numpy()


def outcome_only(learner, **options):
    return {"first_stage": Learners(learner), "propensity": 0.5, **options}


def by_hand(weights):
    """Cross-fitted weighted least squares in each arm."""
    means, design = np.empty((2, N)), np.column_stack([np.ones(N), X])
    for arm in (0, 1):
        for fold in range(3):
            root = np.sqrt(weights) * (DATA["d"] == arm).to_numpy() * (fold != CODE)
            slope = np.linalg.lstsq(design * root[:, None], DATA["y"] * root, rcond=None)[0]
            means[arm, fold == CODE] = design[fold == CODE] @ slope
    return means


LINEAR = {
    "plain": LinearRegression(),
    "pipeline": make_pipeline(StandardScaler(), LinearRegression()),
    "search": GridSearchCV(make_pipeline(StandardScaler(), LinearRegression()), {}, cv=2),
    "vote": VotingRegressor([("only", LinearRegression())]),
}


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("learner", LINEAR.values(), ids=LINEAR)
def test_learners_are_cross_fitted_with_the_weights(learner):
    weights = np.exp(DATA["x4"].to_numpy())
    found = fit(**outcome_only(learner, folds=CODE, weights=weights))
    np.testing.assert_allclose(found.scores, scores_from(DATA, *by_hand(weights), 0.5))
    assert not hasattr(learner, "n_features_in_")


def test_a_classifier_gives_the_propensity_out_of_fold():
    found = fit(first_stage=Learners(LinearRegression(), LogisticRegression()), folds=CODE)
    chance = np.empty(N)
    for held in (fold == CODE for fold in range(3)):
        model = LogisticRegression().fit(X[~held], DATA["d"][~held])
        chance[held] = model.predict_proba(X[held])[:, 1]
    np.testing.assert_allclose(found.scores, scores_from(DATA, *by_hand(np.ones(N)), chance))


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.OverfitWarning")
def test_a_classifier_models_a_two_valued_outcome_by_its_probabilities():
    data = DATA.assign(y=1 * (DATA["y"] > 0))
    found = fit(data, **outcome_only(LogisticRegression(), folds=1))
    risks = [
        LogisticRegression().fit(X[own], data["y"][own]).predict_proba(X)[:, 1]
        for own in (data["d"] == 0, data["d"] == 1)
    ]
    np.testing.assert_allclose(found.scores, scores_from(data, *risks, 0.5))


FOREST = {"n_estimators": 20, "min_samples_leaf": 10}
BOOSTING = {"n_estimators": 25, "learning_rate": 0.25, "max_depth": 2}


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize(
    "learners",
    [
        Learners(RandomForestRegressor(**FOREST), RandomForestClassifier(20, min_samples_leaf=40)),
        Learners(GradientBoostingRegressor(**BOOSTING), GradientBoostingClassifier(**BOOSTING)),
    ],
    ids=["forest", "boosting"],
)
def test_trees_remove_confounding_that_a_linear_first_stage_misses(learners):
    """The effect is 1 + x1. |x2| confounds, and is uncorrelated with every control."""
    draw = np.random.default_rng(0)
    x = draw.uniform(-2, 2, (2000, 3))
    bend = np.abs(x[:, 1]) - 1
    d = draw.random(2000) < expit(1.5 * bend)
    data = table(x, d, 3 * bend + d * (1 + x[:, 0]) + draw.standard_normal(2000))
    linear = fit(data, first_stage="lasso-ridge")
    flexible = fit(data, first_stage=learners, folds=3, n_boot=2000)
    truth = 1 + linear.grid["x1"]
    assert linear.ate.estimate - 1 > 8 * linear.ate.se
    assert not covers(linear.band(), truth)
    assert abs(flexible.ate.estimate - 1) < 3 * flexible.ate.se
    assert covers(flexible.band(0.99), truth)


class Noisy(BaseEstimator):
    """Draws from both global generators."""

    def fit(self, x, y):
        return self

    def predict(self, x):
        return np.random.rand(len(x)) + random.random()  # noqa: NPY002


RANDOM = {
    "nested": make_pipeline(StandardScaler(), ExtraTreeRegressor()),
    "splitter": GridSearchCV(
        KNeighborsRegressor(), {"n_neighbors": [4, 5]}, cv=KFold(2, shuffle=True)
    ),
    "global": Noisy(),
}


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("learner", RANDOM.values(), ids=RANDOM)
def test_the_seed_alone_fixes_a_random_learner(learner):
    def scores(seed):
        before = np.random.get_state()[1:3], random.getstate()  # noqa: NPY002
        found = fit(**outcome_only(learner, seed=seed, folds=CODE % 2)).scores
        np.testing.assert_equal((np.random.get_state()[1:3], random.getstate()), before)  # noqa: NPY002
        Noisy().predict([0])  # moves the global generators on
        return found

    np.testing.assert_array_equal(scores(1), scores(1))
    assert not np.array_equal(scores(1), scores(2))


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_a_learners_own_seed_is_kept():
    options = outcome_only(ExtraTreeRegressor(random_state=5), folds=CODE)
    np.testing.assert_array_equal(fit(seed=1, **options).scores, fit(seed=2, **options).scores)


SCRIPT = """
import os, numpy as np, hdcate, sklearn
import joblib
print("started")
parent = os.getpid()
sklearn.set_config(transform_output="pandas")

class Learner:
    def fit(self, x, y):
        assert sklearn.get_config()["transform_output"] == "pandas"
        self.mean = y.mean() + np.random.rand()
        if os.getpid() != parent:
            import warnings
            warnings.warn("in a worker")
    def predict(self, x):
        return np.full(len(x), self.mean)

x, y = np.random.default_rng(0).random((2, 200))
data, fits = {"x": x, "y": y, "d": np.arange(200) % 2}, []
for workers in (1, 2):
    stage = hdcate.Learners(Learner())
    with joblib.parallel_config(n_jobs=workers):
        fits.append(hdcate.estimate(data, "y", "d", "x", first_stage=stage, propensity=0.5))
print((fits[0].scores == fits[1].scores).all(), ["in a worker" in fit.warnings for fit in fits])
"""


@pytest.mark.slow
def test_workers_give_the_same_result_from_a_script_without_a_main_guard(tmp_path):
    (script := tmp_path / "analysis.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.stdout == "started\nTrue [False, True]\n", done.stderr


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_a_learner_that_cannot_be_pickled_is_fitted_in_this_process():
    lock = threading.Lock()

    class Bound(LinearRegression):
        def fit(self, x, y):
            with lock:
                return super().fit(x, y)

    found = fit(**outcome_only(Bound(), folds=CODE))
    np.testing.assert_allclose(found.scores, scores_from(DATA, *by_hand(np.ones(N)), 0.5))


def test_warnings_are_raised_once_and_kept():
    learners = Learners(LinearRegression(), LogisticRegression(max_iter=1))
    with pytest.warns((ConvergenceWarning, hdcate.OverfitWarning)) as caught:
        found = fit(first_stage=learners, folds=1)
    assert {one.category for one in caught} == {ConvergenceWarning, hdcate.OverfitWarning}
    assert found.warnings == tuple(str(one.message) for one in caught)


class Blank(LinearRegression):
    def predict(self, x):
        return np.full(len(x), np.nan)


@pytest.mark.parametrize(
    ("learner", "options", "words"),
    [
        (Blank(), {}, "predicted NaN"),
        (KNeighborsRegressor(n_neighbors=N), {}, "failed. ValueError"),
        (LogisticRegression(), {}, "failed. ValueError"),
        (KNeighborsRegressor(), {"weights": CODE + 1}, "takes no sample_weight"),
    ],
)
def test_a_failure_names_the_model_and_the_fold(learner, options, words):
    message = refusal(**outcome_only(learner, folds=np.array(list("pqr"))[CODE], **options))
    assert message.startswith(f"The untreated model ({type(learner).__name__}) in fold 'p'")
    assert words in message


def test_a_classifier_that_is_always_certain_is_blamed_and_not_the_controls():
    learners = Learners(LinearRegression(), DecisionTreeClassifier())
    assert "only probabilities of 0 and 1" in refusal(first_stage=learners)


def test_learners_in_the_wrong_place_are_refused():
    for arguments, words in [
        ({"outcome": LinearRegression}, "Pass an instance"),
        ({"outcome": "forest"}, "no fit"),
        ({"propensity": SVC()}, "no predict_proba"),
        ({"propensty": SVC()}, "Did you mean 'propensity'"),
    ]:
        with pytest.raises(hdcate.InputError, match=words):
            Learners(**arguments)
    assert "Say which model" in refusal(first_stage=LinearRegression())
    assert "no propensity model" in refusal(first_stage=Learners(LinearRegression()))
    both = Learners(LinearRegression(), LogisticRegression())
    assert "Keep one" in refusal(first_stage=both, propensity=0.5)


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_given_values_enter_the_scores_as_they_are():
    data = DATA.assign(p=expit(DATA["x2"] / 2), untreated=2 * DATA["x2"], treated=DATA["x1"])
    means = data[["untreated", "treated"]]
    expected = scores_from(data, data["untreated"], data["treated"], data["p"])
    for predictions, propensity in [
        ({"untreated": "untreated", "treated": "treated"}, "p"),
        (means, data["p"]),
        (pl.from_pandas(means), data["p"].tolist()),
    ]:
        found = fit(data, predictions=predictions, propensity=propensity)
        np.testing.assert_allclose(found.scores, expected)
    holed = data.assign(x2=data["x2"].mask(data.index < 5))
    found = fit(holed, predictions=means, propensity=data["p"].to_numpy(), missing="drop")
    np.testing.assert_allclose(found.scores, expected[5:])


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_a_known_propensity_leaves_only_the_outcomes_to_fit():
    found = fit(propensity=0.4, first_stage="parametric", folds=CODE)
    np.testing.assert_allclose(found.scores, scores_from(DATA, *by_hand(np.ones(N)), 0.4))
    assert set(found.selected["model"]) == {"untreated", "treated"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"propensity": 50}, "between 0 and 1"),
        ({"propensity": "d"}, "between 0 and 1"),
        ({"propensity": 0.001 + 0.998 * DATA["d"]}, "all but equals the treatment"),
        ({"propensity": np.where(CODE, 0.5, np.nan)}, "propensity is missing"),
        ({"predictions": {"untreated": "y", "treated": "y"}}, "the outcome 'y' itself"),
        ({"predictions": {"treated": "x2"}}, '{"untreated": ..., "treated": ...}'),
    ],
)
def test_given_values_that_cannot_be_right_are_refused(options, words):
    assert words in refusal(**options)
