"""Whose effect: against the formulas in NumPy, a brute-force inversion, and an experiment."""

from functools import partial

import causaldata
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

import hdcate
from tests.cli_support import assert_same_band, in_process, saved
from tests.designs import confounded, names

KINDS = {
    "treated": "treated",
    "untreated": "untreated",
    "overlap": "overlap",
    "trimmed threshold=0.2": hdcate.Trimmed(0.2),
}
every_kind = pytest.mark.parametrize("estimand", KINDS.values(), ids=KINDS)
LEARNERS = ("auto", "lasso-ridge", "post-lasso", "hdm", "cv-lasso", "group-lasso", "parametric")


def table(n=900):
    data, random = confounded(3, n, 3, effect=lambda x: 1 + x[:, 1]), np.random.default_rng(1)
    return data.assign(
        e=expit(0.3 * data["x1"] + 0.6 * data["x2"]),
        m0=data["x1"] + 2 * data["x2"],
        m1=3 * data["x2"] + 1,
        w=random.uniform(0.5, 2, n),
        school=random.integers(90, size=n),
        g=random.choice(["a", "b"], n),
        event=(data["y"] > 0.5).astype(int),
    )


DATA = table()
GIVEN = {"propensity": "e", "predictions": {"untreated": "m0", "treated": "m1"}}


def fit(by="x1", data=DATA, outcome="y", **options):
    return hdcate.estimate(data, outcome, "d", by, names(3), **{"n_boot": 300, **options})


def twin(estimand):
    y, d, e, m0, m1 = DATA[["y", "d", "e", "m0", "m1"]].to_numpy().T
    if estimand == "treated":
        return (d - (1 - d) * e / (1 - e)) * (y - m0), d
    if estimand == "untreated":
        return -(1 - d - d * (1 - e) / e) * (y - m1), 1 - d
    if estimand == "overlap":
        return (d - e) * (y - e * m1 - (1 - e) * m0), (d - e) ** 2
    kept = (e >= 0.2) & (e <= 0.8)
    return (m1 - m0 + d * (y - m1) / e - (1 - d) * (y - m0) / (1 - e)) * kept, kept * 1.0


def local(scores, at, h):
    """The local linear fit, and each row's leave-one-out influence on it."""
    x = np.column_stack([np.ones(len(DATA)), DATA["x1"] - at])
    kernel = np.exp(-((x[:, 1] / h) ** 2) / 2)
    weights = np.linalg.solve(x.T * kernel @ x, x.T * kernel)
    coef = weights @ scores
    return coef, weights * (scores - x @ coef) / (1 - (x * weights.T).sum(axis=1))


def t_statistic(values, weights):
    share = weights / weights.sum()
    return share @ values / np.linalg.norm(share * (values - share @ values) / np.sqrt(1 - share))


@every_kind
def test_the_band_follows_the_delta_method(estimand):
    found = fit(estimand=estimand, grid=[-1, 0.5], bandwidth=0.3, **GIVEN)
    top, bottom = twin(estimand)
    np.testing.assert_allclose(found.scores, np.column_stack([top, bottom]), atol=1e-12)
    multiples = stats.t.isf(stats.norm.sf(found.critical_value()), found._state.estimates.dof)
    for row, multiple in zip(found.band().itertuples(), multiples, strict=True):
        level = local(top, row.x1, 0.3)[0][0] / local(bottom, row.x1, 0.3)[0][0]
        assert row.estimate == pytest.approx(level, rel=1e-6)
        influence = local(top - level * bottom, row.x1, 0.3)[1][0]
        margin = multiple * np.linalg.norm(influence) / local(bottom, row.x1, 0.3)[0][0]
        assert [level - row.lower, row.upper - level] == pytest.approx([margin] * 2, 1e-5)


@every_kind
def test_the_slope_follows_the_quotient_rule(estimand):
    slope = fit(estimand=estimand, grid=[0.5], bandwidth=0.4, **GIVEN).derivative()
    (n, of_n), (m, of_m) = (local(scores, 0.5, 0.4) for scores in twin(estimand))
    gradient = np.array([-m[1], m[0], 2 * n[0] * m[1] / m[0] - n[1], -n[0]]) / m[0] ** 2
    assert slope.estimate[0] == pytest.approx((n[1] * m[0] - n[0] * m[1]) / m[0] ** 2, rel=1e-5)
    assert slope.se[0] == pytest.approx(np.linalg.norm(gradient @ np.vstack([of_n, of_m])), 1e-5)


@every_kind
def test_the_overall_effect_and_the_linear_summary_solve_their_moments(estimand):
    found, (top, bottom) = fit(estimand=estimand, weights="w", **GIVEN), twin(estimand)
    w, x = DATA["w"].to_numpy(), np.column_stack([np.ones(len(DATA)), DATA["x1"]])
    assert found.overall.estimate == pytest.approx(w @ top / (w @ bottom))
    residual = top - found.overall.estimate * bottom
    for end, sign in zip(found.overall.interval(), (1, -1), strict=True):
        gap = (found.overall.estimate - end) * np.average(bottom, weights=w)
        assert t_statistic(residual + gap, w) == pytest.approx(
            sign * stats.t.isf(0.025, found.overall.dof)
        )
    assert stats.t.isf(found.overall.p_value / 2, found.overall.dof) == pytest.approx(
        t_statistic(residual + found.overall.estimate * np.average(bottom, weights=w), w)
    )

    def solved(own):
        return np.linalg.solve(x.T * (own * bottom) @ x, x.T @ (own * top))

    left_out = np.array([solved(w * (np.arange(len(w)) != i)) for i in range(len(w))])
    linear = found.best_linear()
    np.testing.assert_allclose(linear["estimate"], solved(w))
    np.testing.assert_allclose(linear["se"], np.linalg.norm(left_out - solved(w), axis=0))
    assert not hasattr(found, "ate")


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_the_automatic_threshold_solves_crumps_equation():
    e = expit(3 * DATA["x2"].to_numpy())
    found = fit(None, estimand=hdcate.Trimmed(), propensity=0.02 * 0.5 + 0.98 * e)
    a, variance = (
        found.settings["estimand_options"]["threshold"],
        1 / (found.propensity * (1 - found.propensity)),
    )
    kept = variance <= 1 / (a * (1 - a))
    assert 1 / (a * (1 - a)) == pytest.approx(2 * variance[kept].mean())
    assert f"{kept[DATA['d'] == 1].mean():.1%} of the treated" in " ".join(found.summary().split())


@pytest.fixture(scope="module")
def job_training():
    trained, others = (
        one.load_pandas().data for one in (causaldata.nsw_mixtape, causaldata.cps_mixtape)
    )
    data = pd.concat([trained[trained["treat"] == 1], others], ignore_index=True)
    controls = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
    return lambda **options: hdcate.estimate(data, "re78", "treat", controls=controls, **options)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
def test_job_training_finds_the_experiments_effect(job_training):
    found = job_training(estimand="treated")
    assert abs(found.overall.estimate - 1794) < found.overall.se
    assert "Average effect on the treated" in found.summary()
    assert not any("Overlap" in text for text in found.warnings)
    with pytest.warns(hdcate.OverlapWarning, match='use estimand="treated"'):
        job_training(first_stage="lasso-ridge")


@pytest.mark.parametrize(
    ("shift", "advice"), [(-2, '"treated"'), (2, '"untreated"'), (0, '"overlap"')]
)
def test_weak_overlap_names_the_rows_and_the_effect_that_is_identified(shift, advice):
    random = np.random.default_rng(0)
    x = random.standard_normal(4000)
    d = random.random(4000) < expit(shift + (1.7 if shift else 2.7) * x)
    data = {"y": x + random.standard_normal(4000), "d": d, "risk": x}
    with pytest.warns(hdcate.OverlapWarning, match=f"their mean risk is.*use estimand={advice}"):
        hdcate.estimate(data, "y", "d", None, ["risk"])
    found = hdcate.estimate(data, "y", "d", None, ["risk"], estimand=advice.strip('"'))
    assert not any("Overlap" in text for text in found.warnings)


def test_few_compliers_leave_the_band_unbounded_everywhere_it_is_shown(tmp_path):
    data = DATA.assign(z=DATA["d"], d=DATA["d"].where(DATA["x1"] < 0, DATA.index % 2))
    with pytest.warns(hdcate.ThinDataWarning, match="unbounded at x1 = .*the instrument is weak"):
        found = fit(data=data, estimand=hdcate.Compliers("z"), grid=[-1, 0.8], bandwidth=0.3)
    assert np.isinf(found.band()[["lower", "upper"]]).to_numpy().tolist() == [
        [False] * 2,
        [True] * 2,
    ]
    assert found.contrast(-1, 0.8).interval(0.999) == (-np.inf, np.inf)
    found.report(tmp_path)
    pd.testing.assert_frame_equal(hdcate.load(tmp_path / "fit.json").band(), found.band())


@every_kind
@pytest.mark.parametrize(
    "options",
    [
        *({"first_stage": name} for name in LEARNERS),
        {"first_stage": hdcate.Learners(LinearRegression(), LogisticRegression())},
        {"cluster": "school", "weights": "w", "repeats": 2, "multiplier": "wild"},
        {"by": ["g", "x1"], "per_group": True, "bandwidth": "plug-in"},
        {"by": None, "cluster": "school", "repeats": 2},
    ],
    ids=str,
)
def test_every_option_finds_the_samples_own_effect(estimand, options):
    found, share = fit(estimand=estimand, **options), twin(estimand)[1]
    assert (
        abs(found.overall.estimate - np.average(1 + DATA["x2"], weights=share))
        < 3.5 * found.overall.se
    )
    assert found.test("zero").p_value < 0.01
    assert abs(found.diagnostics().balance.set_index("term")["after"]["x2"]) < 0.15


@pytest.mark.parametrize("flags", KINDS)
@pytest.mark.parametrize("by", ["x1", None])
def test_the_shell_and_a_streamed_file_give_the_same_band(flags, by, tmp_path):
    expected = fit(by, estimand=KINDS[flags], first_stage="lasso-ridge").band()
    DATA.to_parquet(tmp_path / "data.parquet")
    typed = "--outcome y --treatment d --controls x1 x2 x3 --n-boot 300 --format csv"
    typed += f" --estimand {flags} --first-stage lasso-ridge"
    for source in ([saved(DATA, tmp_path)], [tmp_path / "data.parquet", "--stream"]):
        assert_same_band(
            in_process("fit", *source, typed, "--by x1" if by else "").band(), expected
        )


def test_no_by_column_and_no_controls_give_the_textbook_comparison(tmp_path):
    found = hdcate.estimate(DATA, "event", "d")
    untreated, treated = (DATA.loc[DATA["d"] == arm, "event"] for arm in (0, 1))
    assert found.overall.estimate == pytest.approx(treated.mean() - untreated.mean())
    assert found.overall.se == pytest.approx(np.hypot(treated.sem(), untreated.sem()), rel=2e-3)
    assert tuple(found.band(0.9).iloc[0, -2:]) == pytest.approx(found.overall.interval(0.9))
    assert found.potential_outcome("treated").estimate[0] == pytest.approx(treated.mean())
    log_se = np.hypot(treated.sem() / treated.mean(), untreated.sem() / untreated.mean())
    expected = treated.mean() / untreated.mean() * np.exp([-1.96 * log_se, 1.96 * log_se])
    np.testing.assert_allclose(found.ratio().band().iloc[0, -2:], expected, rtol=2e-3)
    assert f"Risk ratio: {treated.mean() / untreated.mean():.3f}" in found.summary()
    DATA.to_parquet(tmp_path / "data.parquet")
    assert hdcate.estimate(tmp_path / "data.parquet", "event", "d").overall == found.overall


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(estimand="treatd"), "Did you mean 'treated'"),
        (lambda: fit(estimand="treated", method="paper"), "paper has no estimand"),
        (lambda: fit(estimand="treated").resmooth(method="paper"), "paper has no estimand"),
        (lambda: fit(estimand="overlap", clip=0.1), "clip has no meaning"),
        (lambda: fit(estimand=hdcate.Trimmed(0.4999)), "too few. Lower the threshold"),
        (lambda: hdcate.Trimmed(0.5), "between 0 and 0.5"),
        (lambda: fit(None, bandwidth=1), "no by column.*bandwidth= has no meaning"),
        (lambda: fit(None, grid=5), "no by column.*grid has no meaning"),
        (lambda: fit(None).derivative(), "needs a by column"),
        (lambda: fit(None).contrast(0, 1), "needs a by column"),
        (lambda: fit(None).test("constant"), "true of any curve"),
    ],
)
def test_what_cannot_work_is_refused_by_name(call, message):
    with pytest.raises(hdcate.InputError, match=message):
        call()


@pytest.mark.parametrize("estimand", ["treated", "untreated"])
def test_the_other_arm_is_modelled_only_where_it_can_teach_the_needed_one(estimand):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.standard_normal((2000, 3)), columns=["x1", "x2", "x3"])
    data["d"] = random.random(2000) < 0.5
    asked = data["d"] == (estimand == "treated")
    # Only the arm that no score models is nonlinear.
    data["y"] = data["x2"] + 2 * asked * data["x1"].abs() + random.standard_normal(2000)
    call = partial(hdcate.estimate, data, "y", "d", None, ["x1", "x2", "x3"], estimand=estimand)
    fits = {stage: call(first_stage=stage) for stage in ("auto", "lasso-ridge", "post-lasso")}
    assert [len(fit.diagnostics().model_fit) for fit in fits.values()] == [3, 3, 2]
    effect = (2 * data["x1"].abs())[asked].mean() * (1 if estimand == "treated" else -1)
    assert all(abs(fit.overall.estimate - effect) < 2.5 * fit.overall.se for fit in fits.values())
    assert not any(fit.warnings for fit in fits.values())


@pytest.mark.parametrize("vee", [0, 1])
def test_the_treated_show_a_step_where_the_untreated_are_few(vee):
    """The outcome steps up by 3 in a corner that has about ten untreated rows."""

    def error(seed):
        random = np.random.default_rng(seed)
        data = pd.DataFrame(random.standard_normal((2000, 4)), columns=["x1", "x2", "x3", "x4"])
        corner = (data["x1"] > 0.6) & (data["x2"] > 0.6)
        data["d"] = random.random(2000) < np.where(corner, 0.93, 0.4)
        untreated = 3 * corner + vee * data["x3"].abs()
        data["y"] = untreated + data["d"] + 0.5 * random.standard_normal(2000)
        fit = hdcate.estimate(data, "y", "d", None, [*data.columns[:4]], estimand="treated")
        # A treated row's score is its outcome less the prediction.
        missed = data["y"] - fit.scores[:, 0] - untreated
        return missed[corner & data["d"]].mean()

    assert max(abs(error(seed)) for seed in range(3)) < 0.4


def test_an_instruments_band_keeps_the_values_that_the_test_does_not_reject():
    data = DATA.assign(z=DATA["d"], d=DATA["d"] * (DATA.index % 3 > 0))
    found = fit(data=data, estimand=hdcate.Compliers("z"), grid=[-1, 0.5], bandwidth=0.3)
    top, bottom = found.scores.T
    multiples = stats.t.isf(stats.norm.sf(found.critical_value()), found._state.estimates.dof)
    for row, multiple in zip(found.band().itertuples(), multiples, strict=True):
        for end, sign in ((row.lower, 1), (row.upper, -1)):
            coef, influence = local(top - end * bottom, row.x1, 0.3)
            assert coef[0] / np.linalg.norm(influence[0]) == pytest.approx(sign * multiple, 1e-5)
