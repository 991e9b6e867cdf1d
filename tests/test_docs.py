"""The manual's examples print what it shows, its links lead somewhere, and its names exist."""

import re

import pytest

import hdcate
from hdcate._cli import main
from tests import manual
from tests.manual import PAGES, ROOT, examples

USERS_PAGES = [
    page
    for page in PAGES
    if page.name not in ("CHANGELOG.md", "CONTRIBUTING.md", "architecture.md", *manual.MEASUREMENTS)
]


def pages_with(language):
    return [
        pytest.param(
            page,
            id=str(page.relative_to(ROOT)),
            marks=[pytest.mark.slow] * (page.parent.name == "studies"),
        )
        for page in PAGES
        if examples(page, language)
    ]


def assert_shown(page, language, printed):
    for example, output in zip(examples(page, language), printed, strict=True):
        if example["shown"] is not None:
            assert manual.agree(example["shown"], output), f"Run `make examples`:\n{output}"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_python_examples_print_what_the_page_shows(page):
    assert_shown(page, "python", manual.run_python(page))


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_shell_examples_print_what_the_page_shows(page):
    assert_shown(page, "sh", manual.run_shell(page))


@pytest.mark.r
def test_the_r_examples_print_what_the_pages_show(catebands, tmp_path):
    pages = [page for page in PAGES if examples(page, "r")]
    for page, printed in manual.run_r(pages, catebands["env"]).items():
        assert_shown(page, "r", printed)
    assert b"/FontFile" in (tmp_path / "figure.pdf").read_bytes()
    assert r"\label{tab:smoking}" in (tmp_path / "table.tex").read_text("utf-8")


def test_stale_output_is_noticed():
    shown = "Effect: -1.25 (se 0.5)\n"
    assert manual.agree(shown, "Effect:  -1.26 (se 0.50)\n")
    for other in ("Effect: -1.27 (se 0.5)", "Effect: 1.25 (se 0.5)", "Ratio: -1.25 (se 0.5)", ""):
        assert not manual.agree(shown, other)


@pytest.mark.parametrize("page", USERS_PAGES, ids=lambda page: page.name)
def test_no_block_escapes_the_checks(page):
    text = page.read_text("utf-8")
    run = [one for language in ("python", "r", "sh") for one in examples(page, language)]
    checked = len(run) + sum(example["shown"] is not None for example in run)
    assert text.count("```") == 2 * (checked + text.count("<!-- not run") + text.count("```json"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^(?:#+|:::) (.*)", target.read_text("utf-8"))
            slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            assert anchor in slugs + headings, f"{name}#{anchor}"


def test_the_flags_and_methods_in_the_prose_exist(capsys):
    text = "".join(page.read_text("utf-8") for page in USERS_PAGES)
    flag = r"--[a-z][a-z-]+"
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    assert set(re.findall(flag, text)) <= set(re.findall(flag, capsys.readouterr().out))
    for name, owner in {"fit": hdcate.Fit, "ranked": hdcate.Ranked, "hdcate": hdcate}.items():
        assert set(re.findall(rf"`{name}\.(\w+)", text)) - {"json"} <= set(dir(owner))


def test_the_reference_lists_everything_public():
    listed = re.findall(r"::: hdcate\.(\w+)", (ROOT / "docs/reference.md").read_text("utf-8"))
    assert set(listed) == set(hdcate.__all__) - {"__version__"}
