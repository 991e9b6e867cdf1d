"""Cases where the textbook band is too narrow, and what widens or flags it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hdcate
from tests.designs import confounded, names


def experiment(n, treated, seed=0):
    random = np.random.default_rng(seed)
    x, y = random.standard_normal((2, n))
    return pd.DataFrame({"y": y, "d": (np.arange(n) < treated).astype(int), "x": x})


def test_a_small_arm_sets_the_degrees_of_freedom():
    data = experiment(2000, treated=12)
    fit = hdcate.estimate(data, "y", "d", "x", clip=0.001, bandwidth=2, grid=[-0.5, 0, 0.5])
    welch = stats.ttest_ind(data["y"][:12], data["y"][12:], equal_var=False)
    assert fit.ate.dof == pytest.approx(welch.df, rel=0.2)
    assert fit.diagnostics().support["dof"].max() < 15
    assert hdcate.estimate(experiment(2000, treated=1000), "y", "d", "x").ate.dof > 1900


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_a_propensity_that_misses_a_bend_is_flagged_until_it_can_bend():
    data = experiment(5000, 0)
    chance = 1 / (1 + np.exp(1.2 * data["x"] ** 2 - 1))
    data["d"] = np.random.default_rng(1).random(5000) < chance
    with pytest.warns(hdcate.OverlapWarning, match="propensity does not fit"):
        hdcate.estimate(data, "y", "d", "x", first_stage="lasso-ridge")
    for controls in (None, hdcate.Dictionary(["x"], 2)):
        assert "does not fit" not in str(hdcate.estimate(data, "y", "d", "x", controls).warnings)


def test_unequal_folds_are_flagged_under_the_papers_formulas():
    data = confounded(0)
    options = {"data": data, "outcome": "y", "treatment": "d", "by": "x1", "controls": names(8)}
    folds = np.minimum(np.arange(600) // 100, 2)
    # The mean of three fold means has the variance (1/100 + 1/100 + 1/400)/9, not 1/600.
    with pytest.warns(hdcate.HdcateWarning, match="about 18% too small"):
        hdcate.estimate(**options, folds=folds, method="paper", n_boot=100)
    assert "folds have" not in str(hdcate.estimate(**options, folds=folds).warnings)


def test_groups_that_bend_apart_do_not_cancel_in_the_plug_in():
    random = np.random.default_rng(0)
    x = pd.DataFrame({"group": np.arange(4000) % 2 == 0, "x": random.uniform(-2, 2, 4000)})
    scores = np.where(x["group"], 1, -1) * np.sin(3 * x["x"]) + random.standard_normal(4000)
    alone = hdcate.smooth(scores[::2], x["x"][::2].to_numpy(), bandwidth="plug-in")
    together = hdcate.smooth(scores, x, bandwidth="plug-in")
    assert together.bandwidth == pytest.approx(alone.bandwidth, rel=0.2)


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_groups_that_lie_apart_do_not_widen_the_bandwidth():
    random = np.random.default_rng(0)
    group, (x, scores) = np.arange(2000) % 2 == 0, random.standard_normal((2, 2000))
    fit = hdcate.smooth(
        scores, pd.DataFrame({"group": group, "x": x + 20 * group}), bandwidth="rule-of-thumb"
    )
    assert fit.bandwidth[0] == pytest.approx(1.25 * 1.06 * 2000 ** (-2 / 7), rel=0.05)


def test_skewed_multipliers_give_both_one_sided_bands_the_longer_tail():
    random = np.random.default_rng(0)
    scores, x = random.lognormal(size=300), random.uniform(size=300)
    up, down = (hdcate.smooth(sign * scores, x, multiplier="exponential") for sign in (1, -1))
    normal = hdcate.smooth(scores, x).critical_value(side="upper")
    for side in ("lower", "upper"):
        assert up.critical_value(side=side) == pytest.approx(down.critical_value(side=side))
        assert up.critical_value(side=side) > normal


def test_a_cost_that_is_mostly_zero_is_treated_as_rare_events(tmp_path):
    data = experiment(1500, treated=300)
    data["y"] = np.where(np.random.default_rng(1).random(1500) < 0.03, np.exp(data["y"]), 0)
    with pytest.warns(hdcate.ThinDataWarning, match="events"):
        fit = hdcate.estimate(data, "y", "d", "x", bandwidth="rule-of-thumb")
    assert fit.se.min() > 2 * hdcate.smooth(fit.scores, data["x"], bandwidth=fit.bandwidth).se.min()
    fit.save(tmp_path / "fit.json", rows=True)
    assert hdcate.load(tmp_path / "fit.json").resmooth().se == pytest.approx(fit.se)


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_derived_curves_keep_the_fits_warnings():
    fit = hdcate.estimate(confounded(0), "y", "d", "x1", names(8), clip=0.4)
    assert fit.warnings
    for curve in (fit.derivative(), fit.potential_outcome("treated")):
        assert set(fit.warnings) <= set(curve.warnings)


def test_predictions_that_are_the_outcome_rounded_are_refused():
    data = confounded(0)
    copy = data["y"].astype("float32")
    with pytest.raises(hdcate.InputError, match="outcome 'y' itself"):
        hdcate.estimate(data, "y", "d", "x1", predictions={"untreated": copy, "treated": copy})
