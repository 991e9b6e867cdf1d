"""The thread budget, and calls from the user's own threads."""

import multiprocessing
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import hdcate
from hdcate import _threads
from hdcate._errors import own_filters, unwarned, warn
from hdcate._locks import process_lock
from hdcate._second_stage.bandwidths import rule
from tests.saved_cases import case, estimate


@pytest.mark.parametrize(("setting", "budget"), [("1", 1), ("3,1", 3), ("", 8), ("0", 8), ("x", 8)])
def test_omp_num_threads_counts_without_openmp_as_on_macos(setting, budget, monkeypatch):
    monkeypatch.setattr(_threads, "_pools", lambda: ThreadpoolController().select(user_api=[]))
    monkeypatch.setattr(_threads, "_cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    with _threads.managed_threads():
        assert _threads.thread_count() == budget


def test_any_thread_can_take_and_restore_the_limit_of_blas():
    def limits():
        return {pool["num_threads"] for pool in _threads._pools().select(user_api="blas").info()}

    scope = _threads.managed_threads()
    with ThreadPoolExecutor(1) as other:
        usual = threadpool_limits(2, "blas")
        with threadpool_limits(2, "blas"):  # so that this thread no longer owns the limit
            pass
        try:
            other.submit(scope.__enter__).result()
            held = limits()
            scope.__exit__(None, None, None)
            assert (held, limits()) == ({1}, {2})
        finally:
            with usual:
                pass


def test_silence_in_one_thread_leaves_the_others_warnings():
    recording = warnings.catch_warnings(record=True, action="always")
    with unwarned(), ThreadPoolExecutor(1) as other, recording as caught:
        warn(hdcate.HdcateWarning("here"))
        other.submit(warn, hdcate.HdcateWarning("there")).result()
    assert [str(warning.message) for warning in caught] == ["there"]


def test_filters_that_two_threads_set_are_both_undone():
    before, entered, left = list(warnings.filters), threading.Event(), threading.Event()

    def overlapping():
        with own_filters(action="ignore", category=BytesWarning):
            entered.set()
            left.wait()

    with ThreadPoolExecutor(1) as other:
        with own_filters(action="ignore", category=UnicodeWarning):
            other.submit(overlapping)
            entered.wait(0.1)
        left.set()
    assert warnings.filters == before


def test_reports_in_threads_are_the_same_and_leave_no_trace(tmp_path):
    def state():
        return list(warnings.filters), dict(matplotlib.rcParams.copy())

    def files(folder):
        page = case("scores").report(tmp_path / folder)
        return {path.name: path.read_bytes() for path in page.parent.iterdir()}

    alone, before = files("alone"), state()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(files, "abc")) == [alone] * 3
    assert state() == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_child_forked_while_another_thread_holds_the_locks_can_fit_and_report(tmp_path):
    def work():
        estimate(first_stage="lasso-ridge").report(tmp_path)

    def holding():
        with process_lock("celer"), own_filters(), process_lock("drawing"):
            entered.set()
            forked.wait()

    work()  # so that the child inherits idle workers, too
    entered, forked = threading.Event(), threading.Event()
    child = multiprocessing.get_context("fork").Process(target=work)
    with ThreadPoolExecutor(1) as other:
        other.submit(holding)
        entered.wait()
        child.start()
        forked.set()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_fits_in_threads_choose_their_bandwidths_at_the_same_time(monkeypatch):
    """A lock that made them take turns would also hang a child that was forked meanwhile."""
    both, select = threading.Barrier(2), rule.select

    def together(*given):
        both.wait(10)
        return select(*given)

    alone = estimate(first_stage="lasso-ridge").bandwidth
    monkeypatch.setattr(rule, "select", together)
    with ThreadPoolExecutor(2) as pool:
        fits = [pool.submit(estimate, first_stage="lasso-ridge") for _ in range(2)]
    assert [fit.result().bandwidth for fit in fits] == [alone] * 2


def test_workers_are_kept_for_the_next_call_unless_a_task_fails(monkeypatch):
    monkeypatch.setattr(_threads, "_allowed", lambda: 2)
    both = threading.Barrier(2)

    def worker(fails):
        both.wait(10)
        assert _threads.thread_count() == 1
        return 1 / 0 if fails else threading.current_thread()

    with _threads.managed_threads():
        first, second = (set(_threads.in_threads(worker, [False] * 2)) for _ in range(2))
        assert first == second
        with pytest.raises(ZeroDivisionError):
            list(_threads.in_threads(worker, [True, False]))
        assert not any(thread.is_alive() for thread in first)
        assert len(set(_threads.in_threads(worker, [False] * 2)) - first) == 2
