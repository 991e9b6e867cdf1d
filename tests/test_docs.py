"""The manual's examples run, its links lead somewhere, and it lists the public surface."""

import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import hdcate
from tests.r_support import run_rscript

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("[CR]*.md"), *sorted((ROOT / "docs").glob("*.md"))]
# Their examples read a user's own files, or need R. Other tests run those calls.
NOT_RUN = ("files.md", "r.md")


def examples(page, language="python"):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S))


def run(code):
    matplotlib.use("agg")
    exec(code, names := {})
    pyplot.close("all")
    return names


def assert_shown(page, printed):
    """Another processor may round the last digit otherwise."""
    number = r"-?\d[\d.]*"
    shown = examples(page, "text").splitlines()
    texts = ["\n".join(lines) for lines in (printed.splitlines()[: len(shown)], shown)]
    words, numbers = zip(
        *((re.findall(r"[A-Za-z]+", t), [*map(float, re.findall(number, t))]) for t in texts),
        strict=True,
    )
    assert words[0] == words[1]
    assert all(abs(a - b) <= (1 if b % 1 == 0 else 0.011) for a, b in zip(*numbers, strict=True))


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name == "tutorial.md"))
        for page in PAGES
        if examples(page) and page.name not in NOT_RUN
    ],
)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert "hdcate" in run(examples(page))
    if examples(page, "text"):
        assert_shown(page, capsys.readouterr().out)


@pytest.mark.r
def test_r_makes_the_same_table_from_the_stata_file(catebands, tmp_path, monkeypatch):
    page = ROOT / "docs/publication.md"
    monkeypatch.chdir(tmp_path)
    run(examples(page).partition("import hdcate\n\ndata")[0])
    (tmp_path / "paper.R").write_text(examples(page, "r"), "utf-8")
    assert_shown(page, run_rscript("paper.R", cwd=tmp_path, env=catebands["env"]))
    assert b"/FontFile" in (tmp_path / "figure.pdf").read_bytes()
    assert r"\label{tab:smoking}" in (tmp_path / "table.tex").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^(?:#+|:::) (.*)", target.read_text("utf-8"))
            slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            assert anchor in slugs + headings, f"{name}#{anchor}"


def test_the_reference_lists_everything_public():
    listed = re.findall(r"::: hdcate\.(\w+)", (ROOT / "docs/reference.md").read_text("utf-8"))
    assert set(listed) == set(hdcate.__all__) - {"__version__"}
    overview = re.findall(r"\w+", (ROOT / "docs/api.md").read_text("utf-8"))
    assert {name for name in dir(hdcate.Fit) if name[0] != "_"} <= set(overview)
