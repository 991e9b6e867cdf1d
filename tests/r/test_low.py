"""Lee, Okui and Whang's estimator in R, called from Python."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hdcate import HdcateWarning, InputError, lee_okui_whang
from hdcate._r.session import lee_okui_whang_in_r
from tests.designs import confounded
from tests.low_cases import NAMES, low_case, parametric_scores
from tests.r_support import ROOT, needs_rpy2

STAND_IN = Path(__file__).with_name("drcate_stand_in.R")


def in_r(test):
    return pytest.mark.r(needs_rpy2(test))


def small_sample(**changes):
    random = np.random.default_rng(0)
    controls = random.uniform(size=(200, 3))
    d = random.uniform(size=200) < 0.5
    y = d * np.sin(4 * controls[:, 0]) + random.normal(size=200)
    return {"y": y, "d": d, "x": controls[:, 0], "controls": controls, **changes}


@in_r
@pytest.mark.parametrize("name", NAMES)
def test_matches_the_authors_program(name):
    case = low_case(name)
    curve = lee_okui_whang_in_r(case.y, case.d, case.x, case.controls)
    expected = {key: np.array(value) for key, value in case.expected.items()}
    half_width = expected["critical_95"] * expected["se"]
    expected["lower"] = expected["estimate"] - half_width
    expected["upper"] = expected["estimate"] + half_width

    assert curve.grid[::10] == pytest.approx(expected["grid"], rel=1e-9)
    for column in ("estimate", "se", "lower", "upper"):
        errors = (getattr(curve, column)[::10] - expected[column]) / expected["se"]
        assert np.abs(errors).max() < 1e-5
    assert curve.bandwidth == pytest.approx(expected["bandwidth"], rel=1e-6)
    assert curve.critical_value == pytest.approx(expected["critical_95"], rel=1e-6)
    ate_se = parametric_scores(case).std() / np.sqrt(len(case.y))
    assert abs(curve.ate - expected["ate"]) < 1e-5 * ate_se


@in_r
def test_probit_with_a_given_bandwidth_and_level_follows_the_formulas():
    case, bandwidth = low_case("births"), 1.25
    curve = lee_okui_whang_in_r(
        case.y, case.d, case.x, case.controls, link="probit", bandwidth=bandwidth, level=0.9
    )
    scores = parametric_scores(case, "probit")
    for point, estimate, se in zip(curve.grid, curve.estimate, curve.se, strict=True):
        root_kernel = np.exp(-0.25 * ((case.x - point) / bandwidth) ** 2)
        assert abs(estimate - np.polyfit(case.x - point, scores, 1, w=root_kernel)[1]) < 1e-5 * se
    a_squared = 2 * np.log((34 - 20) / bandwidth * np.sqrt(0.5) / (2 * np.pi))
    assert curve.bandwidth == bandwidth
    assert curve.critical_value**2 == pytest.approx(a_squared - 2 * np.log(-np.log(0.9) / 2))
    assert curve.upper - curve.lower == pytest.approx(2 * curve.critical_value * curve.se)


@in_r
def test_x_is_a_control_whether_or_not_it_is_listed():
    sample = small_sample()
    listed = lee_okui_whang_in_r(**sample)
    unlisted = lee_okui_whang_in_r(**small_sample(controls=sample["controls"][:, 1:]))
    assert unlisted.upper == pytest.approx(listed.upper, rel=1e-12)


@in_r
def test_a_collinear_control_leaves_the_curve_alone():
    sample = small_sample()
    redundant = np.column_stack([sample["controls"], 1 - sample["controls"][:, 1], np.ones(200)])
    curve = lee_okui_whang_in_r(**small_sample(controls=redundant))
    assert curve.upper == pytest.approx(lee_okui_whang_in_r(**sample).upper, abs=1e-8)


@in_r
def test_a_factor_spends_one_term_less_than_its_levels():
    """The authors' program takes a factor as the indicators of all levels but one."""
    data = confounded(0, 300).assign(f=list("abc") * 100, g=np.repeat(list("pqrs"), 75))
    coded = pd.get_dummies(data[["x1", "f", "g"]], drop_first=True, dtype=float)
    theirs = lee_okui_whang_in_r(data["y"], data["d"], data["x1"], coded)
    ours = lee_okui_whang(data, "y", "d", "x1", ["f", "g"])
    np.testing.assert_allclose(ours.se, theirs.se, rtol=1e-5)


@in_r
def test_the_record_cannot_be_changed():
    curve = lee_okui_whang_in_r(**small_sample())
    with pytest.raises(dataclasses.FrozenInstanceError):
        curve.ate = 0.0
    with pytest.raises(ValueError, match="read-only"):
        curve.estimate[0] = 0.0


@in_r
@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"controls": np.eye(200)[:, :70]}, "more than 216 rows"),
        ({"d": np.arange(200) < 3}, "3 treated rows"),
        ({"d": small_sample()["x"] > 0.5}, "separate the treated"),
        ({"x": np.ones(200)}, "Choose a column that varies"),
        ({"y": np.zeros(200)}, "Give `bandwidth=` a number"),
        ({"bandwidth": 1e-7}, "Increase the bandwidth"),
        ({"level": 0.01}, "Choose a higher level"),
    ],
)
def test_r_errors_arrive_as_input_errors(changes, text, capfd):
    with pytest.raises(InputError, match=f"R stopped: .*{text}"):
        lee_okui_whang_in_r(**small_sample(**changes))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"link": "cauchit"}, "link='cauchit' is not known"),
        ({"drcate": "no-such-file.R"}, "is not a file"),
        ({"drcate": STAND_IN, "bandwidth": 0.1}, "its own bandwidth"),
    ],
)
def test_bad_input_is_refused_before_r_starts(changes, text):
    with pytest.raises(InputError, match=text):
        lee_okui_whang_in_r(**small_sample(**changes))


@in_r
def test_the_users_drcate_runs_instead(tmp_path):
    path = tmp_path / "the authors' drcaté.R"
    path.write_bytes(STAND_IN.read_bytes())
    sample = small_sample()
    curve = lee_okui_whang_in_r(**sample, link="probit", level=0.9, drcate=path)
    assert curve.grid[[0, -1]] == pytest.approx(np.sort(sample["x"])[[19, 179]])
    assert curve.estimate == pytest.approx(sample["y"].mean() + 2 * curve.grid)
    assert curve.lower == pytest.approx(curve.estimate - 0.2)
    assert curve.upper == pytest.approx(curve.estimate + 0.2)
    assert curve.critical_value * curve.se == pytest.approx(0.2)
    assert curve.bandwidth == pytest.approx(sample["x"].std(ddof=1) / 10)
    assert curve.ate == pytest.approx(sample["d"].mean() + sample["controls"][0, 1:].sum())


@in_r
def test_r_warnings_are_raised_and_kept(tmp_path):
    path = tmp_path / "drcate.R"
    path.write_text(STAND_IN.read_text() + 'warning("take care")')
    with pytest.warns(HdcateWarning, match="R warned: take care"):
        curve = lee_okui_whang_in_r(**small_sample(), drcate=path)
    assert curve.warnings == ("R warned: take care",)


@in_r
@pytest.mark.parametrize(
    ("program", "text"),
    [
        ("other <- 1", "defines no function `drcate`"),
        ("drcate <- function(", "R stopped: .*drcate.R"),
        ('drcate <- function(...) { require("absentpackage"); absent() }', "absentpackage"),
        ("drcate <- function(...) list(bwidth = 0.01)", "fell back on 0.01"),
        (STAND_IN.read_text().replace("mean(Y)", "NA"), "missing values for `estimate`"),
    ],
    ids=["another file", "syntax", "missing package", "fallback bandwidth", "missing values"],
)
def test_a_drcate_that_fails_is_an_input_error(program, text, tmp_path):
    path = tmp_path / "drcate.R"
    path.write_text(program)
    with pytest.raises(InputError, match=text):
        lee_okui_whang_in_r(**small_sample(), drcate=path)


@in_r
def test_the_packages_that_drcate_needs_are_named(tmp_path):
    """The project's R has no locpol."""
    (path := tmp_path / "drcate.R").write_text("require(locpol); require(ggplot2)")
    with pytest.raises(InputError, match="needs the R packages locpol and ggplot2"):
        lee_okui_whang_in_r(**small_sample(), drcate=path)


@pytest.mark.parametrize("absent", ["rpy2", "R"])
def test_without_r_or_rpy2_the_import_works_and_the_call_says_what_to_install(absent, tmp_path):
    code = """
import sys
if sys.argv[1] == "rpy2":
    sys.modules["rpy2"] = None
from hdcate._r.session import lee_okui_whang_in_r
try:
    lee_okui_whang_in_r([1, 2], [0, 1], [1, 2], [[1], [2]])
except ImportError as error:
    print(error)
"""
    no_r = {**os.environ, "R_HOME": str(tmp_path), "PATH": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", code, absent], cwd=ROOT, env=no_r, text=True
    )
    assert "Install R" in printed
    assert "pip install rpy2" in printed
