"""CSV, TSV and other delimited text."""

import io
import re
import warnings
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from hdcate._errors import InputError, own_filters
from hdcate._locks import cached_property
from hdcate._read.encoding import to_utf8
from hdcate._read.header import SAMPLE_ROWS, find_header, name_columns
from hdcate._read.numbers import LARGEST_EXACT, is_number, marks_shown
from hdcate._read.options import Options
from hdcate._read.records import Body, checked_body, records
from hdcate._read.table import Column, FileTable, Origin, damage_refused
from hdcate._read.text import MISSING_WORDS
from hdcate._read.totals import refuse_titled_row

# Before 3.1, pandas' default parser can miss a float's last digit.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
# Zeros that end or start a number. Without any, a file need not be parsed a second time.
_IDLE_ZEROS = re.compile(rb"\.\d{1,3}0(?!\d)"), re.compile(rb"0(?<![\d.]0)(?<![\de]-0)\d")
_FORMS_OF_CODES = r"0\d", r"\d+\.10\b", r"\d+\.\d\b"


def open_table(stream: BinaryIO, path: Path, options: Options) -> FileTable:
    text = _Text(to_utf8(stream.read(), options.encoding), path, options)
    return FileTable(text.names, text.load, text.unnamed)


class _Text:
    """A file's layout, found from its first rows. The rest is parsed only on demand."""

    def __init__(self, data: bytes, path: Path, options: Options) -> None:
        declared = re.match(rb'(?i)"?sep=([\t -/:-@|~^])"?[,;\t]*\n', data)
        # The line stays, empty, so that line numbers are those of the file.
        self.data = data[declared.end() - 1 :] if declared else data
        self.options = options
        stated = options.delimiter or (declared and declared[1].decode())
        self.delimiter = stated or self._likeliest_delimiter(path)
        below = (r for r in records(self.data, self.delimiter) if r.line >= (options.header or 1))
        sample = list(islice(below, SAMPLE_ROWS))
        line = find_header({r.line: r.fields for r in sample}, "line", options.header)
        self.header = next(record for record in sample if record.line == line)
        self.rows = [record.fields for record in sample if record.line > self.header.line]
        if self._lacks_name_of_row_names():
            self.header.fields.insert(0, "")
        self.unnamed = self._unnamed_in_use()
        self.names = name_columns(self.header.fields, self.unnamed)

    @cached_property
    def body(self) -> Body:
        return checked_body(self.data, self.delimiter, self.header)

    def load(self, positions: list[int]) -> list[Column]:
        if not self.body.lines:
            raise InputError("It has column names but no rows.")
        origin = Origin("line", self.body.lines, self._decimal_mark())
        last, count = self.body.last_fields, lambda cell: self.body.data.count(cell.encode())
        refuse_titled_row(last, self.names, origin, self.options, count)
        guessable = [i for i in positions if self.names[i] not in self.options.as_text]
        missing = {i: [*MISSING_WORDS, *self.options.na_codes(self.names[i])] for i in guessable}
        guessed = self._parse(
            guessable, decimal=origin.decimal or ".", na_values=missing, **_EXACT_FLOATS
        )
        values = {i: column for i, column in guessed.items() if _trusted(column, origin.decimal)}
        # Only their text tells 01234 from 1234, and 1.10 from 1.1.
        has_zeros = any(zero.search(self.body.data) for zero in _IDLE_ZEROS)
        short = [i for i, column in values.items() if has_zeros and _could_be_codes(column)]
        for i, column in self._parse(short, dtype=object, na_values=missing).items():
            texts = pd.Index(column.dropna().unique())
            if len(texts) > values[i].nunique() or _shows_codes(texts):
                del values[i]
        rest = [i for i in positions if i not in values]
        values |= self._parse(rest, dtype=object, na_filter=False)
        return [Column(self.names[i], values[i], origin) for i in positions]

    def _likeliest_delimiter(self, path: Path) -> str:
        """The mark that cuts most rows into equally many fields. A comma loses ties."""
        # In a .csv file of one column, spaces belong to the values.
        for marks in ("\t;|,", "" if ".csv" in path.name.lower() else " "):
            agreeing = {mark: self._agreeing_rows(mark) for mark in marks}
            if any(agreeing.values()):
                return max(marks, key=agreeing.__getitem__)
        return ","

    def _agreeing_rows(self, delimiter: str) -> int:
        widths: Counter[int] = Counter()
        # With a wrong delimiter, quotes seem broken. The rows before them still count.
        with suppress(InputError):
            for record in islice(records(self.data, delimiter), SAMPLE_ROWS):
                if record.line >= (self.options.header or 1):
                    widths[len(record.fields)] += 1
        alone = widths.pop(1, 0)
        return max(widths.values()) if widths and widths.total() >= alone / 2 else 0

    def _lacks_name_of_row_names(self) -> bool:
        """Whether R's write.table left the header a field short. A comma could be a decimal one."""
        widths = {len(row) - len(self.header.fields) for row in self.rows}
        is_quoted = self.data.startswith(b'"') and self.data.startswith(b'"', self.header.end)
        return is_quoted and self.delimiter != "," and widths == {1} and all(self.rows[0][-1:])

    def _unnamed_in_use(self) -> set[int]:
        unseen = {i for i, name in enumerate(self.header.fields) if not name}
        unnamed = set(unseen)
        unseen -= {i for row in self.rows for i, cell in enumerate(row) if cell}
        if unseen:
            for record in records(self.body.data, self.delimiter):
                unseen -= {i for i in unseen if i < len(record.fields) and record.fields[i]}
        return unnamed - unseen

    def _decimal_mark(self) -> str | None:
        if self.options.decimal:
            return self.options.decimal
        shown = marks_shown(cell for row in self.rows for cell in row)
        if not shown and self.delimiter == ",":
            # Points are safe to assume here, but a quoted 1,234 stays open to doubt.
            in_doubt = any("," in cell and is_number(cell) for row in self.rows for cell in row)
            return None if in_doubt else "."
        return shown.pop() if len(shown) == 1 else None

    def _parse(self, positions: list[int], **settings: Any) -> dict[int, pd.Series]:
        if not positions:
            return {}
        # pandas takes the width from the first line, where trailing empty fields may be absent.
        numbers = self.delimiter.join(f"_{i}" for i in range(len(self.header.fields)))
        settings["na_values"] = {f"_{i}": na for i, na in settings.get("na_values", {}).items()}
        with damage_refused("text"), own_filters():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(f"{numbers}\n".encode() + self.body.data),
                sep=self.delimiter,
                usecols=positions,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                **settings,
            )
        if len(frame) != len(self.body.lines):
            raise InputError("Its quotation marks do not pair up. Save it again.")
        return {i: frame[f"_{i}"] for i in positions}


def _could_be_codes(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return column.dtype.kind == "i"
    known = column.dropna()
    return len(known) > 0 and known.min() >= 0 and bool((known.round(4) == known).all())


def _shows_codes(texts: pd.Index) -> bool:
    """A leading zero, or a 10 after the point in a column that also has shorter endings."""
    padded, tenth, short = (texts.str.match(form).any() for form in _FORMS_OF_CODES)
    return padded or (tenth and short)


def _trusted(column: pd.Series, decimal: str | None) -> bool:
    """Whether pandas' guess at a column has lost nothing that the text would tell."""
    if column.dtype.kind != "f":
        return column.dtype.kind in "ib" or pd.api.types.infer_dtype(column) == "string"
    sizes = np.abs(column.dropna().to_numpy())
    largest = sizes.max(initial=0)
    could_be_thousands = decimal is None and largest < 1000 and (sizes.round(3) == sizes).all()
    return largest < LARGEST_EXACT and not could_be_thousands
