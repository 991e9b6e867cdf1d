"""Options of the wrong type, and in every accepted form."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hdcate
from tests.inputs import DATA, N, assert_same_curve, fit, refusal

NONSENSE = [
    np.nan,
    np.inf,
    -1,
    "zz",
    b"zz",
    1j,
    10**400,
    pd.NA,
    object(),
    [None],
    [[1], [1, 2]],
    {"zz": 1},
    np.array(-2.5),
    np.ones((N, 2)),
    np.timedelta64(1, "D"),
]


@pytest.mark.parametrize("option", inspect.signature(hdcate.estimate).parameters)
def test_nonsense_gets_a_short_refusal_that_names_the_option(option):
    for value in NONSENSE:
        message = refusal(**{option: value})
        assert option in message or message.startswith("Column 'zz'")
        assert len(message) < 400
        assert "\n" not in message


@pytest.mark.parametrize("option", inspect.signature(hdcate.smooth).parameters)
def test_smooth_refuses_nonsense(option):
    for value in NONSENSE:
        with pytest.raises(hdcate.InputError):
            hdcate.smooth(**{"scores": DATA["y"], "x": DATA["x1"], option: value})


def test_mistyped_options_get_the_nearest_names():
    assert "Did you mean 'bandwidth'" in refusal(bandwith=1)
    assert "Did you mean 'epanechnikov'" in refusal(kernel="Epanechnikow")
    assert "Did you mean 'post-lasso'" in refusal(first_stage="post_lasso")


def test_whole_numbers_may_be_floats_or_numpy_scalars():
    whole = {"seed": 1, "folds": 3, "repeats": 2, "n_boot": 50, "degree": 2, "grid": 7}
    expected = fit(**whole)
    for kind in (float, np.int16, np.float32):
        found = fit(**{name: kind(value) for name, value in whole.items()})
        assert_same_curve(found, expected)
        assert found.settings == expected.settings
    for name in whole:
        assert "whole number" in refusal(**{name: 2.5})
        assert name in refusal(**{name: True})


POINTS = [1, -1, 0]


@pytest.mark.parametrize(
    "grid",
    [
        tuple(POINTS),
        np.array(POINTS, dtype=np.float32),
        np.array(POINTS)[:, None],
        pd.Series(POINTS, index=[7, 8, 9]),
        pd.array(POINTS, dtype="Int64"),
        pl.Series(POINTS),
        pa.array(POINTS),
        {"x1": POINTS},
        pd.DataFrame({"x1": POINTS}),
        pl.DataFrame({"x1": POINTS}),
        pa.table({"x1": POINTS}),
    ],
    ids=lambda grid: type(grid).__name__,
)
def test_grids_in_every_form(grid):
    found = hdcate.smooth(DATA["y"], DATA["x1"], grid=grid)
    assert found.grid["x1"].tolist() == POINTS
    assert_same_curve(found, hdcate.smooth(DATA["y"], DATA["x1"], grid=POINTS))


@pytest.mark.parametrize(
    "grid", [[], [0, np.nan], [0, np.inf], ["0"], [True], np.ma.array([0, 1], mask=[0, 1])]
)
def test_grids_without_numbers_are_refused(grid):
    assert refusal(grid=grid).startswith("grid ")


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"grid": 10**9}, "1,000,000,000"),
        ({"grid": range(10**9)}, "1,000,000,000"),
        ({"grid": 100, "by": ["x1", "x2", "x3"]}, "1,000,000"),
        ({"n_boot": 10**10}, "10,000,000,000"),
        ({"grid": 5000, "n_boot": 10**6}, "5,000,000,000"),
        ({"folds": 101}, "101"),
        ({"repeats": 101}, "101"),
    ],
)
def test_sizes_past_a_limit_are_stated(options, size):
    message = refusal(**options)
    assert size in message
    assert "over the limit of" in message


def test_options_that_would_do_nothing_are_refused():
    given = {"predictions": {"untreated": "x3", "treated": "x4"}, "propensity": 0.5}
    assert "nothing to fit" in refusal(first_stage="hdm", **given)
    assert "nothing to repeat" in refusal(repeats=2, **given)
    assert "needs random folds" in refusal(repeats=2, folds=1)


@pytest.mark.parametrize("index", [["id"], ["id", "wave"]])
def test_a_named_index_is_no_by_column_for_smooth(index):
    data = DATA.assign(id=DATA.index, wave=DATA.index % 2).set_index(index)
    x, numbered = data[["x1"]], DATA[["x1"]].rename_axis("id")
    for given in (x, pa.table(x), numbered, pa.table(numbered)):
        found = hdcate.smooth(data["y"].to_numpy(), given, grid=3)
        assert found.by == ("x1",)
        assert_same_curve(found, hdcate.smooth(DATA["y"], DATA["x1"], grid=3))


def test_a_series_as_the_grid_goes_by_its_labels():
    grid = pd.Series({"x2": [0.5, 1.0], "x1": [-1.0, 0.0]})
    points = hdcate.smooth(DATA["y"], DATA[["x1", "x2"]], grid=grid, bandwidth=1).grid
    assert {name: points[name].unique().tolist() for name in points} == grid.to_dict()


def test_smooth_takes_x_in_every_form():
    x, y = DATA[["x1", "x2"]], DATA["y"].to_numpy()
    expected = hdcate.smooth(y, x, grid=3)
    for given in (x.to_numpy(), x.to_numpy().tolist(), pl.from_pandas(x), pa.table(x), dict(x)):
        found = hdcate.smooth(y, given, grid=3)
        assert found.by == ("x1", "x2")
        assert_same_curve(found, expected)


@pytest.mark.parametrize(
    ("scores", "x", "words"),
    [
        (DATA["y"], DATA[["x1", "x2"]].to_numpy().T, "Transpose"),
        (DATA["y"], DATA, "6 columns"),
        (DATA["y"], np.ma.masked_greater(DATA[["x1"]].to_numpy(), 2), "x is missing"),
        (DATA["y"].mask(DATA.index < 2), DATA["x1"], "scores is missing in 2 rows"),
        (DATA["y"] * 1e200, DATA["x1"], "Rescale"),
        ("x1", DATA["x1"], "one value per row"),
        ([], [], "0 usable rows"),
    ],
)
def test_smooth_refuses_unusable_columns(scores, x, words):
    with pytest.raises(hdcate.InputError, match=words):
        hdcate.smooth(scores, x)
