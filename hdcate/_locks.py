"""Locks on what the whole process shares, such as its warning filters."""

import functools
import os
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property  # noqa: TID251
else:

    class cached_property(functools.cached_property):  # noqa: TID251
        """Without Python 3.11's one lock for all instances, which a forked child may find held."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            super().__init__(compute)
            self.lock = nullcontext()


_LOCKS: dict[tuple[str, int], AbstractContextManager[bool]] = {}


def process_lock(name: Literal["celer", "drawing", "filters"]) -> AbstractContextManager[bool]:
    """A forked child gets its own, since the thread that held the parent's is not there."""
    return _LOCKS.setdefault((name, os.getpid()), threading.RLock())
