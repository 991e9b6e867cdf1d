"""Timing and peak memory."""

import os
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import psutil

Work = Callable[[], object]
BUSY = "HDCATE_BENCH_BUSY"  # set for the processes that measure


@dataclass(frozen=True)
class Line:
    work: str
    seconds: float
    yardstick: str
    yardstick_seconds: float
    most: float | None  # the target for the ratio of the two
    memory: str = ""
    memory_holds: bool = True
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.seconds / self.yardstick_seconds

    @property
    def holds(self) -> bool:
        return self.memory_holds and (self.most is None or self.ratio <= self.most)


def seconds(work: Work, repeats: int = 1) -> float:
    """The least of several runs, since noise only ever adds time."""
    times, clock = [], _processor_seconds if BUSY in os.environ else time.perf_counter
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def _processor_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def alternating(first: Work, second: Work, repeats: int) -> tuple[float, float]:
    """Taking turns exposes both to the same noise."""
    pairs = [(seconds(first), seconds(second)) for _ in range(repeats)]
    return min(a for a, _ in pairs), min(b for _, b in pairs)


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def peak_bytes() -> int:
    """Of this process so far. Each benchmark has a process of its own."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.0f} MB"
