"""A file without rows says nothing about one person."""

import base64
import json
import re
import zlib

import numpy as np
import pandas as pd
import pytest

import hdcate
from tests.cli_support import in_process
from tests.r_support import run_r

N, SECRET = 600, "secret"


def people():
    """Every label that a file may not hold has the word SECRET."""
    rng, row = np.random.default_rng(0), np.arange(N)
    table = pd.DataFrame(rng.normal(size=(N, 2)), columns=["x", "v"])
    table["d"] = rng.integers(2, size=N)
    table["y"] = (table["d"] + table["x"] + rng.normal(size=N)).mask(row == 77, 90)
    table["employer"] = [f"{SECRET}-trader-{k}" if k < 12 else "abcd"[k % 4] for k in row]
    table["town"] = [f"{SECRET}-hamlet" if k == 30 else f"town {k % 3}" for k in row]
    table["family"] = [f"{SECRET}-family-{k // 4}" for k in row]
    table["ward"] = [f"ward {k % 40}" for k in row]
    return table.set_axis([f"{SECRET}-patient-{k}" for k in row])


def panel():
    units = people().assign(unit=people().index)
    long = units.merge(pd.DataFrame({"t": range(12)}), how="cross")
    treated = long["d"] * (long["t"] >= 6)
    noise = np.random.default_rng(0).normal(size=len(long))
    return long.assign(d=treated, y=long["y"] * treated + noise)


def fit(data=None, by="v", controls=("x", "employer"), **options):
    data = people() if data is None else data
    controls = controls if isinstance(controls, str) else list(controls)
    options = {"first_stage": "parametric", "n_boot": 100, "grid": 5} | options
    return hdcate.estimate(data, "y", "d", by, controls, **options)


def revealing(folder):
    """The files that hold a secret, in their text or in a packed array."""

    def unpacked(data):
        arrays = re.findall(rb'"data": "([^"]*)"', data)
        return data + b"".join(zlib.decompress(base64.b64decode(array)) for array in arrays)

    assert list(folder.iterdir())
    return [
        path.name for path in folder.iterdir() if SECRET.encode() in unpacked(path.read_bytes())
    ]


FITS = {
    "levels": fit,
    "clusters": lambda: fit(cluster="family"),
    "formula": lambda: fit(controls="~ x * employer", first_stage="post-lasso"),
    "dictionary": lambda: fit(controls=[hdcate.Dictionary(["x", "employer"])], first_stage="hdm"),
    "level means": lambda: fit(absorb="ward", first_stage="lasso-ridge"),
    "groups": lambda: fit(by="town", grid=None),
    "folds": lambda: fit(people()[:160], folds=[f"{SECRET}-{k // 8}" for k in range(160)]),
    "units": lambda: fit(panel(), estimand=hdcate.DiD("unit", "t"), cluster="unit"),
}


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize("name", FITS)
def test_no_label_reaches_a_file_without_rows(name, tmp_path):
    found, shared = FITS[name](), tmp_path / "shared"
    assert SECRET in str(found) + "".join(
        map(pd.DataFrame.to_csv, found.diagnostics().tables.values())
    )
    found.save(tmp_path / "rows.json", rows=True)
    loaded = hdcate.load(tmp_path / "rows.json")
    assert loaded.warnings == found.warnings

    shared.mkdir()
    found.save(shared / "fit.json")
    loaded.save(shared / "loaded.json")
    hdcate.compare({"a": found, "b": loaded}).to_latex(shared / "both.tex")
    assert revealing(shared) == []
    np.testing.assert_array_equal(hdcate.load(shared / "fit.json").estimate, found.estimate)


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_a_report_counts_what_it_does_not_name(tmp_path):
    found = fit(people().assign(y=lambda t: t["y"] + 20), by=["town", "v"], grid=None)
    text = found.report(tmp_path, ratio=True).read_text()
    assert revealing(tmp_path) == []
    for words in ("1 row carries", "employer (rare levels)", "employer=a", "leaves out 13 terms"):
        assert words in text


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
def test_no_number_gives_the_arm_of_one_person(tmp_path):
    data = people().assign(alone=np.arange(N) == 5, woman=lambda t: t["employer"] != "a")
    data.iloc[12, data.columns.get_loc("woman")] = True  # the only one at her employer
    found = fit(
        data, controls=["alone", hdcate.Dictionary(["employer", "woman"])], grid=[-2.2, 2.2]
    )
    found.save(tmp_path / "fit.json")
    hidden = set(found.diagnostics().balance["term"]) - set(
        hdcate.load(tmp_path / "fit.json").diagnostics().balance["term"]
    )
    assert {term for term in hidden if SECRET not in term} == {"alone", "employer=a*woman"}

    saved = json.loads((tmp_path / "fit.json").read_text())["result"]["derived"]["tables"]
    arms = np.array([
        np.frombuffer(zlib.decompress(base64.b64decode(column["values"]["data"])), "<f8")
        for column in saved["value"]["distribution"]["value"]["0"]["columns"][2:]
    ])  # fmt: skip
    alone = np.isclose(arms.sum(axis=0), 1)
    assert alone.any()
    assert (arms[:, alone] > 0).all()


def test_the_shell_names_a_line_on_the_screen_alone(tmp_path):
    people().to_csv(tmp_path / "data.csv")
    flags = "--outcome y --treatment d --by town --controls x employer --sensitivity rho=1 --out"
    assert (
        "Line 79 of the file" in in_process("fit", tmp_path / "data.csv", flags, tmp_path / "r").out
    )
    assert revealing(tmp_path / "r") == []
    assert not any(b"Line 79" in path.read_bytes() for path in (tmp_path / "r").iterdir())


@pytest.mark.r
def test_r_shares_no_label_either(catebands, tmp_path):
    people().to_csv(tmp_path / "data.csv")
    (tmp_path / "shared").mkdir()
    code = """library(catebands)
    data <- read.csv("data.csv", row.names = 1)
    fit <- suppressWarnings(cate(data, "y", "d", "v", ~ x + employer, first_stage = "parametric"))
    writeLines("mine", "shared/fit.json")
    cat(tryCatch(save_cate(fit, "shared/fit.json"), InputError = conditionMessage), fit$text)
    save_cate(fit, "shared/fit.json", overwrite = TRUE)
    report(fit, "shared")"""
    printed = run_r(code, cwd=tmp_path, env=catebands["env"])
    assert "pass overwrite=TRUE" in printed
    assert SECRET in printed
    assert revealing(tmp_path / "shared") == []
