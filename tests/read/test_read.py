"""Every format and form gives the clean table, and every unreadable file a refusal."""

import os
import pickle
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from hdcate import InputError, read
from tests.file_forms import FORMATS, MESSY_FORMS, clean_frame

ALL_FORMS = FORMATS | MESSY_FORMS


@pytest.mark.filterwarnings("ignore:The file is not in UTF-8:hdcate.HdcateWarning")
@pytest.mark.parametrize("form", ALL_FORMS)
def test_every_form_gives_the_clean_table(form, tmp_path):
    frame = clean_frame()
    path = ALL_FORMS[form](frame, tmp_path)
    pd.testing.assert_frame_equal(read(path), frame, check_exact=True)
    pd.testing.assert_frame_equal(read(path, columns=["city", "weight"]), frame[["city", "weight"]])


@pytest.mark.parametrize("form", FORMATS)
def test_missing_codes_apply_to_every_format(form, tmp_path):
    frame = pd.DataFrame({"age": [30, 99, -1], "score": [99, 5, -1], "job": ["a", "b", "none"]})
    path = FORMATS[form](frame, tmp_path)
    assert read(path, na_values=[-1, "none"]).count().tolist() == [2, 2, 2]
    assert read(path, na_values={"age": "99"}).count().tolist() == [2, 3, 3]


@pytest.mark.parametrize("form", FORMATS)
def test_a_stray_word_is_refused_in_every_format(form, tmp_path):
    frame = pd.DataFrame({"id": [1, 2, 3], "age": ["31", "refused", "45"]})
    path = FORMATS[form](frame, tmp_path)
    with pytest.raises(
        InputError, match=r"'age' holds 'refused' in \w+ \d.*na_values=.*age.*refused"
    ):
        read(path)
    assert list(read(path, columns="id")) == ["id"]
    assert read(path, na_values={"age": ["refused"]})["age"].mean() == 38
    assert read(path, as_text="age")["age"].tolist() == ["31", "refused", "45"]


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_cut_short_is_refused(form, tmp_path):
    path = FORMATS[form](clean_frame(), tmp_path)
    path.write_bytes(path.read_bytes()[:-27])
    with pytest.raises(InputError, match=f"Cannot read .*{path.name}"):
        read(path)


@pytest.mark.parametrize(
    ("form", "option"),
    [
        ("csv", {"table": "a"}),
        ("excel", {"delimiter": ";"}),
        ("excel", {"encoding": "cp1252"}),
        ("stata", {"header": 2}),
        ("parquet", {"encoding": "utf-8"}),
        ("rds", {"table": "a"}),
    ],
)
def test_an_option_of_another_format_is_refused(form, option, tmp_path):
    with pytest.raises(InputError, match=f"{next(iter(option))}=.* does not apply"):
        read(FORMATS[form](clean_frame(), tmp_path), **option)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"columns": ["wieght"]}, "Did you mean 'weight'"),
        ({"as_text": "cty"}, "Did you mean 'city'"),
        ({"na_values": {"scor": 9}}, "Did you mean 'score'"),
        ({"columns": []}, "names no column"),
        ({"columns": [0]}, "takes column names"),
        ({"header": 0}, "Use 1 or more"),
        ({"header": 500}, "points to no line"),
        ({"decimal": ";"}, "decimal=';' is not known"),
        ({"date_order": "ymd"}, "date_order='ymd' is not known"),
        ({"first_year": 30}, "Use 1700 or more"),
        ({"delimiter": "::"}, "one punctuation mark"),
        ({"encoding": "klingon"}, "unknown"),
        ({"table": 0}, "must be a name"),
        ({"na_values": [None]}, "text or numbers"),
        ({"as_text": "city", "as_numbers": "city"}, "in both"),
    ],
)
def test_a_wrong_option_is_refused(option, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(FORMATS["csv"](clean_frame(), tmp_path), **option)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "is empty"),
        ("a.csv", b"\n \n", "is empty"),
        ("a.csv", b"a,b\n", "no rows"),
        ("a.dta", b"a,b\n1,2\n", "not a .dta file"),
        ("a.csv", b"a,b\n1,2\x003\n", "Line 2 holds a zero byte"),
        ("a.xls", b"<html><table></table></html>", "web page"),
        ("a.json", b'[{"a": 1}]', "JSON"),
        ("a.csv", pickle.dumps([1]), "pickle"),
    ],
)
def test_a_file_without_a_table_is_refused(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def test_a_path_without_one_data_file_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("a.csv", "a\n1\n")
        archive.writestr("b.csv", "b\n1\n")
    with pytest.raises(InputError, match=r"2 files \(a.csv, b.csv\)"):
        read(tmp_path / "data.zip")
    with pytest.raises(InputError, match=r"no such file. Did you mean 'data.zip'"):
        read(tmp_path / "dta.zip")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs pipes with names")
def test_a_pipe_is_read():
    reading, writing = os.pipe()
    with os.fdopen(reading), os.fdopen(writing, "w") as pipe:
        pipe.write("a,b\n1,2\n")
        pipe.close()
        assert read(f"/dev/fd/{reading}").to_dict("list") == {"a": [1], "b": [2]}


@pytest.mark.parametrize(
    ("form", "module", "package"),
    [
        ("excel", "python_calamine", "python-calamine"),
        ("parquet", "pyarrow.parquet", "pyarrow"),
        ("stata", "pyreadstat", "pyreadstat"),
        ("rds", "rdata", "rdata"),
    ],
)
def test_a_missing_library_is_named(form, module, package, tmp_path, monkeypatch):
    path = FORMATS[form](clean_frame(), tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"extra 'files'.*pip install {package}$"):
        read(path)


def test_importing_the_reader_loads_no_format_library():
    code = "import sys; from hdcate import read; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "hdcate._read" in loaded.split()
    assert not {"pyreadstat", "python_calamine", "rdata", "xarray"} & set(loaded.split())
