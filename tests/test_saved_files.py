"""What users saved with a release opens whole, and gives the answers that the release gave."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest

import hdcate
from tests.r_support import run_r
from tests.saved_answers import answers

SAVED = Path(__file__).parent / "saved"
FILES = sorted(path.relative_to(SAVED).as_posix() for path in SAVED.glob("*/*.json"))
IN_R = {
    "bec2d74/curves": ("presented(fits)", "computed(fits)"),
    "5a9cb47/fits": ("presented_designs(fits)", "computed_designs(fits)"),
}


@functools.cache
def released():
    cases = {}
    for path in SAVED.rglob("answers.npz"):
        for key, values in np.load(path).items():
            case, _, question = key.partition("|")
            cases.setdefault(case, {})[question] = values
    return cases


def assert_same(found, expected):
    """The tolerance allows for another processor's rounding."""
    assert expected
    assert set(expected) - set(found) == set()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


def smoothed_anew(found, expected, questions, se):
    """A dose now gets a local regression, and an arm the bandwidth of its joint fit."""
    for question in questions:
        assert np.abs(found[question] - expected[question]).max() < se / 2
    return expected | {question: found[question] for question in questions}


@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
@pytest.mark.parametrize("name", FILES)
def test_a_saved_file_opens_whole(name, tmp_path):
    fit, expected = hdcate.load(SAVED / name), released()[name]
    if name == "5a9cb47/dose-rows.json":
        expected = smoothed_anew(answers(fit), expected, ["contrast", "wider"], fit.se.min())
    assert_same(answers(fit), expected)
    noun = "units" if fit.settings.get("estimand") == "did" else "rows"
    assert f"{fit.n_rows:,} {noun}" in fit.summary()
    fit.save(tmp_path / "again.json", rows="rows" in name or "scores" in expected)
    assert_same(answers(hdcate.load(tmp_path / "again.json")), expected)


@pytest.mark.parametrize("name", np.load(SAVED / "format_2/numbers.npz").files)
def test_a_band_is_the_one_from_before_it_was_saved(name):
    band = hdcate.load(SAVED / f"format_2/{name}.json").band(level=0.9)
    expected = np.load(SAVED / "format_2/numbers.npz")[name]
    np.testing.assert_allclose(band[["estimate", "se", "lower", "upper"]], expected, rtol=1e-6)


@pytest.mark.r
@pytest.mark.parametrize("name", IN_R)
def test_an_rds_file_shows_without_python_and_computes_with_it(name, catebands, tmp_path):
    presented, computed = IN_R[name]
    code = f"""given <- commandArgs(TRUE); source(given[1]); fits <- readRDS(given[2])
    shown <- {presented}
    stopifnot(!"reticulate" %in% loadedNamespaces())
    write_numbers(c(shown, {computed}), "numbers.json")"""
    files = SAVED.parent / "saved_answers.R", SAVED / f"{name}.rds"
    run_r(code, *files, cwd=tmp_path, env=catebands["env"])
    found, expected = (
        {key: np.array(texts, dtype=float) for key, texts in json.loads(path.read_text()).items()}
        for path in (tmp_path / "numbers.json", SAVED / f"{name}.answers")
    )
    if "by_x1" in expected:
        # The last nine are the arms' and the dose's, whose smoothing has changed.
        np.testing.assert_allclose(found["by_x1"][:-9], expected["by_x1"][:-9], rtol=1e-6)
        expected = smoothed_anew(found, expected, ["by_x1", "parts"], expected["dose"][6:9].min())
    assert_same(found, expected)
