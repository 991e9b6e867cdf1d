"""Split delimited text into records, and check that each has a field for every column.

pandas pads short records and, when it reads only some columns, cuts long ones. Either would
hide a damaged file, and neither tells on which line a row stands.
"""

import csv
import io
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice, tee
from typing import NamedTuple

from hdcate._errors import InputError, counted
from hdcate._messages import option


class CsvRecord(NamedTuple):
    line: int
    fields: list[str]
    end: int  # of its bytes


class Body(NamedTuple):
    """The records below the header without the empty ones, and the line of each."""

    data: bytes
    lines: Sequence[int]
    last_fields: list[str]


def records(data: bytes, delimiter: str) -> Iterator[CsvRecord]:
    """Every record that is not empty."""
    stream, line = io.BytesIO(data), 1
    for text in stream:
        fields, text = _split(text, stream, delimiter, line)
        if any(fields):
            yield CsvRecord(line, fields, stream.tell())
        line += text.count(b"\n")


def checked_body(data: bytes, delimiter: str, header: CsvRecord) -> Body:
    """Walk the records below the header, splitting only those that counting cannot vouch for."""
    mark, filler = delimiter.encode(), b' \t\n"\xc2\xa0' + delimiter.encode()
    marks_expected = -1 if delimiter == " " else len(header.fields) - 1
    stream, kept, lines, last = io.BytesIO(data), io.BytesIO(), array("q"), b""
    line = data.count(b"\n", 0, stream.seek(header.end)) + 1
    for text in stream:
        is_row, height = True, 1
        if text.count(mark) != marks_expected or not text.lstrip(filler) or not _plain(text, mark):
            fields, text = _split(text, stream, delimiter, line)
            is_row, height = any(fields), text.count(b"\n")
            if is_row:
                _check_width(fields, line, header, delimiter)
        if is_row:
            kept.write(last := text)
            lines.append(line)
        line += height
    last_fields = [field for record in records(last, delimiter) for field in record.fields]
    return Body(kept.getvalue(), lines, last_fields)


def _plain(text: bytes, mark: bytes) -> bool:
    """Whether the line's quotes all close, and hide no delimiter."""
    if b'"' not in text:
        return True
    parts = text.split(b'"')
    return len(parts) % 2 == 1 and mark not in b"".join(parts[1::2])


def _split(
    text: bytes, rest: Iterator[bytes], delimiter: str, line: int
) -> tuple[list[str], bytes]:
    """The fields of the record that starts with this line, and all its bytes."""
    lines, again = tee(map(bytes.decode, chain([text], rest)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        fields, taken = next(reader), list(islice(again, reader.line_num))
        if len(taken) > 1:
            # A stray quote swallows the rows up to the next one. Strict parsing notices.
            next(csv.reader(taken, reader.dialect, strict=True))
    except csv.Error:
        raise InputError(
            f"A quotation mark in line {line} is not closed, or a field there is too long. "
            "Correct that line."
        ) from None
    return [field.strip() for field in fields], "".join(taken).encode()


def _check_width(fields: list[str], line: int, header: CsvRecord, delimiter: str) -> None:
    if any(fields[len(header.fields) :]) or any(header.fields[len(fields) :]):
        shown = delimiter.join(fields)
        shown = shown if len(shown) <= 60 else shown[:60] + "..."
        other = "," if delimiter == ";" else ";"
        raise InputError(
            f"Line {line} has {counted(len(fields), 'field')} ({shown!r}), but the header in "
            f"line {header.line} has {len(header.fields)}. Correct or delete that line. If the "
            f"header or the delimiter {delimiter!r} is wrong, give another, as in "
            f"{option('header', line)} or {option('delimiter', other)}."
        )
