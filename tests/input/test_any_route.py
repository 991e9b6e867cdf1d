"""A table means the same however it arrives."""

import datetime
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client

import hdcate
from tests.file_forms import write_excel, write_rds

N, LEVELS = 480, 20
DAY = datetime.date(2020, 1, 1)
# Each kind spells the whole numbers below LEVELS, as labels or as amounts.
LABELS = {
    "padded codes": lambda k: pd.Series([f"{617 * one:05}" for one in k]),
    "categorical numbers": lambda k: pd.Series(k * 7, dtype="category"),
}
CLUSTERS = {
    "long ids": lambda k: pd.Series([Decimal(10**17 + int(one)) for one in k]),
    "numbered ids": lambda k: pd.Series([f"{1 + one // 10}.{1 + one % 10}" for one in k]),
}
AMOUNTS = {
    "numbers": pd.Series,
    "named index": pd.Series,
    "decimals": lambda k: pd.Series([Decimal(int(one)) / 4 for one in k]),
    "dates": lambda k: pd.Series([DAY + datetime.timedelta(int(one)) for one in k]),
    "durations": lambda k: pd.Series(pd.to_timedelta(k * 150, unit="min")),
}
KINDS = LABELS | CLUSTERS | AMOUNTS


def flat(table):
    return table if "z" in table else table.reset_index()


def as_csv(table, folder):
    flat(table).to_csv(folder / "data.csv", index=False)
    return hdcate.read(folder / "data.csv")


def as_excel(table, folder):
    # A cell holds 15 digits, so longer ids are typed as text.
    table = flat(table).map(lambda v: str(v) if isinstance(v, Decimal) and v > 1e15 else v)
    return hdcate.read(write_excel(table, folder))


def as_r(table, folder):
    table = flat(table)
    if table["z"].dtype == "category":
        table = table.assign(z=table["z"].cat.rename_categories(str))
    elif table["z"].dtype.kind != "i":
        table = table.astype({"z": str})  # rdata writes no dates or decimals
    return hdcate.read(write_rds(table, folder))


def as_parquet(table, folder):
    table.to_parquet(folder / "data.parquet", row_group_size=100)
    return folder / "data.parquet"


def as_folder(table, folder):
    # Arrow writes a duration into a folder's name without its unit.
    keys = ["fold"] if flat(table)["z"].dtype.kind == "m" else ["z", "fold"]
    flat(table).to_parquet(folder, partition_cols=keys, index=False)
    return folder


def as_delayed(table, _):
    return dd.from_delayed([dask.delayed(part) for part in (table[:200], table[200:])], table[:0])


ROUTES = {
    "memory": lambda table, _: table,
    "arrow": lambda table, folder: pq.read_table(as_parquet(table, folder)),
    "csv": as_csv,
    "excel": as_excel,
    "r": as_r,
    "parquet": lambda table, folder: hdcate.read(as_parquet(table, folder)),
    "streamed": as_parquet,
    "folder": as_folder,
    "dask": lambda table, _: dd.from_pandas(table, npartitions=2, sort=False),
    "delayed": as_delayed,
}
UNTYPED = ("csv", "excel")


@pytest.fixture(scope="module")
def client():
    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": local}
    with Client(
        processes=False, protocol="tcp://", n_workers=1, threads_per_worker=1, **options
    ) as running:
        yield running


def people(seed):
    rng = np.random.default_rng(seed)
    k, x, d = rng.permutation(N) % LEVELS, rng.normal(size=N), rng.integers(2, size=N)
    y = d + x + k / 5 + 2 * rng.normal(size=LEVELS)[k] + rng.normal(size=N)
    return k, pd.DataFrame({"y": y, "d": d, "x": x, "fold": k // 10 ^ (np.arange(N) % 2)})


def effect(data, **roles):
    options = {"first_stage": "parametric", "folds": 1, "n_boot": 20} | roles
    found = hdcate.estimate(data, "y", "d", **options).overall
    return found.estimate, found.se


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_route_gives_the_effect_of_the_plain_table(kind, client, tmp_path):
    k, table = people(list(KINDS).index(kind))
    roles = {"controls": ["x"], "cluster": "z"} if kind in CLUSTERS else {"controls": ["x", "z"]}
    plain = k * 1.0 if kind in AMOUNTS else [f"level {one}" for one in k]
    expected = effect(table.assign(z=plain), **roles)
    table = table.assign(z=KINDS[kind](k))
    table = table.set_index("z") if kind == "named index" else table
    for name, route in ROUTES.items():
        if kind != "categorical numbers" or name not in UNTYPED:
            (folder := tmp_path / name).mkdir()
            assert effect(route(table, folder), **roles) == pytest.approx(expected, 1e-6), name


@pytest.mark.parametrize("route", ["memory", "arrow", "parquet", "streamed", "dask"])
def test_a_named_range_is_a_column(route, client, tmp_path):
    table = people(0)[1].set_axis(pd.RangeIndex(5, 5 + 2 * N, 2, name="z"))
    expected = effect(table.reset_index(), controls=["z"])
    assert effect(ROUTES[route](table, tmp_path), controls=["z"]) == pytest.approx(expected)


def test_a_dot_leaves_the_index_out():
    fit = hdcate.estimate(people(0)[1].set_index("fold"), "y", "d", controls="~ .", n_boot=20)
    assert fit.diagnostics().balance["term"].tolist() == ["x"]


def test_text_on_dask_stays_text(client):
    k, table = people(0)
    days = table.assign(z=AMOUNTS["dates"](k))
    expected = effect(days.astype({"z": str}), controls=["z"])
    frame = dd.from_pandas(days, npartitions=2)
    for data in (dd.from_pandas(days.astype({"z": str}), 2), frame.assign(z=frame["z"].str[:10])):
        assert effect(data, controls=["z"]) == pytest.approx(expected)


def test_categories_of_numbers_stay_labels_when_no_rows_are_kept(tmp_path):
    k, table = people(0)
    for part, own in table.assign(z=k).groupby(k < 7):
        stored = pa.table(own).replace_schema_metadata()
        stored = stored.set_column(4, "z", stored["z"].dictionary_encode())
        pq.write_table(stored, tmp_path / f"{part}.parquet")
    fit = hdcate.estimate(tmp_path, "y", "d", controls=["z"], keep_rows=False, n_boot=20)
    assert len(fit.diagnostics().balance) == LEVELS


def test_long_decimal_ids_in_polars_stay_apart():
    k, table = people(0)
    found = effect(pl.from_pandas(table.assign(z=CLUSTERS["long ids"](k))), cluster="z")
    assert found == pytest.approx(effect(table, cluster=k))


def test_the_last_day_that_spark_writes_is_in_9999(tmp_path):
    days = np.resize(np.array(["2020-01-01", "2020-06-01", "9999-12-31"], "datetime64[us]"), N)
    path, table = tmp_path / "data.parquet", pa.table(people(0)[1].assign(z=days))
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    np.testing.assert_array_equal(hdcate.read(path)["z"], days)
    with pytest.raises(hdcate.InputError, match="the date 9999-12-31"):
        effect(path, by="z")
