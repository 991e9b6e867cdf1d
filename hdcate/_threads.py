"""The thread budget. The package runs its own threads, and keeps BLAS to one inside each."""

import functools
import os
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from importlib import import_module
from typing import Any, ClassVar, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Answer = TypeVar("Answer")
# It takes a task, and gives the function that waits for its answer.
Later = Callable[[Callable[[], Any]], Callable[[], Any]]

# Below this many elementary steps, waking a thread costs more than it saves.
_WORTH_A_THREAD = 1_000_000
_alone: ContextVar[bool] = ContextVar("alone", default=False)


class _State:
    lock = threading.Lock()
    depth = 0
    budget = 1
    limiter: Any = None
    forked = False
    idle: ClassVar[dict[int, list[ThreadPoolExecutor]]] = defaultdict(list)  # by their sizes


def _after_fork() -> None:
    # GNU OpenMP hangs if a forked child starts a team, and the parent is sharing out the cores.
    _State.lock, _State.forked = threading.Lock(), True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@functools.cache
def _pools() -> ThreadpoolController:
    import_module("hdcate._kernels")  # loads the BLAS and OpenMP libraries to control

    return ThreadpoolController()


@functools.cache
def _cores() -> int:
    return os.cpu_count() or 1


def _allowed() -> int:
    pools = _pools().lib_controllers
    limits = [pool.num_threads for pool in pools if pool.num_threads]
    if not any(pool.user_api == "openmp" for pool in pools):
        # Apple's Accelerate reports no limit, and Apple's compiler has no OpenMP to read this one.
        for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
            count = os.environ.get(name, "").partition(",")[0].strip()
            limits += [int(count)] if count.isdecimal() and int(count) else []
    return min([*limits, _cores()])


@contextmanager
def managed_threads() -> Iterator[None]:
    """Take over the threads that the user's limits allow, until the outermost use ends."""
    with _State.lock:
        if _State.depth == 0:
            _State.budget = _allowed()
            _State.limiter = _pools().limit(limits=1, user_api="blas")
            # Since threadpoolctl 3.8, no other thread may set a limit until a `with` has ended.
            with _pools().limit(limits=1, user_api="blas"):
                pass
        _State.depth += 1
    try:
        yield
    finally:
        with _State.lock:
            _State.depth -= 1
            if _State.depth == 0:
                with _State.limiter:  # it restores the limits
                    pass


@contextmanager
def one_thread() -> Iterator[None]:
    """For a task that another scheduler runs beside others: no threads of ours, nor of BLAS."""
    token = _alone.set(True)
    try:
        with managed_threads():
            yield
    finally:
        _alone.reset(token)


def thread_count(steps: float = float("inf")) -> int:
    """How many threads to give work of this size."""
    if _State.forked or _alone.get() or _State.depth == 0 or steps < _WORTH_A_THREAD:
        return 1
    return _State.budget


def when_asked(task: Callable[[], Answer]) -> Callable[[], Answer]:
    return functools.cache(task)


@contextmanager
def _workers(count: int) -> Iterator[ThreadPoolExecutor]:
    """For this caller alone. They are kept for the next, since starting one takes half a ms."""
    idle = _State.idle[count]
    try:
        pool = idle.pop()
    except IndexError:
        # The workers fill the budget, so none starts threads of its own.
        pool = ThreadPoolExecutor(count, "hdcate", _alone.set, (True,))
    try:
        yield pool
    except BaseException:
        pool.shutdown(cancel_futures=True)
        raise
    idle.append(pool)


@contextmanager
def second_thread(wanted: bool = True) -> Iterator[Later]:
    """A queue of tasks that run beside the caller, if a second thread is allowed."""
    if not wanted or thread_count() == 1:
        yield when_asked
        return
    context = copy_context()
    context.run(_alone.set, True)
    with _workers(1) as pool:
        yield lambda task: pool.submit(context.run, task).result


def in_threads(task: Callable[[Item], Answer], items: Sequence[Item]) -> Iterator[Answer]:
    """Results in order. Few are in flight, which bounds memory and the wait after Ctrl-C."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        yield from map(task, items)
        return
    pending: deque[Future[Answer]] = deque()
    with _workers(threads) as pool:
        for item in items:
            pending.append(pool.submit(task, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
