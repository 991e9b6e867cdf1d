"""The way from a path to a data frame."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from hdcate._errors import InputError, listing, message_of, suggestion
from hdcate._messages import option
from hdcate._read import delimited, excel, parquet, r_data, statistical
from hdcate._read.columns import interpret
from hdcate._read.labels import Reading, keep_codes, keep_reading, keep_variable_labels
from hdcate._read.options import Code, Options, names_in
from hdcate._read.source import detect_format, open_unpacked
from hdcate._read.table import Column, FileTable
from hdcate._read.totals import refuse_summed_row

Opener = Callable[[BinaryIO, Path, Options], FileTable]

# Each format's opener, and which of the options that depend on the format it takes.
_FORMATS: dict[str, tuple[Opener, set[str]]] = {
    "delimited text": (delimited.open_table, {"header", "delimiter", "encoding"}),
    "Excel": (excel.open_table, {"header", "table"}),
    "Parquet": (parquet.open_table, set()),
    "R": (r_data.open_table, {"table", "encoding"}),
    "Stata": (statistical.open_stata, {"encoding"}),
    "SPSS": (statistical.open_spss, {"encoding"}),
    "SPSS portable": (statistical.open_spss_portable, set()),
    "SAS": (statistical.open_sas, {"encoding"}),
    "SAS transport": (statistical.open_sas_transport, {"encoding"}),
}


def read(
    path: str | os.PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    table: str | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    first_year: int | None = None,
    na_values: Code | Iterable[Code] | Mapping[str, Code | Iterable[Code]] | None = None,
    as_text: str | Iterable[str] | None = None,
    as_numbers: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    r"""Read delimited text, or an Excel, Parquet, Stata, SPSS, SAS or R data file.

    The format is recognised from the content. Value labels become categories, missing codes
    become missing values, and dates become datetimes. Most files need no option.

    Args:
        path: The file, which may be compressed with gzip, bzip2, xz or zip.
        columns: The columns to return, in this order. The values of the others are not judged.
        table: The sheet of a workbook, or the data frame in an R file, if there are several.
        header: The line, or spreadsheet row, that holds the column names. The first is 1.
        delimiter: The character between the fields of a text file. "tab" and "space" work too.
        encoding: The encoding of the text, such as "cp1251". Otherwise chardet guesses it, and a
            warning shows any guess but Unicode.
        decimal: The decimal mark of numbers written as text, "." or ",".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        first_year: The first of the hundred years that two-digit years lie in. None is 1930.
        na_values: More missing codes: a list for every column, or a dict of lists by column.
        as_text: Columns to keep as they are written, such as postcodes.
        as_numbers: Columns to read as numbers, even if they have value labels or units.

    Returns:
        A pandas DataFrame with a row for each record.

    Raises:
        InputError: The file is missing, damaged or ambiguous, or an option does not apply to it.

    Note: Formats
        Text (.csv, .tsv, .txt) needs nothing more. The extra `files` adds workbooks (.xlsx, .xlsm,
        .xlsb, .xls, .ods), Parquet, Stata (.dta), SPSS (.sav, .zsav, .por), SAS (.sas7bdat, .xpt)
        and R (.rds, .RData, .rda), for which R itself is not needed.

    Note: Missing values
        In any letter case, these texts are missing: an empty cell, `.`, `..`, `NA`, `N/A`, `n.a.`,
        `NaN`, `NULL`, `<NA>`, `.a` to `.z`, and a spreadsheet's errors such as `#N/A`. So is
        whatever a Stata, SPSS, SAS or R file declares missing. Codes such as `-99`, `-` and `None`
        need `na_values`, where a value label or a date works too. Namibia's `NA` needs `as_text`.

    Note: Numbers, words and dates
        A column is numeric if numbers make up half of its cells or of its distinct values. They
        may be written as `1.234,5`, `1 234,5`, `$1,234.50`, `CHF 5.-`, `(2.5)` for −2.5, or `12%`
        for 0.12. Codes with leading zeros, ids that count on from `1.9` to `1.10`, and values with
        a unit such as `12 kg` stay text. `Yes` and `YES` in one column become one value.

        Dates may be written as `2021-06-05`, `25.06.2021`, `05jun2021` or `June 05, 2021`, with
        English names. A month stands for its first day, and times with a zone become UTC.
        Durations become timedeltas. A date saved as Excel's day count stays a number.

    Note: Value labels
        Labelled columns and R's factors become categories, in the order of their codes, and Yes
        counts as 1 under any code. Over 11 numbers that are labelled as themselves, as in `18` to
        `90+`, stay numbers. `as_numbers` gives the codes, or the labels if those are numbers.
        SAS's labels come from `NAME.sas7bcat` or `formats.sas7bcat` beside the data.

        `estimate` takes a label or a code as `treated`, and refuses one that could mean either
        arm. The codes and the variable labels travel in the frame's `attrs`, which pandas drops
        in a merge.

    Note: Layout
        The layout and the decimal mark are judged from the first 200 rows. Title rows, empty rows
        and spaces around values are skipped, but a title that fills every column needs `header`.
        A column without a name is called `column_1` and so on, by its position. A last row of
        totals, a ragged line and a repeated name are refused. Workbooks with a password,
        fixed-width text, JSON, HTML, Arrow files, pickles and columns of lists are not read.

    Examples:
        >>> import hdcate
        >>> with open("wages.csv", "w") as file:
        ...     print("age;wage", "31;1.200,50", "99;980,00", sep="\n", file=file)
        >>> hdcate.read("wages.csv", na_values={"age": [99]})
            age    wage
        0  31.0  1200.5
        1   NaN   980.0
    """
    typed = {name: value for name, value in locals().items() if name not in ("path", "columns")}
    options = Options.checked(**typed)
    wanted = None if columns is None else names_in("columns", columns)
    with open_file(path, options) as file:
        return file.load(wanted).reset_index(drop=True)


@dataclass(frozen=True)
class OpenFile:
    """A file whose names are known, and whose values have not been judged yet."""

    path: Path
    table: FileTable
    options: Options

    def load(self, wanted: list[str] | None) -> pd.DataFrame:
        """The index tells where each row is in the file. Its name is "line" or "row"."""
        with _refusals_naming(self.path):
            raw = self.table.load(_positions(self.table.names, wanted, self.options))
            frame, origin = _interpret_all(raw, self.options), raw[0].origin
            if len(frame) == 0:
                raise InputError("It has column names but no rows.")
            refuse_summed_row(frame, origin, self.options)
        keep_variable_labels(frame, self.table.variable_labels)
        numbers = np.asarray(origin.row_numbers or np.arange(1, len(frame) + 1))
        frame.index = pd.Index(numbers, name=origin.unit)
        return frame


@contextmanager
def open_file(path: str | os.PathLike[str], options: Options) -> Iterator[OpenFile]:
    """Open a file once, even a pipe, for a caller that chooses columns by their names."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    with ExitStack() as stack:
        with _refusals_naming(file):
            table = _open_table(stack.enter_context(open_unpacked(file)), file, options)
        yield OpenFile(file, table, options)


def _open_table(stream: BinaryIO, file: Path, options: Options) -> FileTable:
    kind = detect_format(stream, file)
    open_table, accepted = _FORMATS[kind]
    for name in ("table", "header", "delimiter", "encoding"):
        value = getattr(options, name)
        if value is not None and name not in accepted:
            raise InputError(f"{option(name, value)} does not apply to {kind} files. Leave it out.")
    return open_table(stream, file, options)


@contextmanager
def _refusals_naming(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {file}. {message_of(error).encoded()}") from error.__cause__


def _positions(names: dict[int, str], wanted: list[str] | None, options: Options) -> list[int]:
    counts = Counter(names.values())
    chosen = list(counts) if wanted is None else wanted
    if not chosen:
        raise InputError("It has no columns." if wanted is None else "columns names no column.")
    for name in (*chosen, *options.as_text, *options.as_numbers, *options.na_by_column):
        if name not in counts:
            raise InputError(f"It has no column {name!r}. {suggestion(name, counts)}")
    for name in chosen:
        if counts[name] > 1:
            places = listing(position + 1 for position in names if names[position] == name)
            raise InputError(
                f"{counts[name]} columns are named {name!r} (columns {places}). Rename them in "
                "the file, or read other columns only."
            )
    position_of = {name: position for position, name in names.items()}
    return [position_of[name] for name in chosen]


def _interpret_all(raw: list[Column], options: Options) -> pd.DataFrame:
    """Name every troubled column in one refusal, so that one more run can settle them all."""
    clean, meanings, refusals = {}, {}, {}
    for column in raw:
        try:
            clean[column.name], meanings[column.name] = interpret(column, options)
        except InputError as error:
            refusals[column.name] = error
    if refusals:
        first, *others = refusals
        also = f" Also unclear: {listing(map(repr, others))}." if others else ""
        raise InputError(message_of(refusals[first]).encoded() + also)
    frame = pd.DataFrame(clean)
    keep_codes(frame, meanings)
    spellings = {name: column.attrs.get("spellings") for name, column in clean.items()}
    keep_reading(frame, Reading(options.as_numbers, {k: v for k, v in spellings.items() if v}))
    return frame
