"""Options that mean one thing in every function, and refusals that point to the right place."""

import functools

import numpy as np
import pytest

import hdcate
from tests import inputs
from tests.inputs import N, assert_same_curve, refusal

fit = functools.partial(inputs.fit, first_stage="parametric")


def test_a_new_seed_for_the_draws_leaves_the_folds_theirs(tmp_path):
    again = fit(seed=0).resmooth(seed=5)
    again.save(tmp_path / "fit.json", rows=True)
    for found in (again, again.resmooth(degree=0), hdcate.load(tmp_path / "fit.json").resmooth()):
        assert (found.settings["first_stage_seed"], found.seed) == (0, 5)
        assert "4 folds, seed 0" in found.summary()
        assert "draws, seed 5" in found.summary()
    page = again.report(tmp_path / "report").read_text(encoding="utf-8")
    assert "seed 0 for the first stage and seed 5 for the second" in page
    assert "first_stage_seed" not in again.resmooth(seed=0).settings


def test_equal_weights_are_no_weights_to_the_papers_method():
    expected = fit(method="paper")
    assert_same_curve(fit(method="paper", weights=np.full(N, 2.0)), expected)
    assert_same_curve(fit(weights=np.full(N, 2.0)).resmooth(method="paper"), expected)
    assert "weights" in refusal(method="paper", weights=1.0 + np.arange(N))


def test_the_refusal_of_too_many_draws_shows_each_factor_of_its_count():
    message = refusal(method="paper", n_boot=100_000, grid=201)
    assert "201 grid points, with the 5 sums of each refit, needs 100,500,000 values" in message


@pytest.mark.parametrize(
    ("name", "places"), [("trim", ["Trimmed(", "clip="]), ("level", ["fit.band(level="])]
)
def test_an_option_of_another_place_is_pointed_there(name, places):
    message = refusal(**{name: 0.1})
    assert all(place in message for place in places)
    assert "Did you mean" not in message
