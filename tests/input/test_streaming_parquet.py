"""A streamed Parquet table gives what the same table gives in memory."""

import decimal
import os
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hdcate
from hdcate._input.streaming import column_cache, parquet_store
from hdcate._input.streaming.parquet_file import ParquetFile
from tests import designs
from tests import streaming_cases as cases
from tests.streaming_cases import assert_same, assert_same_band, fit

TABLE = cases.mixed_table()


def write_parts(folder, parts):
    for number, part in enumerate(parts):
        part.to_parquet(folder / f"part-{number}.parquet", index=False, row_group_size=500)
    return folder


def cache_columns(monkeypatch, count):
    monkeypatch.setattr(column_cache, "MOST_BYTES", count * 8 * len(TABLE))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    (folder / "_SUCCESS").touch()
    return write_parts(folder, [TABLE[:0], TABLE[:300], TABLE[300:301], TABLE[301:]])


@pytest.fixture
def file(tmp_path):
    TABLE.to_parquet(tmp_path / "table.parquet", write_page_checksum=True)
    return tmp_path / "table.parquet"


@pytest.fixture
def reads(monkeypatch):
    """The columns of each read of a file."""
    seen, batches = [], ParquetFile.batches

    def recorded(self, names, size):
        seen.append(list(names))
        return batches(self, names, size)

    monkeypatch.setattr(ParquetFile, "batches", recorded)
    return seen


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@pytest.mark.parametrize("options", cases.OPTIONS.values(), ids=cases.OPTIONS)
def test_each_option_equals_the_fit_in_memory(folder, options, monkeypatch):
    cache_columns(monkeypatch, 3)
    assert_same(fit(folder, **options), fit(TABLE, **options))


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@pytest.mark.parametrize("cached", [0, 100])
def test_a_row_group_is_read_in_chunks_with_any_cache(file, cached, monkeypatch):
    cache_columns(monkeypatch, cached)
    monkeypatch.setattr(parquet_store, "_MOST_ROWS", 333)
    options = cases.OPTIONS["indicator"]
    assert_same(fit(str(file), **options), fit(TABLE, **options))


@pytest.mark.parametrize("comparator", ["lee_okui_whang", "abrevaya_hsu_lieli"])
def test_comparators(folder, comparator):
    run = getattr(hdcate, comparator)
    streamed, in_memory = (run(data, "y", "d", "x1", cases.NUMBERS) for data in (folder, TABLE))
    assert_same_band(streamed, in_memory)


def test_a_pickled_fit_resmooths_by_another_column(folder):
    streamed, in_memory = pickle.loads(pickle.dumps(fit(folder))), fit(TABLE)
    for by in ("x2", "region"):
        assert_same_band(streamed.resmooth(by=by), in_memory.resmooth(by=by))


def test_options_that_need_the_whole_table_are_refused(folder):
    cases.assert_refuses_what_needs_memory(folder)


def test_only_needed_columns_are_read_and_narrow_passes_share_them(file, reads, monkeypatch):
    cache_columns(monkeypatch, 10)
    fit(file)
    assert {name for names in reads for name in names} == {"y", "d", *cases.CONTROLS}
    with_cache = sum("x2" in names for names in reads)
    reads.clear()
    cache_columns(monkeypatch, 0)
    fit(file)
    # The profile, the Gram matrices, the cache, the predictions, the screen's subsample, the look
    # for the outcome among the controls, and the balance.
    assert with_cache == 7 < 10 <= sum("x2" in names for names in reads)
    assert sum("day" in names for names in reads) < sum("x2" in names for names in reads)


def test_the_cache_is_bounded_and_a_wider_pass_still_uses_it(file, reads, monkeypatch):
    cache_columns(monkeypatch, 2)
    store = parquet_store.ParquetStore(file, [file])
    for names in (["x1", "x2", "x3"], ["x1", "x2", "x3"], ["x2", "x4"], ["x1"]):
        list(store.chunks(names, recurring=True))
    assert reads == [["x1", "x2"], ["x3"], ["x3"], ["x4"], ["x1"]]


def test_a_huge_row_group_is_never_held_whole(tmp_path):
    columns = np.random.default_rng(0).random((4, 1_000_000))
    pq.write_table(pa.table(list(columns), list("abcd")), tmp_path / "big", use_dictionary=False)
    assert pq.read_metadata(tmp_path / "big").num_row_groups == 1
    before = pa.total_allocated_bytes()
    batches = ParquetFile(tmp_path / "big").batches(list("abcd"), 20_000)
    assert max(pa.total_allocated_bytes() - before for _ in batches) < columns.nbytes / 3


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_hive_folders_become_columns(tmp_path):
    table = TABLE.assign(
        region=TABLE["region"].replace({"south": "São Paulo/SP", "east": None}),
        month=np.where(TABLE["flag"], 2, 10),
    )
    pq.write_to_dataset(
        pa.Table.from_pandas(table.assign(row=table.index)), tmp_path, ["region", "month"]
    )
    order = np.concatenate(
        [pq.ParquetFile(path).read(["row"])["row"] for path in sorted(tmp_path.rglob("*.parquet"))]
    )
    table = table.iloc[order].reset_index(drop=True)
    options = {"by": "month", "grid": None, "missing": "indicator"}
    assert_same(fit(tmp_path, **options), fit(table, **options))


def test_rows_come_in_the_order_that_pandas_reads_them(tmp_path):
    write_parts(tmp_path, [TABLE[start : start + 100] for start in range(0, len(TABLE), 100)])
    options = {"controls": cases.NUMBERS}
    table = pd.read_parquet(tmp_path, columns=["y", "d", *cases.NUMBERS])
    assert_same(fit(tmp_path, **options), fit(table, **options))


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@pytest.mark.parametrize("by", ["region", "day"])
def test_files_may_differ_in_types_categories_and_columns(tmp_path, by):
    table = TABLE.assign(day=TABLE["day"].dt.tz_localize("Asia/Tokyo"))
    first, second, third = table[:300], table[300:850], table[850:]
    parts = [
        first.astype({"year": "int16", "region": "category", "d": "int8"}).drop(columns="late"),
        second.astype({"year": "float32", "region": "category", "flag": "boolean"}).iloc[:, ::-1],
        third.assign(
            year=third["year"].map(decimal.Decimal),
            day=third["day"].dt.as_unit("ms"),
            maybe=pd.Series(None, third.index, dtype="string"),
        ),
    ]
    options = {**cases.OPTIONS["indicator"], "by": by, "grid": None}
    assert_same(fit(write_parts(tmp_path, parts), **options), fit(table, **options))


@pytest.mark.parametrize("name", ["x2", "y"])
@pytest.mark.parametrize("other", ["text", True, pd.Timestamp("2020-01-01")])
def test_a_column_with_two_meanings_is_refused(tmp_path, name, other):
    write_parts(tmp_path, [TABLE[:600], TABLE[600:].assign(**{name: other})])
    with pytest.raises(hdcate.InputError, match=f"'{name}' holds .* in some files"):
        fit(tmp_path)


def test_dates_in_two_time_zones_are_refused(tmp_path):
    zones = ("UTC", "Asia/Tokyo")
    write_parts(tmp_path, [TABLE.assign(day=TABLE["day"].dt.tz_localize(zone)) for zone in zones])
    with pytest.raises(hdcate.InputError, match=r"Asia/Tokyo in some files .* UTC in others"):
        fit(tmp_path)


@pytest.mark.parametrize(
    "table",
    [
        TABLE[TABLE["x3"] > -1],
        TABLE[100::2],
        TABLE.set_index("id" + TABLE.index.astype(str)).rename_axis("id"),
        TABLE.set_index(["fold", "chance"]),
        TABLE.assign(day=TABLE["day"].dt.to_period("M")),
        TABLE.assign(day=TABLE["day"].dt.date),
    ],
    ids=["filtered", "range", "named", "two levels", "periods", "dates"],
)
def test_what_pandas_stores_is_understood(tmp_path, table):
    table.to_parquet(tmp_path / "table.parquet")
    options = {"weights": pd.Series(1 + table["x4"] ** 2), "by": "day"}
    assert_same(fit(tmp_path / "table.parquet", **options), fit(table, **options))


def test_an_identifier_is_refused_before_every_file_is_read(tmp_path, reads):
    table = designs.confounded(0, 45_000, 3).assign(id=lambda t: "row " + t.index.astype(str))
    write_parts(tmp_path, [table[start : start + 15_000] for start in (0, 15_000, 30_000)])
    with pytest.raises(hdcate.InputError, match="like an identifier"):
        fit(tmp_path, controls=["id"])
    assert sum("id" in names for names in reads) == 2


def test_a_table_with_no_rows_is_refused(tmp_path):
    with pytest.raises(hdcate.InputError, match="0 usable rows"):
        fit(write_parts(tmp_path, [TABLE[:0], TABLE[:0]]))


def test_other_paths_are_refused(tmp_path):
    def refused(path, words):
        with pytest.raises(hdcate.InputError, match=words):
            fit(path)

    refused(tmp_path, "holds no Parquet files")
    refused(tmp_path / "absent.parquet", "no file or folder")
    refused("", "no file or folder")
    refused(tmp_path.as_uri(), "only local files")
    (tmp_path / "table.csv").write_text("y,d\n1,0\n")
    refused(tmp_path / "table.csv", r"hdcate\.read\(")
    refused(write_parts(tmp_path, [TABLE]), r"table\.csv is not a Parquet file")
    (tmp_path / "_delta_log").mkdir()
    refused(tmp_path, "Delta table")


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-100], lambda b: b[:2000] + bytes(8) + b[2008:]],
    ids=["no bytes", "cut short", "one value overwritten"],
)
def test_a_damaged_file_is_refused(file, damage):
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(hdcate.InputError, match=r"table\.parquet is damaged"):
        fit(file)


@pytest.mark.parametrize("cached", [0, 100])
@pytest.mark.parametrize(
    "change",
    [TABLE[::-1].to_parquet, TABLE[:50].to_parquet, pd.concat([TABLE] * 2).to_parquet, os.remove],
    ids=["reordered", "shorter", "longer", "removed"],
)
def test_a_file_that_changes_during_the_fit_is_refused(file, change, cached, monkeypatch):
    cache_columns(monkeypatch, cached)
    chunks, passes = parquet_store.ParquetStore.chunks, []

    def change_before_third_pass(*arguments, **options):
        passes.append(None)
        if len(passes) == 3:
            change(file)
        return chunks(*arguments, **options)

    monkeypatch.setattr(parquet_store.ParquetStore, "chunks", change_before_third_pass)
    with pytest.raises(hdcate.InputError, match="changed or removed"):
        fit(file)


def test_a_file_that_changes_after_the_fit_cannot_be_resmoothed(file):
    result = fit(file)
    TABLE.assign(x2=TABLE["x3"]).to_parquet(file)
    with pytest.raises(hdcate.InputError, match="changed or removed"):
        result.resmooth(by="x2")
