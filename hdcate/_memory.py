"""Less work for the memory managers."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RECYCLED_BYTES = 16 * 1024**2


def recycle_memory() -> None:
    """Keep a small fit's arrays from being paged in anew, which would take a fifth of its time.

    glibc hands freed memory back to the system until it has seen a larger block freed (see
    M_MMAP_THRESHOLD in mallopt(3)). This block is never touched, so it takes no memory.
    """
    import numpy as np  # not at the top, since `hdcate --help` imports this file

    np.empty(_RECYCLED_BYTES, np.uint8)


@contextmanager
def uncollected() -> Iterator[None]:
    """A pause in the search for cycles, where many objects are made and nearly all stay in use."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
