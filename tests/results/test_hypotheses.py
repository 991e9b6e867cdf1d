"""Tests of shape: their power where the truth is known, and the blocks that they rest on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdcate

QUICK = {"grid": 41, "n_boot": 500}


def adaptive(scores, x, **options):
    return hdcate.smooth(scores, x, **{"bandwidth": "adaptive", **QUICK, **options})


def normals(n, count=2, seed=0):
    return np.random.default_rng(seed).standard_normal((count, n))


@pytest.mark.parametrize("seed", range(5))
def test_a_small_noisy_group_does_not_hide_a_difference_between_large_ones(seed):
    group = np.repeat(["a", "b", "c"], [1000, 1000, 20])
    noise = normals(len(group), 1, seed)[0] * np.where(group == "c", 5, 1)
    gap = 12 * (2 / 1000) ** 0.5
    assert hdcate.smooth(noise + gap * (group == "b"), group).test("constant").p_value < 0.001


def test_a_noisy_end_does_not_hide_a_bend():
    x = np.repeat(np.arange(5.0), [1000, 1000, 1000, 1000, 10])
    noise = normals(len(x), 1)[0] * np.where(x == 4, 30, 1)
    assert hdcate.smooth(noise + 0.3 * (x == 1), x, bandwidth=0.1).test("linear").p_value < 0.001


def test_weighting_by_precision_keeps_the_size():
    """The effect is constant. At 0.05, over 19 of 200 has a chance of 0.003."""
    group = np.repeat(["a", "b", "c"], [300, 300, 5])
    fits = (
        hdcate.smooth(noise * np.where(group == "c", 5, 1), group, n_boot=200)
        for noise in normals(len(group), 200)
    )
    assert sum(fit.test("constant").p_value <= 0.05 for fit in fits) <= 19


def test_several_scales_find_both_a_gentle_trend_and_a_narrow_bump():
    x, noise = normals(20_000)
    trend, bump = (adaptive(noise + f, x) for f in (0.045 * x, 0.3 * (abs(x - 0.5) < 0.04)))
    for fit, nulls in ((trend, ["constant", "decreasing"]), (bump, ["constant", "linear", "zero"])):
        assert [fit.test(null).p_value < 0.01 for null in nulls] == [True] * len(nulls)
    assert trend.test("increasing").p_value > 0.05


def test_a_null_that_holds_within_a_range_is_not_blurred_by_what_lies_outside():
    x, noise = normals(20_000)
    fit = adaptive(0.05 * noise + np.maximum(x, 0), x)
    for null in ("zero", "constant", "decreasing"):
        assert fit.test(null, within=(None, 0)).p_value > 0.01
        assert fit.test(null).p_value < 0.01
    assert fit.test("linear", within=(0, None)).p_value > 0.01
    assert fit.test("increasing").p_value > 0.01


def test_groups_and_surfaces_are_tested_at_several_scales():
    x, z, noise = normals(8000, 3)
    table = pd.DataFrame({"x": x, "high": z > 0})
    groups = adaptive(noise + np.where(z > 0, x, -x), table)
    assert groups.test("linear").p_value > 0.01
    assert groups.test("increasing", within={"high": [True]}).p_value > 0.01
    assert groups.test("increasing").p_value < 0.01
    surface = adaptive(noise + x - z, {"x": x, "z": z}, grid=9)
    assert surface.test("linear").p_value > 0.01
    assert surface.test("increasing", along="x").p_value > 0.01
    assert surface.test("constant").p_value < 0.01


@pytest.mark.parametrize("clustered", [False, True])
def test_a_block_is_the_effect_among_its_rows(clustered):
    x, draw, noise = normals(12_000, 3)
    data = pd.DataFrame({"x": x, "d": draw + x / 2 > 0, "w": 1 + (draw > 1)})
    data["y"], unit = noise + data["d"] * (1 + x / 5), np.arange(len(x)) // 4
    options = {"weights": "w", "cluster": unit if clustered else None, "first_stage": "lasso-ridge"}
    fit = hdcate.estimate(
        data, "y", "d", "x", estimand="treated", bandwidth="adaptive", **options, **QUICK
    )
    blocks, rows = fit._state.blocks, fit._record.table.shown[0]
    top, bottom = rows.matrix(rows.effect) * rows.weights
    for k in np.flatnonzero(blocks.scale <= 2):
        own = (x >= blocks.low[k]) & (x <= blocks.high[k])
        effect = top[own].sum() / bottom[own].sum()
        influence = own * (top - effect * bottom) / bottom[own].sum()
        se = np.linalg.norm(np.bincount(unit, influence) if clustered else influence)
        assert blocks.estimates.estimate[k] == pytest.approx(effect)
        assert_allclose(blocks.estimates.points[k], np.average(x[own], weights=bottom[own]))
        assert blocks.estimates.se[k] == pytest.approx(se, rel=0.05)
    assert fit.test("linear").p_value > 0.01


def test_rounding_error_is_no_finding():
    x = normals(3000)[0]
    assert adaptive(np.full(3000, 1e6 + 0.1), x).test("constant").p_value > 0.5
