"""Released calls give the same numbers, and released files open whole.

The numbers detect change, and cannot show that a result is right.
"""

import functools

import numpy as np
import pytest

import hdcate
from tests.released import calls, format_2, freeze

FILES = [calls.file_of(name, rows) for rows, names in calls.FILES.items() for name in names]


@functools.cache
def frozen():
    cases = {}
    for key, values in np.load(freeze.FROZEN).items():
        case, _, name = key.partition("|")
        cases.setdefault(case, {})[name] = values
    # These gave risks below 0, and differences of risks beyond 1.
    for case in (cases["python: binary"], cases["python: binary survey"]):
        for name, low in {"gumbel": -1, "wider": -1, "untreated": 0, "treated": 0}.items():
            case[name][:, -2:] = case[name][:, -2:].clip(low, 1)
    return cases


def assert_unchanged(found, expected):
    """The tolerance allows for another processor's rounding."""
    assert expected
    assert set(expected) - set(found) == set()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


# A band for rare events covered nearly always, and one rule now serves them and skewed scores.
# tests/api/test_confident_and_wrong.py checks that rule. Estimates must not move.
STEADIED = ("binary", "binary survey", "mostly zero", "binary-survey-rows.json")


def assert_same_answers(name, found, expected):
    if name in STEADIED:
        tables = ("band", "untreated", "treated", "ratio", "wider")
        for table in set(tables) & set(expected):
            np.testing.assert_allclose(found[table][:, -4], expected[table][:, -4], rtol=1e-6)
        moved = (*tables, "lower", "pointwise", "gumbel", "critical", "test", "contrast", "support")
        if name.endswith(".json"):
            moved = ("wider", "contrast")  # only these are computed anew
        expected = {
            key: values
            for key, values in expected.items()
            if not key.startswith((*moved, "splits"))
        }
    assert_unchanged(found, expected)


# Their inner folds followed the order of the table's rows, so that no one result was right.
# tests/second_stage/test_adaptive.py checks that the order no longer matters.
REDEALT = ("cv-lasso, one fold",)


@pytest.mark.parametrize("name", REDEALT)
def test_a_call_with_other_inner_folds_moves_little(name, tmp_path):
    _, estimate, se, *_ = frozen()[f"python: {name}"]["band"].T
    assert np.abs((calls.FITS[name](tmp_path).estimate - estimate) / se).max() < 0.1


def test_skewed_multipliers_on_tied_rows_move_only_the_critical_value(tmp_path):
    """NumPy's order of ties depends on the processor. "weights, no ties" fixes every number."""
    found, expected = calls.answers(calls.FITS["weights"](tmp_path)), frozen()["python: weights"]
    np.testing.assert_allclose(found["band"][:, :3], expected["band"][:, :3], rtol=1e-6)
    assert_unchanged(found, {name: expected[name] for name in ("average", "scores", "pointwise")})


@pytest.mark.parametrize("name", [name for name in calls.FITS if name not in (*REDEALT, "weights")])
def test_a_python_call_gives_the_same_numbers(name, tmp_path):
    assert_same_answers(
        name, calls.answers(calls.FITS[name](tmp_path)), frozen()[f"python: {name}"]
    )


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_saved_file_opens_whole(path, tmp_path):
    fit = hdcate.load(path)
    assert_same_answers(path.name, calls.answers(fit), frozen()[f"file: {path.name}"])
    assert f"{fit.n_rows} rows" in fit.summary()
    fit.save(tmp_path / "again.json", rows="rows" in path.name)
    again = hdcate.load(tmp_path / "again.json")
    assert_same_answers(path.name, calls.answers(again), frozen()[f"file: {path.name}"])


@pytest.mark.parametrize("name", format_2.QUESTIONS)
def test_a_file_of_format_2_opens_whole(name):
    fit = hdcate.load(format_2.FOLDER / f"{name}.json")
    np.testing.assert_allclose(format_2.numbers(fit), np.load(format_2.NUMBERS)[name], rtol=1e-6)
    assert "x1" in fit.summary()


def test_the_shell_gives_the_same_numbers():
    assert_unchanged({flags: calls.shell_band(flags) for flags in calls.FLAGS}, frozen()["shell"])


@pytest.mark.r
@pytest.mark.parametrize("start", [freeze.FRESH, freeze.STORED], ids=["fresh", "stored"])
def test_r_gives_the_same_numbers(start, catebands, tmp_path):
    found = freeze.in_r(start, freeze.EVERYTHING, tmp_path, catebands["env"])
    assert_unchanged(found, frozen()["R"])


@pytest.mark.r
def test_a_released_rds_file_needs_no_python(catebands, tmp_path):
    alone = "stopifnot(!'reticulate' %in% loadedNamespaces())"
    found = freeze.in_r(freeze.STORED, "presented(curves)", tmp_path, catebands["env"], alone)
    assert_unchanged(found, {name: frozen()["R"][name] for name in found})
