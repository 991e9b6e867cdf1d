"""The installed command as a process: its start, its files, and the ways in which it can end."""

import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

import hdcate
from tests.cli_support import (
    COMMAND,
    ROLES,
    assert_same_band,
    in_process,
    installed,
    saved,
    study,
    words_of,
)

# With every model given, a run does not wait for the lasso's solver to be imported.
QUICK = f"{ROLES} --propensity p --predictions m0 m1"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")


@pytest.mark.parametrize("words", ["", "--help", "fit --help", "demo --help", "fit --outcom y"])
def test_help_and_usage_errors_import_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "hdcate", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "pandas", "scipy", "matplotlib"}
    if "outcom" in words:
        assert (done.returncode, done.stdout) == (2, "")
    else:
        assert done.returncode == 0
        assert "example" in done.stdout


@pytest.mark.slow
def test_the_demo_and_then_the_example_in_the_help(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    births = hdcate.births()
    # As '*' gives them. The by column then comes last, and another order would round differently.
    controls = births.columns.drop(["bweight", "lbweight", "mbsmoke", "mage"])
    fit = hdcate.estimate(
        births, "bweight", "mbsmoke", "mage", list(controls), bandwidth="adaptive"
    )

    demo = in_process("demo")
    assert (demo.status, demo.err) == (0, "")
    assert str(fit.ate) in demo.out
    assert os.path.join("hdcate-demo", "effect.png") in demo.out
    assert (tmp_path / "hdcate-demo" / "effect.png").read_bytes().startswith(b"\x89PNG")

    shown = installed("--help").out.replace("\\\n", "").splitlines()
    example = next(line for line in shown if "births.csv" in line).removeprefix("  hdcate")
    done = installed(example, "--level 0.9 --format csv")
    assert_same_band(done.band(), fit.band(level=0.9))
    assert "report.html" in done.err
    assert "Those files show the 95%" in done.err
    written = {"report.html", "band.csv", "figure.png", "figure.pdf", "table.tex", "fit.json"}
    assert set(os.listdir("results")) == written
    assert_same_band(pd.read_csv("results/band.csv"), fit.band())
    assert_same_band(hdcate.load("results/fit.json").band(), fit.band())


@pytest.mark.slow
def test_a_terminal_without_utf8_gets_escapes_and_a_program_gets_utf8(tmp_path):
    frame = study().assign(region=["Łódź", "=1+1\x1b[2J"] * 120)
    words = "fit", saved(frame, tmp_path), QUICK.replace("age", "region")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    summary = installed(*words, env=ascii_only)
    assert summary.status == 0
    assert r"\u0141\xf3d\u017a" in summary.out
    assert "\x1b" not in summary.out
    band = installed(*words, "--format csv", env=ascii_only).band()
    assert band["region"].tolist() == ["'=1+1\x1b[2J", "Łódź"]


@posix_only
def test_data_from_a_pipe_and_a_reader_that_has_left():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [COMMAND, *words_of("fit /dev/stdin", QUICK, "--grid 40 41")],
        input=study().to_csv(index=False).encode(),
        stdout=writing,
        stderr=subprocess.PIPE,
    )
    os.close(writing)
    assert done.returncode == 141
    assert [line for line in done.stderr.splitlines() if not line.startswith(b"Warning: ")] == []


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_gives_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([COMMAND, "--help"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "Error: No space left on device.\n")


@pytest.mark.slow
@posix_only
def test_ctrl_c_during_the_fit_ends_quietly_and_keeps_an_earlier_result(tmp_path):
    (tmp_path / "fit.json").write_text("earlier")
    flags = "--controls 'x*' --folds 20 --repeats 100 --progress --overwrite --out"
    with subprocess.Popen(
        [COMMAND, *words_of("fit", saved(study(), tmp_path), ROLES, flags, tmp_path)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A suite that runs in the background would pass on its own deafness to the signal.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.stderr.read(1) not in (b"\r", b""):  # the first progress bar
            pass
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, out) == (130, b"")
    assert err.endswith(b"Interrupted.\n")
    assert b"Traceback" not in err
    assert (tmp_path / "fit.json").read_text() == "earlier"
