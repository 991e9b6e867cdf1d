"""hdcate replaces only what it wrote, and its files hold what was asked for."""

import io
import shutil

import pandas as pd
import pytest

import hdcate
from tests.cli_support import ROLES, in_process, saved, study
from tests.saved_cases import case


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return case("groups").report(tmp_path_factory.mktemp("report"), ratio=True).parent


@pytest.fixture
def folder(report, tmp_path):
    return shutil.copytree(report, tmp_path / "report")


@pytest.mark.parametrize("name", ["table.tex", "band.csv", "figure.png", "report.html"])
def test_a_file_that_the_user_wrote_or_edited_is_kept(name, folder, tmp_path):
    (folder / name).write_bytes((folder / name).read_bytes() + b"% my own work")
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper" / name).write_text("my own work")
    for place in (folder, tmp_path / "paper"):
        before = held(place)
        with pytest.raises(hdcate.InputError, match=f"{name}'.* would be replaced.*overwrite=True"):
            case("groups").report(place)
        # The data file is absent, so this refusal comes before it is read.
        assert "--overwrite" in in_process("fit absent.csv", ROLES, "--out", place).refusal()
        assert held(place) == before


def test_the_shell_overwrites_when_told_to_and_can_then_run_again(tmp_path):
    command = "fit", saved(study(), tmp_path), "--outcome y --treatment d --out", tmp_path
    (tmp_path / "table.tex").write_text("my own work")
    assert in_process(*command, "--overwrite").status == in_process(*command).status == 0
    assert "tabular" in (tmp_path / "table.tex").read_text()


def test_a_second_report_leaves_nothing_stale(folder):
    (folder / "ratio-band.csv").write_text("my own work")
    case("scores").report(folder)
    assert [path.name for path in folder.glob("ratio-*")] == ["ratio-band.csv"]
    assert "x1" in (folder / "table.tex").read_text()


def test_saved_rows_survive(folder):
    case("groups").save(path := folder / "fit.json", rows=True)
    before = path.read_bytes()
    hdcate.load(path).report(folder)
    for write in (lambda: case("scores").report(folder), lambda: case("groups").save(path)):
        with pytest.raises(hdcate.InputError, match="holds a result with its rows"):
            write()
    assert path.read_bytes() == before


def test_one_file_replaces_only_its_own_kind(tmp_path):
    both = hdcate.compare({"a": case("default"), "b": case("paper")})
    for write in (case("scores").save, both.to_latex):
        (path := tmp_path / "data.csv").write_text("y,d\n1,0\n")
        with pytest.raises(hdcate.InputError, match="overwrite=True"):
            write(path)
        assert path.read_text() == "y,d\n1,0\n"
        write(path, overwrite=True)
        write(path)


def test_the_demo_and_the_simulation_keep_the_users_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hdcate-demo").mkdir()
    for name, command in (
        ("hdcate-demo/births.csv", "demo"),
        ("table-7-figures.csv", "simulate --table 7 --out ."),
    ):
        (tmp_path / name).write_text("my own work")
        assert name in in_process(command).refusal()


def test_nothing_is_written_among_the_files_of_the_data(tmp_path):
    study().to_parquet(tmp_path / "part.parquet")
    assert (
        "folder of the data"
        in in_process("fit", tmp_path, ROLES, "--out", tmp_path / "r").refusal()
    )
    fit = hdcate.estimate(tmp_path, "y", "d")
    for write in (fit.save, fit.report):
        with pytest.raises(hdcate.InputError, match="folder of the data"):
            write(tmp_path / "result")
    fit.save(tmp_path / "_result.json")
    assert hdcate.estimate(tmp_path, "y", "d").overall == fit.overall


@pytest.mark.parametrize(
    ("flags", "heading"),
    [("--sensitivity outcome=0.1", "Sensitivity"), ("--derivative age", "Slope")],
)
def test_the_files_hold_the_result_that_was_asked_for(flags, heading, tmp_path):
    command = "fit", saved(study(), tmp_path), ROLES, flags, "--format csv --out", tmp_path
    printed = in_process(*command).out
    assert (tmp_path / "band.csv").read_text() == printed
    assert (tmp_path / "report.html").read_text().partition("<h2>")[2].startswith(heading)
    first = (tmp_path / "table.tex").read_text().partition("\\midrule")[2].partition("\\\\")[0]
    lower = float(first.split("&")[-2].replace("$-$", "-"))
    assert lower == pytest.approx(pd.read_csv(io.StringIO(printed))["lower"][0], abs=0.01)
