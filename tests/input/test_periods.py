"""A monthly period in Parquet is a date, whatever reads it and whatever the process did before."""

import subprocess
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hdcate
from hdcate._input.sources import open_store
from tests.inputs import DATA, N, terms

# Arrow learns pandas' types once in a process, so each way of reading gets a fresh one.
SCRIPT = """
import sys, hdcate, pyarrow.parquet
from hdcate._input.sources import open_store
load = {"read": hdcate.read, "arrow": pyarrow.parquet.read_table, "stream": str}[sys.argv[2]]
print(open_store(load(sys.argv[1])).column("month").iloc[1])
"""


@pytest.mark.slow
def test_a_period_is_its_first_day(tmp_path):
    months = pd.DataFrame({"month": pd.period_range("2021-05", periods=3, freq="M")})
    months.to_parquet(tmp_path / "months.parquet")
    for way in ("read", "arrow", "stream"):
        command = [sys.executable, "-c", SCRIPT, tmp_path / "months.parquet", way]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.stdout == "2021-06-01 00:00:00\n", (way, done.stderr)


def test_the_index_that_dask_saves_is_no_column(tmp_path):
    table = pa.table(DATA).append_column("__null_dask_index__", [range(N)])
    pq.write_table(table, tmp_path / "part.parquet")
    assert list(hdcate.read(tmp_path / "part.parquet")) == list(DATA)
    assert list(terms(table, controls="~ .")) == ["x1", "x2", "x3", "x4"]


def test_polars_keeps_a_period_as_a_type_that_it_does_not_know(tmp_path):
    months = pd.period_range("2021-05", periods=3, freq="M")
    pd.DataFrame({"month": months}).to_parquet(tmp_path / "months.parquet")
    found = open_store(pl.read_parquet(tmp_path / "months.parquet")).column("month")
    assert found.tolist() == months.to_timestamp().tolist()
