"""Progress bars on standard error, for work that lasts."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from hdcate._options import flag

_DELAY_SECONDS = 1.0
_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(wanted: bool | None) -> Iterator[None]:
    """Choose the progress bars to show: all (True), none, or long work in a terminal (None)."""
    token = _wanted.set(None if wanted is None else flag("progress", wanted))
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def progress_bar(task: str, total: int | None, unit: str) -> Iterator[Callable[[], object]]:
    """A progress bar, as the function to call after each step."""
    wanted = _wanted.get()
    in_terminal, has_no_size = (False, False) if wanted is False else _terminal()
    if sys.stderr is None or not (in_terminal if wanted is None else wanted):
        yield lambda: None
        return
    from tqdm import tqdm

    delay = 0 if wanted else _DELAY_SECONDS
    # tqdm draws nothing on a terminal that reports no size, as some containers do.
    columns, rows = (79, 24) if has_no_size else (None, None)
    with tqdm(
        desc=task, total=total, unit=f" {unit}", delay=delay, leave=False, ncols=columns, nrows=rows
    ) as bar:
        yield bar.update


def _terminal() -> tuple[bool, bool]:
    """Whether standard error is one, and whether it reports no size."""
    is_terminal = False
    # It may be closed, or replaced by a logger.
    with suppress(AttributeError, OSError, ValueError):
        is_terminal = sys.stderr.isatty()
        return is_terminal, 0 in os.get_terminal_size(sys.stderr.fileno())
    return is_terminal, False
