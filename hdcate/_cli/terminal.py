"""Standard output for results, and standard error for everything else."""

import errno
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

# A terminal would obey these if a name or label held them.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(text: str) -> None:
    """Print a result for people. What the terminal cannot show is escaped."""
    _write(sys.stdout, _printable(text, sys.stdout) + "\n")


def export(text: str) -> None:
    """Print a result for programs, which get UTF-8 whatever the locale."""
    if is_terminal(sys.stdout):
        show(text.removesuffix("\n"))
    else:
        _write(sys.stdout, text, encoding="utf-8")


def tell(text: str) -> None:
    """Print a remark. If nobody listens, the work goes on."""
    with suppress(OSError):
        _write(sys.stderr, _printable(text, sys.stderr) + "\n")


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


@contextmanager
def plain_warnings(worded: Callable[[Warning], str]) -> Iterator[None]:
    """Show a warning without the line of Python that raised it."""

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        tell(f"Warning: {worded(message) if isinstance(message, Warning) else message}")

    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        yield


def _printable(text: str, stream: TextIO | None) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = _CONTROLS.sub(lambda match: f"\\x{ord(match[0]):02x}", text)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _write(stream: TextIO | None, text: str, encoding: str | None = None) -> None:
    if stream is None:
        raise OSError(errno.EBADF, "Standard output is closed")
    try:
        if encoding and hasattr(stream, "buffer"):
            stream.flush()
            stream.buffer.write(text.encode(encoding))
        else:
            stream.write(text)
        stream.flush()
    except OSError:
        # Python would try what is left in the buffer again as it exits, and complain.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
