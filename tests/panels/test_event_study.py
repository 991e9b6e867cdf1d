"""The event study and the cohorts, anticipation, and repeated cross-sections, in every front."""

import numpy as np
import pandas as pd
import pytest

import hdcate
from studies.panels import simulated
from tests.cli_support import in_process
from tests.panels.support import NEVER, PANEL, assert_near, fit_of, panel, starts, words
from tests.r_support import run_r

LONG = panel(starts([2, 4, NEVER], 600), 6)
LONG["y"] += LONG["d"] * (LONG["t"] - LONG["start"])
SECTIONS = hdcate.DiD(None, "t", adoption=True)


@pytest.fixture(scope="module")
def fit():
    return fit_of(LONG, by="x")


def cross_sections(n=6000, drift=0.0):
    """The group that adopts has another level, and a trend that its x explains."""
    random = np.random.default_rng(0)
    start, t = random.choice([2, 0], n), random.integers(4, size=n)
    x = random.normal(size=n) + start / 4 + drift * t
    y = 5 * start + x * t + (start > 0) * (t >= 2) * (1 + x / 2) + random.normal(size=n)
    return pd.DataFrame({"d": start, "t": t, "x": x, "y": y})


def test_each_point_is_that_time_alone_with_its_counts(fit):
    band = fit.event_study().band()
    assert band["since"].tolist() == [-4, -3, -2, 0, 1, 2, 3]
    assert band["units"].tolist() == [200, 200, 400, 400, 400, 200, 200]
    assert band["cohorts"].tolist() == [1, 1, 2, 2, 2, 1, 1]
    truth = [0, 0, 0, 1, 2, 3, 4]
    assert (band["lower"] < truth).all()
    assert (band["upper"] > truth).all()
    for row in band.itertuples():
        alone = fit.since(row.since).overall
        assert (row.estimate, row.se) == pytest.approx((alone.estimate, alone.se))
    assert fit.event_study().critical_value() > 2.4


def test_a_range_of_times_takes_all_between_its_ends(fit):
    events = fit.event_study()
    assert events.test("zero", within=(None, -2)) == events.test("zero", within=[-4, -3, -2])


def test_the_cohorts_average_their_treated_periods(fit):
    band = fit.cohorts().band()
    assert band["cohort"].tolist() == [2, 4]
    assert band["units"].tolist() == [200, 200]
    np.testing.assert_allclose(band["estimate"], [2.5, 1.5], atol=0.2)
    assert np.average(band["estimate"], weights=[4, 2]) == pytest.approx(fit.overall.estimate)


def test_the_plot_marks_the_base_and_the_counts(fit):
    ax = fit.event_study().plot()
    assert [tick.get_text() for tick in ax.get_xticklabels()] == [*map(str, range(-4, 4))]
    assert "Base period" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert {"400", "200", "units", "cohorts"} <= {text.get_text() for text in ax.texts}
    assert ax.get_xlabel() == "Periods since adoption"


def test_they_are_saved_without_rows_and_open_the_report(fit, tmp_path):
    page = fit.report(tmp_path).read_text()
    assert page.index("<h2>") == page.index("<h2>Event study")
    loaded = hdcate.load(tmp_path / "fit.json")
    for name in ("event_study", "cohorts"):
        pd.testing.assert_frame_equal(getattr(loaded, name)().band(), getattr(fit, name)().band())


def test_they_need_one_outcome_of_a_panel(fit):
    both = hdcate.estimate(LONG, ["y", "x"], "d", estimand=PANEL)
    with pytest.raises(hdcate.InputError, match=r"Choose one with outcome\(\)"):
        both.event_study()
    assert both.outcome("y").event_study().estimate == pytest.approx(
        fit_of(LONG, []).event_study().estimate
    )
    for other in (fit.since(0), hdcate.estimate(LONG, "y", "d")):
        with pytest.raises(hdcate.InputError, match="needs the whole fit of a panel"):
            other.event_study()


def test_anticipation_moves_the_base_and_the_comparison_units():
    long = panel(starts([3, 4, 6], 900), 6)
    long["y"] += (long["t"] == long["start"] - 1) * 0.6
    assert fit_of(long, estimand=hdcate.DiD("id", "t", "not-yet")).overall.estimate < 0.5
    design = hdcate.DiD("id", "t", "not-yet", adoption=True, anticipation=1)
    fit = fit_of(long.assign(d=long["start"]), estimand=design)
    assert_near(fit, 1)
    band = fit.event_study().band().set_index("since")
    assert band.index.tolist() == [-4, -3, -1, 0, 1]  # the last to adopt anticipate it in period 5
    assert band.loc[-1, "estimate"] == pytest.approx(0.6, abs=0.15)
    assert fit.placebo().grid["since"].tolist() == [-4, -3]
    assert "are not seen to differ" in words(fit)


def test_cross_sections_give_the_curve():
    fit = fit_of(cross_sections(), by="x", estimand=SECTIONS)
    band = fit.band()
    assert ((band["lower"] < 1 + band["x"] / 2) & (1 + band["x"] / 2 < band["upper"])).all()
    assert_near(fit, 1.25)
    assert not fit.warnings


def test_cross_sections_obey_the_laws():
    table = cross_sections(1500).assign(fold=lambda t: t.index % 3)
    usual = fit_of(table, estimand=SECTIONS, folds="fold").overall
    changed = table.assign(y=7 - 1000 * table["y"], x=-table["x"]).sample(frac=1, random_state=0)
    found = fit_of(changed, estimand=SECTIONS, folds="fold").overall
    assert (found.estimate, found.se) == pytest.approx((-1000 * usual.estimate, 1000 * usual.se))


def test_a_changing_mix_is_warned_of():
    with pytest.warns(hdcate.HdcateWarning, match="mix of people changes: x moves"):
        fit_of(cross_sections(drift=0.3), estimand=SECTIONS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": None}, "adoption=True"),
        ({"unit": None, "adoption": True, "changes": ["x"]}, "no unit twice"),
        ({"anticipation": -1}, "anticipation"),
        ({"adoption": "start"}, "adoption"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(hdcate.InputError, match=message):
        hdcate.DiD(**{"unit": "id", "time": "t"} | options)


DATED = LONG.assign(d=LONG["start"] % NEVER, rain=np.sin(LONG.index))
OPTIONS = {"adoption": True, "anticipation": 1, "changes": ["rain"]}


@pytest.mark.parametrize(
    ("words_typed", "design", "method"),
    [
        ("unit=id anticipation=1 changes=rain", hdcate.DiD("id", "t", **OPTIONS), "event_study"),
        ("", SECTIONS, "cohorts"),
    ],
)
def test_the_shell(tmp_path, words_typed, design, method):
    DATED.to_csv(file := tmp_path / "panel.csv", index=False)
    flags = f"--outcome y --treatment d --controls x --format csv --{method.replace('_', '-')}"
    flags += f" --estimand did time=t adoption=true {words_typed}"
    expected = getattr(fit_of(DATED, estimand=design), method)().band()
    np.testing.assert_allclose(in_process("fit", file, flags).band(), expected.astype(float), 1e-6)


@pytest.mark.r
def test_r(catebands, tmp_path):
    DATED.to_csv(tmp_path / "panel.csv", float_format="%.17g")
    code = """library(catebands); pdf(NULL); data <- read.csv("panel.csv")
    fitted <- function(...) cate(data, "y", "d", controls = "x", estimand = did(...), seed = 0)
    events <- event_study(fitted("id", "t", adoption = TRUE, anticipation = 1, changes = ~rain))
    print(events); plot(events); print(ggplot2::autoplot(events))
    by_cohort <- confint(cohorts(fitted(NULL, "t", adoption = TRUE)))
    writeBin(c(confint(events)$upper, confint(events)$units, by_cohort$upper), "found")"""
    run_r(code, cwd=tmp_path, env=catebands["env"])
    events = fit_of(DATED, estimand=hdcate.DiD("id", "t", **OPTIONS)).event_study().band()
    by_cohort = fit_of(DATED, estimand=SECTIONS).cohorts().band()
    expected = np.hstack([events["upper"], events["units"], by_cohort["upper"]])
    np.testing.assert_allclose(np.fromfile(tmp_path / "found"), expected, 1e-7)


def test_ten_comparison_units_borrow_the_cohorts_choice_of_controls():
    """They cannot choose among ten controls alone, and a missed one biases every trend."""
    fits = [simulated(np.random.default_rng(seed), 60, never_treated=10) for seed in range(8)]
    assert np.mean([fit["error of the average"] for fit in fits]) < 0.8
    assert sum(fit["average covers"] for fit in fits) >= 7
