"""Progress bars show in a terminal, and nowhere else unless they are asked for."""

import contextlib
import io
import os
import sys

import pytest

from hdcate import _progress
from tests.inputs import fit

pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")


def on_a_terminal(size=(24, 80), **options):
    """What a fit writes to standard error when that is a pseudo-terminal."""
    screen, device = pty.openpty()
    termios.tcsetwinsize(device, size)
    os.set_blocking(screen, False)
    with open(screen, "rb", buffering=0) as reader, open(device, "w") as terminal:
        with contextlib.redirect_stderr(terminal):
            fit(**options)
        os.set_blocking(screen, True)
        print("\0", end="", file=terminal, flush=True)
        text = b""
        while not text.endswith(b"\0"):
            text += reader.read(4096)
    return text[:-1].decode()


@pytest.fixture
def long_work(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)


# Some remote shells and containers report no size.
@pytest.mark.parametrize("size", [(24, 80), (0, 0)])
def test_long_work_shows_bars_in_a_terminal_and_clears_them(long_work, size):
    text = on_a_terminal(size)
    assert "First stage" in text
    assert "Second stage" in text
    assert "\n" not in text
    assert text.endswith(" \r")


def test_short_work_and_progress_false_are_silent(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 3600)
    assert "stage" not in on_a_terminal()
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    assert on_a_terminal(progress=False) == ""


def test_without_a_terminal_bars_show_only_on_request(long_work, capfd):
    fit()
    assert capfd.readouterr() == ("", "")
    fit(progress=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert "First stage" in err


def test_a_closed_or_absent_standard_error_does_no_harm(monkeypatch):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed, object()):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            assert fit().n_rows == 300
