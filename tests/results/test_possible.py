"""An outcome with two values gets no limit that is impossible."""

import numpy as np
import pytest

import hdcate


def thin(seed, low=0, high=1, **options):
    """Few treated rows, and a long tail of x."""
    random = np.random.default_rng(seed)
    x, d = random.exponential(size=400), random.random(400) < 0.15
    data = {"x": x, "d": d, "y": np.where(random.random(400) < 0.1 + 0.3 * d, high, low)}
    options = {"by": "x", "first_stage": "lasso-ridge", "grid": 31, "n_boot": 300, **options}
    return hdcate.estimate(data, "y", "d", **options)


def numbers(curve):
    return curve.band()[["lower", "estimate", "upper"]].to_numpy()


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("low", "high", "estimand"), [(0, 1, "everyone"), (10, 12, "treated")])
def test_limits_stay_within_what_is_possible(seed, low, high, estimand, tmp_path):
    fit = thin(seed, low, high, estimand=estimand)
    fit.save(tmp_path / "fit.json", rows=True)
    loaded = hdcate.load(tmp_path / "fit.json")
    for one in (fit, loaded, loaded.resmooth()):
        assert np.abs(numbers(one)).max() == high - low
        assert (np.diff(numbers(one)) >= 0).all()
        for arm in ("untreated", "treated"):
            means = numbers(one.potential_outcome(arm))
            assert low <= means.min() <= means.max() <= high
        ratios = numbers(one.ratio())
        assert (ratios[:, 2] <= 1e6 * ratios[:, 1]).all()
    assert np.isinf(fit.band(side="lower")["upper"]).all()


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_a_point_that_says_nothing_is_named():
    with pytest.warns(
        hdcate.ThinDataWarning, match="say nothing about the effect at x = .*-1 to 1"
    ):
        fit = thin(0, bandwidth=0.08)
    with pytest.warns(hdcate.ThinDataWarning, match="say nothing about the ratio at x = "):
        fit.ratio()
    assert not any("say nothing" in text for text in thin(0, bandwidth=5).warnings)


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_the_overall_interval_stays_within_it():
    d = np.arange(24) % 2 == 0
    fit = hdcate.estimate({"d": d, "y": d & (np.arange(24) != 0)}, "y", "d", None)
    assert fit.overall.estimate + 2 * fit.overall.se > 1
    assert fit.overall.interval()[1] == 1
