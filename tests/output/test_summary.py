"""The summary says what a person would, and advises only where it would help."""

import re

import numpy as np
import pytest

import hdcate
from hdcate._results import hypotheses
from tests.cli_support import in_process


def said(fit):
    return " ".join(str(fit).split())


def smoothed(curve, n=6000, **options):
    x, noise = np.random.default_rng(0).standard_normal((2, n))
    return hdcate.smooth(curve(x) + noise, x, n_boot=500, **options)


@pytest.mark.parametrize(
    ("curve", "course", "signs"),
    [
        (
            lambda x: -x,
            "It falls with x, and nowhere",
            r"below zero for x from 0\.\d+ to 1\.6\d, and above",
        ),
        (lambda x: x**2, "It both rises and falls", r"above zero for x from -1\.6.* and from 0\."),
        (lambda x: 0 * x + 1, "no clear evidence", r"above zero for x from -1\.6\d to 1\.6\d\. x"),
        (lambda x: 0 * x, "no clear evidence", "includes zero at each single point. x"),
    ],
)
def test_it_says_whether_the_effect_varies_and_where_its_sign_is_sure(curve, course, signs):
    text = said(smoothed(curve))
    assert course in text
    assert re.search(signs, text)
    assert "Tip" not in text


def test_it_does_not_narrate_noise():
    fit = smoothed(lambda x: 0 * x + 0.3, bandwidth=0.02)
    assert np.diff((fit.band()["lower"] > 0).to_numpy()).sum() > 10
    sentence = re.search("By the 95%.*?Elsewhere", said(fit))[0]
    assert re.search(r"above zero for x in patches between \S+ and \S+\. Else", sentence)


def test_groups_are_named():
    group = np.repeat(["north", "south", "west"], 500)
    scores = np.random.default_rng(0).standard_normal(1500) + (group != "south")
    assert "above zero where x is north or west." in said(hdcate.smooth(scores, group))


def test_a_clear_average_under_a_wide_band_is_no_contradiction():
    x = np.linspace(0, 1, 3000)
    fit = hdcate.smooth(0.075 + (-1.0) ** np.arange(3000), x)
    assert fit.band()["lower"].max() < 0
    assert fit.test("zero").p_value < 0.05
    assert re.search(r"Averages are surer.* average effect is above zero for x from", said(fit))


def test_the_ranges_of_a_sure_sign_hold_together():
    """The effect is zero below 0. At a true 5%, over 8 false claims in 60 has a chance of 0.003."""
    false, found = 0, 0
    for seed in range(60):
        x, noise = np.random.default_rng(seed).standard_normal((2, 2000))
        state = hdcate.smooth(0.15 * (x > 0) + noise, x, n_boot=300, grid=21)._state
        blocks, signs = hypotheses.Tester(state).sure_blocks(0.95)
        false += ((blocks.high[:, 0] <= 0) | (signs < 0)).any()
        found += (signs > 0).any()
    assert false <= 8
    assert found >= 45


@pytest.mark.parametrize(
    ("slope", "words"), [(-0.3, "falls with x, to lie further below zero"), (0.3, "nearer to zero")]
)
def test_it_says_what_a_trend_means_for_a_negative_effect(slope, words):
    assert words in said(smoothed(lambda x: slope * x - 1))


def test_the_printed_settings_reproduce_the_curve():
    fit = smoothed(np.sin)
    assert "local quadratic (degree 2)" in said(fit)
    options = {"bandwidth": fit.bandwidth[0], "degree": 2}
    for again in (fit.resmooth(**options), smoothed(np.sin, **options)):
        np.testing.assert_allclose(again.estimate, fit.estimate)
    line = fit.resmooth(bandwidth=fit.bandwidth[0])
    assert line.band().equals(smoothed(np.sin, bandwidth=fit.bandwidth[0]).band())
    table = " ".join(str(hdcate.compare({"a": fit, "b": line})).split())
    assert "Polynomial degree 2 1 Bandwidth rule adaptive given" in table


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_repeats_are_advised_where_the_split_matters(tmp_path):
    def fit(n, p, **options):
        drawn = hdcate.generate("curved", n, p, 0)
        drawn.data["y"] += drawn.data["d"]
        drawn.data.to_csv(tmp_path / "table.csv", index=False)
        options |= {"first_stage": "lasso-ridge", "n_boot": 200}
        return hdcate.estimate(drawn.data, "y", "d", "x1", drawn.controls, **options)

    assert "repeats=5" not in said(fit(3000, 10))
    assert "repeats=5" in said(fit(400, 60))
    ample, scarce = fit(3000, 10, repeats=5), fit(400, 60, repeats=5)
    assert "repeats=5" not in said(scarce)
    spreads = [one.diagnostics().splits["split_sd_in_se"].median() for one in (ample, scarce)]
    assert spreads[1] > 2 * spreads[0]
    flags = "--outcome y --treatment d --by x1 --controls 'x*' --first-stage lasso-ridge"
    assert "--repeats 5" in " ".join(in_process("fit", tmp_path / "table.csv", flags).out.split())
