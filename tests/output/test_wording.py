"""Words, tables and pictures say what was done and what was found."""

import html
import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hdcate
from tests.r_support import run_r


def said(result):
    return " ".join(str(result).split())


def fit(table, by="months", controls=("x", "region"), outcome="y", **options):
    return hdcate.estimate(table, outcome, "d", by, list(controls), n_boot=400, **options)


@pytest.fixture(scope="module")
def mailing():
    """Both letters work, and the second works better in the south. 3.6% are at 12 months."""
    random, n = np.random.default_rng(2), 9000
    table = pd.DataFrame(
        {
            "x": random.standard_normal(n),
            "months": random.choice(range(1, 13), n, p=[0.964 / 11] * 11 + [0.036]),
            "region": random.choice(["north", "south", "west"], n),
            "d": random.choice(["none", "card", "letter"], n),
        }
    )
    effect = table["d"].map({"none": 0, "card": 0.3, "letter": 0.3})
    effect += (table["d"] == "letter") * (table["region"] == "south")
    return table.assign(y=effect + random.standard_normal(n))


@pytest.fixture(scope="module")
def arms(mailing):
    return fit(mailing, estimand=hdcate.Arms("none"))


@pytest.fixture(scope="module")
def two_arms(mailing):
    return mailing.assign(d=mailing["d"] == "letter")


def test_arms_get_two_tests_and_their_contrast(arms, mailing, tmp_path):
    text = said(arms)
    assert "The arms differ in their average effects (p < 0.001)" in text
    assert "no clear evidence that the effect of any arm varies with months" in text
    gap, se = map(float, re.search(r"letter minus card: (\S+) \(se ([\d.]+)", text).groups())
    letter, card = (mailing.loc[mailing["d"] == arm, "y"] for arm in ("letter", "card"))
    assert gap == pytest.approx(letter.mean() - card.mean(), abs=se)
    assert se == pytest.approx(np.hypot(stats.sem(letter), stats.sem(card)), rel=0.08)
    arms.save(tmp_path / "fit.json")
    assert said(hdcate.load(tmp_path / "fit.json")) == text
    assert "The effect of letter varies with region" in said(arms.resmooth("region"))


def test_the_overlap_table_counts_each_row_once(arms, mailing):
    table = arms.diagnostics().overlap.set_index("arm")
    assert table["rows"].to_dict() == mailing["d"].value_counts().add_prefix("arm ").to_dict()
    np.testing.assert_allclose(table["median"], 1 / 3, atol=0.02)


def test_every_well_filled_value_is_on_the_grid(arms):
    assert arms.grid["months"].unique().tolist() == list(range(1, 13))


def test_the_screen_says_which_level_and_arm(arms, two_arms, tmp_path):
    assert arms.screen().iloc[0].tolist()[::3] == ["region", "arm letter: higher at south"]
    two_arms.to_parquet(tmp_path / "table.parquet")
    for found in (fit(two_arms), fit(tmp_path / "table.parquet", keep_rows=False)):
        assert found.screen()["where"].tolist() == ["higher at south", "", ""]


def test_resmoothing_by_nothing_gives_the_overall_effect(arms, two_arms, tmp_path):
    two_arms.to_parquet(tmp_path / "table.parquet")
    streamed = fit(tmp_path / "table.parquet", keep_rows=False)
    for found in (fit(two_arms, bandwidth=2, multiplier="wild"), streamed):
        assert found.resmooth().by == ("months",)
        assert found.resmooth(by=None).by == ()
        assert found.resmooth(by=None).estimate == pytest.approx([found.overall.estimate])
    assert arms.resmooth(None).estimate[1] == pytest.approx(arms.arm("letter").overall.estimate)


@pytest.mark.r
def test_so_it_does_in_r(catebands):
    code = """library(catebands)
    fit <- cate(births(), "bweight", "mbsmoke", "mage", "medu", seed = 0, n_boot = 200)
    whole <- resmooth(fit, by = NULL)
    stopifnot(length(whole$by) == 0, abs(whole$estimate - fit$ate$estimate) < 1e-6)
    stopifnot(resmooth(fit, grid = 3)$by == "mage")"""
    run_r(code, env=catebands["env"])


def test_too_many_points_are_refused_before_the_fit(monkeypatch):
    monkeypatch.setattr("hdcate._api.modelling.FirstStage", None)
    row = np.arange(20_000)
    table = pd.DataFrame({"y": np.sin(row), "d": row % 20, "g": (row // 40).astype(str)})
    with pytest.raises(hdcate.InputError, match="9,500 points"):
        fit(table, "g", [], estimand="arms")


def test_the_caps_that_release_0_4_saved_are_reported_with_their_share(tmp_path):
    random = np.random.default_rng(0)
    x, noise = random.standard_normal((2, 1500))
    d = random.random(1500) < np.where(np.abs(x) > 0.8, 0.8, 0.25)
    found = fit({"x": x, "d": d, "y": 500 * (x**2 + noise)}, None, ["x"])
    caps = {"model": "propensity", "low": [0.05, 0.04], "high": 0.9, "share": [0.02, 0.03]}
    found._record.tables["caps"] = pd.DataFrame(caps)
    found.save(tmp_path / "fit.json")
    page = html.unescape(hdcate.load(tmp_path / "fit.json").report(tmp_path).read_text("utf-8"))
    assert "propensity was raised to 0.05 or capped at 0.9 in 2.5% of rows" in page
    rmse = found.diagnostics().candidates.query("model == 'propensity'")["rmse"]
    assert all(f">{value:.3f}<" in page for value in rmse)


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_the_advice_of_sensitivity_works(two_arms):
    gaps = two_arms.assign(y=two_arms["y"].mask(two_arms.index % 7 == 0))
    with pytest.raises(hdcate.InputError, match='Fit again with missing="drop"'):
        fit(gaps, missing="weight").sensitivity()
    assert fit(gaps, missing="drop").sensitivity().robustness_value > 0


def test_the_advice_for_a_group_with_no_observed_outcome_works(two_arms):
    gaps = two_arms.assign(y=two_arms["y"].mask(two_arms["region"] == "west"))
    with pytest.raises(hdcate.InputError, match=r"'region=west'.*is observed.*Leave out"):
        fit(gaps, "region", missing="weight")
    found = fit(gaps.query("region != 'west'"), "region", missing="weight")
    assert found.estimate == pytest.approx([0.15, 1.15], abs=0.15)


def test_the_band_of_rare_events_has_no_step():
    random = np.random.default_rng(0)
    age = random.uniform(30, 80, 8000)
    table = {"age": age, "d": random.random(8000) < 0.5}
    table["y"] = random.random(8000) < 0.001 * np.exp((age - 30) / 10)
    assert np.abs(np.diff(np.log(fit(table, "age", []).se))).max() < 0.1


def test_comparisons_have_their_own_colours_and_a_panel_for_each_outcome(two_arms):
    found = fit(two_arms)
    five = hdcate.compare({str(h): found.resmooth(bandwidth=h) for h in range(1, 6)})
    lines = five.plot(Figure().add_subplot()).lines
    assert len({line.get_color() for line in lines if line.get_gid() == "estimate"}) == 5
    cents = fit(two_arms.assign(cents=100 * two_arms["y"]), outcome="cents")
    figure = hdcate.compare({"a": found, "b": cents}).plot(Figure().add_subplot()).figure
    first, second = figure.axes[:2]
    assert [first.get_title("left"), second.get_title("left")] == ["y", "cents"]
    assert second.get_ylim()[1] == pytest.approx(100 * first.get_ylim()[1], rel=0.01)


def test_the_ticks_of_large_values_stay_apart():
    income, age, scores = np.random.default_rng(0).uniform(0, 1, (3, 2000))
    surface = hdcate.smooth(scores, pd.DataFrame({"income": 1e5 * income, "age": 50 * age}), grid=9)
    figure = surface.plot(Figure((10, 4.3), layout="constrained").add_subplot()).figure
    figure.draw_without_rendering()
    for ax in figure.axes[:2]:
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert all(right.x0 - left.x1 > 4 for left, right in itertools.pairwise(boxes))


def test_several_outcomes_are_named_as_what_is_affected(two_arms):
    both = fit(two_arms[:1000].assign(z=lambda rows: rows["y"] ** 2), outcome=["y", "z"])
    assert str(both).startswith("Effect of d on each outcome, by months\n")
    assert str(both.resmooth(None)).startswith("Effect of d on each outcome\n")
    assert str(both.outcome("z")).startswith("Effect of d on z, by months\n")
    assert said(both.plot(Figure().add_subplot()).get_ylabel()) == "Effect of d on each outcome"


def test_an_arm_is_named_before_the_levels_that_it_is_estimated_in(mailing):
    rows = mailing[:1200].assign(site=np.arange(1200) // 30)
    rows.loc[rows["site"] == 0, "d"] = "none"
    with warnings.catch_warnings(action="ignore", category=hdcate.HdcateWarning):
        arms = fit(rows, None, ["x"], estimand=hdcate.Arms("none"), absorb="site")
    assert "effect of card against none, in the levels of site that have every arm:" in said(arms)


def test_an_event_study_is_by_time_since_adoption():
    unit, year = np.divmod(np.arange(400), 4)
    rows = pd.DataFrame({"unit": unit, "year": year, "d": (unit < 50) & (year >= 2)})
    rows["y"] = np.random.default_rng(0).standard_normal(400)
    events = fit(rows, None, [], estimand=hdcate.DiD("unit", "year")).event_study()
    assert str(events).splitlines()[0].endswith(", by time since adoption")
