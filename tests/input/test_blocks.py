"""A large table stored by rows takes its own route through the passes."""

import numpy as np
import pandas as pd
import pytest

import hdcate
from hdcate._first_stage import passes, sums
from hdcate._first_stage.solvers import post_lasso
from hdcate._input import blocks, design
from tests import designs


@pytest.fixture(autouse=True)
def in_passes(monkeypatch):
    monkeypatch.setattr(sums, "_MOST_HELD", 0)


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(3000) % 300, "weights": "w"}])
def test_rows_held_in_memory_give_the_same_fit_in_any_threads(options, monkeypatch):
    table = designs.confounded(0, 3000, 40).assign(w=np.linspace(1, 2, 3000))
    options = {**designs.ROLES, "controls": designs.names(40), **options}
    expected = hdcate.estimate(table, **options).scores
    monkeypatch.setattr(sums, "_MOST_HELD", np.inf)
    monkeypatch.setattr("hdcate._first_stage.queries._SweepTally", None)
    alone = hdcate.estimate(table, **options)
    np.testing.assert_allclose(alone.scores, expected, rtol=0, atol=1e-9)
    monkeypatch.setattr("hdcate._first_stage.learners.from_sums._THREADED", 0)
    monkeypatch.setattr("hdcate._threads._allowed", lambda: 3)
    pd.testing.assert_frame_equal(
        hdcate.estimate(table, **options).band(), alone.band(), check_exact=True
    )


@pytest.mark.parametrize("copied_values", [3 * 3000, 10**9])
@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(3000) % 300, "weights": "w"}])
def test_the_order_in_memory_changes_nothing(copied_values, options, monkeypatch):
    names = designs.names(40)
    table = designs.confounded(0, 3000, 40).assign(w=np.linspace(1, 2, 3000))
    monkeypatch.setattr(design, "_SMALL_TABLE", 0)
    monkeypatch.setattr(design, "_COPIED_VALUES", copied_values)
    monkeypatch.setattr(blocks, "_CACHED_ROWS", 70)
    fits = []
    for order in "CF":
        matrix = table.to_numpy(dtype=float).copy(order)
        data = pd.DataFrame(matrix, columns=table.columns, copy=False)
        assert (data["x1"].to_numpy().strides[0] > 8) == (order == "C")
        fits.append(hdcate.estimate(data, **designs.ROLES, controls=names, grid=5, **options))
    np.testing.assert_allclose(fits[0].scores, fits[1].scores, rtol=0, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(3000) % 300, "weights": "w"}])
def test_guessing_the_next_questions_saves_passes_and_changes_nothing(options, monkeypatch):
    table = designs.confounded(0, 3000, 40).assign(w=np.linspace(1, 2, 3000))
    answer, counts, fits = passes.answer_sweeps, [], []

    def counted(*given):
        counts[-1] += 1
        return answer(*given)

    monkeypatch.setitem(passes._ANSWERED_BY, passes.Sweep, counted)
    for large in (0, np.inf):
        monkeypatch.setattr(post_lasso, "_LARGE", large)
        counts.append(0)
        fits.append(hdcate.estimate(table, **designs.ROLES, controls=designs.names(40), **options))
    np.testing.assert_allclose(fits[0].scores, fits[1].scores, rtol=0, atol=1e-9)
    assert counts[0] < counts[1]
