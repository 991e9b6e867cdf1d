"""The data-driven bandwidths, against brute force and against asymptotic theory."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdcate
from hdcate._second_stage.bandwidths.ruppert_sheather_wand import rsw_bandwidth
from hdcate._second_stage.windows import Windows
from tests import twins


def curved(n, d=1, seed=0):
    random = np.random.default_rng(seed)
    x = random.uniform(-2, 2, (n, d))
    return x, np.sin(2 * x).sum(axis=1) + 0.5 * random.standard_normal(n)


def leave_one_out_error(x, y, h):
    inside = np.flatnonzero(
        ((x >= np.quantile(x, 0.05, 0)) & (x <= np.quantile(x, 0.95, 0))).all(1)
    )
    error = 0
    for i in inside:
        u = (x - x[i]).T / h[:, None]
        k, design = twins.kernel_weights(u, False) * (np.arange(len(y)) != i), twins.monomials(u, 1)
        error += (y[i] - np.linalg.solve(design * k @ design.T, design * k @ y)[0]) ** 2
    return error


@pytest.mark.filterwarnings("ignore::hdcate.BlurWarning")
@pytest.mark.parametrize("d", [1, 2])
def test_cross_validation_finds_the_least_leave_one_out_error_and_undersmooths(d):
    x, y = curved(500, d)
    best = np.array(hdcate.smooth(y, x, bandwidth="cv", bias_correction=True, grid=5).bandwidth)
    errors = [leave_one_out_error(x, y, best * factor) for factor in (1, 0.6, 1.6)]
    assert errors[0] < min(errors[1:])
    shrunk = hdcate.smooth(y, x, bandwidth="cv", grid=5).bandwidth
    assert_allclose(shrunk, best * 500 ** (1 / (4 + d) - 2 / (4 + 3 * d)))


def test_the_plug_in_is_ruppert_sheather_and_wands_undersmoothed():
    x, y = curved(800)
    expected = rsw_bandwidth(x[:, 0], y) * 800 ** (1 / 5 - 2 / 7)
    assert hdcate.smooth(y, x, bandwidth="plug-in").bandwidth == pytest.approx([expected])


def test_the_plug_in_of_a_surface_approaches_the_optimal_bandwidth():
    random, n = np.random.default_rng(0), 40_000
    x = random.uniform(-1, 1, (n, 2))
    y = 2 * (x**2).sum(axis=1) + random.standard_normal(n)
    # Bias h²·8/2 and variance 1/(4π n h² f), with density f = 1/4.
    optimal = (2 / (np.pi * n) / 64) ** (1 / 6)
    fit = hdcate.smooth(y, x, bandwidth="plug-in", grid=5)
    assert_allclose(fit.bandwidth, optimal * n ** (1 / 6 - 1 / 5), rtol=0.05)


@pytest.mark.parametrize("selector", ["plug-in", "cv"])
@pytest.mark.parametrize("d", [1, 2])
def test_a_bandwidth_that_cannot_be_computed_is_refused(selector, d):
    x, y = curved(300, d)
    with pytest.raises(hdcate.InputError, match="bandwidth"):
        hdcate.smooth(np.full(300, 1.7), x, bandwidth=selector)
    with pytest.raises(hdcate.InputError, match="at least 10 values"):
        hdcate.smooth(y, x.round(), bandwidth=selector)


def test_bias_correction_subtracts_the_estimated_bias_of_the_local_linear_fit():
    x, y = curved(1000)
    grid, h = np.array([-1.0, 0.3, 1.9]), 0.3
    fit = hdcate.smooth(y, x, grid=grid, bandwidth=h, bias_correction=True)
    for point, corrected in zip(grid, fit.estimate, strict=True):
        u = x[:, 0] - point
        root = np.exp(-((u / h) ** 2) / 4)
        curvature = np.polyfit(u, y, 2, w=root)[0]
        bias = curvature * np.polyfit(u, u**2, 1, w=root)[-1]
        assert corrected == pytest.approx(np.polyfit(u, y, 1, w=root)[-1] - bias, abs=1e-5)


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
def test_the_corrected_estimate_and_its_standard_error_match_nprobust(kernel, monkeypatch):
    folder = Path(__file__).parents[1] / "reference"
    reference, data = (
        json.loads((folder / "nprobust.json").read_text()),
        pd.read_csv(folder / "sparse.csv"),
    )
    scores = data["y"] * data["d"] / 10 + np.sin(2 * data["x1"])
    options = {name: reference[name] for name in ("grid", "bandwidth")}
    fit = hdcate.smooth(scores, data["x1"], kernel=kernel, bias_correction=True, **options)
    assert np.abs((fit.estimate - reference[kernel]["estimate"]) / fit.se).max() < 1e-4
    # nprobust's HC3 divides the quadratic fit's residuals by the linear fit's 1 − H, which is
    # larger than their own. With no leverage correction the two programs agree.
    assert (fit.se > reference[kernel]["hc3"]).all()
    assert_allclose(fit.se, reference[kernel]["hc3"], rtol=0.01)
    monkeypatch.setattr(Windows, "leverage_polynomials", lambda *_: None)
    assert_allclose(fit.resmooth().se, reference[kernel]["hc0"], rtol=1e-4)
