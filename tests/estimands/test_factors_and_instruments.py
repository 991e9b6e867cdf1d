"""Fixed effects of several factors, and numeric instruments, against least squares."""

import warnings

import causaldata
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import hdcate
from tests.cli_support import in_process

EXACT = {"first_stage": "parametric", "folds": 1}
BOTH = ["worker", "firm"]


def workers(n=3000, seed=0):
    """Both factors confound, and so does x, which follows both."""
    random = np.random.default_rng(seed)
    worker, firm = random.integers(150, size=n), random.integers(100, size=n)
    pull = random.normal(size=150)[worker] + random.normal(size=100)[firm]
    x, z, taste = random.normal(size=(3, n)) + [[1], [1], [0]] * pull
    table = pd.DataFrame({"worker": worker, "firm": firm}).astype("category")
    table = table.assign(x=x, z=z, d=pull + x + z + taste, v=random.normal(size=n))
    noise = 2 * pull + x + random.normal(size=n)
    arm = (expit(pull / 3)[:, None] * [0, 1, 2] + random.gumbel(size=(n, 3))).argmax(axis=1)
    return table.assign(y=table["d"] + noise, hidden=taste, arm=arm, y_of_arm=arm + noise)


def test_two_factors_give_least_squares_with_their_indicators():
    table = workers()
    fit = hdcate.estimate(table, "y", "d", None, "x", estimand="dose", absorb=BOTH, **EXACT)
    model = smf.ols("y ~ d + x + C(worker) + C(firm)", table)
    groups = {"groups": table["worker"].cat.codes, "use_correction": False}
    expected = model.fit(cov_type="cluster", cov_kwds=groups)
    assert fit.overall.estimate == pytest.approx(expected.params["d"], 1e-7)
    dof = (3000 / (3000 - 99) * 150 / 149) ** 0.5  # the firms', and the clusters'
    assert fit.overall.se == pytest.approx(expected.bse["d"] * dof, 0.005)
    assert fit.settings["absorb"] == BOTH


def test_singletons_are_left_out_and_counted():
    table = workers().astype({"worker": int, "firm": int})
    lone = table.head(2).assign(worker=[200, 201], firm=[0, 300], y=1e3)
    fits = [
        hdcate.estimate(rows, "y", "d", None, "x", estimand="dose", absorb=BOTH, **EXACT)
        for rows in (table, pd.concat([table, lone], ignore_index=True))
    ]
    assert fits[1].overall.estimate == pytest.approx(fits[0].overall.estimate, 1e-7)
    assert "Left out 2 rows" in fits[1].summary()


@pytest.mark.parametrize(
    ("outcome", "treatment", "estimand", "truth"),
    [("y", "d", "dose", [1]), ("y_of_arm", "arm", "arms", [1, 2])],
)
@pytest.mark.filterwarnings("ignore:Left out:hdcate.OverlapWarning")
def test_a_second_large_factor_is_absorbed_unasked(outcome, treatment, estimand, truth):
    fit = hdcate.estimate(workers(6000), outcome, treatment, None, ["x", *BOTH], estimand=estimand)
    found = fit.effects()
    assert (abs(found["estimate"] - truth) < 3 * found["se"]).all()
    assert found["se"].max() < 0.06
    assert fit.settings["absorb"] == BOTH


def test_several_factors_in_the_shell_and_in_a_file(tmp_path):
    (table := workers()).to_csv(tmp_path / "data.csv", index=False)
    fit = hdcate.estimate(table, "y", "d", "v", "x", estimand="dose", absorb=BOTH, grid=5)
    flags = "--outcome y --treatment d --by v --controls x --estimand dose --grid 5 --format csv"
    band = in_process("fit", tmp_path / "data.csv", flags, "--absorb worker firm").band()
    np.testing.assert_allclose(band, fit.band(), 1e-6)
    fit.save(tmp_path / "fit.json", rows=True)
    pd.testing.assert_frame_equal(hdcate.load(tmp_path / "fit.json").resmooth().band(), fit.band())
    table.assign(d=table["d"] > 0).to_parquet(tmp_path / "data.parquet")
    with pytest.raises(hdcate.InputError, match="Absorbing several factors needs the rows"):
        hdcate.estimate(tmp_path / "data.parquet", "y", "d", absorb=BOTH, keep_rows=False)


def test_a_numeric_instrument_removes_hidden_confounding():
    table = workers().eval("y = y + 2 * hidden")
    fit = hdcate.estimate(table, "y", "d", "v", ["x", *BOTH], estimand=hdcate.Compliers("z"))
    band = fit.band()
    assert abs(fit.overall.estimate - 1) < 3 * fit.overall.se < 0.2
    assert band["lower"].max() < 1 < band["upper"].min()
    assert "first-stage F" in " ".join(fit.summary().split())


def test_a_treatment_that_is_its_own_instrument_is_a_dose():
    table = workers().eval("copy = d")
    dose, instrumented = (
        hdcate.estimate(table, "y", "d", None, "x", estimand=estimand, **EXACT).overall
        for estimand in ("dose", hdcate.Compliers("copy"))
    )
    assert (instrumented.estimate, instrumented.se) == pytest.approx((dose.estimate, dose.se))


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_schooling_by_two_stage_least_squares():
    men = causaldata.close_college.load_pandas().data.dropna().astype(float)
    controls = ["exper", "black", "south", "smsa"]
    design = hdcate.Compliers("nearc4")
    found = hdcate.estimate(men, "lwage", "educ", None, controls, estimand=design, **EXACT).overall
    reduced, first = (
        smf.ols(f"{name} ~ nearc4 + {' + '.join(controls)}", men).fit().params["nearc4"]
        for name in ("lwage", "educ")
    )
    assert found.estimate == pytest.approx(reduced / first, 1e-7)


def test_an_irrelevant_instrument_gives_an_unbounded_interval():
    with pytest.warns(hdcate.ThinDataWarning, match="the instrument is weak"):
        fit = hdcate.estimate(workers(), "y", "d", estimand=hdcate.Compliers("v"))
    assert fit.overall.interval() == (-np.inf, np.inf)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_an_instrument_that_lowers_the_treatment_ranks_as_one_that_raises_it():
    table = workers().eval("y = y + d * v / 2")
    options = {"estimand": hdcate.Compliers("z"), "absorb": BOTH, "first_stage": "parametric"}
    up, down = (
        hdcate.estimate(table.assign(z=sign * table["z"]), "y", "d", "v", "x", **options)
        for sign in (1, -1)
    )
    assert down.best_linear()["estimate"].tolist() == pytest.approx([1, 0.5], abs=0.07)
    pd.testing.assert_frame_equal(down.best_linear(), up.best_linear())
    assert down.test("constant").statistic == pytest.approx(up.test("constant").statistic)
    up, down = (fit.ranked("effect", ["v"]) for fit in (up, down))
    # A third of a standard normal lies beyond 0.43, with a mean of 1.09.
    assert down.groups(3)["estimate"].tolist() == pytest.approx([0.455, 1, 1.545], abs=0.12)
    pd.testing.assert_frame_equal(down.gain().band(), up.gain().band())


def test_no_row_stands_for_many_times_its_level():
    """Two crossed levels of 40 rows have one treated row between them."""
    random = np.random.default_rng(0)
    worker, firm = np.divmod(np.arange(1600), 40)
    d = np.where((worker == 0) | (firm == 0), worker == firm, random.random(1600) < 0.5)
    table = pd.DataFrame({"worker": worker, "firm": firm, "d": d, "x": random.normal(size=1600)})
    table["y"] = d + random.normal(size=1600)
    with warnings.catch_warnings(action="ignore", category=hdcate.HdcateWarning):
        fit = hdcate.estimate(table, "y", "d", None, "x", absorb=BOTH, clip=0, **EXACT)
    assert 40 / 2 < 1 / fit.propensity[0] < 40 * 2
