"""R and Python reach each other in the test set-up, and R's absence is handled as promised."""

import os
import subprocess
import sys

import pytest

from hdcate._r.session import _started_r
from tests.r_support import R_ENVIRONMENT, ROOT, lints_in, needs_rpy2, r_home, run_r


@pytest.mark.r
def test_reticulate_runs_this_python_with_scipy():
    printed = run_r("""reticulate::py_run_string(paste(sep = ";",
      "import sys, scipy.linalg", "prefix = sys.prefix",
      "determinant = float(scipy.linalg.det([[2, 1], [1, 3]]))"
    ))
    cat(reticulate::py$determinant, reticulate::py$prefix)""")
    determinant, prefix = printed.split(maxsplit=1)
    assert float(determinant) == pytest.approx(5)
    assert os.path.samefile(prefix, sys.prefix)


@pytest.mark.r
@needs_rpy2
def test_rpy2_embeds_the_r_that_rscript_runs_and_leaves_workers_their_libraries():
    rinterface = _started_r()
    assert os.environ.get("LD_LIBRARY_PATH") == R_ENVIRONMENT.get("LD_LIBRARY_PATH")
    assert rinterface.evalr("R.version.string")[0] == run_r("cat(R.version.string)")
    assert os.path.samefile(rinterface.evalr("R.home()")[0], r_home())


@pytest.mark.r
@pytest.mark.parametrize("folder", ["hdcate/_r", "tests/r"])
def test_the_r_code_passes_lintr(folder):
    assert lints_in(list((ROOT / folder).glob("*.R"))) == ""


@pytest.mark.parametrize(
    ("variables", "outcome"),
    [({}, "1 skipped"), ({"HDCATE_REQUIRE_R": "1"}, "1 error"), ({"CI": "true"}, "1 error")],
)
def test_absent_r_is_a_skip_unless_it_is_required(variables, outcome, tmp_path):
    (tmp_path / "conftest.py").write_text(
        "from tests import r_support\n"
        "r_support.RSCRIPT = None\n"
        "pytest_plugins = ['tests.r_support']\n"
    )
    (tmp_path / "test_it.py").write_text("import pytest\n@pytest.mark.r\ndef test_it(): pass\n")
    plain = {"PYTHONPATH": str(ROOT), "HDCATE_REQUIRE_R": "", "CI": ""}
    finished = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"],
        cwd=tmp_path,
        env={**os.environ, **plain, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **variables},
        capture_output=True,
        text=True,
    )
    assert outcome in finished.stdout
    assert (finished.returncode == 0) == (not variables)
