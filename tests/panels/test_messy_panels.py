"""Panels as people have them: each gives the known effect, or a refusal with the cause."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hdcate
from tests.panels.support import NEVER, PANEL, assert_near, fit_of, panel, starts, words

TWO = panel(starts([2, NEVER], 200), 4)
DATED = hdcate.DiD("id", "t", adoption=True)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_a_factor_within_the_clusters_has_its_own_shocks(random):
    industry = random.integers(60, size=1500)
    shock = random.normal(size=60)[industry]
    start = np.where(random.random(1500) < expit(shock), 1, NEVER)
    long = panel(start, 2, trend=shock, industry=[f"i{k}" for k in industry])
    long["moves"] = random.normal(size=len(long))
    for controls in (["x", "industry"], ["moves", "industry"]):
        assert_near(fit_of(long, controls, cluster="industry"), 1)


@pytest.mark.parametrize("controls", [["age"], "~ age + I(age ** 2)"])
def test_controls_are_read_in_the_base_period(random, controls):
    start, born = starts([4, NEVER], 1000), random.normal(0, 2, 1000)
    enters = 3 * (random.random(1000) < np.where(start == 4, 0.8, 0.2))
    long = panel(start, 6, trend=0.3 * born, born=born, enters=enters).query("t >= enters")
    long = long.assign(age=long["born"] + long["t"]).sample(frac=1, random_state=0)
    fit = hdcate.estimate(long, "y", "d", None, controls, estimand=PANEL)
    assert_near(fit, 1)
    assert not fit.warnings


@pytest.mark.parametrize("count", [2, 40])
def test_an_absorbed_factor_is_read_in_the_base_period(random, count):
    industry = random.integers(count, size=2000)
    start = np.where(random.random(2000) < 0.25 + industry % 2 / 2, 2, NEVER)
    long = panel(start, 4, industry=industry)
    long["y"] += 3 * (long["industry"] % 2) * (long["t"] >= 2)
    long["industry"] = long["industry"].mask(long["t"] == 0, long["id"] % count)
    assert_near(fit_of(long, absorb="industry"), 1)


def test_a_gap_at_adoption_makes_no_later_cohort():
    long = panel(starts([3, NEVER], 900), 6).query("id >= 300 or t != 3")
    long = long.assign(y=long["y"] + (long["t"] == long["start"] - 1))
    fit = fit_of(long, estimand=hdcate.DiD("id", "t", anticipation=1))
    assert_near(fit, 1)
    assert "150 treated units with no row just before" in words(fit)


def test_weights_are_read_in_the_base_period():
    large = np.arange(800) < 400
    long = panel(starts([3, NEVER], 800), 6, effect=np.where(large, 3, 1), large=large)
    in_base, always = (
        fit_of(long.assign(w=np.where(long["large"] & when, 9, 1)), weights="w").overall
        for when in (long["t"] == 2, True)
    )
    assert in_base.estimate == pytest.approx(always.estimate) == pytest.approx(2.8, abs=0.15)
    assert in_base.se == pytest.approx(always.se, rel=0.01)


def test_a_control_that_moves_with_the_treatment_gets_both_answers(random):
    long = panel(starts([3, NEVER], 1000), 6)
    long["rain"], long["income"] = (
        random.normal(size=(2, len(long))) + [[0], [0.8]] * long["d"].to_numpy()
    )
    long["y"] += long["income"] + long["rain"]
    with pytest.warns(hdcate.HdcateWarning, match="'income' changes otherwise") as caught:
        free = fit_of(long, ["x", "income", "rain"])
    held = fit_of(long, ["x", "income", "rain"], estimand=hdcate.DiD("id", "t", changes="income"))
    assert_near(free, 1.8)
    assert_near(held, 1)
    (text,) = (str(warning.message) for warning in caught)
    assert all(f" {fit.overall.estimate:.3g} " in text for fit in (free, held))
    assert not held.warnings
    assert "The change in income is held fixed" in words(held)
    assert_near(fit_of(long, [], estimand=hdcate.DiD("id", "t", changes=["income", "rain"])), 1)


@pytest.mark.parametrize(("treated", "others"), [(40, 10), (6, 40)])
def test_a_small_side_is_adjusted_as_by_least_squares(random, treated, others):
    start = np.repeat([1, NEVER], [treated, others])
    x = random.normal(size=len(start)) + (start == 1)
    long = panel(start, 2, trend=2 * x, x=x)
    change = np.diff(long["y"].to_numpy())[::2]
    line = np.polyfit(x[treated:], change[treated:], 1)
    expected = np.mean(change[:treated] - np.polyval(line, x[:treated]))
    found = fit_of(long).overall
    assert found.estimate == pytest.approx(expected, abs=1e-9 if others < 30 else found.se / 2)


def test_one_treated_unit_is_as_noisy_as_the_others():
    with pytest.warns(hdcate.ThinDataWarning):
        fit = fit_of(panel(np.r_[1, [NEVER] * 400], 2), [])
    assert fit.overall.se == pytest.approx(0.5 * 2**0.5, rel=0.1)


def test_a_stray_time_is_named():
    long = TWO.assign(t=TWO["t"].mask((TWO["id"] == 0) & (TWO["t"] == 2), 1.9))
    with pytest.raises(hdcate.InputError, match=r"Only 1 row has t 1\.9"):
        fit_of(long)


def test_a_time_stamp_in_every_row_is_refused():
    with pytest.raises(hdcate.InputError, match="800 values in 800 rows"):
        fit_of(TWO.assign(t=TWO["t"] + TWO["id"] / 1000))


@pytest.mark.parametrize("lost", [2, 1])
@pytest.mark.parametrize("how", ["weights", "missing"])
@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_time_is_counted_before_rows_are_left_out(lost, how):
    long = panel(starts([2, NEVER], 800), 6)
    long["y"] += long["d"] * (long["t"] - 2)
    if how == "weights":
        fit = fit_of(long, weights=(long["t"] != lost) * 1)
    else:
        fit = fit_of(long.assign(y=long["y"].mask(long["t"] == lost)), missing="drop")
    band = fit.event_study().band()
    since = band["since"].astype(int)
    assert since.tolist() == ([-2, 1, 2, 3] if lost == 2 else [0, 1, 2, 3])
    np.testing.assert_allclose(band["estimate"], (1 + since) * (since >= 0), atol=0.2)


@pytest.mark.parametrize("estimand", ["everyone", "overlap", "dose"])
@pytest.mark.parametrize(("absorb", "other"), [("id", "t"), ("t", "id")])
def test_staggered_starts_are_no_case_for_fixed_effects(random, estimand, absorb, other):
    long = panel(random.integers(3, 40, 40), 25).astype({other: "category"})
    with pytest.raises(hdcate.InputError, match=r"use estimand=hdcate.DiD\('id', 't'\)"):
        fit_of(long, [other], absorb=absorb, estimand=estimand)


def test_a_level_without_comparison_units_is_named(random):
    kind = random.choice(["city", "town", "rural"], 600, p=[0.15, 0.4, 0.45])
    start = np.where((kind == "city") | (random.random(600) < 0.4), 3, NEVER)
    long = panel(start, 6, trend=0.5 * (kind == "city"), kind=kind)
    with pytest.warns(hdcate.OverlapWarning, match="kind=city .* Leave them out"):
        fit_of(long, ["x", "kind"])
    assert_near(fit_of(long.query("kind != 'city'"), ["x", "kind"]), 1)


@pytest.mark.parametrize(
    "labels",
    [
        ["2019Q3", "2019Q4", "2020Q1", "2020Q2"],
        ["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020"],
        ["2020-W52", "2020-W53", "2021-W01", "2021-W02"],
        ["1998/99", "1999/00", "2000/01", "2001/02"],
        ["wave 8", "wave 9", "Wave 10", "wave 11"],
        ["Nov 2019", "December 2019", "Jan 2020", "Feb 2020"],
        pd.period_range("2019Q3", periods=4, freq="Q"),
        pd.to_datetime(["2019-11-01", "2019-12-01", "2020-01-01", "2020-02-01"]),
        pd.Categorical([*"dcba"], [*"dcba"], ordered=True),
    ],
    ids=lambda labels: str(labels[0]),
)
def test_periods_are_read_in_their_order(labels):
    spelled = pd.Series(labels).iloc[TWO["t"]].array
    long = TWO.assign(t=spelled).sample(frac=1, random_state=0)
    expected = fit_of(TWO, []).overall.estimate
    assert fit_of(long, []).overall.estimate == pytest.approx(expected)
    dated = long.assign(d=pd.Series(labels).reindex(long["start"]).array)
    assert fit_of(dated, [], estimand=DATED).overall.estimate == pytest.approx(expected)


@pytest.mark.parametrize(
    "labels",
    [
        ["pre", "mid", "post", "end"],
        ["01/12/19", "02/12/19", "01/01/20", "02/01/20"],
        ["t-4", "t-3", "t-2", "t-1"],
        ["FY98", "FY99", "FY00", "FY01"],
        ["Nov", "Dec", "Jan", "Feb"],
    ],
)
def test_labels_of_no_evident_order_are_refused(labels):
    with pytest.raises(hdcate.InputError, match="whose order is not known"):
        fit_of(TWO.assign(t=np.array(labels)[TWO["t"]]))


@pytest.mark.parametrize(
    ("table", "estimand", "message"),
    [
        (TWO.assign(d=TWO["start"] == 2), PANEL, "set it to 0 in the periods before"),
        (TWO.assign(d=TWO["start"] % NEVER), PANEL, r"DiD\('id', 't', adoption=True\)"),
        (TWO.assign(id=TWO.index), PANEL, r"DiD\(None, 't', adoption=True\)"),
        (TWO.assign(id=np.nan), PANEL, "Every value is missing in 'id'"),
        (TWO, DATED, "changes within a unit"),
        (TWO.assign(d=TWO["start"] + 2000), DATED, "No value of 'd' lies within t 0 to 3"),
        (TWO.assign(d=(TWO["start"] == 2) * 1, t=TWO["t"] + 2000), DATED, "is later than t 2000"),
        (TWO.assign(d=TWO["start"].astype(str) + "th"), DATED, "not a value of the time"),
        (TWO.assign(d=TWO["start"] % NEVER, t=TWO["t"] - 1), DATED, "could mean never"),
        (TWO.assign(d=TWO["start"].replace(NEVER, -1)), DATED, "holds -1, which is none"),
        (TWO.assign(d=TWO["start"] + 0.25), DATED, "holds 2.25, which is none"),
        (TWO, hdcate.DiD("id", "t", changes=["x"]), "never changes within a unit"),
        (TWO, hdcate.DiD("id", "t", changes=["y"]), "cannot hold the outcome"),
        (TWO, hdcate.DiD("id", "t", changes=["rain"]), "rain"),
    ],
)
def test_another_shape_gets_its_cause_and_the_call_that_works(table, estimand, message):
    with pytest.raises(hdcate.InputError, match=message):
        fit_of(table, estimand=estimand)


@pytest.mark.parametrize("never", [0, np.nan, np.inf, NEVER])
def test_a_first_treated_period_gives_the_same_fit(never):
    dated = fit_of(TWO.assign(d=TWO["start"].replace(NEVER, never)), estimand=DATED)
    pd.testing.assert_frame_equal(dated.band(), fit_of(TWO).band())


def test_a_control_that_is_given_once_holds_for_its_unit(tmp_path):
    TWO.assign(x=TWO["x"].where(TWO["t"] == TWO["id"] % 4)).to_parquet(tmp_path / "once.parquet")
    once = fit_of(tmp_path / "once.parquet")
    pd.testing.assert_frame_equal(once.band(), fit_of(TWO).band())
    assert "one value of x holds in all its periods" in words(once)


def test_an_outlier_is_named_by_its_unit():
    long = TWO.assign(id="firm " + TWO["id"].astype(str))
    long.loc[(long["id"] == "firm 8") & (long["t"] == 3), "y"] = 1e4
    with pytest.warns(hdcate.InfluenceWarning, match="unit labelled 'firm 8'"):
        fit = fit_of(long)
    assert fit.diagnostics().tables["influential"]["unit"][0] == "firm 8"


def test_every_unit_that_is_left_out_is_counted_with_its_cause():
    start = np.repeat([0, 1, 2, 3, 4], [7, 40, 50, 40, 30])
    long = panel(start, 5).query("not (50 <= id < 55 and t == 1) and not (id == 60 and t > 1)")
    text = words(
        fit_of(
            long.assign(w=(long["id"] != 9) * 1),
            weights="w",
            estimand=hdcate.DiD("id", "t", "not-yet"),
        )
    )
    assert "Left out 7 units treated from the start" in text
    assert "Left out 1 unit with no usable row" in text
    assert "Left out 5 treated units with no row just before the first treated one" in text
    assert "30 treated units, for want of comparison units. Nothing is left of cohort 4" in text
    assert "Left out 123 treated rows of the panel, in periods that have no comparison" in text
