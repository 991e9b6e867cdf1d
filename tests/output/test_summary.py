"""The summary says what a person would, and advises only where it would help."""

import re

import numpy as np
import pytest

import hdcate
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
            "It falls, and nowhere",
            r"below zero for x from 0\.\d+ to 1\.6\d, and above",
        ),
        (lambda x: x**2, "It both rises and falls", r"above zero for x from -1\.6.* and from 0\."),
        (lambda x: 0 * x + 1, "no clear evidence", r"above zero for x from -1\.6\d to 1\.6\d\. x"),
        (lambda x: 0 * x, "no clear evidence", "includes zero throughout"),
    ],
)
def test_it_says_whether_the_effect_varies_and_where_its_sign_is_sure(curve, course, signs):
    text = said(smoothed(curve, bandwidth="adaptive"))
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


def test_the_adaptive_bandwidth_is_advised_only_where_it_narrows_the_band(tmp_path):
    fit = smoothed(lambda x: x)
    promised = int(re.search(r'bandwidth="adaptive" would .* (\d+)% narrower', said(fit))[1])
    before, after = (
        one.band().eval("upper - lower").median()
        for one in (fit, fit.resmooth(bandwidth="adaptive"))
    )
    assert promised == pytest.approx(100 * (1 - after / before), abs=10)
    fit.save(tmp_path / "fit.json")
    assert said(hdcate.load(tmp_path / "fit.json")) == said(fit)
    assert "narrower" not in said(smoothed(lambda x: np.sin(3 * x)))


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
