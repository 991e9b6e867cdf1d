"""The thread budget follows the user's limit, even where no library reports it."""

import os

import pytest
from threadpoolctl import ThreadpoolController

from hdcate import _threads


@pytest.mark.parametrize(("setting", "budget"), [("1", 1), ("3,1", 3), ("", 8), ("0", 8), ("x", 8)])
def test_omp_num_threads_counts_without_openmp_as_on_macos(setting, budget, monkeypatch):
    monkeypatch.setattr(_threads, "_pools", lambda: ThreadpoolController().select(user_api=[]))
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    with _threads.managed_threads():
        assert _threads.thread_count() == budget
