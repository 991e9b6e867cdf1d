"""The manual's examples run, its links lead somewhere, and it lists the public surface."""

import inspect
import re
from pathlib import Path

import matplotlib
import pytest

import hdcate

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    exec("\n".join(blocks), {})
    matplotlib.pyplot.close("all")
    assert "Average effect: -2" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_everything_public():
    public = {*hdcate.__all__, *dir(hdcate.Fit), *inspect.signature(hdcate.estimate).parameters}
    listed = set(
        re.findall(
            r"\w+", " ".join(re.findall(r"`[^`]+`", (ROOT / "docs/api.md").read_text("utf-8")))
        )
    )
    assert {name for name in public if not name.startswith("_")} - listed == set()
