"""Several outcomes under one band."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hdcate
from tests.cli_support import in_process
from tests.laws.support import NAMES, case
from tests.r_support import run_r


def table_of(name="everyone", unit=1e6):
    """`second` is noise, in another unit."""
    table = case(name).table
    return table.assign(second=unit * np.random.default_rng(1).standard_normal(len(table)))


def joint(name="everyone", table=None, **options):
    table = table_of(name) if table is None else table
    return case(name).fit(**{"data": table, "outcome": ["y", "second"], **options})


def rows_of(band, outcome):
    return band[band["outcome"] == outcome].drop(columns="outcome").reset_index(drop=True)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("name", NAMES)
def test_each_outcome_has_the_curve_that_it_would_have_alone(name):
    options = {"bandwidth": 0.5, "first_stage": "parametric"}
    fit = joint(name, **options)
    for outcome in ("y", "second"):
        alone = joint(name, outcome=outcome, **options)
        pd.testing.assert_frame_equal(fit.outcome(outcome).band(), alone.band())
        band = rows_of(fit.band(kind="pointwise"), outcome)
        pd.testing.assert_frame_equal(band, alone.band(kind="pointwise"))
    assert fit.critical_value() > alone.critical_value()


@pytest.mark.parametrize("name", ["everyone", "compliers", "dose"])
def test_no_test_depends_on_an_outcomes_unit(name):
    small, large = (joint(name, table_of(name, unit)) for unit in (1e-6, 1e6))
    for null in ("zero", "constant", "linear", "increasing"):
        assert small.test(null).statistic == pytest.approx(large.test(null).statistic, abs=1e-3)
    np.testing.assert_allclose(rows_of(small.band(), "y"), rows_of(large.band(), "y"), 1e-4)


def test_constant_effects_of_different_sizes_are_constant():
    table = table_of(unit=1).assign(y=lambda t: t["second"][::-1].to_numpy() + 5 * t["d"])
    fit = joint(table=table)
    assert fit.test("constant").p_value > 0.01
    assert fit.constant_fits()
    with pytest.raises(hdcate.InputError, match="own unit"):
        fit.contrast(("y", 0.2), ("second", 0.2))


def test_step_down_p_values():
    """Independent outcomes get Šidák's step-down, and copies of one need no adjustment."""
    random = np.random.default_rng(2)
    table = pd.DataFrame(random.standard_normal((4000, 4)), columns=[*"abce"])
    table = table.assign(d=table.index % 2).eval("a = a + d / 12").eval("twin = 3 * a")
    found = hdcate.estimate(table, [*"abce"], "d", n_boot=20_000).effects().sort_values("p_value")
    expected = np.maximum.accumulate(1 - (1 - found["p_value"]) ** np.arange(4, 0, -1))
    np.testing.assert_allclose(found["adjusted_p_value"], expected, atol=0.012)  # 3 MC errors
    twins = hdcate.estimate(table, ["a", "twin"], "d", n_boot=20_000).effects()
    np.testing.assert_allclose(twins["adjusted_p_value"], twins["p_value"], atol=0.005)
    welch = stats.ttest_ind(table["a"][1::2], table["a"][::2], equal_var=False)
    assert twins["p_value"][0] == pytest.approx(welch.pvalue, rel=0.02)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@pytest.mark.parametrize(
    ("name", "missing"), [("everyone", "weight"), *((n, "drop") for n in NAMES)]
)
def test_each_outcome_has_its_own_missing_values(name, missing):
    table = table_of(name)
    table = table.assign(y=table["y"].mask(table["unit"] % 7 == 0))
    table = table.assign(second=table["second"].mask(table["unit"] % 5 == 0))
    options = {"missing": missing, "first_stage": "parametric", "bandwidth": 0.5}
    options |= {"estimand": hdcate.Trimmed(0.2)} if name == "trimmed" else {}  # one threshold
    fit = joint(name, table, **options)
    for outcome in ("y", "second"):
        part, alone = fit.outcome(outcome), joint(name, table, outcome=outcome, **options)
        np.testing.assert_allclose(part.effects()["estimate"], alone.effects()["estimate"], 1e-6)
        np.testing.assert_allclose(part.effects()["se"], alone.effects()["se"], 0.002)
        assert np.abs((part.estimate - alone.estimate) / alone.se).max() < 0.25


@pytest.mark.parametrize("by", ["v", None, ["v", "region"]], ids=str)
def test_the_summary_plot_report_saving_and_shell(by, tmp_path):
    fit = joint(by=by, grid=5 if by else None, folds=4)
    assert "Average effect, second" in fit.summary()
    assert "adjusted p" in " ".join(fit.summary().split())
    fit.plot((figure := Figure()).add_subplot())
    first, second = (np.ptp(ax.get_ylim()) for ax in figure.axes[:2])
    assert second > 1e4 * first
    assert "Romano" in fit.report(tmp_path).read_text("utf-8")
    assert hdcate.load(tmp_path / "fit.json").summary() == fit.summary()
    fit.save(tmp_path / "rows.json", rows=True)
    part = hdcate.load(tmp_path / "rows.json").outcome("y")
    assert part.summary() == fit.outcome("y").summary()
    assert part.sensitivity().robustness_value > 0
    table_of().to_csv(tmp_path / "data.csv", index=False)
    flags = "--outcome y second --treatment d --controls v x1 x2 x3 income region --n-boot 200"
    fit = joint(by="v", folds=4)
    printed = in_process("fit", tmp_path / "data.csv", flags, "--effects --format csv").band()
    np.testing.assert_allclose(printed["se"], fit.effects()["se"], 0.02)


@pytest.mark.r
def test_r(catebands, tmp_path):
    table = table_of().assign(c=lambda t: t["unit"] % 40, s=lambda t: t["unit"] % 5)
    table.assign(e=table["unit"] % 13).to_csv(tmp_path / "data.csv", float_format="%.17g")
    code = """library(catebands); pdf(NULL); data <- read.csv("data.csv")
    fitted <- function(...) cate(data, c("y", "second"), "d", ..., seed = 0)
    for (fit in list(fitted(), fitted("v", grid = 5, cluster = ~ c + e))) {
      print(fit); plot(fit); print(ggplot2::autoplot(fit))
    }
    stratified <- fitted("v", grid = 5, cluster = ~ c, strata = ~ s)
    writeBin(c(fit$se, effects(fit)$adjusted_p_value, outcome(stratified, "y")$se), "found")"""
    run_r(code, cwd=tmp_path, env=catebands["env"])
    crossed, stratified = (
        hdcate.estimate(
            table.assign(e=table["unit"] % 13), ["y", "second"], "d", "v", grid=5, **design
        )
        for design in ({"cluster": ["c", "e"]}, {"cluster": "c", "strata": "s"})
    )
    expected = [crossed.se, crossed.effects()["adjusted_p_value"], stratified.outcome("y").se]
    np.testing.assert_allclose(np.fromfile(tmp_path / "found"), np.hstack(expected), 1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": ["y", "y"]}, "names 'y' twice"),
        ({"outcome": []}, "0 entries"),
        ({"outcome": ["y", "x1"]}, "'x1' is the outcome, so it cannot also be a control"),
        ({"outcome": ["y", "secnd"]}, "Did you mean 'second'"),
        ({"predictions": {"untreated": "x1", "treated": "x2"}}, "for one outcome"),
        ({"method": "paper"}, "More than one outcome"),
        ({"by": ["v", "x1", "x2"], "grid": None}, "at most two others"),
    ],
)
def test_bad_outcomes_are_refused(options, message):
    with pytest.raises(hdcate.InputError, match=message):
        joint(**options)


def test_what_needs_one_curve_says_so():
    fit = joint()
    for request in (lambda: fit.overall, fit.sensitivity, fit.best_linear):
        with pytest.raises(hdcate.InputError, match=r"outcome\("):
            request()
