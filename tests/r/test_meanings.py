"""What R could get wrong on its own side: numbers without a type, and bands without Python."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor

import hdcate
from tests.designs import ROLES, confounded
from tests.r_support import run_r

pytestmark = pytest.mark.r

START = """library(catebands)
path <- commandArgs(TRUE)
show <- function(values) cat(sprintf("%.17g", values), "\\n")
"""


@pytest.fixture
def data(tmp_path):
    table = confounded(0, 300, 3)
    table["y"] = np.exp(table["y"] / 2)  # skewed, so that the two sides differ
    table.to_csv(tmp_path / "data.csv", index=False)
    return pd.read_csv(tmp_path / "data.csv")


def shown_by(code, catebands, folder):
    printed = run_r(START + code, folder / "data.csv", folder / "curves.rds", **catebands)
    return [np.array(line.split(), dtype=float) for line in printed.splitlines()]


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.slow
def test_1_is_a_share_where_python_allows_one_and_1l_a_count(data, catebands, tmp_path):
    code = """for (one in list(1.0, 1L)) {
      forest <- learner("sklearn.ensemble.RandomForestRegressor", n_estimators = 2,
                        max_samples = one, min_samples_leaf = 1)
      show(cate(read.csv(path[1]), "y", "d", "x1", first_stage = learners(forest),
                propensity = 0.5, seed = 0)$scores)
    }"""
    for one, found in zip((1.0, 1), shown_by(code, catebands, tmp_path), strict=True):
        stage = hdcate.Learners(RandomForestRegressor(2, max_samples=one))
        expected = hdcate.estimate(data, **ROLES, first_stage=stage, propensity=0.5)
        np.testing.assert_allclose(found, expected.scores, atol=1e-9)


@pytest.mark.slow
def test_one_sided_bands_with_skewed_multipliers_are_pythons(data, catebands, tmp_path):
    bands = """for (curve in curves) for (side in c("lower", "upper")) {
      band <- confint(curve, level = 0.93, side = side)
      show(c(critical_value(curve, 0.93, side), band[[side]]))
    }"""
    fresh = """curves <- list()
    for (multiplier in c("wild", "exponential")) {
      fit <- cate(read.csv(path[1]), "y", "d", "x1", "x2", first_stage = "parametric",
                  multiplier = multiplier, grid = 7, n_boot = 500, seed = 0)
      curves <- c(curves, list(fit, derivative(fit)))
    }
    saveRDS(curves, path[2])
    """
    expected = []
    for multiplier in ("wild", "exponential"):
        options = {"first_stage": "parametric", "multiplier": multiplier, "grid": 7, "n_boot": 500}
        fit = hdcate.estimate(data, **ROLES, controls="x2", **options)
        for curve in (fit, fit.derivative()):
            for side in ("lower", "upper"):
                band = curve.band(0.93, side=side)
                expected.append([curve.critical_value(0.93, side=side), *band[side]])
    for start in (fresh, "curves <- readRDS(path[2])\n"):
        np.testing.assert_allclose(
            shown_by(start + bands, catebands, tmp_path), expected, rtol=1e-8
        )
