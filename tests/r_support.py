"""A pytest plugin that finds R, and skips the tests marked `r` where there is none.

With HDCATE_REQUIRE_R or CI set, as under `make test`, any skip of such a test is a failure.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def find_rscript():
    """The project's own Rscript, else the one under R_HOME, else the one on PATH, else None."""
    homes = [ROOT / ".r-env", os.environ.get("R_HOME")]
    folders = [os.path.join(home, "bin") for home in homes if home] + os.get_exec_path()
    return shutil.which("Rscript", path=os.pathsep.join(folders))


RSCRIPT = find_rscript()

# Taken before rpy2 starts an R in this process: its variables would mislead a child R.
R_ENVIRONMENT = {**os.environ, "RETICULATE_PYTHON": sys.executable}
R_ENVIRONMENT.pop("R_HOME", None)

needs_rpy2 = pytest.mark.skipif(
    importlib.util.find_spec("rpy2") is None, reason="rpy2 is not installed; `make test` does that"
)


def run_rscript(*arguments, cwd=ROOT, env=None, timeout=300):
    """Run Rscript, with reticulate pointed at this Python, and return what it printed.

    `env` adds to the environment. An R error fails the test with R's output.
    """
    finished = subprocess.run(
        [RSCRIPT, "--vanilla", *map(str, arguments)],
        cwd=cwd,
        env={**R_ENVIRONMENT, **(env or {})},
        timeout=timeout,
        capture_output=True,
        encoding="utf-8",
    )
    if finished.returncode != 0:
        pytest.fail(f"Rscript failed:\n{finished.stdout}\n{finished.stderr}", pytrace=False)
    return finished.stdout


def run_r(code, *arguments, **options):
    """Run R code, which reads `arguments` with `commandArgs(trailingOnly = TRUE)`."""
    return run_rscript("-e", code, *arguments, **options)


def lints_in(paths, **options):
    assert paths
    code = "for (path in commandArgs(TRUE)) for (lint in lintr::lint(path)) print(lint)"
    return run_r(code, *paths, **options)


def r_command(*arguments, **options):
    """Run `R CMD`, and return what it printed."""
    code = """given <- commandArgs(TRUE)
    quit(status = system2(file.path(R.home("bin"), "R"), c("CMD", shQuote(given))))"""
    return run_r(code, *arguments, **options)


def install_catebands(library):
    """Install this tree's package there, and return the environment in which R finds it."""
    r_command("INSTALL", "--no-byte-compile", f"--library={library}", ROOT / "r_bridge")
    return {"R_LIBS": os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))}


@pytest.fixture(scope="session")
def catebands(tmp_path_factory):
    """Options for `run_r` under which `library(catebands)` loads this tree's package."""
    library = tmp_path_factory.mktemp("library")
    return {"cwd": library, "env": install_catebands(library)}


@cache
def r_home():
    return run_r("cat(R.home())")


def pytest_runtest_setup(item):
    if item.get_closest_marker("r"):
        if RSCRIPT is None:
            pytest.skip("R is not installed; `make test` does that")
        os.environ["R_HOME"] = r_home()  # so that rpy2 embeds the same R


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    required = os.environ.get("HDCATE_REQUIRE_R") or os.environ.get("CI")
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if required and skipped and item.get_closest_marker("r"):
        _, _, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"R tests must run here, and this one did not. {reason}"
    return report
