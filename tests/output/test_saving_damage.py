"""Files that are damaged, foreign or too new, and writes that fail."""

import base64
import csv
import hashlib
import io
import json
import os
import pickle
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdcate
from hdcate._files import csv_text, write_atomically
from tests.saved_cases import case


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.json"
    case("group curves").save(path, rows=True)
    return path.read_bytes()


@pytest.fixture
def load(tmp_path):
    def from_bytes(data):
        (tmp_path / "fit.json").write_bytes(data)
        return hdcate.load(tmp_path / "fit.json")

    return from_bytes


def resealed(data, place, value):
    """With one field changed, and the checksum made to fit as docs/file-format.md describes."""
    document = json.loads(data)
    *parents, last = [int(key) if key.isdigit() else key for key in place.split(".")]
    holder = document["result"]
    for key in parents:
        holder = holder[key]
    holder[last] = value
    text = json.dumps(document["result"], sort_keys=True, separators=(",", ":"))
    return json.dumps(document | {"sha256": hashlib.sha256(text.encode()).hexdigest()}).encode()


def packed(values, shape=None):
    values = np.asarray(values)
    data = base64.b64encode(zlib.compress(values.tobytes())).decode()
    return {"type": values.dtype.name, "shape": shape or list(values.shape), "data": data}


def test_an_array_follows_the_documented_layout(sound, load):
    fit = load(resealed(sound, "curve.estimate", packed(np.arange(6.0))))
    assert fit.estimate.tolist() == [0, 1, 2, 3, 4, 5]


def test_line_ends_indentation_and_a_byte_order_mark_do_no_harm(sound, load):
    text = json.dumps(json.loads(sound), indent=4, sort_keys=True, ensure_ascii=False)
    fit = load(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert fit.band().equals(case("group curves").band())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "damaged: it is empty"),
        (lambda data: data[: len(data) // 2], "damaged: it is cut short"),
        (lambda data: data[:-3], "damaged: it is cut short"),
        (lambda data: data.replace(b'"n_rows": 400', b'"n_rows": 401'), "changed since"),
        (lambda data: data.replace(b'"n_rows": 400', b'"n_rows": NaN'), "valid JSON"),
        (lambda data: data.replace(b'"n_rows": 400', b'"n_rows": 1e999'), "damaged"),
        (lambda data: data.replace(b'"format": 3', b'"format": 4'), "format 4.*Upgrade"),
        (lambda data: data.replace(b'"format": 3', b'"format": true'), "state its format"),
        (lambda data: data[:40] + b'"a":' + b"[" * 100_000, "damaged"),
        (lambda data: b'{"format": 1}', "not a result that hdcate saved"),
        (lambda data: b"y,d\n1,0\n", "not a result that hdcate saved"),
        (lambda data: pickle.dumps({}), "not a result that hdcate saved"),
    ],
)
def test_a_spoilt_file_is_refused(spoil, message, sound, load):
    with pytest.raises(hdcate.InputError, match=message):
        load(spoil(sound))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("curve.estimate", packed(np.zeros(5)), r"curve.estimate has the shape \[5\]"),
        ("curve.estimate", packed(np.zeros(5), [6]), "size that it states"),
        ("curve.estimate", packed(np.full(6, np.nan)), "not finite"),
        ("curve.estimate.data", "not base64!", "cannot be unpacked"),
        ("curve.estimate.type", "object", "unknown type 'object'"),
        ("curve.points", packed(np.full((6, 2), 7.0)), "group that 'site' does not have"),
        ("curve.covariance", packed(np.zeros(21)), "variance that is not positive"),
        ("curve.covariance", packed(np.arange(21.0, 0, -1)), "not positive definite"),
        ("curve.suprema.shape", [2, 10**9], "far more than such a file holds"),
        ("curve.seed", -1, "seed is out of range"),
        ("curve.axes", [], "does not fit the rest"),
        ("curve.axes.0.name", {"type": "eval", "value": "1"}, "unknown type 'eval'"),
        ("curve.axes.0.name", {"type": "date", "value": "soon"}, "cannot be used"),
        ("settings", {}, "missing required field.*settings"),
        ("settings.scoring", None, "lack a first stage"),
        ("n_terms", -1, "count is out of range"),
        pytest.param("n_terms", 10**400, "count is out of range", id="n_terms-huge"),
        ("effects.0.se", 1e308, "estimate is out of range"),
        ("tables.value.support.index.step", 2**63, "row label is out of range"),
        ("n_strata", -1, "count is out of range"),
        ("tables", {}, "lacks 'support'"),
        ("bandwidth", [], "bandwidth does not fit"),
        (
            "rows.table.curves.0.scores.value.effect",
            packed(np.zeros(3)),
            "rows.scores has the shape",
        ),
        ("rows.table.folds", packed(np.full(400, -1)), "code that is out of range"),
    ],
)
def test_an_unsound_field_is_named(place, value, message, sound, load):
    with pytest.raises(hdcate.InputError, match=f"damaged.*{message}"):
        load(resealed(sound, place, value))


def test_an_older_file_with_more_copies_than_rows_is_refused(load):
    older = Path(__file__).parents[1] / "saved" / "5a9cb47" / "arms-rows.json"
    with pytest.raises(hdcate.InputError, match="fewer than their copies"):
        load(resealed(older.read_bytes(), "rows.copies", 10**4))


def test_a_compression_bomb_is_not_unpacked(sound, load):
    data = resealed(sound, "curve.estimate", packed(np.zeros(6_000_000), [6]))
    tracemalloc.start()
    try:
        with pytest.raises(hdcate.InputError, match="size that it states"):
            load(data)
        assert tracemalloc.get_traced_memory()[1] < 10e6  # of 48 MB
    finally:
        tracemalloc.stop()


def test_bad_paths_are_refused(tmp_path):
    fit = case("scores")
    for request, message in (
        (lambda: hdcate.load(tmp_path / "none.json"), "is not there"),
        (lambda: hdcate.load(tmp_path), "is a folder"),
        (lambda: hdcate.load(3), "name of a file"),
        (lambda: fit.save(tmp_path), "is a folder"),
        (lambda: fit.save(tmp_path / "a" / "fit.json"), "no folder"),
        (lambda: fit.save(tmp_path / "fit.json", rows="no"), "True or False"),
    ):
        with pytest.raises(hdcate.InputError, match=message):
            request()


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space"), hdcate.InputError)],
)
def test_a_failed_write_leaves_the_earlier_file(failure, seen, tmp_path, monkeypatch):
    def fail(_):
        raise failure

    (tmp_path / "fit.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen):
        case("scores").save(tmp_path / "fit.json", overwrite=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.json": "earlier"}


@pytest.mark.skipif(os.name != "posix", reason="needs modes and links")
def test_replacing_a_file_keeps_its_mode_and_links_to_it(tmp_path):
    private, link = tmp_path / "private", tmp_path / "link"
    private.touch(0o600)
    link.symlink_to(private)
    write_atomically(link, b"new")
    assert (link.is_symlink(), private.read_bytes()) == (True, b"new")
    assert private.stat().st_mode & 0o777 == 0o600


def test_csv_keeps_numbers_exact_and_formulas_inert():
    texts = ["=1+1", " @SUM(A1)", "-2+3", "a;=b", 'say "x", y\r\n', "-1.5", "plain\r"]
    numbers = [-0.1 - 0.2, 1e-300, -np.inf, np.nan, 1 / 3, -0.0, 2.0**60]
    text = csv_text(pd.DataFrame({"+name": pd.Categorical(texts), -1: numbers}))
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    assert header == ["'+name", "-1"]
    assert [row[0] for row in rows] == ["'=1+1", "' @SUM(A1)", "'-2+3", "a;'=b", *texts[4:]]
    np.testing.assert_array_equal([float(row[1] or "nan") for row in rows], numbers)


def test_a_nameless_group_and_an_impossible_covariance_are_damage(sound, load):
    axes = json.loads(sound)["result"]["curve"]["axes"]
    place = next(f"curve.axes.{j}.levels.0" for j, axis in enumerate(axes) if axis["levels"])
    with pytest.raises(hdcate.InputError, match="nameless group"):
        load(resealed(sound, place, None))
    lower = np.where(np.eye(6), 1e-9, 1e307)[np.tri(6, dtype=bool)]
    with pytest.raises(hdcate.InputError, match="not positive definite"):
        load(resealed(sound, "curve.covariance", packed(lower)))
