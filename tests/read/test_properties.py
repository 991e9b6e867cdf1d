"""Any table, written in any format or locale, is read back as itself."""

import csv
import datetime
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hdcate
from tests import fuzz
from tests.file_forms import FORMATS

seeded = settings(deadline=None, derandomize=True, database=None)
COLUMNS = {
    "count": st.integers(-(10**7), 10**7),
    "amount": st.integers(-(10**9), 10**9).map(lambda cents: cents / 100) | st.just(np.nan),
    "rate": st.integers(0, 99_999).map(lambda thousandths: thousandths / 1000),
    "town": st.sampled_from(["Zürich", "São Paulo", "Bonn, am Rhein", 'The "Hague"', "a;b|c"]),
    "day": st.dates(datetime.date(1930, 1, 1), datetime.date(2029, 12, 31)),
}
tables = st.builds(
    lambda rows, order: pd.DataFrame(rows)[order].astype({"day": "datetime64[us]"}),
    st.lists(st.fixed_dictionaries(COLUMNS), min_size=1, max_size=8),
    st.permutations(list(COLUMNS)),
)
# The marks for thousands and decimals, how an amount is written, and how a date is.
LOCALES = [
    ("", ".", "{}", "%Y-%m-%d"),
    (",", ".", "US${}", "%m/%d/%Y"),
    (",", ".", "${}", "%A, %B %d, %Y"),
    (",", ".", "£{}", "%d-%b-%y"),
    ("", ".", "{}", "%m/%d/%y"),
    (".", ",", "{} €", "%d.%m.%Y"),
    (".", ",", "R$ {}", "%d/%m/%y"),
    ("\u00a0", ",", "{} kr", "%Y-%m-%d %H:%M"),
    ("'", ".", "CHF {}", "%d.%m.%y"),
]
layouts = st.fixed_dictionaries(
    {
        "sep": st.sampled_from(",;\t|"),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "lineterminator": st.sampled_from(["\n", "\r\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "na_rep": st.sampled_from(["", "NA", "."]),
    }
)


def assert_same(found, table):
    pd.testing.assert_frame_equal(found, table, check_dtype=False, check_exact=True)


@pytest.mark.filterwarnings("ignore:.*Two-digit years:hdcate.HdcateWarning")
@pytest.mark.filterwarnings("ignore:The file is not in UTF-8:hdcate.HdcateWarning")
@pytest.mark.slow
@settings(seeded, max_examples=100)
@given(tables, st.sampled_from(LOCALES), layouts)
def test_a_locale_is_read_rightly_or_asked_about(table, locale, layout):
    thousands, decimal, amount, date = locale
    marks = str.maketrans({",": thousands, ".": decimal})
    written = table.assign(day=table["day"].dt.strftime(date))
    for name, digits, dress in (("count", 0, "{}"), ("amount", 2, amount), ("rate", 3, "{}")):
        texts = [dress.format(f"{value:,.{digits}f}".translate(marks)) for value in table[name]]
        written[name] = pd.Series(texts).where(table[name].notna())
    answers = {"decimal": decimal, "date_order": "mdy" if date.startswith("%m") else "dmy"}
    with tempfile.TemporaryDirectory() as folder:
        written.to_csv(path := Path(folder, "data.csv"), index=False, **layout)
        assert_same(hdcate.read(path, **answers), table)
        try:
            found = hdcate.read(path)
        except hdcate.InputError as error:
            found = str(error)
    if isinstance(found, str):
        assert any(f"{option}=" in found for option in answers)
    else:
        assert_same(found, table)


@pytest.mark.parametrize("form", ["excel", "parquet", "stata", "spss", "sas transport", "rds"])
@settings(seeded, max_examples=6)
@given(table=tables)
def test_a_format_keeps_any_table(form, table):
    # rdata cannot write dates.
    written = table.astype({"day": str}) if form == "rds" else table
    with tempfile.TemporaryDirectory() as folder:
        assert_same(hdcate.read(FORMATS[form](written, Path(folder))), table)


@pytest.mark.parametrize("target", fuzz.TARGETS)
def test_damaged_input_is_read_or_refused(target, tmp_path):
    verdicts = {fuzz.run_case(target, 0, number, tmp_path) for number in range(60)}
    assert verdicts == {"read", "refused"}
