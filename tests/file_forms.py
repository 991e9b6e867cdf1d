"""Write one clean table in every format, and in every way that people really save it.

Each writer takes a data frame and a folder, and returns the path of the file that it wrote.
Reading that file must give the frame again.
"""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest


def clean_frame(rows=40):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "weight": rng.integers(2500, 4200, rows),
            "income": rng.uniform(100, 2e6, rows).round(2),
            "score": rng.normal(size=rows),
            "smoker": rng.choice(["yes", "no"], rows),
            "city": rng.choice(["Zürich", "São Paulo", "Bonn"], rows),
        }
    )
    frame.loc[[3, 17], "score"] = np.nan
    return frame


def write_parquet(frame, folder):
    pytest.importorskip("pyarrow")
    frame.to_parquet(folder / "data.parquet")
    return folder / "data.parquet"


def write_sheets(sheets, folder):
    """A workbook from lists of rows, by sheet name."""
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if pd.isna(cell) else cell for cell in row])
        # openpyxl would round to 16 digits, where Excel writes 17.
        for cell in (cell for row in sheet for cell in row if isinstance(cell.value, float)):
            cell.value, cell.data_type = repr(cell.value), "n"
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


def write_excel(frame, folder):
    return write_sheets({"data": _rows(frame)}, folder)


def write_untidy_excel(frame, folder):
    header, *rows = ([None, *row] for row in _rows(frame))
    sheet = [["Survey of births"], [], header, *rows[:5], [], *rows[5:]]
    return write_sheets({"notes": [["Read me"], ["Draft"]], "data": sheet}, folder)


def write_stata(frame, folder, version=118, **settings):
    pytest.importorskip("pyreadstat")
    frame.to_stata(folder / "data.dta", write_index=False, version=version, **settings)
    return folder / "data.dta"


def write_spss(frame, folder, **settings):
    pytest.importorskip("pyreadstat").write_sav(frame, str(folder / "data.sav"), **settings)
    return folder / "data.sav"


def write_sas_transport(frame, folder, **settings):
    pytest.importorskip("pyreadstat").write_xport(frame, str(folder / "data.xpt"), **settings)
    return folder / "data.xpt"


def write_rds(frame, folder):
    pytest.importorskip("rdata").write_rds(folder / "data.rds", _for_r(frame))
    return folder / "data.rds"


def write_rdata(frame, folder):
    pytest.importorskip("rdata").write_rda(folder / "data.RData", {"births": _for_r(frame)})
    return folder / "data.RData"


def write_zip(frame, folder):
    with zipfile.ZipFile(folder / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", _text(frame))
    return folder / "data.zip"


def _rows(frame):
    return [list(frame.columns), *frame.astype(object).to_numpy().tolist()]


def _for_r(frame):
    words = frame.select_dtypes(exclude=["number", "bool", "category"]).columns
    return frame.astype(dict.fromkeys(words, "string[python]"))


def _text(frame, sep=",", marks=None, missing="", word=str, cell=str, lines=list, end="\n"):
    """Delimited text. `marks` holds the thousands separator, if any, and the decimal mark."""

    def spelled(value):
        if pd.isna(value):
            return missing
        if isinstance(value, str):
            return word(value)
        if marks is None:
            return str(value)
        return f"{value:,}".translate(str.maketrans({",": marks[:-1], ".": marks[-1]}))

    def quoted(text):
        return f'"{text}"' if sep in text else text

    header, *rows = _rows(frame)
    table = [header, *([spelled(value) for value in row] for row in rows)]
    return end.join(lines([sep.join(cell(quoted(text)) for text in row) for row in table])) + end


def text_form(name="data.csv", encoding="utf-8", pack=bytes, **layout):
    def write(frame, folder):
        (folder / name).write_bytes(pack(_text(frame, **layout).encode(encoding)))
        return folder / name

    return write


def _write_mixed_case(frame, folder):
    spellings = [str.title, str.lower, str.upper] * frame.size

    def word(text):
        return spellings.pop()(text) if text in ("yes", "no") else text

    return text_form(word=word)(frame, folder)


FORMATS = {
    "csv": text_form(),
    "tsv": text_form("data.tsv", sep="\t"),
    "pipes": text_form("data.txt", sep="|"),
    "spaces": text_form("data.txt", sep=" ", missing="NA"),
    "gzip": text_form("data.csv.gz", pack=gzip.compress),
    "bzip2": text_form("data.csv.bz2", pack=bz2.compress),
    "xz": text_form("data.csv.xz", pack=lzma.compress),
    "zip": write_zip,
    "excel": write_excel,
    "parquet": write_parquet,
    "stata": write_stata,
    "old stata": lambda frame, folder: write_stata(frame, folder, version=114),
    "spss": write_spss,
    "compressed spss": lambda frame, folder: write_spss(frame, folder, compress=True),
    "sas transport": write_sas_transport,
    "rds": write_rds,
    "rdata": write_rdata,
}

MESSY_FORMS = {
    "decimal commas": text_form(sep=";", marks=","),
    "quoted decimal commas": text_form(marks=","),
    "thousands commas": text_form(marks=",."),
    "thousands points": text_form(sep=";", marks=".,"),
    "thousands spaces": text_form(sep=";", marks="\u00a0,"),
    "thousands apostrophes": text_form(sep=";", marks="'."),
    "byte-order mark": text_form(encoding="utf-8-sig"),
    "utf-16": text_form("data.txt", encoding="utf-16", sep="\t", end="\r\n"),
    "unmarked utf-16": text_form(encoding="utf-16-be"),
    "windows-1252": text_form(encoding="cp1252"),
    "windows line ends": text_form(end="\r\n"),
    "old mac line ends": text_form(end="\r"),
    "title rows": text_form(lines=lambda lines: ["Births, by mother", "Year,2024", "", *lines]),
    "delimiter line": text_form(sep=";", lines=lambda lines: ["sep=;", *lines]),
    "empty rows": text_form(lines=lambda lines: [*lines[:4], "", "  ", *lines[4:], ",,,,", ""]),
    "empty columns": text_form(lines=lambda lines: [f",{line},," for line in lines]),
    "spaces around": text_form(cell=" {} ".format),
    "all quoted": text_form(cell='"{}"'.format),
    "mixed case": _write_mixed_case,
    "missing as point": text_form(missing="."),
    "missing as NA": text_form(missing="NA"),
    "missing as n/a": text_form(missing=" n/a "),
    "text named .xls": text_form("data.xls", sep="\t"),
    "untidy excel": write_untidy_excel,
}
