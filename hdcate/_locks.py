"""Locks on what the whole process shares, such as its warning filters."""

import os
import threading
from contextlib import AbstractContextManager
from typing import Literal

_LOCKS: dict[tuple[str, int], AbstractContextManager[bool]] = {}


def process_lock(name: Literal["celer", "drawing", "filters"]) -> AbstractContextManager[bool]:
    """A forked child gets its own, since the thread that held the parent's is not there."""
    return _LOCKS.setdefault((name, os.getpid()), threading.RLock())
