"""Results follow changes of units and of row order, and do not depend on the threads."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import hdcate
from tests.designs import ROLES, confounded, names

N = 400
FOLDS = np.arange(N) % 4
quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 1000)
scales = st.floats(-6, 6).map(lambda power: 10.0**power)
shifts = st.floats(-1e4, 1e4)  # in standard deviations
options = st.fixed_dictionaries(
    {
        "first_stage": st.sampled_from(["lasso-ridge", "post-lasso", "hdm", "parametric"]),
        "controls": st.sampled_from([names(8), hdcate.Dictionary(names(3), degree=2)]),
        "bandwidth": st.sampled_from(["rule-of-thumb", "plug-in", "cv"]),
        "grid": st.just(21),
    }
)


def assert_same_band(ours, expected, se):
    for column in ("estimate", "se", "lower", "upper"):
        assert_allclose((ours[column] - expected[column]) / se, 0, atol=1e-5)


@pytest.mark.filterwarnings("ignore::hdcate.BlurWarning")
@quick
@given(seeds, options, st.lists(st.tuples(scales, shifts), min_size=9, max_size=9))
def test_the_curve_follows_the_units_of_every_column(seed, options, units):
    data = confounded(seed, N)
    changed = data.copy()
    for name, (scale, shift) in zip(["y", *names(8)], units, strict=True):
        changed[name] = scale * (data[name] + shift)
    before, after = (hdcate.estimate(table, **ROLES, **options) for table in (data, changed))
    (y_scale, _), (x_scale, x_shift) = units[:2]
    assert after.selected.equals(before.selected)
    assert_allclose(after.grid["x1"] / x_scale - x_shift, before.grid["x1"], atol=1e-9)
    assert_same_band(after.band() / y_scale, before.band(), before.se)
    slope = before.derivative()
    assert_same_band(after.derivative().band() * x_scale / y_scale, slope.band(), slope.se)
    assert after.test("linear").statistic == pytest.approx(
        before.test("linear").statistic, rel=1e-4
    )


@quick
@given(seeds, options, st.sampled_from([{}, {"method": "paper"}, {"cluster": "c", "weights": "w"}]))
def test_the_order_of_the_rows_does_not_matter(seed, options, design):
    data = confounded(seed, N).assign(fold=FOLDS, c=np.arange(N) % 100, w=np.linspace(1, 3, N))
    order = np.random.default_rng(seed).permutation(N)
    before, after = (
        hdcate.estimate(table, **ROLES, **options, **design, folds="fold", n_boot=200)
        for table in (data, data.iloc[order])
    )
    assert_allclose(after.scores, before.scores[order], atol=1e-7)
    assert_same_band(after.band(), before.band(), before.se)


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@quick
@given(seeds, scales)
def test_rescaling_the_weights_changes_nothing(seed, scale):
    data, weights = confounded(seed, N), np.random.default_rng(seed).lognormal(size=N)
    before, after = (
        hdcate.estimate(data, **ROLES, controls=names(8), weights=w)
        for w in (weights, scale * weights)
    )
    assert_same_band(after.band(), before.band(), before.se)


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"multiplier": "wild"}])
def test_one_seed_gives_one_result_on_any_number_of_threads(options):
    data, fits = confounded(0, 20_000), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            fits.append(hdcate.estimate(data, **ROLES, controls=names(8), n_boot=300, **options))
    assert_allclose(fits[0].band(), fits[1].band(), rtol=1e-12)


@pytest.mark.filterwarnings("ignore::hdcate.BlurWarning")
@quick
@given(seeds, options, st.permutations(range(8)))
def test_the_order_of_the_columns_and_of_a_factors_levels_does_not_matter(seed, options, order):
    data = confounded(seed, N)
    data["g"] = pd.cut(data["x2"] + data["x4"], [-9, -1, 0, 1, 9], labels=list("abcd"))
    turned = data.iloc[:, ::-1].assign(g=data["g"].cat.reorder_categories(list("cadb")))
    before = hdcate.estimate(data, **ROLES, **options | {"controls": [*names(8), "g"]})
    controls = ["g", *(names(8)[j] for j in order)]
    after = hdcate.estimate(turned, **ROLES, **options | {"controls": controls})
    assert_same_band(after.band(), before.band(), before.se)
