"""Against the authors' R programs: CRAN's hdcate 0.1.0 (hdm 0.3.2) and drcate, under R 4.2.2."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdcate

FOLDER = Path(__file__).parents[1] / "reference"
TOLERANCE = 1e-5  # of a standard error
BIRTHS_CONTROLS = (
    "mage mmarried_ fhisp foreign alcohol deadkids medu fage fedu nprenatal monthslb order frace "
    "fbaby_ prenatal1_ mage2"
)


@pytest.fixture(params=["sparse", "births"])
def case(request):
    reference = json.loads((FOLDER / f"{request.param}.json").read_text())
    if request.param == "sparse":
        data = pd.read_csv(FOLDER / "sparse.csv")
        return reference, (data, "y", "d", "x1", [f"x{j}" for j in range(1, 101)])
    data = hdcate.births().rename(columns={n: f"{n}_" for n in ("mmarried", "fbaby", "prenatal1")})
    data["mage2"] = data["mage"] ** 2
    return reference, (data, "bweight", "mbsmoke", "mage", BIRTHS_CONTROLS.split())


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
@pytest.mark.parametrize(("estimator", "n_folds"), [("full_sample", 1), ("four_folds", 4)])
def test_the_papers_estimator_matches_r(case, estimator, n_folds):
    reference, arguments = case
    expected, se = reference[estimator], np.array(reference["full_sample"]["se"])
    fit = hdcate.estimate(
        *arguments,
        first_stage="hdm",
        method="paper",
        clip=0,
        folds=np.arange(len(arguments[0])) % n_folds,
        bandwidth=reference["bandwidth"],
        grid=reference["grid"],
        n_boot=100,
    )
    for model, by_fold in expected["selected"].items():
        for fold, terms in enumerate(by_fold):
            ours = fit.selected.query("model == @model and fold == @fold")["term"]
            assert set(ours) == set(terms), (model, fold)
    assert np.abs((fit.estimate - expected["estimate"]) / se).max() < TOLERANCE
    assert abs(fit.ate.estimate - expected["ate"]) < TOLERANCE * fit.ate.se
    extremes = [fit.propensity.min(), fit.propensity.max()]
    assert extremes == pytest.approx(expected["propensity_range"], rel=1e-5)
    if n_folds == 1:
        assert np.abs(fit.se / se - 1).max() < TOLERANCE


def test_the_rule_of_thumb_matches_r(case):
    reference, arguments = case
    assert hdcate.estimate(*arguments, bandwidth="rule-of-thumb").bandwidth == pytest.approx(
        [reference["bandwidth"]], rel=1e-6
    )


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_lee_okui_whang_matches_r_at_its_bandwidth(case):
    reference, arguments = case
    expected = reference["lee_okui_whang"]
    fit = hdcate.lee_okui_whang(*arguments, bandwidth=expected["bandwidth"])
    band, se = fit.band().iloc[::10], np.array(expected["se"])
    assert band.iloc[:, 0].to_numpy() == pytest.approx(expected["grid"], abs=1e-8)
    assert np.abs((band["estimate"] - expected["estimate"]) / se).max() < TOLERANCE
    assert np.abs(band["se"] / se - 1).max() < TOLERANCE
    assert abs(fit.ate.estimate - expected["ate"]) < TOLERANCE * fit.ate.se
    multiple = (band["upper"] - band["estimate"]) / band["se"]
    assert multiple.to_numpy() == pytest.approx(expected["critical_95"], rel=1e-7)


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_lee_okui_whangs_own_bandwidth_is_close_to_rs(case):
    reference, arguments = case
    expected = reference["lee_okui_whang"]["bandwidth"]
    assert hdcate.lee_okui_whang(*arguments).bandwidth == pytest.approx([expected], rel=0.01)
