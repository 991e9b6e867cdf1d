"""Every public function and class has an example in its docstring, and the example runs."""

import doctest

import pytest

import hdcate
from tests.r_support import needs_rpy2

NAMES = sorted(set(hdcate.__all__) - {"__version__", "compare_with_r"})


@pytest.mark.filterwarnings("ignore::hdcate.HdcateWarning")
@pytest.mark.parametrize(
    "name", [*NAMES, pytest.param("compare_with_r", marks=[pytest.mark.r, needs_rpy2])]
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(hdcate, name).__doc__, {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example)
    assert attempted > 1
    assert not failed
