"""Tests, contrasts, potential outcomes, linear summaries and resmoothing."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import hdcate
from tests import twins
from tests.designs import ROLES, confounded, names

NULLS = [
    "zero",
    "constant",
    "linear",
    "never-positive",
    "never-negative",
    "increasing",
    "decreasing",
    "monotone",
]


@pytest.fixture(scope="module")
def data():
    table = confounded(0, 1500)
    return table.assign(y=table["y"] + 20, side=np.where(table["x4"] > 0, "right", "left"))


@pytest.fixture(scope="module")
def fit(data):
    """The twins fit local lines."""
    options = {"grid": np.linspace(-1, 1, 11), "bandwidth": "rule-of-thumb"}
    return hdcate.estimate(data, **ROLES, controls=[*names(8), "side"], **options)


def smoothed(curve, n=20_000):
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, n)
    return hdcate.smooth(curve(x) + random.standard_normal(n), x, grid=31)


@pytest.mark.parametrize(
    ("curve", "true"),
    [
        (lambda x: 0 * x, set(NULLS)),
        (lambda x: 0 * x - 1, set(NULLS) - {"zero", "never-negative"}),
        (lambda x: 2 + x, {"linear", "never-negative", "increasing", "monotone"}),
        (lambda x: -2 * x**3, {"decreasing", "monotone"}),
        (lambda x: x**2, {"never-negative"}),
    ],
)
def test_false_nulls_are_rejected_and_true_ones_stand(curve, true):
    result = smoothed(curve)
    assert {null for null in NULLS if result.test(null).p_value > 0.001} == true
    assert result.constant_fits(0.999) == ("constant" in true)


def test_a_range_limits_the_test_and_its_words():
    result = smoothed(lambda x: 2 * np.maximum(x, 0))
    assert result.test("constant").p_value < 0.001
    left = result.test("constant", within=(None, -0.2))
    assert left.p_value > 0.001
    assert left.null == "The effect is constant, for x from -0.899 to -0.240."
    with pytest.raises(hdcate.InputError, match="No grid point"):
        result.test("zero", within=(5, 6))
    with pytest.raises(hdcate.InputError, match="true of any curve"):
        result.test("linear", within=(-0.01, 0.07))


def test_the_constant_test_follows_its_definition(data, fit):
    x, grid = data[["x1"]].to_numpy().T, fit.grid.to_numpy()
    estimate, influence, dof = twins.pooled_fit(x, fit.scores, grid, fit.bandwidth)
    own = slice(3, 7)
    centred = influence[own] - influence[own].mean(axis=0)
    se = np.linalg.norm(centred, axis=1)
    t = np.abs(estimate[own] - estimate[own].mean()) / se
    result = fit.test("constant", within=(-0.4, 0.2))
    bounds = [stats.norm.isf(stats.t.sf(t.max(), nu)) for nu in (dof[own].min(), dof[own].max())]
    assert bounds[0] - 1e-4 <= result.statistic <= bounds[1]
    draws = centred @ np.random.default_rng(0).standard_normal((1500, 10_000))
    expected = np.mean(twins.suprema(draws.T, se)[1] >= result.statistic)
    assert result.p_value == pytest.approx(expected, abs=1e-3 + 3.3 * np.sqrt(expected / 2000))


@pytest.mark.parametrize("points", [(0.2, -0.6), (0.25, 1.7)])
def test_a_contrast_on_or_off_the_grid_accounts_for_the_correlation(data, fit, points):
    x = data[["x1"]].to_numpy().T
    estimate, influence, _ = twins.pooled_fit(x, fit.scores, np.array([points]).T, fit.bandwidth)
    contrast = fit.contrast(*points)
    assert contrast.estimate == pytest.approx(estimate[0] - estimate[1])
    assert contrast.se == pytest.approx(np.linalg.norm(influence[0] - influence[1]))
    with pytest.raises(hdcate.InputError, match="no rows"):
        fit.contrast(0, 50)


def test_groups_have_their_own_curves_and_a_difference(data, fit):
    grid, h = [-1, 0, 1], 0.3
    both = fit.resmooth(by=["side", "x1"], grid={"x1": grid}, bandwidth=h)
    left, right = (
        hdcate.smooth(fit.scores[own], data["x1"][own], grid=grid, bandwidth=h)
        for own in (data["side"] == "left", data["side"] == "right")
    )
    assert_allclose(both.estimate, [*left.estimate, *right.estimate])
    gap = both.difference("right", "left")
    assert gap.by == ("x1",)
    assert_allclose(gap.estimate, right.estimate - left.estimate)
    assert_allclose(gap.se, np.hypot(left.se, right.se))
    assert both.contrast(("right", 0), {"x1": 0, "side": "left"}).se == pytest.approx(gap.se[1])
    with pytest.raises(hdcate.InputError, match="Did you mean 'right'"):
        both.difference("rihgt", "left")


def assert_same_but_for_the_arms(curve, of_scores):
    """Bare scores do not tell the arms, whose sizes can only lower the degrees of freedom."""
    assert_allclose([curve.estimate, curve.se], [of_scores.estimate, of_scores.se])
    assert curve.critical_value() == pytest.approx(of_scores.critical_value())
    assert (curve.band()["upper"] >= of_scores.band()["upper"] - 1e-9).all()


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("method", ["pooled", "paper"])
def test_potential_outcomes_smooth_each_arms_score(data, method):
    means = {"untreated": 20 + 2 * data["x2"], "treated": 21 + 2 * data["x2"]}
    options = {"grid": [-1, 0, 1], "method": method}
    fit = hdcate.estimate(data, **ROLES, predictions=means, propensity=0.5, folds=1, **options)
    for value, (arm, mean) in enumerate(means.items()):
        scores = mean + 2 * (data["d"] == value) * (data["y"] - mean)
        assert_same_but_for_the_arms(
            fit.potential_outcome(arm), hdcate.smooth(scores, data["x1"], **options)
        )


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_the_ratio_uses_the_delta_method_on_the_logarithm(data):
    zero = dict.fromkeys(["untreated", "treated"], np.zeros(1500))
    fit = hdcate.estimate(
        data, **ROLES, predictions=zero, propensity=0.5, grid=[-1, 0, 1], bandwidth="rule-of-thumb"
    )
    (m0, g0, _), (m1, g1, _) = (
        twins.pooled_fit(
            data[["x1"]].to_numpy().T,
            (2 * data["y"] * (data["d"] == arm)).to_numpy(),
            fit.grid.to_numpy(),
            fit.bandwidth,
        )
        for arm in (0, 1)
    )
    band = fit.ratio().band()
    assert_allclose(band["estimate"], m1 / m0)
    assert_allclose(band["se"] / band["estimate"], np.linalg.norm(g1.T / m1 - g0.T / m0, axis=0))
    assert_allclose(band["lower"] * band["upper"], band["estimate"] ** 2)
    with pytest.raises(hdcate.InputError, match="positive"):
        hdcate.estimate(data.assign(y=-data["y"]), **ROLES).ratio()


def test_the_linear_summary_is_least_squares_with_hc3_errors(data, fit):
    table = fit.best_linear(["x1", "side"])
    design = sm.add_constant(np.column_stack([data["x1"], data["side"] == "right"]))
    theirs = sm.OLS(fit.scores, design).fit(cov_type="HC3")
    assert list(table["term"]) == ["(intercept)", "x1", "side=right"]
    assert_allclose(table["estimate"], theirs.params)
    assert_allclose(table["se"], theirs.bse)
    assert_allclose(table[["lower", "upper"]], theirs.conf_int(), atol=2e-3)
    with pytest.raises(hdcate.InputError, match="combination"):
        fit.best_linear(["x1", "x2", "x1"])


def test_with_clusters_the_linear_summary_leaves_each_one_out(data):
    cluster, weights = np.arange(1500) % 40, np.linspace(1, 4, 1500)
    fit = hdcate.estimate(data, **ROLES, controls=names(8), cluster=cluster, weights=weights)

    def coefficients(rows):
        return np.polyfit(data["x1"][rows], fit.scores[rows], 1, w=np.sqrt(weights[rows]))[::-1]

    whole = coefficients(cluster >= 0)
    moves = np.array([coefficients(cluster != left_out) for left_out in range(40)]) - whole
    assert_allclose(fit.best_linear()["estimate"], whole)
    assert_allclose(fit.best_linear()["se"], np.linalg.norm(moves, axis=0))
    assert fit.ate.estimate == pytest.approx(np.average(fit.scores, weights=weights))


def test_the_average_effect_has_the_usual_standard_error(fit):
    assert fit.ate.estimate == pytest.approx(fit.scores.mean())
    assert fit.ate.se == pytest.approx(stats.sem(fit.scores))
    assert_allclose(
        fit.ate.interval(0.9), stats.ttest_1samp(fit.scores, 0).confidence_interval(0.9)
    )


def test_resmoothing_reuses_the_scores(data, fit, monkeypatch):
    monkeypatch.setattr("hdcate._api.modelling.FirstStage", None)
    other = fit.resmooth(by="x2", degree=2)
    assert_same_but_for_the_arms(other, hdcate.smooth(fit.scores, data["x2"], degree=2))
    assert other.resmooth(bandwidth=0.5).settings["degree"] == 2
    assert len(fit.resmooth(bandwidth=0.5).grid) == 11
    assert len(fit.resmooth(grid="default").grid) == 201
    assert fit.resmooth(bias_correction=True).settings["bandwidth"] == "plug-in"
    assert fit.by == ("x1",)


def test_resmoothing_by_a_column_that_was_no_control_warns(data):
    fit = hdcate.estimate(data, **ROLES, controls=["x2"])
    with pytest.warns(hdcate.HdcateWarning, match="'x5' was not among the controls"):
        fit.resmooth(by="x5")


@pytest.mark.parametrize(
    "option", [{"cluster": "side"}, {"weights": "y"}, {"repeats": 2}, {"bias_correction": True}]
)
def test_the_papers_method_refuses_what_the_paper_lacks(data, option):
    table = data.assign(side=np.arange(1500) % 50)
    with pytest.raises(hdcate.InputError, match=f"the paper has no {next(iter(option))}="):
        hdcate.estimate(table, **ROLES, method="paper", **option)


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
def test_the_summary_answers_the_question():
    table = confounded(1, 4000, effect=lambda x: x[:, 0])
    table.loc[77, "y"] = 5000
    text = " ".join(str(hdcate.estimate(table.drop(77), **ROLES, controls=names(8))).split())
    for phrase in (
        "Average effect:",
        "below zero for x1 from -1.",
        "above zero for x1 from 0.",
        "It rises with x1, and nowhere clearly falls.",
        "varies with x1",
        "No warnings",
    ):
        assert phrase in text
    assert "no clear evidence" not in text
    text = " ".join(str(hdcate.estimate(table, **ROLES, controls=names(8))).split())
    assert "What to distrust: - The row labelled 77" in text


def test_an_overall_fit_has_a_grid_with_no_column():
    drawn = hdcate.generate("dgp1", 200, 5, 0)
    assert hdcate.estimate(drawn.data, "y", "d", None, drawn.controls).grid.shape == (0, 0)
