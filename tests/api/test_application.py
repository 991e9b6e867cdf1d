"""The worked example runs, and what its page says in words is still true."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest
from matplotlib.image import imread

ROOT = Path(__file__).parents[2]
PAGES = ("application", "diagnostics", "plots")


@pytest.mark.slow
def test_the_example_writes_the_figures_and_numbers_of_the_docs(tmp_path, capsys):
    matplotlib.use("agg")
    runpy.run_path(str(ROOT / "examples" / "application.py"))["main"](tmp_path)
    printed = capsys.readouterr().out
    pages = "".join((ROOT / "docs" / f"{n}.md").read_text("utf-8") for n in PAGES)
    for name in {"births.png", *re.findall(r"figures/(\w+\.png)", pages)}:
        assert imread(tmp_path / name)[..., :3].std() > 0.05
    assert "3,754 rows, 681 treated" in printed
    assert "Warnings, jitter 1: The rows labelled 781, 3371" in printed
    rows = re.findall(r"^(\S.*?) +(-\d+) +(\d+) +[\d.]+ +\d+ +(\[.*\])$", printed, re.MULTILINE)
    assert len(rows) == 5
    for _, average, se, constant_fits in rows:
        assert int(average) + 3 * int(se) < 0
        assert constant_fits == "[0.9, 0.95, 0.99]"
