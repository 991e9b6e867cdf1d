"""Files of format 1 must load for good. Never write tests/saved/format_1*.json again.

The expected values were printed by the fits themselves, before they were saved.
"""

from pathlib import Path

import numpy as np
import pytest

import hdcate
from tests.drawn import figure_of

SAVED = Path(__file__).parents[1] / "saved"


def test_a_file_without_rows_keeps_its_values():
    """Smoking's effect on birth weight, by marriage and at ages 20, 24 and 28."""
    fit = hdcate.load(SAVED / "format_1.json")
    band = fit.band()
    assert (fit.by, fit.n_rows, fit.bandwidth) == (("married", "mage"), 3754, (2.0,))
    assert band["married"].tolist() == [False] * 3 + [True] * 3
    expected = [
        [20, -136.7191906529975, 58.29663239331282, -289.22434220667685, 15.785960900681886],
        [28, -256.06709651318823, 40.833618324284636, -362.43915603879736, -149.69503698757907],
    ]
    np.testing.assert_allclose(band.iloc[[0, -1], 1:], expected, rtol=1e-9)
    for found, value in (
        (fit.band(0.8, "lower")["lower"][1], -556.4200773424172),
        (fit.ate.estimate, -251.7302236556286),
        (fit.ate.se, 26.35710108065852),
        (fit.test("constant").statistic, 2.6650141917481625),
        (fit.derivative().estimate[0], -48.673873206679936),
        (fit.potential_outcome("treated").estimate[0], 3184.7157019938327),
        (fit.ratio().estimate[0], 0.9588373112609632),
        (fit.best_linear()["estimate"][2], -9.991379222615086),
    ):
        assert found == pytest.approx(value, rel=1e-9)
    # If NumPy changes its streams, load says so, and the p-value may move by simulation error.
    other_draws = [text for text in fit.warnings if "random numbers are not those" in text]
    assert list(fit.warnings) == other_draws
    assert fit.test("constant").p_value == pytest.approx(9 / 201, abs=0.05 * len(other_draws))


def test_an_old_file_can_still_be_shown(tmp_path):
    fit = hdcate.load(SAVED / "format_1.json")
    assert "Average effect: -251.7" in fit.summary()
    assert "Average effect: -251.7" in fit.report(tmp_path).read_text("utf-8")
    assert figure_of(fit).axes[0].get_xlabel() == "mage"
    assert figure_of(fit.diagnostics()).axes


def test_a_file_with_rows_keeps_its_values():
    """A binary outcome, with clusters, weights, two splits and stored draws."""
    fit = hdcate.load(SAVED / "format_1_rows.json")
    assert fit.critical_value() == pytest.approx(2.0433669990577714, rel=1e-9)
    assert fit.test("constant").p_value == 2 / 51
    assert (fit.index[-1], fit.fold_ids.shape) == ("patient-199", (200, 2))
    se = [0.08713633924196429, 0.08695068747903084, 0.09672788819573941]
    np.testing.assert_allclose(fit.se, se, rtol=1e-9)
    # Weighted least squares on the saved rows gives the saved curve, and a point off its grid.
    x, weights = fit._record.table.shown[0].x[0], fit._record.table.shown[0].weights
    lines = [
        np.polyfit(x - at, fit.scores, 1, w=np.sqrt(weights * np.exp(-(((x - at) / 0.8) ** 2) / 2)))
        for at in (-0.5, 0, 0.5, 0.2)
    ]
    *on_grid, off_grid = (line[1] for line in lines)
    np.testing.assert_allclose(fit.estimate, on_grid, rtol=1e-6)
    np.testing.assert_allclose(fit.resmooth(seed=1).estimate, on_grid, rtol=1e-6)
    assert fit.contrast(0.2, 0).estimate == pytest.approx(off_grid - on_grid[1], rel=1e-5)
