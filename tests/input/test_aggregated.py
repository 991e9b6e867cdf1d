"""Fits that keep no rows, against the same rows in memory. Also streamed clusters and levels."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hdcate
from hdcate._api.aggregated import sampling
from studies.fixed_effects import sites
from tests.cli_support import assert_same_band, in_process
from tests.designs import confounded, covers, names

X = names(4)


def table(n=6000):
    data, random = confounded(0, n, 4), np.random.default_rng(1)
    return data.assign(
        y=data["y"] + 2 * np.abs(data["x2"]),
        age=random.integers(20, 30, n),
        g=random.choice(["a", "b"], n),
        school=random.integers(120, size=n),
        w=random.uniform(0.5, 2, n),
        gaps=data["x3"].where(random.random(n) > 0.05),
    )


DATA = table()


def written(data, folder):
    for part in range(3):
        data.iloc[part * len(data) // 3 : (part + 1) * len(data) // 3].to_parquet(
            folder / f"{part}.parquet", index=False
        )
    return folder


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return written(DATA, tmp_path_factory.mktemp("rows"))


def fit(data, by="x1", controls=X, **options):
    return hdcate.estimate(data, "y", "d", by, controls, **{"n_boot": 500, **options})


def assert_close(found, expected):
    """Other folds move an estimate by a fraction of its standard error."""
    assert found.n_rows == expected.n_rows
    assert abs(found.overall.estimate - expected.overall.estimate) < 0.5 * expected.overall.se
    assert found.overall.se == pytest.approx(expected.overall.se, rel=0.1)
    assert np.abs((found.estimate - expected.estimate) / expected.se).max() < 1
    assert np.median(found.se / expected.se) == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"grid": [-1, 0, 1]},
        {"by": "age", "estimand": "treated", "weights": "w"},
        {"by": ["g", "x1"], "grid": {"x1": [0, 1]}, "cluster": "school", "estimand": "overlap"},
        {"by": None, "controls": [*X, "gaps"], "missing": "drop"},
        {"by": None, "controls": None, "propensity": 0.5},
    ],
    ids=str,
)
def test_it_agrees_with_the_fit_in_memory(options, path):
    found, expected = fit(path, keep_rows=False, **options), fit(DATA, **options)
    assert_close(found, expected)
    if found.by:
        # The adaptive rule follows the scores, which differ with the folds.
        found, expected = (one.resmooth(bandwidth="rule-of-thumb") for one in (found, expected))
    assert found.bandwidth == pytest.approx(expected.bandwidth, rel=0.03)


@pytest.mark.slow
def test_large_pools_and_a_sampled_first_stage_keep_the_band(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "_MOST", 20_000)
    data = table(100_000)
    found = fit(written(data, tmp_path), "age", keep_rows=False)
    assert "a sample of 20,000 rows" in " ".join(found.summary().split())
    assert found._record.table.shown[0].counts.mean() > 2
    assert_close(found, fit(data, "age"))
    curve = found.resmooth("x1", bandwidth="adaptive")
    assert covers(curve.band(), 1 + curve.grid["x1"])
    screened = found.screen().set_index("column")["p_value"]
    assert screened["x1"] < 0.01 < screened.drop("x1").min()


@pytest.mark.filterwarnings("ignore::hdcate.OverlapWarning")
def test_levels_are_absorbed_with_the_rows_or_without(tmp_path):
    data = (
        sites(np.random.default_rng(0), 300, 20, follows=0.7)
        .astype({"site": int})
        .sample(frac=1, random_state=0)
    )
    options = {"absorb": "site", "grid": [-1, 0, 1], "first_stage": "lasso-ridge"}
    expected, folder = fit(data, **options), written(data, tmp_path)
    assert_close(fit(folder, **options), expected)
    assert_close(fit(folder, keep_rows=False, **options), expected)


def test_streamed_clusters_give_the_band_of_those_in_memory(path):
    assert_close(fit(path, cluster="school", grid=5), fit(DATA, cluster="school", grid=5))


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_it_is_reported_saved_and_run_from_the_shell(path, tmp_path):
    found = fit(path, keep_rows=False, grid=5, first_stage="lasso-ridge")
    typed = "--outcome y --treatment d --by x1 --controls 'x*' --n-boot 500 --grid 5 --no-keep-rows"
    assert_same_band(
        in_process("fit", path, typed, "--first-stage lasso-ridge --format csv").band(),
        found.band(),
    )
    assert "6,000 rows" in found.report(tmp_path).read_text("utf-8")
    found.save(tmp_path / "pools.json", rows=True)
    assert hdcate.load(tmp_path / "pools.json").resmooth().summary() == found.summary()
    for call in (
        lambda: found.scores,
        lambda: found.index,
        found.sensitivity,
        lambda: found.best_linear("x2"),
        lambda: found.resmooth(bandwidth="cv"),
        lambda: found.resmooth(["x1", "x2"]),
    ):
        with pytest.raises(hdcate.InputError, match=r"needs the rows.*keep_rows=False"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimand": "dose"}, "This estimand needs the rows"),
        ({"repeats": 2}, "repeats= needs the rows"),
        ({"folds": "g"}, "random folds needs the rows"),
        ({"weights": np.ones(len(DATA))}, "each row needs the rows"),
        ({"controls": ["gaps"]}, "missing in 'gaps'"),
        ({"controls": ["x22"]}, "Did you mean 'x2'"),
        ({"data": DATA}, "table is in memory"),
    ],
)
def test_what_needs_the_rows_is_refused_by_name(options, message, path):
    with pytest.raises(hdcate.InputError, match=message):
        fit(**{"data": path, "keep_rows": False, **options})


def test_a_wide_table_raises_no_warning_of_pandas(tmp_path):
    wide = confounded(0, 600, 120)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.PerformanceWarning)
        found = fit(written(wide, tmp_path), controls=names(120), keep_rows=False, grid=5)
    assert found.n_rows == 600
