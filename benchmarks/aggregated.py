"""The client's peak memory with `keep_rows=False`, on two local Dask workers.

Each size runs in a process of its own. The workers draw the rows, so no disk is needed.
"""

import argparse
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import hdcate
from benchmarks.cluster import two_workers

ROWS_PER_PARTITION = 1_000_000
CONTROLS = ["x1", "x2", "x3", "x4"]


def partition(number: int) -> pd.DataFrame:
    random = np.random.default_rng(number)
    x = random.standard_normal((4, ROWS_PER_PARTITION))
    d = random.random(ROWS_PER_PARTITION) < 1 / (1 + np.exp(-0.3 * x[0] - 0.5 * x[1]))
    y = x[0] + x[1] - x[2] + d * (1 + 0.5 * x[0]) + random.standard_normal(ROWS_PER_PARTITION)
    return pd.DataFrame({"y": y, "d": d, **dict(zip(CONTROLS, x, strict=True))})


def measure(millions: int) -> None:
    import dask.dataframe as dd

    with two_workers():
        frame = dd.from_map(partition, range(millions), meta=partition(0)[:0].copy())
        start = time.perf_counter()
        fit = hdcate.estimate(frame, "y", "d", "x1", CONTROLS, keep_rows=False)
        seconds = time.perf_counter() - start
    band, truth = fit.band(), 1 + 0.5 * fit.grid["x1"]
    covered = bool(((band["lower"] <= truth) & (truth <= band["upper"])).all())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    error = (fit.overall.estimate - 1) / fit.overall.se
    print(
        f"| {fit.n_rows:,} | {peak:,.0f} | {seconds:,.0f} | {covered} | {error:+.1f} |", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.aggregated", description=__doc__)
    parser.add_argument("millions", nargs="*", type=int, default=[10, 100], help="of rows")
    sizes = parser.parse_args().millions
    if len(sizes) == 1:
        return measure(sizes[0])
    print("| Rows | Client's peak, MB | Seconds | Band covers | Overall error, in se |", flush=True)
    print("|---|---|---|---|---|", flush=True)
    for size in sizes:
        subprocess.run([sys.executable, "-m", "benchmarks.aggregated", str(size)], check=True)


if __name__ == "__main__":
    main()
