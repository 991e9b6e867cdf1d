"""The plug-in bandwidth against R's KernSmooth::dpill."""

import itertools
import json
import timeit

import numpy as np
import pytest

from hdcate import InputError
from hdcate._second_stage.bandwidths.ruppert_sheather_wand import rsw_bandwidth
from tests.low_cases import NAMES, REFERENCE, low_case, parametric_scores
from tests.r_support import run_r

# Far inside the 1% that matters, so that a wrong constant or an end bin cannot hide.
TOLERANCE = 1e-6

COLUMNS = {
    "uniform": lambda random, n: random.uniform(size=n),
    "normal": lambda random, n: random.normal(size=n),
    "skewed": lambda random, n: random.beta(2, 5, size=n),
    "whole": lambda random, n: random.randint(18, 65, size=n).astype(float),
}
CURVES = {"flat": np.zeros_like, "parabola": np.square, "wave": lambda z: np.sin(3 * z)}
DESIGNS = list(itertools.product(COLUMNS, CURVES, [59, 503, 20_000]))


def simulate(column, curve, n):
    """Heavy-tailed, heteroscedastic noise. RandomState's stream is the same in every NumPy."""
    random = np.random.RandomState(0)
    x = COLUMNS[column](random, n)
    z = (x - x.mean()) / x.std()
    return x, CURVES[curve](z) + (1 + np.abs(z) / 2) * random.standard_t(5, size=n)


def dpill(samples, folder):
    paths = [folder / f"{index}.bin" for index in range(len(samples))]
    for path, sample in zip(paths, samples, strict=True):
        np.concatenate(sample).tofile(path)
    code = """for (path in commandArgs(trailingOnly = TRUE)) {
      xy <- matrix(readBin(path, "double", file.size(path) / 8), ncol = 2)
      cat(format(KernSmooth::dpill(xy[, 1], xy[, 2]), digits = 15), "")
    }"""
    return [float(word) for word in run_r(code, *paths).split()]


@pytest.mark.parametrize("name", NAMES)
def test_matches_the_authors_bandwidth_on_their_scores(name):
    case = low_case(name)
    bandwidth = rsw_bandwidth(case.x, parametric_scores(case))
    assert bandwidth == pytest.approx(case.expected["dpill"], rel=TOLERANCE)


@pytest.mark.parametrize(("column", "curve", "n"), DESIGNS)
def test_matches_stored_dpill(column, curve, n):
    stored = json.loads((REFERENCE / "dpill.json").read_text())["bandwidths"]
    expected = stored[f"{column} {curve} {n}"]
    assert rsw_bandwidth(*simulate(column, curve, n)) == pytest.approx(expected, rel=TOLERANCE)


@pytest.mark.r
def test_matches_live_dpill(tmp_path):
    samples = [simulate(*design) for design in DESIGNS]
    samples += [(case.x, parametric_scores(case)) for case in map(low_case, NAMES)]
    ours = [rsw_bandwidth(*sample) for sample in samples]
    assert ours == pytest.approx(dpill(samples, tmp_path), rel=TOLERANCE)


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e6), (1e-200, 0)])
def test_follows_changes_of_units(column, scale, shift):
    x, y = simulate(column, "wave", 503)
    expected = rsw_bandwidth(x, y)
    assert rsw_bandwidth(scale * x + shift, y) / scale == pytest.approx(expected, rel=1e-6)
    assert rsw_bandwidth(x, shift - scale * y) == pytest.approx(expected, rel=1e-6)


def test_ignores_the_order_of_rows_without_ties():
    x, y = simulate("normal", "wave", 503)
    assert rsw_bandwidth(x[::-1], y[::-1]) == rsw_bandwidth(x, y)


def test_blocks_with_too_few_distinct_values_are_passed_over():
    """Twelve values cannot support five quartics, and R's answer there varies with the units."""
    random = np.random.default_rng(0)
    x = random.integers(12, size=2000)
    y = np.sin(x / 2) + random.normal(size=len(x))
    assert rsw_bandwidth(0.1 * x, y) == pytest.approx(0.1 * rsw_bandwidth(x, y), rel=1e-9)


@pytest.mark.slow
def test_approaches_the_optimal_bandwidth_at_the_cost_of_a_few_sorts():
    random = np.random.default_rng(0)
    n = 1_000_000
    x = random.uniform(size=n)
    y = np.sin(2 * np.pi * x) + random.normal(size=n)
    mean_squared_curvature = (2 * np.pi) ** 4 / 2
    optimal = (2 * np.sqrt(np.pi) * mean_squared_curvature * n) ** (-1 / 5)
    assert rsw_bandwidth(x, y) == pytest.approx(optimal, rel=0.05)

    def seconds(work):
        return min(timeit.repeat(work, number=1, repeat=2))

    assert seconds(lambda: rsw_bandwidth(x, y)) < 20 * seconds(lambda: x.argsort(kind="stable"))


LINE = np.linspace(0, 1, 80)
NOISE = np.random.default_rng(0).normal(size=80)


@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        (LINE[:5], NOISE[:5], "got 5 rows"),
        ([], [], "got 0 rows"),
        (LINE, NOISE[1:], "one `by` value per score"),
        (np.append(LINE[1:], np.nan), NOISE, "missing or infinite"),
        (LINE, np.append(NOISE[1:], np.inf), "missing or infinite"),
        (np.ones(80), NOISE, "1 distinct value "),
        (np.arange(80) % 4, NOISE, "4 distinct values"),
        (LINE, np.full(80, 0.1), "constant"),
        (LINE, 1 + LINE**2, "without noise"),
        (np.append(LINE[1:], 1e9), NOISE, "too bunched"),
        (np.append(LINE[1:], 10), NOISE, "gaps or outliers"),
        (LINE + 25 * (LINE > 0.5), NOISE, "middle of the range"),
    ],
)
def test_refusals_give_the_cause_and_the_remedy(x, y, cause):
    with pytest.raises(InputError, match=f"{cause}.*Give bandwidth= a number"):
        rsw_bandwidth(x, y)
