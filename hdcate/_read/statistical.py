"""Stata, SPSS and SAS files."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._read.dates import from_epoch
from hdcate._read.options import Options, setting, tidy
from hdcate._read.table import Column, Table, damage_refused, library

_DAY = 86_400


def open_stata(stream: BinaryIO, path: Path, options: Options) -> Table:
    # Value labels come last, and the library does not miss them if they are cut off.
    if stream.read(1) == b"<":
        stream.seek(max(0, stream.seek(0, io.SEEK_END) - 512))
        if b"</stata_dta>" not in stream.read():
            raise InputError("It is cut short. Save or copy it again.")
    return _open(stream, options, "Stata", "read_dta", _stata_dates)


def open_spss(stream: BinaryIO, path: Path, options: Options) -> Table:
    return _open(stream, options, "SPSS", "read_sav", _spss_dates)


def open_spss_portable(stream: BinaryIO, path: Path, options: Options) -> Table:
    # The format records no row count, but pads its last line with Z.
    data = stream.read()
    if not data.rstrip(b"\r\n\x1a ").endswith(b"Z"):
        raise InputError("It is cut short. Save or copy it again.")
    return _open(io.BytesIO(data), options, "SPSS", "read_por", _spss_dates)


def open_sas(stream: BinaryIO, path: Path, options: Options) -> Table:
    """SAS keeps value labels apart from the data, in a catalog."""
    stem = re.sub(r"(?i)\.sas7bdat$", "", path.stem)
    catalogs = (path.with_name(f"{stem}.sas7bcat"), path.with_name("formats.sas7bcat"))
    label_sets = {}
    if catalog := next(filter(Path.is_file, catalogs), None):
        read_catalog = library("pyreadstat", "pyreadstat", "SAS").read_sas7bcat
        with damage_refused(f"SAS catalog {catalog.name}"):
            stored = read_catalog(str(catalog), encoding=options.encoding)[1].value_labels
        label_sets = {_sas_format(name): labels for name, labels in stored.items()}
    return _open(stream, options, "SAS", "read_sas7bdat", _sas_dates, label_sets)


def open_sas_transport(stream: BinaryIO, path: Path, options: Options) -> Table:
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
    convert_dates: Callable[[pd.Series, str], pd.Series],
    label_sets: dict[str, dict[Any, str]] | None = None,
) -> Table:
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
                    f"{setting('encoding', 'cp1252')}."
                ) from error

    about = parse(metadataonly=True)[1]
    stored = about.column_names

    def load(positions: list[int]) -> list[Column]:
        chosen = [stored[i] for i in positions]
        # The library knows only some of the display formats that mark a date.
        frame = parse(usecols=chosen, disable_datetime_conversion=True)[0]
        if about.number_rows and about.number_rows > len(frame):
            raise InputError(f"It ends after {len(frame):,} of {about.number_rows:,} rows.")
        columns = []
        for name in chosen:
            values = frame[name]
            if about.readstat_variable_types[name] != "string":
                with damage_refused(kind):
                    display = about.original_variable_types.get(name) or ""
                    values = convert_dates(values.astype(float), display)
            label_set = about.variable_to_label.get(name, "")
            if label_sets:
                labels = label_sets.get(_sas_format(label_set), {})
            else:
                labels = about.value_labels.get(label_set, {})
            columns.append(Column(tidy(name), values, labels=labels))
        return columns

    return Table(dict(enumerate(map(tidy, stored))), load)


def _stata_dates(values: pd.Series, display: str) -> pd.Series:
    found = re.match(r"%-?(?:t([cCdwmqh])|d)", display)
    if not found:
        return values
    unit = found[1] or "d"
    if unit in "cCd":
        return from_epoch(values * _DAY if unit == "d" else values / 1000, "1960-01-01")
    # A week, month, quarter or half-year stands for its first day.
    periods = np.floor(values.fillna(0).to_numpy()).astype(np.int64)
    years, within = np.divmod(periods, {"w": 52, "m": 12, "q": 4, "h": 2}[unit])
    step = (
        np.timedelta64(7, "D")
        if unit == "w"
        else np.timedelta64({"m": 1, "q": 3, "h": 6}[unit], "M")
    )
    starts = np.datetime64("1960") + years * np.timedelta64(1, "Y") + within * step
    return pd.Series(starts.astype("datetime64[us]")).where(values.notna())


def _spss_dates(values: pd.Series, display: str) -> pd.Series:
    is_date = re.match(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", display)
    return from_epoch(values, "1582-10-14") if is_date else values


def _sas_format(display: str) -> str:
    """A format's name without its width: YESNO8. and YESNO. are one format."""
    return display.upper().rstrip("0123456789.")


def _sas_dates(values: pd.Series, display: str) -> pd.Series:
    name = _sas_format(display)
    if re.fullmatch(r"DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|([BE]|IS)8601D[TNZ]", name):
        return from_epoch(values, "1960-01-01")
    days = r"(NL)?DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|MONYY|YYMON|JULIAN|YEAR"
    if re.fullmatch(days + r"|(WEEK|WORD)DAT[EX]|([BE]|IS)8601DA", name):
        return from_epoch(values * _DAY, "1960-01-01")
    return values
