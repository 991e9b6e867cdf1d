"""Survey strata and two-way clusters, against R's survey and fixest (reference/sampling.R)."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdcate
from tests.cli_support import in_process
from tests.laws.support import NAMES, answers, answers_of, assert_same, case, fit_of

REFERENCE = Path(__file__).parents[1] / "reference"
DATA = pd.read_csv(REFERENCE / "sampling.csv").assign(d=lambda t: (t.index * 7 % 5 < 2) * 1)
IN_R = json.loads((REFERENCE / "sampling.json").read_text())
DESIGNS = {
    "strata": {"cluster": "psu", "strata": "stratum"},
    "ways": {"cluster": ["store", "week"]},
}


def mean_of(**design):
    design = {role: DATA[v] if isinstance(v, str | list) else v for role, v in design.items()}
    return hdcate.smooth(DATA["y"], DATA["x"], bandwidth=2, grid=3, **design)


def assert_as_in_r(found, name, rtol=1e-10):
    expected = IN_R[name]
    np.testing.assert_allclose(found.estimate, expected["estimate"], 1e-10)
    np.testing.assert_allclose(found.se, expected["se"], rtol)


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("rows", {"weights": "w"}),
        ("clusters", {"weights": "w", "cluster": "psu"}),
        ("domain", {"weights": DATA["w"] * DATA["kept"], "cluster": "psu"}),
    ],
)
def test_a_stratified_mean_is_surveys(name, design):
    assert_as_in_r(mean_of(strata="stratum", **design).overall, name)


def test_the_degrees_of_freedom_are_clusters_less_strata():
    assert mean_of(strata="stratum", cluster="psu").overall.dof == pytest.approx(
        IN_R["clusters"]["dof"]
    )


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_a_lone_cluster_is_centred_at_the_grand_mean():
    with pytest.warns(hdcate.ThinDataWarning, match="only one sampling unit in stratum 7"):
        assert_as_in_r(mean_of(strata="lone", cluster="store", weights="w").overall, "lone")


def test_two_way_clusters_are_fixests():
    found = mean_of(cluster=["store", "week"]).overall
    assert_as_in_r(found, "two_way_mean")
    assert found.dof == pytest.approx(11)
    # A slope's clusters differ in leverage, which fixest's one factor G/(G − 1) averages over.
    slope = hdcate.estimate(DATA, "y", "x", estimand="dose", cluster=["week", "store"]).overall
    assert_as_in_r(slope, "two_way_slope", rtol=0.05)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_curve_has_the_errors_of_its_rows_influence(design):
    """A local constant with weights K/ΣK, whose clusters' residuals are divided by 1 − ΣK/ΣK."""
    options = {role: DATA[name] for role, name in DESIGNS[design].items()}
    fit = hdcate.smooth(DATA["y"], DATA["x"], bandwidth=2, degree=0, grid=[0.5], **options)
    kernel = np.exp(-(((DATA["x"] - 0.5) / 2) ** 2) / 2)
    share = kernel / kernel.sum()
    errors = share * (DATA["y"] - share @ DATA["y"])

    def sums(*keys):
        by = [DATA[key] for key in keys]
        return errors.groupby(by).sum() / (1 - share.groupby(by).sum())

    if design == "strata":
        variance = sums("stratum", "psu").groupby("stratum").agg(lambda u: len(u) * u.var()).sum()
    else:
        ways = (sums("store"), sums("week"), sums("store", "week"))
        variance = np.dot([1, 1, -1], [(u**2).sum() for u in ways])
    np.testing.assert_allclose(fit.se, variance**0.5, 1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_a_second_way_within_the_first_changes_nothing(name):
    table = case(name).table.assign(c=lambda t: t["unit"] // 3 % 40 * 3 + t["fold"])
    one_way, both = (
        fit_of(name, table, cluster=ways, bandwidth=0.5) for ways in ("c", ["c", "unit"])
    )
    np.testing.assert_allclose(both.se, one_way.se, 1e-6)
    np.testing.assert_allclose(both.effects()["se"], one_way.effects()["se"], 1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_one_stratum_is_all_but_none(name):
    found = answers(fit_of(name, case(name).table.assign(s=0), strata="s"))
    assert_same(found, answers_of(name), tolerance=0.05)


@pytest.mark.parametrize(
    ("design", "flags", "words"),
    [
        ("strata", "--cluster psu --strata stratum", "24 clusters within 6 strata"),
        ("ways", "--cluster store week", "12 × 24 crossed clusters"),
    ],
)
def test_the_summary_report_saving_and_shell(design, flags, words, tmp_path):
    fit = hdcate.estimate(DATA, "y", "d", "x", grid=5, **DESIGNS[design])
    assert words in fit.summary()
    assert words in fit.report(tmp_path).read_text("utf-8").partition("Methods")[2]
    fit.save(tmp_path / "rows.json", rows=True)
    loaded = hdcate.load(tmp_path / "rows.json")
    assert loaded.settings == fit.settings
    pd.testing.assert_frame_equal(loaded.resmooth().band(), fit.band())
    pd.testing.assert_frame_equal(loaded.best_linear(), fit.best_linear())
    DATA.to_csv(tmp_path / "data.csv", index=False)
    flags = f"--outcome y --treatment d --by x --grid 5 --format csv {flags}"
    np.testing.assert_allclose(in_process("fit", tmp_path / "data.csv", flags).band()["se"], fit.se)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": DATA["stratum"].mask(DATA.index == 3)}, "missing in 1 of 288 rows: 'strata="),
        ({"strata": "stratu"}, "Did you mean 'stratum'"),
        ({"strata": DATA.index.to_numpy()}, "must hold two units or more"),
        ({"cluster": ["store", "week", "psu"]}, "3 columns.*at most two"),
        ({"cluster": ["store", "store"]}, "names 'store' twice"),
        ({"cluster": ["store", "week"], "strata": "stratum"}, "only one kind"),
        ({"strata": "stratum", "multiplier": "wild"}, "Leave out multiplier"),
        ({"strata": "stratum", "method": "paper"}, "the paper has no strata"),
    ],
)
def test_bad_designs_are_refused(options, message):
    with pytest.raises(hdcate.InputError, match=message):
        hdcate.estimate(DATA, "y", "d", "x", **options)
