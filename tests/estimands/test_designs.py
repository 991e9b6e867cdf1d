"""Instruments, panels, arms, doses and missing outcomes, against independent answers."""

import json
import re

import causaldata
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import LinearRegression, LogisticRegression

import hdcate
from studies import other_designs as designs
from tests.cli_support import assert_same_band, in_process, saved
from tests.designs import covers
from tests.reference import doubleml_cases

X = ["x1", "x2", "x3", "x4"]
PANEL = hdcate.DiD("unit", "time")


def drawn(design, *sizes):
    data = design(np.random.default_rng(0), *sizes)
    school = data["unit"] % 150 if "unit" in data else data.index % 150
    return data.assign(school=school, w=1 + school % 3)


# Each design's table, options, flags and overall effect.
DESIGNS = {
    "compliers": (
        drawn(designs.encouraged, 1500, 0.6),
        {"estimand": hdcate.Compliers("z")},
        "--estimand compliers instrument=z",
        1,
    ),
    "did": (
        drawn(designs.staggered, 600, 0.05),
        {"estimand": PANEL},
        "--estimand did unit=unit time=time",
        4 / 3,
    ),
    "arms": (
        drawn(designs.three_arms, 1200),
        {"estimand": hdcate.Arms(0)},
        "--estimand arms reference=0",
        1,
    ),
    "dose": (drawn(designs.dosed, 1000), {"estimand": "dose"}, "--estimand dose", 1),
    "missing": (drawn(designs.with_dropouts, 1500), {"missing": "weight"}, "--missing weight", 1),
}


def fit(name, data=None, by="x1", controls=X, **options):
    table, own, *_ = DESIGNS[name]
    return hdcate.estimate(
        table if data is None else data, "y", "d", by, controls, **{"n_boot": 300, **own, **options}
    )


@pytest.mark.parametrize("name", ["everyone", "treated", "dose", "compliers"])
def test_the_same_predictions_give_doublemls_answers(name):
    expected = json.loads(doubleml_cases.STORED.read_text())[name]
    models = {
        "dose": {"outcome": "m0", "treatment": "e"},
        "compliers": {
            "outcome if unencouraged": "m0",
            "outcome if encouraged": "m1",
            "treatment if unencouraged": "r0",
            "treatment if encouraged": "r1",
        },
    }.get(name, {"untreated": "m0", "treated": "m1"})
    found = hdcate.estimate(
        doubleml_cases.table(),
        "bweight",
        "mbsmoke",
        estimand=hdcate.Compliers("single") if name == "compliers" else name,
        predictions=models,
        propensity=None if name == "dose" else "e",
    )
    assert found.overall.estimate == pytest.approx(expected["estimate"], rel=1e-9)
    # We correct for leverage, which for equal rows is to divide by N − 1.
    correction = np.sqrt(3754 / 3753)
    if name == "dose":
        top, bottom = found.scores.T
        squares = (top - expected["estimate"] * bottom) ** 2
        correction = np.sqrt(np.average(1 / (1 - bottom / bottom.sum()), weights=squares))
    assert found.overall.se == pytest.approx(expected["se"] * correction, rel=1e-9)
    if "least" in expected:
        bounds = found.sensitivity(0.04, 0.02, rho=0.8)
        for end in ("least", "most"):
            assert bounds.overall()[end] == pytest.approx(expected[end], rel=1e-9)
        least = bounds._bounds.overall[0]
        assert least.se * np.sqrt(3753 / 3754) == pytest.approx(expected["se of least"], rel=0.01)
        # DoubleML finds it by a search, to about 1e-5.
        assert bounds.robustness_value == pytest.approx(expected["robustness value"], abs=1e-5)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize(
    "options",
    [
        {
            "cluster": "school",
            "weights": "w",
            "repeats": 2,
            "bandwidth": "adaptive",
            "first_stage": "lasso-ridge",
        },
        {"first_stage": hdcate.Learners(LinearRegression(), LogisticRegression()), "by": None},
    ],
    ids=["survey", "learners"],
)
def test_each_design_finds_its_effect(name, options):
    if name == "dose" and "by" in options:
        options = options | {"first_stage": hdcate.Learners(LinearRegression())}
    found = fit(name, **options)
    whole = (found.arm(1) if name == "arms" else found).overall
    assert abs(whole.estimate - DESIGNS[name][3]) < 3.5 * whole.se < 0.7
    assert found.test("zero").p_value < 0.01


def test_missing_outcomes_are_reported_saved_and_run_from_the_shell(tmp_path):
    """tests/laws does this for each estimand."""
    name = "missing"
    (data, _, flags, _), found = DESIGNS[name], fit(name, grid=[-0.5, 0, 0.5])
    typed = (
        "--outcome y --treatment d --by x1 --controls x1 x2 x3 x4 --n-boot 300 --grid -0.5 0 0.5"
    )
    assert_same_band(
        in_process("fit", saved(data, tmp_path), typed, flags, "--format csv").band(), found.band()
    )
    assert "Methods" in found.report(tmp_path).read_text("utf-8")
    # The warnings that end it name no row in a file without rows.
    shared = hdcate.load(tmp_path / "fit.json")
    assert shared.summary().startswith(found.summary().split("What to distrust")[0])
    assert len(shared.warnings) == len(found.warnings)
    found.save(tmp_path / "rows.json", rows=True)
    assert hdcate.load(tmp_path / "rows.json").resmooth().summary() == found.summary()
    data.to_parquet(tmp_path / "data.parquet")
    streamed = fit(name, tmp_path / "data.parquet", grid=[-0.5, 0, 0.5])
    np.testing.assert_allclose(streamed.estimate, found.estimate, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "flag", "method"),
    [
        ("arms", "--arm 2", lambda fit: fit.arm(2)),
        ("did", "--since -2", lambda fit: fit.since(-2)),
        ("did", "--placebo", hdcate.Fit.placebo),
        ("compliers", "--compliers", hdcate.Fit.compliers),
    ],
)
def test_further_results_have_flags_and_survive_saving(name, flag, method, tmp_path):
    (data, _, flags, _), found = DESIGNS[name], fit(name, controls=None, grid=5)
    typed = f"--outcome y --treatment d --by x1 --n-boot 300 --grid 5 --format csv {flags} {flag}"
    assert_same_band(in_process("fit", saved(data, tmp_path), typed).band(), method(found).band())
    found.save(tmp_path / "rows.json", rows=True)
    pd.testing.assert_frame_equal(
        method(hdcate.load(tmp_path / "rows.json")).band(), method(found).band()
    )


@pytest.mark.parametrize("always", [0.2, 0])
def test_with_no_controls_an_instrument_gives_walds_ratio(always):
    data = drawn(designs.encouraged, 800, 0.5, always)
    rise = data.groupby("z")[["y", "d"]].mean().diff().iloc[1]
    found = fit("compliers", data, None, None)
    assert found.overall.estimate == pytest.approx(rise["y"] / rise["d"])
    assert found.compliers().estimate[0] == pytest.approx(rise["d"])
    assert covers(fit("compliers", data).compliers().band(), 0.5)


def test_an_instrument_that_moves_no_one_gives_no_finding(tmp_path):
    data = drawn(designs.encouraged, 1500, 0)
    with pytest.warns(hdcate.ThinDataWarning, match="unbounded.*instrument is weak"):
        found = fit("compliers", data, grid=5)
    assert np.isinf(found.band()[["lower", "upper"]]).all(axis=None)
    assert "95% interval unbounded" in found.summary()
    assert "unbounded" in " ".join(text.get_text() for text in found.plot().texts)
    typed = "--outcome y --treatment d --estimand compliers instrument=z --format json"
    assert json.loads(in_process("fit", saved(data, tmp_path), typed).out)[0]["upper"] is None


@pytest.mark.parametrize("comparison", ["never", "not-yet"])
def test_a_panel_with_gaps_averages_its_two_by_two_comparisons(comparison):
    data = causaldata.castle.load_pandas().data[["sid", "year", "l_homicide", "post"]]
    data = data.assign(d=data["post"] > 0, y=data["l_homicide"].astype(float))
    adopted = (
        data[data["d"]].groupby("sid")["year"].min().reindex(data["sid"].unique(), fill_value=9999)
    )
    data = data[data["d"].ne(data["d"].shift()) | (np.arange(len(data)) % 13 > 0)]
    wide, cells = data.pivot(index="sid", columns="year", values="y"), []
    for g in adopted[adopted < 9999].unique():
        for t in wide.columns.drop(g - 1):
            change = wide[t] - wide[g - 1]
            others = (adopted > (max(t, g) - (t < g) if comparison == "not-yet" else 9998)) & (
                adopted != g
            )
            cells.append(
                (
                    t - g,
                    change[adopted == g].mean() - change[others].mean(),
                    change[adopted == g].count(),
                )
            )
    cells = pd.DataFrame(cells, columns=["since", "effect", "units"]).dropna()
    found = fit("did", data, None, None, estimand=hdcate.DiD("sid", "year", comparison))
    for part, own in (
        (found, "since >= 0"),
        (found.since(2), "since == 2"),
        (found.since(-3), "since == -3"),
    ):
        chosen = cells.query(own)
        assert part.overall.estimate == pytest.approx(
            np.average(chosen["effect"], weights=chosen["units"])
        )


def test_placebos_find_trends_that_the_controls_do_not_explain():
    assert fit("did", bandwidth="adaptive").placebo().test("zero").p_value > 0.05
    confounded = fit("did", controls=None, bandwidth="adaptive")
    assert confounded.placebo().test("zero").p_value < 0.05
    assert "casts doubt" in confounded.summary()


def test_a_small_cohort_and_units_treated_from_the_start_are_handled():
    data = DESIGNS["did"][0]
    early = (data["unit"] < 5) | ((data["unit"] < 8) & (data["time"] > 0))
    found = fit("did", data.assign(d=data["d"] | early))
    first = data.assign(d=data["d"] | early).groupby("unit")["d"].first()
    assert f"Left out {first.sum()} units treated from the start" in " ".join(
        found.summary().split()
    )
    (undated,) = re.findall(
        r"(\d+) treated units with no row just", " ".join(found.summary().split())
    )
    assert found.n_rows == (~first).sum() - int(undated)


def test_arms_with_no_controls_are_differences_of_means_under_one_band():
    data = DESIGNS["arms"][0]
    found, ols = (
        fit("arms", by=None, controls=None, estimand=hdcate.Arms(1)),
        smf.ols("y ~ C(d, Treatment(1))", data).fit(cov_type="HC3"),
    )
    assert found.band()["arm"].tolist() == [0, 2]
    np.testing.assert_allclose(found.estimate, ols.params[1:])
    np.testing.assert_allclose(found.se, ols.bse[1:], rtol=5e-3)
    assert found.contrast(2, 0).se == pytest.approx(ols.t_test([0, -1, 1]).sd.item(), rel=5e-3)
    assert found.critical_value() > 2.1
    assert not hasattr(found, "overall")


def test_one_arm_has_the_joint_fits_curve():
    joint = fit("arms", grid=7).resmooth("x2", grid=[-1.0, 1.0])
    own = joint.band().query("arm == 2")
    np.testing.assert_allclose(joint.arm(2).estimate, own["estimate"], rtol=1e-3)
    np.testing.assert_allclose(joint.arm(2).se, own["se"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_weighting_for_missing_outcomes_removes_the_bias_of_dropping_them():
    data = drawn(designs.with_dropouts, 20_000)
    weighted, dropped = (
        fit("missing", data, None, missing=rule, first_stage="lasso-ridge").overall
        for rule in ("weight", "drop")
    )
    assert abs(weighted.estimate - 1) < 3 * weighted.se < abs(dropped.estimate - 1)
    few = data.head(600).fillna({"y": 0}).assign(y=lambda table: table["y"].where(table.index > 1))
    assert fit("missing", few, estimand="treated").n_rows == 600


def changed(**columns):
    return lambda: fit("did", DESIGNS["did"][0].assign(**columns))


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (changed(d=lambda t: t["d"] & (t["time"] < 4)), "switches off for unit \\d+ at time 4"),
        (changed(time=lambda t: t["time"].clip(upper=3)), "more than one row for unit 0 at time 3"),
        (changed(d=lambda t: t["time"] > 2), "no comparison units"),
        (changed(time=lambda t: t["time"].map(lambda k: "abcdefgh"[k])), "order is not known"),
        (lambda: fit("did", cluster=DESIGNS["did"][0]["time"]), "cluster changes"),
        (lambda: fit("did", absorb="unit"), "already remove the effects of 'unit'"),
        (lambda: fit("did", estimand="did"), "hdcate.DiD\\(unit=..., time=...\\)"),
        (lambda: fit("did", controls=["time"]), "is the time"),
        (lambda: fit("did", controls=None).since(-1), "base of every comparison"),
        (lambda: fit("dose").ratio(), "has no ratio"),
        (lambda: fit("dose").since(1), "needs the whole fit of a panel"),
        (lambda: fit("dose", propensity=0.5), "no one propensity"),
        (lambda: fit("dose", missing="weight"), 'has no missing="weight"'),
        (
            lambda: fit("dose", DESIGNS["dose"][0].assign(x2=lambda t: t["d"] * 2)),
            "determine the dose",
        ),
        (lambda: fit("dose", estimand="everyone"), 'estimand="arms" or estimand="dose"'),
        (
            lambda: fit(
                "compliers", DESIGNS["compliers"][0].assign(z=lambda t: pd.qcut(t["x5"], 3))
            ),
            "must be a number or have two values",
        ),
        (lambda: fit("compliers", controls=["z"]), "is the instrument"),
        (lambda: fit("compliers").sensitivity(), "has no sensitivity"),
        (lambda: fit("arms", estimand=hdcate.Arms(7)), "has no group 7"),
        (lambda: fit("arms", treated=1), "has no treated"),
        (
            lambda: fit("missing", DESIGNS["missing"][0].assign(x2=lambda t: t["y"])),
            "only the outcome",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(call, message):
    with pytest.raises(hdcate.InputError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.slow
def test_a_weak_instrument_does_not_make_a_constant_effect_vary():
    rejected, sides = [], ("unencouraged", "encouraged")
    means = {
        f"{of} if {side}": np.full(3000, 0.33) for of in ("outcome", "treatment") for side in sides
    }
    for seed in range(200):
        random = np.random.default_rng(seed)
        (g, z), u = random.random((2, 3000)) < 0.5, random.random(3000)
        d = u < 0.3 + z * np.where(g, 0.03, 0.08)
        data = {"y": d + 3 * (0.5 - u) + 0.3 * random.standard_normal(3000), "d": d, "z": z, "g": g}
        found = fit("compliers", data, "g", None, propensity=0.5, predictions=means)
        rejected.append(found.test("constant").p_value <= 0.05)
    assert np.mean(rejected) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 200)
