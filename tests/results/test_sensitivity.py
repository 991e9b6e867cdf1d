"""Bounds under hidden confounding, against their formulas and a confounder that is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hdcate
from tests.cli_support import assert_same_band, in_process, saved
from tests.designs import confounded, covers, names

CONTROLS = names(3)
DATA = confounded(0, 2000, 3)
GIVEN = DATA.assign(e=expit(0.6 * DATA["x2"]), m0=2 * DATA["x2"], m1=2 * DATA["x2"] + 1)


def fit(data=DATA, by="x1", controls=CONTROLS, **options):
    return hdcate.estimate(
        data, "y", "d", by, controls, **{"n_boot": 500, "grid": 5 if by else None, **options}
    )


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_the_bounds_are_the_formulas_on_local_means():
    given = {"propensity": "e", "predictions": {"untreated": "m0", "treated": "m1"}}
    found = fit(GIVEN, grid=[0.5], bandwidth=0.4, **given)
    y, d, e, m0, m1, x = GIVEN[["y", "d", "e", "m0", "m1", "x1"]].to_numpy().T
    scores = (
        found.scores,
        (y - np.where(d, m1, m0)) ** 2,
        2 / (e * (1 - e)) - (d / e - (1 - d) / (1 - e)) ** 2,
    )
    root = np.exp(-(((x - 0.5) / 0.4) ** 2) / 4)
    effect, noise, spread = (np.polyfit(x - 0.5, one, 1, w=root)[1] for one in scores)
    row = found.sensitivity(0.1, 0.2, rho=0.5).band().iloc[0]
    bias = 0.5 * np.sqrt(0.1 * 0.2 / 0.8 * noise * spread)
    assert (row["least"], row["most"]) == pytest.approx((effect - bias, effect + bias), rel=1e-6)
    value = row["robustness_value"]
    assert found.sensitivity(value, value, rho=0.5).band()["least"][0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("estimand", ["everyone", "treated", "untreated"])
@pytest.mark.parametrize("options", [{}, {"cluster": DATA.index % 90, "bandwidth": "adaptive"}])
def test_no_confounding_gives_the_ordinary_band(estimand, options):
    found = fit(estimand=estimand, n_boot=20_000, **options)
    bounds, band = found.sensitivity(0, 0).band(), found.band()
    np.testing.assert_allclose(bounds["least"], found.estimate, rtol=1e-6)
    assert (
        np.abs(bounds[["lower", "upper"]] - band[["lower", "upper"]]).max(axis=1) < 0.15 * found.se
    ).all()


def test_like_measures_a_control_and_bounds_the_bias_of_omitting_it():
    random = np.random.default_rng(0)
    u, x1 = random.random(20_000) < 0.5, random.standard_normal(20_000)
    d = random.random(20_000) < 0.35 + 0.3 * u
    data = pd.DataFrame({"y": u + random.standard_normal(20_000), "d": d, "u": u, "x1": x1})
    like = fit(data, controls=["u"]).sensitivity(like="u")
    assert (like.outcome, like.treatment) == pytest.approx((0.35 * 0.65, 1 / 0.91 - 1), rel=0.15)
    short = fit(data, controls=None)
    assert not covers(short.band(), 0)
    assert covers(short.sensitivity(like.outcome, like.treatment).band(), 0)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_poor_overlap_falls_back_on_the_squared_weights_and_says_so():
    e = np.where((DATA.index < 40) & (DATA["d"] == 1), 0.002, 0.5)
    with pytest.warns(hdcate.OverlapWarning, match="squared weights"):
        assert np.isfinite(fit(propensity=e).sensitivity().band()).all(axis=None)


@pytest.mark.filterwarnings("ignore:No hidden confounder:hdcate.HdcateWarning")
def test_it_is_plotted_reported_saved_and_run_from_the_shell(tmp_path):
    found = fit()
    bounds = found.sensitivity(like="x2")
    assert "Bounds, at shares" in str(
        [text.get_text() for text in bounds.plot().get_legend().texts]
    )
    assert f"{bounds.robustness_value:.1%} of what the controls" in found.report(
        tmp_path
    ).read_text("utf-8")
    typed = "--outcome y --treatment d --by x1 --controls 'x*' --n-boot 500 --grid 5"
    typed += " --sensitivity like=x2"
    assert_same_band(
        in_process("fit", saved(DATA, tmp_path), typed, "--format csv").band(), bounds.band()
    )
    assert "as strong as x2" in in_process("fit", tmp_path / "study.csv", typed).out
    found.save(tmp_path / "rows.json", rows=True)
    pd.testing.assert_frame_equal(
        hdcate.load(tmp_path / "rows.json").sensitivity().band(), found.sensitivity().band()
    )
    assert len(fit(by=None).sensitivity().plot().lines)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit().sensitivity(3), "Write 0.03 for 3%"),
        (lambda: fit().sensitivity(0.1, like="x2"), "measures both shares"),
        (lambda: fit().sensitivity(like="x22"), "Did you mean 'x2'"),
        (lambda: fit(propensity=0.5).sensitivity(like="x2"), "refits the first stage"),
        (lambda: fit(estimand="overlap").sensitivity(), "has no sensitivity"),
        (lambda: hdcate.smooth(DATA["y"], DATA["x1"]).sensitivity(), "more than scores"),
    ],
)
def test_what_cannot_work_is_refused_by_name(call, message):
    with pytest.raises(hdcate.InputError, match=message):
        call()
