"""Stata, SPSS and SAS files."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from hdcate._errors import InputError
from hdcate._messages import option
from hdcate._read.columns import without_codes
from hdcate._read.dates import from_epoch
from hdcate._read.options import Options, tidy
from hdcate._read.table import Column, FileTable, damage_refused, library

# The arguments of `from_epoch` for a display format that marks a date.
Epoch = tuple[str, str, float] | None


def open_stata(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    # Value labels come last, and the library does not miss them if they are cut off.
    if stream.read(1) == b"<":
        stream.seek(max(0, stream.seek(0, io.SEEK_END) - 512))
        if b"</stata_dta>" not in stream.read():
            raise InputError("It is cut short. Save or copy it again.")
    return _open(stream, options, "Stata", "read_dta", _stata_dates)


def open_spss(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    return _open(stream, options, "SPSS", "read_sav", _spss_dates)


def open_spss_portable(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    # The format records no row count, but pads its last line with Z.
    data = stream.read()
    if not data.rstrip(b"\r\n\x1a ").endswith(b"Z"):
        raise InputError("It is cut short. Save or copy it again.")
    return _open(io.BytesIO(data), options, "SPSS", "read_por", _spss_dates)


def open_sas(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    """Open a SAS file. Its value labels are kept apart from the data, in a catalog."""
    stem = re.sub(r"(?i)\.sas7bdat$", "", path.stem)
    catalogs = (path.with_name(f"{stem}.sas7bcat"), path.with_name("formats.sas7bcat"))
    label_sets = {}
    if catalog := next(filter(Path.is_file, catalogs), None):
        read_catalog = library("pyreadstat", "pyreadstat", "SAS").read_sas7bcat
        with damage_refused(f"SAS catalog {catalog.name}"):
            stored = read_catalog(str(catalog), encoding=options.encoding)[1].value_labels
        label_sets = {_sas_format(name): labels for name, labels in stored.items()}
    return _open(stream, options, "SAS", "read_sas7bdat", _sas_dates, label_sets)


def open_sas_transport(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    # The format records no row count, and the library reads a second table as more rows.
    data = stream.read()
    if len(data) % 80:
        raise InputError("It is cut short, or was damaged in transfer. Copy it again.")
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError("It holds several data sets. Export the one that you need on its own.")
    return _open(io.BytesIO(data), options, "SAS", "read_xport", _sas_dates)


def _open(
    stream: BinaryIO,
    options: Options,
    kind: str,
    function: str,
    epoch_of: Callable[[str], Epoch],
    label_sets: dict[str, dict[Any, str]] | None = None,
) -> FileTable:
    pyreadstat = library("pyreadstat", "pyreadstat", kind)

    def parse(**settings: Any) -> tuple[pd.DataFrame, Any]:
        stream.seek(0)
        if options.encoding is not None:
            settings["encoding"] = options.encoding
        with damage_refused(kind):
            try:
                return getattr(pyreadstat, function)(stream, **settings)
            except (pyreadstat.ReadstatError, UnicodeError) as error:
                if not re.search("encoding|character set|codec", str(error)):
                    raise
                raise InputError(
                    "Its text is not in the expected encoding. Name the right one, as in "
                    f"{option('encoding', 'cp1252')}."
                ) from error

    about = parse(metadataonly=True)[1]
    stored = about.column_names

    def load(positions: list[int]) -> list[Column]:
        chosen = [stored[i] for i in positions]
        # The library knows only some of the display formats that mark a date.
        frame = parse(usecols=chosen, disable_datetime_conversion=True)[0]
        if about.number_rows and about.number_rows > len(frame):
            raise InputError(f"It ends after {len(frame):,} of {about.number_rows:,} rows.")
        return [column_of(name, frame[name]) for name in chosen]

    def column_of(name: str, values: pd.Series) -> Column:
        label_set = about.variable_to_label.get(name, "")
        if label_sets:
            labels = label_sets.get(_sas_format(label_set), {})
        else:
            labels = about.value_labels.get(label_set, {})
        if about.readstat_variable_types[name] == "string":
            return Column(tidy(name), values, labels=labels)
        column = Column(tidy(name), values.astype(float), labels=labels)
        if epoch := epoch_of(about.original_variable_types.get(name) or ""):
            counts = without_codes(column, options.na_codes(column.name))
            return Column(column.name, _dates(replace(column, values=counts), *epoch))
        return column

    texts = {tidy(name): text for name, text in about.column_names_to_labels.items() if text}
    return FileTable(dict(enumerate(map(tidy, stored))), load, variable_labels=texts)


def _dates(counts: Column, epoch: str, unit: str, step: float) -> pd.Series:
    if unit != "W":
        return from_epoch(counts, epoch, unit, step)
    # Stata's year has 52 weeks, and starts a new one.
    years = from_epoch(replace(counts, values=counts.values / 52), epoch, "M", 12)
    return years + pd.to_timedelta(counts.values % 52 // 1 * 7, unit="D").dt.as_unit("us")


def _stata_dates(display: str) -> Epoch:
    """The epoch, unit and step of a Stata date format. A period stands for its first day."""
    match = re.match(r"%-?(?:t([cCdwmqh])|d)", display)
    units = {"c": ("s", 0.001), "d": ("D", 1), "w": ("W", 1), "m": ("M", 1), "q": ("M", 3)}
    return ("1960", *units.get((match[1] or "d").lower(), ("M", 6))) if match else None


def _spss_dates(display: str) -> Epoch:
    is_date = re.match(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", display)
    return ("1582-10-14", "s", 1) if is_date else None


def _sas_format(display: str) -> str:
    """A format's name without its width: YESNO8. and YESNO. are one format."""
    return display.upper().rstrip("0123456789.")


def _sas_dates(display: str) -> Epoch:
    name = _sas_format(display)
    if re.fullmatch(r"DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|([BE]|IS)8601D[TNZ]", name):
        return "1960", "s", 1
    days = r"(NL)?DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|MONYY|YYMON|JULIAN|YEAR"
    is_day = re.fullmatch(days + r"|(WEEK|WORD)DAT[EX]|([BE]|IS)8601DA", name)
    return ("1960", "D", 1) if is_day else None
