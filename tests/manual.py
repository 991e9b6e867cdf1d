"""Run the manual's examples. `python -m tests.manual [PAGE ...]` refreshes what the pages show.

A page's blocks of one language run in order, in an empty folder. A `text` block that directly
follows one holds all that it prints, and an image that follows a Python block is its last figure.
A block after a comment that starts `<!-- not run` is left out.
"""

import contextlib
import io
import os
import re
import shlex
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
from distributed import Client
from matplotlib import pyplot

import hdcate
from tests.cli_support import in_process
from tests.dask_support import local_cluster
from tests.r_support import ROOT, install_catebands, run_rscript

PAGES = [
    *ROOT.glob("[CR]*.md"),
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("studies/*.md")),
]
# Their commands take minutes or hours.
MEASUREMENTS = ("evidence.md", "benchmarks.md", "tables.md", "further.md")
# Any other warning from an example is a fault.
EXPECTED_WARNINGS = {
    "application.md": hdcate.FirstStageWarning,
    "instruments.md": hdcate.ThinDataWarning,
    "panels.md": hdcate.ThinDataWarning,
}
_EXAMPLE = re.compile(
    r"(?P<skipped><!-- not run.*\n)?```(?P<language>python|r|sh)\n(?P<code>(?s:.*?))```\n"
    r"(?:\n```text\n(?P<shown>(?s:.*?))```\n)?"
    r"(?:\n!\[.*\]\((?P<figure>.*)\)\n)?"
)
_NEXT_BLOCK = "<next block>\n"


def examples(page, language):
    found = _EXAMPLE.finditer("" if page.name in MEASUREMENTS else page.read_text("utf-8"))
    return [one for one in found if one["language"] == language and not one["skipped"]]


@contextlib.contextmanager
def dask_client():
    """On this machine alone, and in threads, which start sooner than processes."""
    with local_cluster(n_workers=1, processes=False) as cluster, Client(cluster):
        yield


def run_python(page, draw=False):
    """What each block prints. With `draw`, the page's figures are replaced."""
    matplotlib.use("agg")
    names, printed = {}, []
    for example in examples(page, "python"):
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as out:
            warnings.simplefilter("error", hdcate.HdcateWarning)
            if page.name in EXPECTED_WARNINGS:
                warnings.simplefilter("ignore", EXPECTED_WARNINGS[page.name])
            with dask_client() if "dask" in example["code"] else contextlib.nullcontext():
                exec(example["code"], names)
        printed.append(out.getvalue())
        if example["figure"]:
            assert pyplot.get_fignums(), f"Nothing draws {example['figure']}."
            if draw:
                figure = pyplot.gcf()
                dpi = min(110, 1000 / figure.get_figwidth())
                figure.savefig(page.parent / example["figure"], dpi=dpi)
        pyplot.close("all")
    return printed


def run_shell(page):
    """What each block prints. `make` would install software, so only the demo's own step runs."""
    targets = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"))
    printed = []
    for example in examples(page, "sh"):
        printed.append("")
        for line in example["code"].replace("\\\n", "").splitlines():
            program, *words = shlex.split(line, comments=True)
            if program == "make":
                assert set(words) <= set(targets), line
                if words != ["demo"]:
                    continue
            else:
                assert Path(program).name == "hdcate", line
            done = in_process(words)
            assert done.status == 0, done.err
            assert "Warning" not in done.err, done.err
            printed[-1] += done.out
    return printed


def run_r(pages, env):
    """What each block of each page prints. They share one R, which is slow to start."""
    blocks = [example["code"] for page in pages for example in examples(page, "r")]
    script = "options(warn = 2)\n" + f"cat({_NEXT_BLOCK!r})\n".join(blocks)
    Path("examples.R").write_text(script, "utf-8")
    printed = iter(run_rscript("examples.R", cwd=Path.cwd(), env=env).split(_NEXT_BLOCK))
    return {page: [next(printed) for _ in examples(page, "r")] for page in pages}


def agree(shown, printed):
    """Whether they differ at most by 1 in last digits, which another processor may round."""
    ours, theirs = (re.split(r"(-?\d+(?:\.\d+)?)", text) for text in (shown, printed))
    if [text.split() for text in ours[::2]] != [text.split() for text in theirs[::2]]:
        return False
    return all(
        abs(float(a) - float(b)) < 1.5 * 0.1 ** max(len(n.partition(".")[2]) for n in (a, b))
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def show(page, language, printed):
    before = text = page.read_text("utf-8")
    for example, output in reversed(list(zip(examples(page, language), printed, strict=True))):
        if example["shown"] is not None:
            lines = "".join(f"{line.rstrip()}\n" for line in output.splitlines())
            text = text[: example.start("shown")] + lines + text[example.end("shown") :]
    if text != before:
        page.write_text(text, "utf-8")
        print(f"{page.relative_to(ROOT)} has new output. Check that its prose still fits.")


def refresh(pages):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in pages:
            os.chdir(tempfile.mkdtemp(dir=folder))
            show(page, "python", run_python(page, draw=True))
            show(page, "sh", run_shell(page))
        if in_r := [page for page in pages if examples(page, "r")]:
            env = install_catebands(Path(tempfile.mkdtemp(dir=folder)))
            for page, printed in run_r(in_r, env).items():
                show(page, "r", printed)


if __name__ == "__main__":
    refresh([Path(name).resolve() for name in sys.argv[1:]] or PAGES)
