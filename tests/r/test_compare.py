"""`compare_with_r`, and the R and Python versions of Lee, Okui and Whang's estimator."""

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest

import hdcate
from tests.designs import ROLES, confounded
from tests.low_cases import NAMES, low_case
from tests.r.test_low import STAND_IN, in_r

COLUMNS = ["estimate", "se", "lower", "upper"]


def part(comparison, method):
    rows = comparison.table().query("method == @method")
    return rows.drop(columns="method").reset_index(drop=True)


def assert_agree(theirs, in_python):
    assert theirs.iloc[:, 0].to_numpy() == pytest.approx(in_python.iloc[:, 0].to_numpy())
    errors = (theirs[COLUMNS] - in_python[COLUMNS]).div(in_python["se"], axis=0)
    assert np.abs(errors.to_numpy()).max() < 1e-5


@in_r
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
def test_r_and_python_agree_with_each_other_and_the_reference(name):
    case = low_case(name)
    table = pd.DataFrame(case.controls).rename(columns=lambda j: f"x{j + 1}")
    arguments = {**ROLES, "controls": list(table), "data": table.assign(y=case.y, d=case.d)}
    theirs = part(hdcate.compare_with_r(**arguments), "Lee-Okui-Whang")
    errors = (theirs["estimate"][::10] - case.expected["estimate"]) / case.expected["se"]
    assert np.abs(errors).max() < 1e-5
    in_python = hdcate.lee_okui_whang(**arguments, bandwidth=case.expected["bandwidth"])
    assert_agree(theirs, in_python.band())


@in_r
@pytest.mark.parametrize(
    "controls", [["x2", "g"], hdcate.Dictionary(["x1", "x2", "g"], 2), "~ I(x2**2) + g"], ids=str
)
@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_both_curves_get_the_same_rows_terms_and_options(controls):
    table = confounded(0).assign(g=list("abc") * 200)
    table["d"] = table["d"].map({0: "placebo", 1: "pill"})
    table.loc[:9, "x2"] = np.nan
    shared = {"controls": controls, "treated": "pill", "missing": "drop", "bandwidth": 0.4, **ROLES}
    comparison = hdcate.compare_with_r(table, **shared, link="probit", level=0.9, folds=3)
    theirs = part(comparison, "Lee-Okui-Whang")
    assert_agree(theirs, hdcate.lee_okui_whang(table, **shared, link="probit").band(0.9))
    ours = hdcate.estimate(table, **shared, folds=3, grid=theirs["x1"]).band(0.9)
    pd.testing.assert_frame_equal(part(comparison, "hdcate"), ours)
    assert "Dropped 10 of 600" in str(comparison)


@in_r
def test_a_discrete_column_is_compared_at_its_values_in_one_plot():
    comparison = hdcate.compare_with_r(hdcate.births(), "bweight", "mbsmoke", "mage", ["medu"])
    assert part(comparison, "hdcate")["mage"].tolist() == list(range(20, 35))
    ax = matplotlib.figure.Figure().subplots()
    assert comparison.plot(ax) is ax
    for method in ("hdcate", "Lee-Okui-Whang"):
        curve = part(comparison, method)["estimate"]
        assert any(np.array_equal(line.get_ydata(), curve) for line in ax.lines)


@in_r
def test_the_users_drcate_runs_instead_on_columns_that_are_not_collinear():
    table = confounded(0).assign(g=list("abc") * 200)
    comparison = hdcate.compare_with_r(table, **ROLES, controls=["x2", "g"], drcate=STAND_IN)
    theirs = part(comparison, "Lee-Okui-Whang")
    # The stand-in's slope counts the columns beside x: x2, and two of the three indicators.
    assert theirs["estimate"].to_numpy() == pytest.approx(table["y"].mean() + 3 * theirs["x1"])


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"by": ["x1", "x2"]}, "one continuous by column"),
        ({"by": "method"}, "clashes"),
        ({"weights": "x2"}, "has no weights="),
        ({"cluster": "x2"}, "has no cluster="),
        ({"bandwidth": [1, 2]}, "one positive number"),
        ({"drcat": "path"}, "Did you mean 'drcate'"),
        ({"level": 95}, "Write 0.95"),
    ],
)
def test_what_cannot_be_compared_is_refused_before_r_starts(options, text):
    table = confounded(0).rename(columns={"x3": "method"})
    with pytest.raises(hdcate.InputError, match=text):
        hdcate.compare_with_r(table, **ROLES | options)
