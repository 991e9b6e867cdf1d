"""Formats with types of their own: labels, missing codes, dates, sheets and R objects."""

import base64
import datetime
import decimal
import re
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from hdcate import InputError, read
from tests.file_forms import (
    write_excel,
    write_parquet,
    write_sas_transport,
    write_sheets,
    write_spss,
    write_stata,
)
from tests.r_support import run_rscript


def spss_with_labels(frame, folder, labels):
    return write_spss(frame, folder, variable_value_labels=labels)


def stata_with_labels(frame, folder, labels):
    return write_stata(frame, folder, value_labels=labels)


@pytest.mark.parametrize("write", [spss_with_labels, stata_with_labels])
class TestValueLabels:
    def test_become_categories_in_the_order_of_the_codes(self, write, tmp_path):
        labels = {"school": {1: "primary", 2: "college", 3: "unused", 9: "refused"}}
        path = write(pd.DataFrame({"school": [2, 1, np.nan, 9]}), tmp_path, labels)
        school = read(path, na_values="refused")["school"]
        assert school.cat.categories.tolist() == ["primary", "college"]
        assert school.cat.codes.tolist() == [1, 0, -1, -1]
        assert read(path, as_numbers="school")["school"].sum() == 12

    def test_equal_labels_stay_apart(self, write, tmp_path):
        path = write(pd.DataFrame({"job": [1, 2]}), tmp_path, {"job": {1: "other", 2: "other"}})
        assert read(path)["job"].tolist() == ["other (1)", "other (2)"]

    def test_a_partly_labelled_column_needs_a_decision(self, write, tmp_path):
        path = write(pd.DataFrame({"age": [30, 99, 40]}), tmp_path, {"age": {99: "Refused"}})
        with pytest.raises(InputError, match=r"row 2, labelled 'Refused'.*na_values=..age.*99"):
            read(path)
        assert read(path, na_values={"age": [99]})["age"].mean() == 35
        assert read(path, as_numbers="age")["age"].tolist() == [30, 99, 40]
        assert read(path, as_text="age")["age"].tolist() == ["30", "Refused", "40"]

    def test_numbers_labelled_as_themselves_are_numbers(self, write, tmp_path):
        ages = pd.DataFrame({"age": [*range(50, 91), 99]})
        labels = {age: str(age) for age in range(50, 90)} | {90: "90+", 99: "99 Refused"}
        path = write(ages, tmp_path, {"age": labels})
        with pytest.raises(InputError, match="row 42, labelled '99 Refused'"):
            read(path)
        np.testing.assert_array_equal(read(path, na_values=99)["age"], [*range(50, 91), np.nan])
        path = write(ages, tmp_path, {"age": {90: "90 or older"}})
        assert read(path)["age"].tolist() == ages["age"].tolist()

    def test_a_short_scale_with_words_at_its_ends_stays_categories(self, write, tmp_path):
        labels = {step: str(step) for step in range(11)} | {0: "never", 10: "always"}
        path = write(pd.DataFrame({"trust": range(11)}), tmp_path, {"trust": labels})
        assert read(path)["trust"].cat.categories.tolist() == list(labels.values())

    def test_as_numbers_follows_labels_that_are_answers_or_numbers(self, write, tmp_path):
        labels = {"sick": {1: "Yes", 2: "No", 9: "Refused"}, "age": {1: "18", 2: "25", 3: "40"}}
        path = write(pd.DataFrame({"sick": [1, 2, 9], "age": [1, 2, 3]}), tmp_path, labels)
        with pytest.raises(InputError, match=r"beside 'Yes' and 'No'.*na_values=..sick.*9"):
            read(path, as_numbers="sick")
        found = read(path, as_numbers=["sick", "age"], na_values=9)
        np.testing.assert_array_equal(found, [[1, 18], [0, 25], [np.nan, 40]])


def test_a_date_out_of_range_is_named_and_can_be_marked_missing(tmp_path):
    frame = pd.DataFrame({"when": [86_400.0, 1e15]})
    path = write_spss(frame, tmp_path, variable_format={"when": "DATE11"})
    with pytest.raises(InputError, match=r"'when' holds 1000000000000000.0 in row 2.*na_values"):
        read(path)
    assert read(path, na_values=1e15)["when"].tolist() == [pd.Timestamp("1582-10-15"), pd.NaT]


def test_parquet_text_stored_as_bytes(tmp_path):
    frame = pd.DataFrame({"city": ["Zürich".encode(), None], "kg": [b"3.5", b"NA"]})
    found = read(write_parquet(frame, tmp_path))
    assert found.iloc[0].tolist() == ["Zürich", 3.5]
    assert found.iloc[1].isna().all()


def test_declared_missing_codes_are_missing(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    pyreadstat.write_dta(
        pd.DataFrame({"age": [30, "a", 40]}),
        str(tmp_path / "data.dta"),
        missing_user_values={"age": ["a"]},
        variable_value_labels={"age": {"a": "Refused"}},
    )
    spss = write_spss(
        pd.DataFrame({"age": [30, 98, 40]}),
        tmp_path,
        missing_ranges={"age": [{"lo": 97, "hi": 99}]},
        variable_value_labels={"age": {98: "Refused"}},
    )
    for path in (tmp_path / "data.dta", spss):
        np.testing.assert_array_equal(read(path)["age"], [30, np.nan, 40])


def test_a_missing_code_matches_in_single_precision(tmp_path):
    path = write_stata(pd.DataFrame({"bmi": np.float32([20, 99.9])}), tmp_path)
    assert read(path, na_values=99.9)["bmi"].count() == 1


@pytest.mark.parametrize(
    "write", [write_excel, write_parquet, write_stata, write_spss, write_sas_transport]
)
def test_dates_become_datetimes(write, tmp_path):
    when = pd.to_datetime(["1955-03-01 12:30", None, "2024-02-29 00:00"]).as_unit("us")
    frame = pd.DataFrame({"id": [1, 2, 3], "when": when})
    pd.testing.assert_frame_equal(read(write(frame, tmp_path)), frame)


@pytest.mark.parametrize("unit", ["td", "tw", "tm", "tq", "th"])
def test_stata_periods_stand_for_their_first_day(unit, tmp_path):
    days = ["1955-01-01", "2024-01-15" if unit == "tw" else "2024-07-01", None]
    frame = pd.DataFrame({"when": pd.to_datetime(days).as_unit("us")})
    # pandas 2 writes weeks rightly only from nanoseconds.
    path = write_stata(frame.astype("M8[ns]"), tmp_path, convert_dates={"when": unit})
    pd.testing.assert_frame_equal(read(path), frame)


def test_a_portable_spss_file(tmp_path):
    path = tmp_path / "data.por"
    frame = pd.DataFrame({"AGE": [30.5, np.nan, 41], "JOB": ["a", "b", "c"]})
    pytest.importorskip("pyreadstat").write_por(frame, str(path))
    pd.testing.assert_frame_equal(read(path), frame)
    path.write_bytes(path.read_bytes().rstrip(b"Z\r\n")[:-6])
    with pytest.raises(InputError, match="cut short"):
        read(path)


# pyreadstat cannot write this format. R's haven 2.5.5 wrote the table below with write_sas(),
# with the format YESNO on `smoker`. The file is packed with xz.
SAS7BDAT = """
/Td6WFoAAATm1rRGAgAhARYAAAB0L+Wj4D//AW1dAABsVp1CzvFLONQu8+tepEAstmgmXu20wXP918oMKEQHKQ290L2gk1E/
IYECKf0Rnze8bclcIdvdKek1Zqj8nGE8u4BKL7IH4OOFYfHzxRLJfk7w3UNkXCK6LOMTaH2uAYnIvL89dplMLzg13Nt3DK/F
uMc3oVaES4HEaLQuwIIWP2Oj69fxUP8W/iodXEjbJVzEA8N7OaqhKjfUigeXkzncPOjpS04Cp9JGmABvnJT/5ZICY55VpDS+
l/VDiRUfWfqgIsd2AiVE+4ASm+ieFBvqjzfb53yAnQAvYz9ee442xmtjOUdOrdtf7W3zkJ3TZ0h2QSdLCMwVdYJSa2lHHIRd
tSUR9A04L2zw89y2d2Mb5SsjmtdINuX2XqEGEUdugHB5t0nKOBxbjeK8g7N2q8kmcp2xlMIIUs45M8SQDliWNEZiDTz84SQh
d4qFjFc1/Fl6HMB+Rhg6emoLOtuJGYKmC920rYSw3aMmiPLgAAAAAEDGv6ASLpruAAGJA4CAAQDndz2oscRn+wIAAAAABFla
"""


@pytest.fixture
def sas_file(tmp_path):
    pytest.importorskip("pyreadstat")
    (tmp_path / "data.sas7bdat.xz").write_bytes(base64.b64decode(SAS7BDAT))
    return tmp_path / "data.sas7bdat.xz"


def test_a_sas_data_set(sas_file):
    expected = {
        "age": [30.5, np.nan, 41],
        "smoker": [1, 0, 1],
        "city": ["Zürich", np.nan, "Bonn"],
        "day": pd.to_datetime(["2024-02-01", None, "1955-03-01"]).as_unit("us"),
    }
    pd.testing.assert_frame_equal(read(sas_file), pd.DataFrame(expected))


@pytest.mark.parametrize("name", ["data.sas7bcat", "formats.sas7bcat"])
def test_sas_labels_come_from_the_catalog_beside_the_data(name, sas_file, monkeypatch):
    sas_file.with_name(name).write_bytes(b"damaged")
    with pytest.raises(InputError, match=f"SAS catalog {name}"):
        read(sas_file)
    # pyreadstat cannot write a catalog either.
    catalog = SimpleNamespace(value_labels={"YESNO3.": {0.0: "no", 1.0: "yes"}})
    monkeypatch.setattr("pyreadstat.read_sas7bcat", lambda path, encoding: (None, catalog))
    assert read(sas_file)["smoker"].tolist() == ["yes", "no", "yes"]


def test_sas_dates_count_days(tmp_path):
    path = write_sas_transport(
        pd.DataFrame({"day": [366.0]}), tmp_path, variable_format={"day": "MMDDYY10."}
    )
    assert read(path)["day"].tolist() == [pd.Timestamp("1961-01-01")]


def test_digits_stored_as_text_stay_text_unless_asked(tmp_path):
    path = write_stata(pd.DataFrame({"zip": ["01234", "", "99501"]}), tmp_path)
    assert read(path)["zip"].dropna().tolist() == ["01234", "99501"]
    assert read(path, as_numbers="zip")["zip"].min() == 1234


def test_parquet_types(tmp_path):
    frame = pd.DataFrame(
        {
            "price": [decimal.Decimal("1.250"), None],
            "day": [datetime.date(2024, 2, 1), None],
            "id": pd.array([2**53 + 1, None], dtype="Int64"),
            "flag": [True, None],
            "size": pd.Categorical(["small", "large"], ["small", "large"], ordered=True),
            "tags": [["a"], []],
        },
        index=["p", "q"],
    )
    path = write_parquet(frame, tmp_path)
    with pytest.raises(InputError, match="'tags' holds lists"):
        read(path)
    found = read(path, columns=frame.columns[:-1])
    assert found.iloc[0].tolist() == [
        1.25,
        pd.Timestamp("2024-02-01"),
        str(2**53 + 1),
        True,
        "small",
    ]
    assert found["size"].cat.ordered


def test_one_of_several_sheets_is_chosen_by_name(tmp_path):
    path = write_sheets({"men": [["a", "b"], [1, 2]], "women": [["a", "b"], [3, 4]]}, tmp_path)
    with pytest.raises(InputError, match=r"'men', 'women'.*table=.men"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'women'"):
        read(path, table="woman")
    assert read(path, table="women")["a"].tolist() == [3]


def test_number_cells_keep_their_value_beside_numbers_typed_as_text(tmp_path):
    path = write_sheets({"data": [["x"], [1.234], ["2,5"], ["n/a"]]}, tmp_path)
    np.testing.assert_array_equal(read(path)["x"], [1.234, 2.5, np.nan])


@pytest.mark.parametrize("stored", ["<v></v>", "<v>0</v>"], ids=["openpyxl", "XlsxWriter"])
def test_a_formula_that_was_never_computed_is_refused(stored, tmp_path):
    def with_values(value):
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
            for name in old.namelist():
                new.writestr(name, re.sub(rb"<v ?/>|<v></v>", value.encode(), old.read(name)))
        return tmp_path / "new.xlsx"

    path = write_sheets({"notes": [["=1"]], "data": [["a", "b"], [1, 5], [2, "=A3*2"]]}, tmp_path)
    with pytest.raises(InputError, match="'b' holds a formula in cell B3"):
        read(with_values(stored), table="data")
    assert read(with_values(stored), table="data", columns="a")["a"].tolist() == [1, 2]
    assert read(with_values("<v>4</v>"), table="data")["b"].tolist() == [5, 4]


def test_a_refusal_names_the_row_in_the_margin_of_the_sheet(tmp_path):
    rows = [[], ["a", "b"], ["x", 1], [], ["y", 2], ["Total", 3]]
    with pytest.raises(InputError, match="'Total' in row 6"):
        read(write_sheets({"data": rows}, tmp_path))


R_SCRIPT = """
births <- data.frame(
  count = c(1L, NA), flag = c(TRUE, NA), word = c("a", NA), day = as.Date(c("2024-02-01", NA)),
  time = as.POSIXct(c("2024-02-01 12:30", NA), tz = "UTC"),
  size = factor(c("small", NA), c("small", "large"), ordered = TRUE)
)
births$scaled <- matrix(c(0.5, NA))
births$smoker <- structure(
  c(1, 9), labels = c(yes = 1, refused = 9), na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
births$clock <- strptime(c("2024-02-01 12:30", NA), "%Y-%m-%d %H:%M", tz = "Europe/Paris")
class(births) <- c("tbl_df", "tbl", "data.frame")
other <- data.frame(a = 1:3)
helper <- function() stop("never run")
save(births, other, helper, file = "data.RData")
bytes <- as.raw(1:3)
save(bytes, births, file = "more.RData")

short <- data.frame(
  falling = 6:1, id = as.character(c(11L, NA, 100000L, 4:6)),
  code = as.character(c(0.1 + 0.2, NA, 1e5, 1 / 3, 2, 3))
)
short$answer <- structure(
  c(1, 2, -1, -7, -8, -9), na_values = -1:-9, class = c("haven_labelled_spss", "haven_labelled")
)
saveRDS(short, "short.rds")
writeLines(c(short$id, short$code), "texts")
"""


@pytest.mark.r
def test_a_workspace_that_r_saved(tmp_path):
    pytest.importorskip("rdata")
    (tmp_path / "save.R").write_text(R_SCRIPT)
    run_rscript("save.R", cwd=tmp_path)
    with pytest.raises(InputError, match="several data frames: 'births', 'other'"):
        read(tmp_path / "data.RData")
    births = read(tmp_path / "data.RData", table="births")
    day, time = pd.Timestamp("2024-02-01"), pd.Timestamp("2024-02-01 12:30")
    assert births.iloc[0].tolist() == [1, True, "a", day, time, "small", 0.5, "yes", time]
    assert births.iloc[1].isna().all()
    with pytest.raises(InputError, match=r"in a workspace.*saveRDS"):
        read(tmp_path / "more.RData")

    short = read(tmp_path / "short.rds", as_text=["id", "code"]).fillna({"id": "NA", "code": "NA"})
    assert short["falling"].tolist() == [6, 5, 4, 3, 2, 1]
    assert short["answer"].dropna().tolist() == [1, 2]
    assert [*short["id"], *short["code"]] == (tmp_path / "texts").read_text().split()
