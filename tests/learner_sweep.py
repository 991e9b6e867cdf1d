"""Every regressor and classifier of scikit-learn, LightGBM and XGBoost as a first stage.

    python -m tests.learner_sweep

Each is run with and without weights, and its scores must equal those of a plain loop over the
folds. A refusal passes only where that loop fails too.
"""

import sys
import warnings
from collections import Counter
from inspect import Parameter, signature

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils import all_estimators
from xgboost import XGBClassifier, XGBRegressor, XGBRFClassifier, XGBRFRegressor

import hdcate
from tests.designs import confounded
from tests.inputs import scores_from

N = 240
RANDOM = np.random.default_rng(0)
FOLD, WEIGHTS = np.arange(N) % 2, RANDOM.uniform(0.5, 2, N)
# Positive, as the Gamma, Poisson and multinomial models need.
DATA = confounded(0, N, 3).assign(g=RANDOM.choice(["a, b", "c<[1]"], N))
DATA[["y", "x1", "x2"]] += 12
FORMULA = "x1 + g * x2"
FIRST = 1.0 * (DATA["g"] == "a, b")
X = pd.DataFrame(
    np.c_[DATA["x1"], 1 - FIRST, DATA["x2"], FIRST * DATA["x2"], (1 - FIRST) * DATA["x2"]]
)
QUICK = {
    "random_state": 0,
    "n_estimators": 5,
    "n_jobs": 1,
    "min_samples_leaf": 8,
    "max_subpopulation": 50,
}
BOOSTERS = [
    LGBMRegressor,
    LGBMClassifier,
    XGBRegressor,
    XGBClassifier,
    XGBRFRegressor,
    XGBRFClassifier,
]
KINDS = dict(all_estimators(["regressor", "classifier"])) | {k.__name__: k for k in BOOSTERS}


def build(name):
    kind = KINDS[name]
    inner = LogisticRegression() if "Classifier" in name else Ridge()
    needed = {"estimator": inner, "estimators": [("only", inner)]}
    parameters = signature(kind).parameters
    learner = kind(
        **{
            key: value
            for key, value in needed.items()
            if key in parameters
            and (
                parameters[key].default is Parameter.empty
                or name.endswith(("Chain", "TrainingClassifier"))
            )
        }
    )
    quick = QUICK | ({"verbose": -1} if name.startswith("LGBM") else {})
    known = {*learner.get_params(deep=False), "verbose"}
    return learner.set_params(**{key: value for key, value in quick.items() if key in known})


def by_hand(learner, weights):
    if weights is not None:
        # Scaled by the same steps, since rounding decides a tree's ties.
        weights = weights / weights.max()
        weights /= weights.mean()

    def predicted(target, learns):
        values = np.empty(N)
        for held in (FOLD == 0, FOLD == 1):
            rows = learns & ~held
            extras = (
                {} if weights is None else {"sample_weight": weights[rows] / weights[rows].mean()}
            )
            model = clone(learner).fit(X[rows], target[rows], **extras)
            is_chance = is_classifier(learner)
            found = model.predict_proba(X[held])[:, 1] if is_chance else model.predict(X[held])
            values[held] = np.ravel(found)
        assert np.isfinite(values).all()
        return values

    y, d = DATA["y"].to_numpy(), DATA["d"].to_numpy()
    if is_classifier(learner):
        return scores_from(DATA, DATA["x1"], DATA["x2"], predicted(d, d >= 0).clip(0.01, 0.99))
    return scores_from(DATA, predicted(y, d == 0), predicted(y, d == 1), 0.5)


def by_hdcate(learner, weights):
    if is_classifier(learner):
        means = {"untreated": "x1", "treated": "x2"}
        options = {"first_stage": hdcate.Learners(propensity=learner), "predictions": means}
    else:
        options = {"first_stage": hdcate.Learners(learner), "propensity": 0.5}
    fixed = {"folds": FOLD, "weights": weights, "clip": 0.01, "n_boot": 100, "grid": 3}
    return hdcate.estimate(DATA, "y", "d", "x1", FORMULA, **options, **fixed).scores


def check(name, weights):
    """Returns "agrees" or "refused", or raises."""
    with warnings.catch_warnings(action="ignore"):
        learner = build(name)
        try:
            expected = by_hand(learner, weights)
        except Exception:
            expected = None
        try:
            found = by_hdcate(learner, weights)
        except hdcate.InputError:
            if expected is None:
                return "refused"
            raise
    assert expected is not None, "hdcate gave scores where the learner itself fails"
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)
    return "agrees"


def main():
    tally = Counter()
    for name in KINDS:
        for label, weights in (("without weights", None), ("with weights", WEIGHTS)):
            try:
                verdict, reason = check(name, weights), ""
            except Exception as error:
                verdict, reason = "WRONG", " ".join(str(error).split())[:300]
            tally[label, verdict] += 1
            if verdict != "agrees":
                print(f"{name} {label}: {verdict} {reason}")
    print(f"{len(KINDS)} learners.", *(f"{n} {v} {w}." for (w, v), n in sorted(tally.items())))
    return any(verdict == "WRONG" for _, verdict in tally)


if __name__ == "__main__":
    sys.exit(main())
