"""Delimited text: its layout, and the meaning of its cells."""

import warnings

import numpy as np
import pandas as pd
import pytest

from hdcate import HdcateWarning, InputError, read

NAN = np.nan
FEBRUARY_1 = pd.Timestamp("2024-02-01")
DMY = {"date_order": "dmy"}


@pytest.fixture
def read_text(tmp_path):
    def write_and_read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / name, **options)

    return write_and_read


def with_ids(*cells):
    """A file whose column x holds these cells."""
    return "id;x\n" + "".join(f"r{row};{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.filterwarnings("ignore:.*Two-digit years:hdcate.HdcateWarning")
@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234", "5.678"], {"decimal": "."}, [1.234, 5.678]),
        (["1.234", "5.678"], {"decimal": ","}, [1234, 5678]),
        (["1,234", "56"], {"decimal": "."}, [1234, 56]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["12,34,567", "1,000"], {}, [1234567, 1000]),
        (["−1.5", "(2.5)", "３"], {}, [-1.5, -2.5, 3]),
        (["$1,200.50", "-$3", "0"], {}, [1200.5, -3, 0]),
        (["R$ 5", "R$ 1.200,50", "-R$ 3"], {}, [5, 1200.5, -3]),
        (["CHF 5.–", "CHF 1'200.50", "CHF -3"], {}, [5, 1200.5, -3]),
        (["5 kr", "1 200,50 kr.", "7,- kr"], {}, [5, 1200.5, 7]),
        (["US$5", "(US$2.50)"], {}, [5, -2.5]),
        (["Rs. 1,00,000", "Rs. 20"], {}, [100000, 20]),
        (["5,5 zł", "6 zł"], {}, [5.5, 6]),
        (["₩500", "₩20"], {}, [500, 20]),
        (["12 kg", "3,5 kg"], {"as_numbers": "x"}, [12, 3.5]),
        (["12 B", "rs123", "Site 4"], {}, ["12 B", "rs123", "Site 4"]),
        (["1.234,50-", "2,5"], {}, [-1234.5, 2.5]),
        (["12%", "0.7 %"], {}, [0.12, 0.007]),
        (["1", "#DIV/0!", ".a", "N/a"], {}, [1, NAN, NAN, NAN]),
        (["1,5", "-9,9", "-99,0"], {"na_values": ["-9,9", -99]}, [1.5, NAN, NAN]),
        (["1.5", "inf"], {}, [1.5, np.inf]),
        (["01234", "NA", ""], {"as_text": "x"}, ["01234", "NA", NAN]),
        (["01234", "NA", "90210"], {}, ["01234", NAN, "90210"]),
        (["01001", "2A004", "75056"], {}, ["01001", "2A004", "75056"]),
        (["01234", "00000", "-99"], {"na_values": [0, -99]}, ["01234", NAN, NAN]),
        (["01234", "90210"], {"as_numbers": "x"}, [1234, 90210]),
        (["5", "40", "007"], {}, [5, 40, 7]),
        (["0", "0.50", "10"], {"decimal": "."}, [0, 0.5, 10]),
        (["1.1", "1.10", "2.25"], {}, [1.1, 1.1, 2.25]),
        (["7 days", "14 days"], {}, ["7 days", "14 days"]),
        (["0 days 01:30:00", "-1 days +23:00:00"], {}, pd.to_timedelta([1.5, -1], "h")),
        (["9007199254740993", "", "1"], {}, ["9007199254740993", NAN, "1"]),
        (["9007199254740993", "1"], {}, [9007199254740993, 1]),
        (["TRUE", "false"], {}, [True, False]),
        (["Male", "male", "Male", "MALE"], {}, ["Male"] * 4),
        (["Yes", "No"], {}, ["Yes", "No"]),
        (["AA", "Aa", "aa"], {}, ["AA", "Aa", "aa"]),
        (["None", "Some"], {}, ["None", "Some"]),
        (["18-24", "25-34", "65+"], {}, ["18-24", "25-34", "65+"]),
        (['"a;b"', '"c\n\nd"', "5'10\""], {}, ["a;b", "c d", "5'10\""]),
        (["01/02/2024"], {"date_order": "dmy"}, [FEBRUARY_1]),
        (["2/1/2024", "2/13/2024"], {}, [FEBRUARY_1, pd.Timestamp("2024-02-13")]),
        (["2024-02-01", "01feb2024", "Feb 1, 2024", "2024/2/1"], {}, [FEBRUARY_1] * 4),
        (["2024-02-01T01:00:00+01:00", "2024-02-01 00:00Z"], {}, [FEBRUARY_1] * 2),
        (["Feb-2024", "February 2024", "02/2024", "2024-02", "2024m2"], {}, [FEBRUARY_1] * 5),
        (["Thursday, February 01, 2024", "Thu 1st Feb 2024", "1. 2. 2024"], DMY, [FEBRUARY_1] * 3),
        (["1/2/24", "01.02.24", "01-Feb-24", "Feb-24"], DMY, [FEBRUARY_1] * 4),
        (["1/31/25"], {"first_year": 1920}, [pd.Timestamp("1925-01-31")]),
        (["12/31/9999", "2/1/2024"], {"na_values": "9999-12-31"}, [pd.NaT, FEBRUARY_1]),
        (["2010-11", "2011-12", "2012-13"], {}, ["2010-11", "2011-12", "2012-13"]),
        (["47.11.20", "86.21.10"], {}, ["47.11.20", "86.21.10"]),
        (["2/13/2024 2:30 PM"], {}, [pd.Timestamp("2024-02-13 14:30")]),
    ],
)
def test_cells_get_their_meaning(cells, options, expected, read_text):
    found = read_text(with_ids(*cells), **options)["x"]
    expected = pd.Series(expected, name="x")
    if expected.dtype.kind in "Mm":  # pandas 2 would compare counts of different units
        expected = expected.dt.as_unit(found.dt.unit)
    pd.testing.assert_series_equal(found, expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7", "1.234"], r"'1.234' in line 3, which could be 1.234 or 1234.*decimal=\",\""),
        (["1,234"], r'in line 2, .* decimal=","'),
        (["1,5", "2,5", "3.5"], "'3.5' in line 4, among numbers with a decimal comma"),
        (["1", "2", "3+"], r"'3\+' in line 4.*as_text=..x.."),
        (["<LOD"] * 9 + ["1.5", "2.5"], "'<LOD' in line 2"),
        (["1", "-", "-", "-"], "'-' in line 3.*na_values=..x.: ..-"),
        (["0", "1", "refused", "refused", "unknown"], "'refused' in line 4"),
        (["5%", "6%", "7"], "'7' in line 4, among numbers in %"),
        (["$5", "$6", "€7"], "'€7' in line 4"),
        (["63", "64", "65-"], "'65-' in line 4"),
        (["kg", "1", "2"], "holds units"),
        (["01/02/2024"], "'01/02/2024' in line 2.*date_order=.dmy"),
        (["13/02/2024", "02/14/2024"], "'02/14/2024' in line 3, among valid dates"),
        (["2024-02-01", "2024-02-30"], "'2024-02-30' in line 3"),
        (["2024-02-01", "2024-02-02", "soon"], "'soon' in line 4, among dates"),
        (["CHF 5", "CHF 6", "7 kr"], "'7 kr' in line 4, among numbers in CHF"),
        (["Jun-2021", "Jul-2021", "later"], "'later' in line 4, among dates"),
        (["2024-02-01 00:00Z", "2024-02-01 00:00"], "with a time zone"),
    ],
)
def test_doubtful_cells_are_refused_only_if_asked_for(cells, message, read_text):
    with pytest.raises(InputError, match=f"Column 'x' holds .*{message}"):
        read_text(with_ids(*cells))
    assert len(read_text(with_ids(*cells), columns="id")) == len(cells)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3\n4,5\n", "Line 3 has 1 field"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 fields"),
        ('a,b\n1,"x\n2,y\n3,"z\n4,w\n', "quotation mark in line 2"),
        ("1,2\n3,4\n", "names seem to be absent.*header=1"),
        ("a,,c\nx,y,z\nu,v,w\n", "Both line 1 and line 2"),
        ("a,,c\nx,y,z\nu,NA,w\n", "Both line 1 and line 2"),
        ("a,,c\nx,y,z\nu,5,w\nu,t,w\n", "Both line 1 and line 2"),
        ("a,b,,,\nx,y,,,\nu,v,see,my,note\nw,z,,,\np,q,,,\n", "Both line 1 and line 3"),
        ("a,a\n1,2\n", r"2 columns are named 'a' \(columns 1, 2\)"),
        ("b,a\nx,1\ny,2\nTotal,3\n", "'Total' in line 4"),
        ("a\n" + "2\n" * 12 + "24\n", "24 in line 14, which is the sum"),
    ],
)
def test_a_doubtful_layout_is_refused(content, message, read_text):
    with pytest.raises(InputError, match=message):
        read_text(content, columns="a")


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("id,2019\n1,2\n", {"header": 1}, {"id": [1], "2019": [2]}),
        ("x,y\na,b\n1,2\n", {"header": 2.0}, {"a": [1], "b": [2]}),
        (",a,b\n0,1,2\n", {}, {"column_1": [0], "a": [1], "b": [2]}),
        ('"a" "b"\n"1" 5 "u"\n', {"name": "r.txt"}, {"column_1": [1], "a": [5], "b": ["u"]}),
        ("a,,c\n1,2,3\n", {}, {"a": [1], "column_2": [2], "c": [3]}),
        ("Mother,,Child\nage,bmi,kg\n1,2,3\n", {}, {"age": [1], "bmi": [2], "kg": [3]}),
        ("a,b,\n1,2\n3,4,,\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a,a,b\n1,2,3\n", {"columns": "b"}, {"b": [3]}),
        ("home town\nNew York\n", {}, {"home town": ["New York"]}),
        ("  a   b \n  1  22 \n 33   4\n", {"name": "data.dat"}, {"a": [1, 33], "b": [22, 4]}),
        ("a:b\n1:2\n", {"delimiter": ":"}, {"a": [1], "b": [2]}),
        ("a\n1,5\n2,5\n", {"delimiter": ";"}, {"a": [1.5, 2.5]}),
        ("a,b\n1.234,5\n", {}, {"a": [1.234], "b": [5]}),
        ("a;b\n1.234;0,5\n", {}, {"a": [1234], "b": [0.5]}),
        ("a,b\nx,1\nTotal,3\n", {"as_text": "a"}, {"a": ["x", "Total"], "b": [1, 3]}),
        ("a\nМосква\n".encode("cp1251"), {"encoding": "cp1251"}, {"a": ["Москва"]}),
    ],
)
def test_layouts(content, options, expected, read_text):
    assert read_text(content, **options).to_dict("list") == expected


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1250", ["Plzeň", "Brno", "České Budějovice"]),
        ("cp1254", ["İstanbul", "Şanlıurfa", "Muğla"]),
        ("cp1252", ["Málaga", "Coruña", "Cádiz"]),
        ("cp1251", ["Москва", "Омск"]),
        ("shift_jis", ["東京", "大阪"]),
    ],
)
def test_an_encoding_is_found_far_down_a_file_and_named(encoding, towns, read_text):
    content = with_ids(*["Rome"] * 30_000, *towns).encode(encoding)
    with pytest.warns(HdcateWarning, match="not in UTF-8.*encoding="):
        assert read_text(content)["x"].tolist()[30_000:] == towns
    with warnings.catch_warnings(action="error"):
        read_text(content, encoding=encoding)
        read_text(with_ids(*towns))
    with pytest.raises(InputError, match=r"line 30002.*encoding="):
        read_text(content, encoding="utf-8")


def test_line_numbers_count_titles_empty_lines_and_line_breaks_in_cells(read_text):
    with pytest.raises(InputError, match=r"'oops' in line 8.*Also unclear: 'c'"):
        read_text('Title\n\na,b,c\n"x\ny",1,1\n\nz,2,?\nw,oops,3\n')


def test_a_stray_word_far_down_a_large_file_is_found(read_text):
    with pytest.raises(InputError, match="'oops' in line 300002"):
        read_text("a,b\n" + "1.5,2\n" * 300_000 + "oops,2\n")


@pytest.mark.parametrize("layout", [{}, {"sep": ";", "decimal": ","}])
def test_floats_round_trip_exactly(layout, read_text):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(size=2000)})
    frame["b"] = frame["a"] * 10.0 ** rng.integers(-300, 300, len(frame))
    found = read_text(frame.to_csv(index=False, **layout))
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


def test_the_century_of_two_digit_years_is_stated_until_it_is_given(read_text):
    with pytest.warns(HdcateWarning, match="'1/31/30' in line 2, read as 1930-01-31.*1930–2029"):
        found = read_text(with_ids("1/31/30", "1/31/29"))["x"]
    assert found.dt.year.tolist() == [1930, 2029]
    with warnings.catch_warnings(action="error"):
        found = read_text(with_ids("1/31/30", "1/31/29"), first_year=2000)["x"]
    assert found.dt.year.tolist() == [2030, 2029]
