"""A file in any format, saved in any way, gives the band of the clean table."""

import gzip

import numpy as np
import pandas as pd
import pytest

import hdcate
from tests import file_forms
from tests.cli_support import assert_same_band, in_process, installed
from tests.file_forms import FORMATS, MESSY_FORMS, text_form

FRAME = file_forms.clean_frame(rows=120)
FLAGS = (
    "--outcome weight --treatment smoker --by city --controls income 'sc*' --missing drop "
    "--first-stage parametric --format csv"
)
CITIES = ["Bonn", "São Paulo", "Zürich"]
CITY_LABELS = dict(enumerate(CITIES, 1))
pytestmark = pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")


@pytest.fixture(scope="module")
def expected():
    # A parametric first stage uses every control, so that any misread value moves the band.
    options = {"missing": "drop", "first_stage": "parametric"}
    return hdcate.estimate(FRAME, "weight", "smoker", "city", ["income", "score"], **options).band()


def coded(frame):
    """As Stata, SPSS and SAS users keep it: numbers with labels."""
    return frame.assign(city=frame["city"].map({city: n for n, city in CITY_LABELS.items()}))


def write_stata(frame, folder):
    frame = coded(frame).astype({"score": object})
    frame.loc[3, "score"] = "a"  # Stata's .a
    pytest.importorskip("pyreadstat").write_dta(
        frame,
        str(folder / "data.dta"),
        variable_value_labels={"city": CITY_LABELS},
        missing_user_values={"score": ["a"]},
    )
    return folder / "data.dta"


def write_spss(frame, folder):
    return file_forms.write_spss(
        coded(frame).fillna({"score": -99}),
        folder,
        variable_value_labels={"city": CITY_LABELS},
        missing_ranges={"score": [-99]},
    )


def write_factors(frame, folder):
    return file_forms.write_rdata(frame.astype({"city": "category"}), folder)


def in_any_case(frame):
    spellings = np.resize([str.title, str.lower, str.upper], len(frame))
    return frame.assign(
        smoker=[f(word) for f, word in zip(spellings, frame["smoker"], strict=True)]
    )


def write_german_csv(frame, folder):
    def lines(rows):
        return [
            "Geburten",
            "",
            *(f";{row};" for row in rows[:9]),
            ";;;;;;",
            *(f";{r};" for r in rows[9:]),
        ]

    layout = {"sep": ";", "marks": ".,", "missing": "n/a", "end": "\r\n", "lines": lines}
    return text_form(encoding="cp1252", **layout)(in_any_case(frame), folder)


# Between them these have every format, and every form that a text file is promised to survive.
COMBINED = {
    "csv: byte-order mark, thousands commas, NA": text_form(
        encoding="utf-8-sig", marks=",.", missing="NA"
    ),
    "csv: Windows-1252, decimal commas, title, empty rows and columns, YES, n/a": write_german_csv,
    "tsv: UTF-16, spaces around": text_form("data.tsv", "utf-16", sep="\t", cell=" {} ".format),
    "gzip: pipes, old Mac line ends, missing as a point": text_form(
        "data.txt.gz", pack=gzip.compress, sep="|", end="\r", missing="."
    ),
    "excel: title, empty row and column": file_forms.write_untidy_excel,
    "parquet": file_forms.write_parquet,
    "stata: labels, extended missing": write_stata,
    "spss: labels, declared missing": write_spss,
    "sas": file_forms.write_sas_transport,
    "r: factors": write_factors,
}


@pytest.mark.parametrize("form", COMBINED)
@pytest.mark.slow
def test_the_installed_command_reads_every_format(form, expected, tmp_path):
    done = installed("fit", COMBINED[form](FRAME, tmp_path), FLAGS)
    assert_same_band(done.band(), expected)
    assert "Warning: Dropped 2 of 120 rows for missing values in 'score' (2).\n" in done.err


@pytest.mark.filterwarnings("default:The file is not in UTF-8")
@pytest.mark.parametrize("form", FORMATS | MESSY_FORMS)
def test_each_form_alone_gives_the_clean_band(form, expected, tmp_path):
    path = (FORMATS | MESSY_FORMS)[form](FRAME, tmp_path)
    assert_same_band(in_process("fit", path, FLAGS).band(), expected)


def test_a_stray_word_is_refused_and_the_named_flag_settles_it(expected, tmp_path):
    path = text_form(missing="refused")(FRAME, tmp_path)
    message = installed("fit", path, FLAGS).refusal()
    assert "Column 'score' holds 'refused' in line 5" in message
    assert "--na-values score=refused" in message
    assert_same_band(in_process("fit", path, FLAGS, "--na-values score=refused").band(), expected)


def test_the_readers_flags_reach_the_reader(tmp_path):
    days = pd.to_datetime([f"2024-{1 + n % 12}-{1 + n % 11}" for n in range(len(FRAME))])
    frame = FRAME.assign(
        city=FRAME["city"].map(dict(zip(CITIES, ["Казань", "Омск", "Тула"], strict=True))),
        income=FRAME["weight"].to_numpy()[::-1] / 1000,
        score=days,
    )
    written = frame.assign(income=frame["income"].map("{:.3f}".format).str.replace(".", ","))
    text = written.to_csv(sep="^", index=False, date_format="%d/%m/%Y")
    (tmp_path / "a.txt").write_bytes(f"a^b^c^d^e\n{text}".encode("cp1251"))
    flags = "--header 2 --delimiter ^ --encoding cp1251 --decimal , --date-order dmy"
    fit = hdcate.estimate(
        frame, "weight", "smoker", "city", ["income", "score"], first_stage="parametric"
    )
    assert_same_band(in_process("fit", tmp_path / "a.txt", FLAGS, flags).band(), fit.band())


def test_text_and_numbers_can_be_asked_for(expected, tmp_path):
    frame = FRAME.assign(city=FRAME["city"].map(dict(zip(CITIES, ["01", "02", "03"], strict=True))))
    rows = [list(frame), *frame.to_numpy().tolist()]
    book = file_forms.write_sheets({"old": rows[:20], "new": rows}, tmp_path)
    done = in_process("fit", book, FLAGS, "--table new --as-text city")
    assert [line[:3] for line in done.out.splitlines()[1:]] == ["01,", "02,", "03,"]
    assert_same_band(done.band().assign(city=CITIES), expected)

    stata = write_stata(FRAME, tmp_path)
    done = in_process("fit", stata, FLAGS, "--as-numbers city --categorical city")
    assert_same_band(done.band(), expected.assign(city=[1, 2, 3]))


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_a_yes_or_no_outcome_and_a_column_named_inf(tmp_path):
    frame = FRAME.assign(weight=(FRAME["weight"] > 3300).astype(int), inf=FRAME["income"])
    written = frame.assign(weight=frame["weight"].map({1: "Yes", 0: "no"}))
    flags = "--outcome weight --as-numbers weight --treatment smoker --by city --controls inf"
    found = in_process("fit", text_form()(written, tmp_path), flags, "--format csv").band()
    assert_same_band(found, hdcate.estimate(frame, "weight", "smoker", "city", ["inf"]).band())
