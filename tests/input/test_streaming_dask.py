"""A Dask DataFrame, on worker processes, gives what the same table gives in memory."""

import os
import signal
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import threadpoolctl

import hdcate
from hdcate import _threads
from hdcate._first_stage.nonlinear import subsample
from hdcate._input.streaming import dask_store, dask_tasks
from tests import streaming_cases as cases
from tests.designs import confounded, covers
from tests.streaming_cases import assert_same, assert_same_band, fit

TABLE = cases.mixed_table()


def cut(table, *edges):
    parts = [table[a:b] for a, b in zip((0, *edges), (*edges, len(table)), strict=True)]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=table[:0])


def assert_emptied(client):
    deadline = time.monotonic() + 30
    while (held := client.who_has()) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not held


def test_without_a_client_it_is_refused():
    with pytest.raises(hdcate.InputError, match=r"dask\.distributed\.Client\(\)"):
        fit(dd.from_pandas(TABLE, npartitions=2))


def test_a_task_takes_one_thread_whatever_the_process_allows():
    def threads(shard):
        blas = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        # Another test may have loaded R's own BLAS, which the engine never calls.
        ours = [pool["num_threads"] for pool in blas if "scipy" in pool["filepath"]]
        assert ours
        return {_threads.thread_count(), *ours}

    with threadpoolctl.threadpool_limits(2):
        assert dask_tasks.run_pass(dask_tasks.HeldShard(None, 0), threads) == {1}


@pytest.mark.slow
def test_flexible_models_learn_from_a_sample_and_predict_on_the_workers(client, monkeypatch):
    monkeypatch.setattr(subsample, "_MOST_ROWS", 800)
    steps = np.floor(TABLE[cases.NUMBERS].abs()).sum(axis=1)
    table = TABLE.assign(y=TABLE["y"] + 5 * steps)
    streamed, in_memory = fit(cut(table, 500)), fit(table)
    assert (
        streamed.diagnostics().candidates.query("candidate == 'Gaussian process'")["weight"].max()
        > 0.1
    )
    np.testing.assert_allclose(streamed.scores, in_memory.scores, rtol=0, atol=1e-4)


@pytest.fixture
def before_pass(monkeypatch):
    """Run an action just before the pass with a given number."""

    def schedule(number, action):
        total, passes = dask_store._DaskBlocks.total, []

        def interrupted(blocks, *arguments):
            passes.append(None)
            if len(passes) == number:
                action(blocks)
            return total(blocks, *arguments)

        monkeypatch.setattr(dask_store._DaskBlocks, "total", interrupted)
        return passes

    return schedule


# A pass on a cluster is slow beside so small a table, so each fit tries several options at once.
@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@pytest.mark.parametrize(
    "names",
    [
        "weights, indicator",
        "dictionary, post-lasso, given folds",
        "drop, hdm, by date",
        "per_group, parametric, repeats",
        "groups, group-lasso, given weights",
        "cv-lasso, known propensity",
    ],
)
def test_options_equal_the_fit_in_memory(client, names):
    options = {key: v for name in names.split(", ") for key, v in cases.OPTIONS[name].items()}
    assert_same(fit(cut(TABLE, 0, 500, 500), **options), fit(TABLE, **options))


def test_a_filtered_frame_with_unknown_categories(client):
    frame = dd.from_pandas(TABLE, npartitions=3).astype({"region": "category"})
    table = TABLE.astype({"region": "category"})
    assert not frame["region"].cat.known
    frame, table = (data[data["w"] > 0.2] for data in (frame, table))
    streamed, in_memory = (fit(data, by="region", grid=None) for data in (frame, table))
    assert_same(streamed, in_memory)
    assert_same_band(streamed.resmooth(by="x2"), in_memory.resmooth(by="x2"))


def test_a_comparator_on_a_frame_read_from_parquet(client, tmp_path):
    TABLE.assign(unused=[[1, 2]] * len(TABLE)).to_parquet(tmp_path / "t.parquet")
    streamed, in_memory = (
        hdcate.lee_okui_whang(data, "y", "d", "x1", cases.NUMBERS)
        for data in (dd.read_parquet(tmp_path / "t.parquet"), TABLE)
    )
    assert_same_band(streamed, in_memory)


def test_large_sums_are_added_on_the_workers_and_labels_are_sent_once(client, monkeypatch):
    monkeypatch.setattr(dask_store, "MOST_FETCHED_BYTES", 10_000)
    fetched, packed = [], []
    gathered, pack = dask_store._gathered, dask_tasks.PackedLabels.of

    def recording_gather(futures):
        results = gathered(futures)
        if isinstance(results[0], list):
            fetched.append((len(results), sum(total.nbytes for total in results[0])))
        return results

    def recording_pack(labels):
        packed.append(len(labels))
        return pack(labels)

    monkeypatch.setattr(dask_store, "_gathered", recording_gather)
    monkeypatch.setattr(dask_tasks.PackedLabels, "of", recording_pack)
    assert_same(
        *(fit(data, first_stage="parametric") for data in (cut(TABLE, 1, 2, 500, 700), TABLE))
    )
    assert max(size for _, size in fetched) > 10_000
    assert all(count == 1 or count * size <= 10_000 for count, size in fetched)
    assert len(fetched) == 5  # the Gram matrices, three of Newton's steps, and the balance
    # Once for all the passes of the first stage, and once with the weights of the balance table.
    # The look for the outcome among the controls takes 24 rows.
    assert sum(packed) == 2 * len(TABLE) + 24


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_a_finished_fit_leaves_nothing_on_the_workers(client):
    result = fit(cut(TABLE, 500), propensity=0.5, first_stage="parametric")
    assert_emptied(client)
    assert len(result.scores) == len(TABLE)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x2": lambda t: t["x2"].where(t.index != 900, np.inf)}, "'x2' has 1 infinite value"),
        ({"x2": lambda t: t["x2"] * 1j}, "complex numbers"),
    ],
)
def test_a_refusal_on_a_worker_arrives_as_it_is(client, change, words):
    with pytest.raises(hdcate.InputError, match=words):
        fit(cut(TABLE.assign(**change), 500))


def test_other_refusals(client):
    frame = cut(TABLE, 500)
    cases.assert_refuses_what_needs_memory(frame)
    with pytest.raises(hdcate.InputError, match="pass that column's name"):
        fit(frame, weights=frame["w"])
    with pytest.raises(hdcate.InputError, match="0 usable rows"):
        fit(frame[frame["w"] < 0])


def test_rows_that_come_back_in_another_order_are_refused(client, tmp_path):
    TABLE.to_pickle(tmp_path / "rows")
    store = dask_store.DaskStore(dd.from_map(pd.read_pickle, [tmp_path / "rows"], meta=TABLE[:0]))
    store.release()
    assert_emptied(client)
    TABLE[::-1].to_pickle(tmp_path / "rows")
    for name in ("x2", "region", "grade"):
        with pytest.raises(hdcate.InputError, match="another order"):
            store.column(name)


def test_a_worker_killed_during_the_fit_changes_nothing(client, before_pass):
    killed = []

    def kill_a_worker_that_holds_rows(blocks):
        (address, *_), *_ = client.who_has(blocks._shards).values()
        killed.append(client.run(os.getpid, workers=[address])[address])
        os.kill(killed[0], signal.SIGKILL)

    passes = before_pass(4, kill_a_worker_that_holds_rows)
    assert_same(fit(cut(TABLE, 300, 900)), fit(TABLE))
    assert len(passes) > 4
    client.wait_for_workers(2)
    assert killed[0] not in client.run(os.getpid).values()


def _dying_once(part, marker):
    """One worker dies during the second pass."""
    with open(marker, "a+") as file:
        file.write("x")
        if file.tell() == 5:
            file.flush()
            os.kill(os.getpid(), signal.SIGKILL)
    return part


@pytest.mark.slow
def test_without_kept_rows_a_killed_worker_changes_nothing(client, tmp_path):
    data = confounded(0, 3000, 3)
    frame = cut(data, 1000, 2000)
    dying = frame.map_partitions(_dying_once, str(tmp_path / "count"), meta=data[:0])
    before = set(client.run(os.getpid).values())
    found, expected = (
        hdcate.estimate(one, "y", "d", "x1", ["x2", "x3"], keep_rows=False, grid=5)
        for one in (dying, frame)
    )
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before
    assert found.band().equals(expected.band())
    assert covers(found.band(), 1 + found.grid["x1"])


@pytest.mark.slow
def test_without_kept_rows_the_order_within_a_partition_changes_nothing(client):
    options = {"keep_rows": False, "grid": 5}
    shuffled = cut(TABLE, 500).map_partitions(lambda part: part.sample(frac=1))
    found, expected = (
        hdcate.estimate(one, "y", "d", "x1", ["x2", "x3"], **options)
        for one in (shuffled, cut(TABLE, 500))
    )
    np.testing.assert_allclose([found.estimate, found.se], [expected.estimate, expected.se], 1e-6)
