"""The thread budget, and calls from the user's own threads."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import hdcate
from hdcate import _threads
from hdcate._errors import own_filters, unwarned, warn
from tests.saved_cases import case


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
