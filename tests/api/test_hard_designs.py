"""Designs where a narrow band would be wrong, and results that must stay as they are."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hdcate
from tests.designs import confounded, covers, names
from tests.inputs import CODE, DATA, LABEL, N, assert_same_curve, fit, in_every_form, refusal

D, X = DATA["d"], DATA["x4"]
FIRST = np.arange(N) == 0
DECIDED = {
    "copy": DATA.assign(z=D),
    "noisy copy": DATA.assign(z=D + X / 10),
    "copy with three errors": DATA.assign(z=D ^ (DATA.index < 3)),
    "dose": DATA.assign(z=D * np.exp(2 * X)),
    "text": DATA.assign(z=np.where(D, "smoker", LABEL)),
    "threshold": DATA.assign(z=X, d=X > 0),
    "middle range": DATA.assign(z=X, d=X.abs() < 0.7),
    "middle code": DATA.assign(z=CODE, d=CODE == 1),
    "asked only of the treated": DATA.assign(z=X.where(D == 1)),
}


@pytest.mark.parametrize("data", DECIDED.values(), ids=DECIDED)
@pytest.mark.parametrize("first_stage", ["lasso-ridge", "parametric"])
def test_a_control_that_decides_the_treatment_is_named(data, first_stage):
    message = refusal(data, controls=["x2", "z"], missing="indicator", first_stage=first_stage)
    assert "control 'z" in message
    assert "nearly determines the treatment" in message


def test_controls_that_decide_it_together_are_named():
    message = refusal(DATA.assign(d=DATA["x2"] + DATA["x3"] > 0))
    assert "nearly determine the treatment" in message
    assert "'x2'" in message
    assert "'x3'" in message


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_few_clusters_that_fall_apart_by_chance_are_not_refused():
    """Two treated clusters of twelve are neighbours on z, as one pair in six would be."""
    cluster = np.arange(N) % 12
    data = DATA.assign(z=cluster, d=np.isin(cluster, (5, 6)))
    assert fit(data, controls=["z"], cluster=cluster, folds=1).n_rows == N


def test_weak_overlap_reports_the_share_clipped():
    random = np.random.default_rng(3)
    data = confounded(3, n=2000, p=3)
    chance = expit(3 * data["x2"])
    data["d"] = random.random(2000) < chance
    share = np.mean((chance < 0.01) | (chance > 0.99))
    with pytest.warns(hdcate.OverlapWarning, match=f"{share:.1%} of rows had their propensity"):
        fit(data, propensity=chance, clip=0.01)
    with pytest.warns(hdcate.OverlapWarning):
        assert fit(data).propensity.min() == 0.01


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_a_rare_arm_is_spread_over_the_folds_or_refused():
    found = fit(DATA.assign(d=DATA.index < 12))
    assert np.bincount(found.fold_ids[:12]).tolist() == [3, 3, 3, 3]
    assert "7 treated rows, that arm is too small" in refusal(DATA.assign(d=DATA.index < 7))
    assert "too few to train on" in refusal(folds=D)


def test_an_extreme_row_or_its_cluster_is_named():
    data = DATA.assign(y=DATA["y"].mask(DATA.index == 7, 500)).rename(index="id{}".format)
    with pytest.warns(hdcate.InfluenceWarning, match="row labelled 'id7' carries"):
        fit(data)
    with pytest.warns(hdcate.InfluenceWarning, match="cluster labelled 3 carries"):
        fit(data, cluster=np.arange(N) // 2)
    assert fit().warnings == ()


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_grid_points_without_rows_are_refused_or_left_out():
    assert "no rows within two bandwidths" in refusal(grid=[0, 9])
    holed = DATA[(D == 0) | (DATA["x1"].abs() > 0.7)]
    assert "no treated rows" in refusal(holed, grid=[0], bandwidth="rule-of-thumb")
    with pytest.warns(hdcate.OverlapWarning, match="all but never treated|does not fit|is weak"):
        fit(holed, grid=[0])
    with pytest.warns(hdcate.ThinDataWarning, match="Left out"):
        assert fit(holed, bandwidth="rule-of-thumb").grid["x1"].abs().min() > 0.1


def test_a_group_with_one_row_is_flagged_and_the_others_stay():
    with pytest.warns(hdcate.ThinDataWarning, match="g = lone"):
        band = fit(DATA.assign(g=np.where(FIRST, "lone", LABEL)), by="g").band()
    assert band["g"].tolist() == ["a", "b", "c"]
    assert (band["se"] > 0).all()


def test_a_mass_point_gets_a_band_that_covers():
    found = fit(DATA.assign(z=DATA["x1"].clip(lower=0)), by="z", n_boot=2000)
    z = found.grid["z"]
    assert z.min() == 0
    assert np.isfinite(found.band()).all(axis=None)
    # Far from zero, z is x1 and the effect is 1 + z.
    assert covers(found.band(0.99)[z > 0.6], 1 + z[z > 0.6])


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_the_thin_end_of_a_long_tail_is_flagged():
    income = np.exp(X.to_numpy())
    found = fit(DATA.assign(z=income), by="z", bandwidth=0.2)
    kernel = np.exp(-0.5 * ((found.grid["z"].to_numpy()[:, None] - income) / 0.2) ** 2)
    arms = [kernel[:, arm == D] for arm in (0, 1)]
    effective = np.min([k.sum(axis=1) ** 2 / (k**2).sum(axis=1) for k in arms], axis=0)
    thin = f"fewer than 1.5 effective rows in one arm at {(effective < 1.5).sum()} grid points"
    assert any(thin in text for text in found.warnings)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize("untreated", [X > 0, 0], ids=["binary", "constant in one arm"])
def test_predicted_risks_stay_between_zero_and_one(untreated):
    data = DATA.assign(y=np.where(D, DATA["x2"] > 0, untreated))
    found = fit(data, propensity=0.5)
    # Here a score is 2y − (μ₁ + μ₀) if treated, and the negative of that if not.
    both = 2 * data["y"] - (2 * D - 1) * found.scores
    assert both.between(-1e-12, (2 if np.ndim(untreated) else 1) + 1e-12).all()
    assert np.isfinite(found.band()).all(axis=None)


def test_too_few_events_are_flagged():
    with pytest.warns(hdcate.ThinDataWarning, match="fewer than 5 events"):
        fit(DATA.assign(y=X > 1.6))


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize("level", [0, 1e6])
def test_a_constant_effect_without_noise_is_found_constant(level):
    found = fit(DATA.assign(y=level + 0.3 * D))
    assert covers(found.band(), 0.3)
    assert found.test("constant").p_value > 0.5


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_more_controls_than_rows():
    found = fit(confounded(4, n=120, p=200), controls=names(200))
    assert "x2" in found.selected_union
    assert np.isfinite(found.band()).all(axis=None)


def test_weights_may_be_tiny_or_zero_but_not_negative():
    weights = np.geomspace(1e-6, 0.05, N)
    assert_same_curve(fit(weights=weights), fit(weights=weights * 1e9))
    spoiled = DATA.assign(x2=DATA["x2"].mask(FIRST), y=DATA["y"].mask(FIRST, np.inf))
    assert_same_curve(fit(spoiled, weights=weights * ~FIRST), fit(DATA[1:], weights=weights[1:]))
    assert "1 negative value, the lowest -1" in refusal(weights=np.where(FIRST, -1, 1))
    assert "ratio over the limit" in refusal(weights=np.where(FIRST, 1e-40, 1))


def test_per_group_is_a_separate_analysis_of_each_group():
    data = confounded(5, n=900, p=4).assign(g=np.repeat(["a", "b"], 450), fold=np.arange(900) % 3)
    data["y"] += 4 * data["x4"] * (data["g"] == "b")
    options = {"controls": names(4), "folds": "fold", "first_stage": "post-lasso"}
    together = fit(data, by=["x1", "g"], per_group=True, **options)
    apart = [fit(part, by=["x1"], **options).scores for _, part in data.groupby("g")]
    np.testing.assert_allclose(together.scores, np.concatenate(apart))
    assert set(together.selected.query("term == 'x4'")["group"]) == {"b"}
    assert "needs a categorical by column" in refusal(per_group=True)
    lone = DATA.assign(g=np.where(FIRST, "lone", LABEL))
    assert "in group 'lone'" in refusal(lone, by="g", per_group=True)


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@in_every_form
def test_a_result_survives_copying_and_stays_read_only(form):
    data = form(DATA.assign(g=LABEL, x3=DATA["x3"].mask(FIRST)))
    original = fit(data, controls="x2 + x3 + g", missing="drop")
    by_group = original.resmooth(by="g")
    for result in (original, copy.deepcopy(original), pickle.loads(pickle.dumps(original))):
        assert result.warnings == original.warnings
        assert_same_curve(result, original)
        assert_same_curve(result.resmooth(by="g"), by_group)
        for name in ("scores", "propensity", "fold_ids", "estimate", "se"):
            with pytest.raises(ValueError, match="read-only"):
                getattr(result, name)[0] = 0


def test_nothing_that_the_caller_holds_can_change_a_result():
    data, grid = DATA.copy(), np.array([0.0, 1.0])
    found, untouched = fit(data, grid=grid), fit(grid=[0, 1])
    for table in (found.band(), found.grid, found.selected, data):
        table.iloc[:] = table.iloc[::-1].to_numpy()
    grid[:] = 0.5
    found.settings["controls"].clear()
    with pytest.raises(AttributeError):
        found.ate = 0
    assert_same_curve(found.resmooth(), untouched)
    pd.testing.assert_frame_equal(found.selected, untouched.selected)
    assert found.settings == untouched.settings


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@pytest.mark.parametrize("controls", [["x3", "g"], "x3 * g", hdcate.Dictionary(["x3", "g"])])
def test_the_callers_arrays_are_neither_changed_nor_locked(controls):
    frame = DATA.assign(x3=DATA["x3"].mask(FIRST), g=LABEL, w=X.abs(), p=0.5, f=CODE)
    arrays = {name: frame[name].to_numpy(copy=True) for name in frame}
    table = frame.copy()
    for data in (table, arrays):
        fit(data, controls=controls, missing="indicator", weights="w", propensity="p", folds="f")
        pd.testing.assert_frame_equal(pd.DataFrame(data), frame)
    assert all(values.flags.writeable for values in arrays.values())


def test_a_result_keeps_every_warning_and_each_points_at_the_caller():
    data = DATA.assign(x3=DATA["x3"].mask(FIRST), y=DATA["y"].mask(DATA.index == 7, 500))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = fit(data, missing="drop", clip=0.3, bandwidth=0.05)
    assert len({one.category for one in caught}) == 4
    assert found.warnings == tuple(str(one.message) for one in caught)
    assert all(one.filename.endswith("inputs.py") for one in caught)
