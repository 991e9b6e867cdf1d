"""The R package as a package: its checks, its coverage of the engine, and life without Python."""

import inspect
import json
import re
import shutil
import sys
import venv

import pytest

import hdcate
from hdcate._r.bridge import PROTOCOL, answer
from tests.r_support import ROOT, r_command, run_r

PACKAGE = ROOT / "r_bridge"


@pytest.mark.r
@pytest.mark.first
def test_testthat_passes(catebands):
    code = """testthat::test_dir(commandArgs(TRUE), reporter = "check",
      package = "catebands", load_package = "installed")"""
    tests = shutil.copytree(PACKAGE / "tests/testthat", catebands["cwd"] / "tests")
    printed = run_r(code, tests, **catebands)
    assert re.search(r"FAIL 0 \| WARN 0 \| SKIP 0 \| PASS [1-9]", printed), printed


@pytest.mark.r
@pytest.mark.slow
def test_r_cmd_check_passes_with_the_examples_and_testthat(tmp_path):
    r_command("build", PACKAGE, cwd=tmp_path)
    (tarball,) = tmp_path.glob("*.tar.gz")
    # An empty repository keeps the check for circular dependencies off the network.
    (tmp_path / "src/contrib").mkdir(parents=True)
    (tmp_path / "src/contrib/PACKAGES").touch()
    names = ("CRAN", "BioCsoft", "BioCann", "BioCexp")
    repos = ", ".join(f'{name} = "{tmp_path.as_uri()}"' for name in names)
    (tmp_path / "profile").write_text(f"options(repos = c({repos}))\n")
    env = {"R_PROFILE_USER": str(tmp_path / "profile"), "_R_CHECK_TESTS_NLINES_": "0"}
    # The build has already run the vignette.
    printed = r_command(
        "check", "--no-manual", "--no-vignettes", tarball, cwd=tmp_path, env=env, timeout=900
    )
    assert "Status: OK" in printed, printed
    tests = (tmp_path / "catebands.Rcheck/tests/testthat.Rout").read_text(encoding="utf-8")
    assert re.search(r"FAIL 0 \| WARN 0 \| SKIP 0 \| PASS [1-9]", tests), tests
    examples = (tmp_path / "catebands.Rcheck/catebands-Ex.Rout").read_text(encoding="utf-8")
    assert "Average effect" in examples


@pytest.mark.r
def test_the_package_passes_lintr(catebands):
    code = "for (lint in lintr::lint_package(commandArgs(TRUE))) print(lint)"
    assert run_r(code, PACKAGE, **catebands) == ""


def test_the_help_page_has_every_option():
    page = (PACKAGE / "man/cate.Rd").read_text()
    documented = set(re.findall(r"\\item\{(?:\\code\{)?(\w+)\}", page))
    assert set(inspect.signature(hdcate.estimate).parameters) <= documented


def test_both_sides_have_one_version():
    assert f"Version: {hdcate.__version__}\n" in (PACKAGE / "DESCRIPTION").read_text()
    reply = json.loads(answer([json.dumps({"protocol": PROTOCOL + 1}).encode()])[0])
    assert "different releases" in reply["error"]["message"]


@pytest.mark.r
@pytest.mark.slow
def test_an_unbuilt_clone_in_the_working_directory_does_not_hide_the_engine(catebands, tmp_path):
    (tmp_path / "hdcate").mkdir()
    (tmp_path / "hdcate/__init__.py").write_text("raise ImportError('not built')")
    (tmp_path / "pyproject.toml").touch()
    code = "options(warn = 2); cat(nrow(catebands::births()), dir())"
    assert run_r(code, cwd=tmp_path, env=catebands["env"]) == "3754 hdcate pyproject.toml"


@pytest.mark.r
def test_a_missing_engine_gives_the_command_that_installs_it(catebands, tmp_path):
    venv.create(tmp_path, symlinks=sys.platform != "win32")
    env = {**catebands["env"], "RETICULATE_PYTHON": str(tmp_path / "bin/python"), "PYTHONPATH": ""}
    code = """library(catebands)
    cat(has_engine(), tryCatch(births(), EngineMissingError = conditionMessage))"""
    printed = run_r(code, cwd=tmp_path, env=env)
    assert printed.startswith("FALSE The hdcate engine could not be loaded")
    assert 'install_engine("<path or git URL>")' in printed
    assert "Traceback" not in printed


@pytest.mark.r
@pytest.mark.slow
def test_an_unrelated_environment_does_not_hide_the_engine(catebands, tmp_path):
    venv.create(tmp_path / ".venv", symlinks=sys.platform != "win32")
    (tmp_path / "data/R/catebands").mkdir(parents=True)
    (tmp_path / "data/R/catebands/engine").symlink_to(sys.prefix)
    env = {**catebands["env"], "R_USER_DATA_DIR": str(tmp_path / "data")}
    env["VIRTUAL_ENV"] = str(tmp_path / ".venv")
    code = """Sys.unsetenv("RETICULATE_PYTHON")
    cat(nrow(catebands::births()), dir.exists(".venv"))"""
    assert run_r(code, cwd=tmp_path, env=env) == "3754 TRUE"
