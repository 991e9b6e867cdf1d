"""What a fit costs when it streams a Parquet file, and when it runs on Dask workers.

    python -m benchmarks.streaming [--rows 10000000] [--dask-rows 500000]

Needs Linux, which enforces the memory cap, and 8 bytes of temporary disk space for each value.
"""

import argparse
import multiprocessing
import os
import resource
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
import pyarrow
import pyarrow.parquet
from scipy.special import expit

import hdcate
from benchmarks.cluster import two_workers
from benchmarks.measure import Line

CONTROLS = [f"x{j + 1}" for j in range(100)]
ROW_GROUP = 250_000
GB, MB = 10**9, 10**6


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000, help="0 skips Parquet")
    parser.add_argument("--dask-rows", type=int, default=500_000, help="0 skips Dask")
    parser.add_argument("--cap", type=float, default=3.0, help="in GB, for the Parquet fit")
    options = parser.parse_args(arguments)
    if options.rows:
        with _table_on_disk(options.rows) as path:
            title = f"Parquet, {options.rows:,} × 100, under a cap of {options.cap:g} GB"
            _show(title, _in_new_process(_capped_fit, path, int(options.cap * GB)))
    if options.dask_rows:
        with _table_on_disk(options.dask_rows) as path:
            _show(f"Dask, {options.dask_rows:,} × 100, two worker processes", _dask_fit(path))


def bytes_read() -> list[Line]:
    """A fortieth of 10,000,000 rows, with a fortieth of the cache."""
    from hdcate._input.streaming import column_cache

    if not hasattr(process := psutil.Process(), "io_counters") or sys.platform != "linux":
        return []
    hdcate.estimate(_simulated(500, np.random.default_rng(0)), "y", "d", "x1")  # loads the modules
    with (
        _table_on_disk(10_000_000 // 40) as path,
        patch.object(column_cache, "MOST_BYTES", column_cache.MOST_BYTES // 40),
    ):
        lines, size = [], path.stat().st_size / GB
        for keep_rows in (True, False):
            before = process.io_counters().read_chars
            hdcate.estimate(path, "y", "d", "x1", CONTROLS, keep_rows=keep_rows, progress=False)
            read = (process.io_counters().read_chars - before) / GB
            work = f"Parquet read, `keep_rows={keep_rows}`"
            lines.append(Line(work, read, "the file", size, 4, unit="GB"))
    return lines


@contextmanager
def _table_on_disk(n_rows: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="hdcate-benchmark-") as folder:
        needed, free = 8.5 * n_rows * (len(CONTROLS) + 2), shutil.disk_usage(folder).free
        if needed > free:
            sys.exit(f"The table needs {needed / GB:.1f} GB in {folder}; {free / GB:.1f} is free.")
        path, random = Path(folder) / "table.parquet", np.random.default_rng(0)
        schema = _simulated(1, random).schema
        with pyarrow.parquet.ParquetWriter(path, schema, use_dictionary=False) as writer:
            for left in range(n_rows, 0, -ROW_GROUP):
                writer.write_table(_simulated(min(left, ROW_GROUP), random))
        yield path


def _simulated(n_rows: int, random: np.random.Generator) -> pyarrow.Table:
    """The paper's first design, with noise in both arms. The effect is 10 + x1."""
    x = random.standard_normal((len(CONTROLS), n_rows))
    index = x[:4].sum(axis=0)
    d = random.random(n_rows) < expit(index / 2)
    y = d * (10 + index) + random.standard_normal(n_rows)
    return pyarrow.table([y, d, *x], ["y", "d", *CONTROLS])


def _measured_fit(data: Any) -> dict[str, str]:
    from hdcate._input.streaming import dask_store, parquet_store

    widths: list[int] = []  # the number of terms in each pass

    def counting(method: Any) -> Any:
        def counted(blocks: Any, task: Any, terms: Any = None) -> Any:
            widths.append(len(CONTROLS if terms is None else terms))
            return method(blocks, task, terms)

        return counted

    started, processor = time.perf_counter(), time.process_time()
    with ExitStack() as patches:
        for kind in (parquet_store._ParquetBlocks, dask_store._DaskBlocks):
            for name in ("total", "per_row"):
                patches.enter_context(patch.object(kind, name, counting(getattr(kind, name))))
        fit = hdcate.estimate(data, "y", "d", "x1", CONTROLS, grid=201, n_boot=1000)
    seconds, band = time.perf_counter() - started, fit.band()
    narrow = [width for width in widths if width < len(CONTROLS)]
    truth = 10 + band["x1"]
    covers = ((band["lower"] <= truth) & (truth <= band["upper"])).all()
    return {
        "time": f"{seconds:.1f} s",
        "CPU time here": f"{time.process_time() - processor:.1f} s",
        "full passes asked for": f"{len(widths) - len(narrow)}, after one survey of the columns",
        "narrow passes": f"{len(narrow)}, over at most {max(narrow, default=0)} terms",
        "largest error": f"{(band['estimate'] - truth).abs().max():.4f}",
        "band covers the truth": "yes" if covers else "no",
    }


def _in_new_process(task: Any, *arguments: Any) -> dict[str, str]:
    # Arrow's allocator reserves 1 GiB at a time, which the cap would count though it is not used.
    with (
        patch.dict(os.environ, MIMALLOC_ARENA_RESERVE="64MiB"),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(task, *arguments).result()


def _capped_fit(path: Path, cap: int) -> dict[str, str]:
    # The kernel counts every private writable page against this limit, touched or not.
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    try:
        np.empty(cap, dtype=np.uint8)
    except MemoryError:
        pass
    else:
        raise RuntimeError("This system does not enforce the memory cap.")
    process = psutil.Process()
    hdcate.estimate(_simulated(500, np.random.default_rng(0)), "y", "d", "x1")  # loads the modules
    before = process.io_counters().read_chars
    figures = _measured_fit(path)
    read, size = process.io_counters().read_chars - before, path.stat().st_size
    return figures | {
        "peak resident memory": f"{_peak_resident_bytes() / GB:.2f} GB",
        "bytes read": f"{read / GB:.1f} GB, {read / size:.2f} times the file of {size / GB:.1f} GB",
    }


def _peak_resident_bytes() -> int:
    # getrusage would report the parent's peak, which a new process inherits.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def _dask_fit(path: Path) -> dict[str, str]:
    import dask.dataframe

    with two_workers() as client:
        frame = dask.dataframe.read_parquet(path, split_row_groups=True)
        client.run(_count_traffic)
        before = sum(client.run(time.process_time).values())
        figures = _measured_fit(frame)
        figures["CPU time on workers"] = (
            f"{sum(client.run(time.process_time).values()) - before:.1f} s"
        )
        traffic = sum(client.run(_traffic).values(), Counter())
    n_rows = pyarrow.parquet.read_metadata(path).num_rows
    for way in ("from workers", "to workers"):
        size = traffic[way] - traffic["between"]
        figures[way] = f"{size / MB:.1f} MB, {size / n_rows:.1f} bytes a row"
    figures["between workers"] = f"{traffic['between'] / MB:.1f} MB"
    return figures | {"partitions": str(frame.npartitions)}


def _count_traffic(dask_worker: Any) -> None:
    """Count every message of this worker: results, tasks, heartbeats, and data for its peers."""
    from distributed.comm import tcp

    traffic = dask_worker.traffic = Counter()
    to_frames, from_frames = tcp.to_frames, tcp.from_frames

    async def sending(*arguments: Any, **options: Any) -> Any:
        frames = await to_frames(*arguments, **options)
        traffic["from workers"] += sum(memoryview(frame).nbytes for frame in frames)
        return frames

    async def receiving(frames: Any, **options: Any) -> Any:
        traffic["to workers"] += sum(memoryview(frame).nbytes for frame in frames)
        return await from_frames(frames, **options)

    tcp.to_frames, tcp.from_frames = sending, receiving


def _traffic(dask_worker: Any) -> Counter[str]:
    # The log has the size in memory of what was fetched, which for arrays is their size in transit.
    fetched = sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log)
    return dask_worker.traffic + Counter(between=fetched)


def _show(title: str, figures: dict[str, str]) -> None:
    rows = (f"| {name[0].upper()}{name[1:]} | {value} |" for name, value in figures.items())
    print(f"| {title} | |", "|---|---|", *rows, "", sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
