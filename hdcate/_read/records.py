"""Split delimited text into records, and check that each has a field for every column.

pandas pads short records and, when it reads only some columns, cuts long ones. Either would
hide a damaged file, and neither tells on which line a row stands.
"""

import csv
import io
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hdcate._errors import InputError, counted
from hdcate._read.options import setting


class Record(NamedTuple):
    line: int
    fields: list[str]
    # The record's bytes are data[start:end], and the next record begins on next_line.
    start: int
    end: int
    next_line: int


class Body(NamedTuple):
    """The records below the header without the empty ones, and the line of each."""

    data: bytes
    lines: Sequence[int]
    last_fields: list[str]


def records(data: bytes, delimiter: str) -> Iterator[Record]:
    """Every record that is not empty."""
    stream, line, start = io.BytesIO(data), 1, 0
    for text in stream:
        fields, height = _split(text, stream, delimiter, line)
        if any(fields):
            yield Record(line, fields, start, stream.tell(), line + height)
        line, start = line + height, stream.tell()


def checked_body(data: bytes, delimiter: str, header: Record) -> Body:
    """Walk the records below the header, splitting only those that counting cannot vouch for."""
    mark, filler = delimiter.encode(), b' \t\n"\xc2\xa0' + delimiter.encode()
    marks_expected = -1 if delimiter == " " else len(header.fields) - 1
    stream = io.BytesIO(data)
    stream.seek(header.end)
    lines, pieces = array("q"), []
    line, piece_start, last = header.next_line, header.end, b""
    for text in stream:
        if text.count(mark) == marks_expected and text.lstrip(filler) and _plain(text, mark):
            lines.append(line)
            line, last = line + 1, text
            continue
        start = stream.tell() - len(text)
        fields, height = _split(text, stream, delimiter, line)
        if any(fields):
            _check_width(fields, line, header, delimiter)
            lines.append(line)
            last = data[start : stream.tell()]
        else:
            pieces.append(memoryview(data)[piece_start:start])
            piece_start = stream.tell()
        line += height
    pieces.append(memoryview(data)[piece_start:])
    last_fields = [field for record in records(last, delimiter) for field in record.fields]
    return Body(b"".join(pieces), lines, last_fields)


def _plain(text: bytes, mark: bytes) -> bool:
    """Whether the line's quotes all close, and hide no delimiter."""
    if b'"' not in text:
        return True
    parts = text.split(b'"')
    return len(parts) % 2 == 1 and mark not in b"".join(parts[1::2])


def _split(first: bytes, rest: Iterator[bytes], delimiter: str, line: int) -> tuple[list[str], int]:
    """The fields of the record that starts with `first`, and how many lines it takes."""
    taken = [first.decode()]

    def texts() -> Iterator[str]:
        yield taken[0]
        for text in rest:
            taken.append(text.decode())
            yield taken[-1]

    try:
        fields = next(csv.reader(texts(), delimiter=delimiter, skipinitialspace=True))
        if len(taken) > 1:
            # A stray quote swallows the rows up to the next one. Strict parsing notices.
            next(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(
            f"A quotation mark in line {line} is not closed, or a field there is too long. "
            "Correct that line."
        ) from None
    return [field.strip() for field in fields], len(taken)


def _check_width(fields: list[str], line: int, header: Record, delimiter: str) -> None:
    if any(fields[len(header.fields) :]) or any(header.fields[len(fields) :]):
        shown = delimiter.join(fields)
        shown = shown if len(shown) <= 60 else shown[:60] + "..."
        other = "," if delimiter == ";" else ";"
        raise InputError(
            f"Line {line} has {counted(len(fields), 'field')} ({shown!r}), but the header in "
            f"line {header.line} has {len(header.fields)}. Correct or delete that line. If the "
            f"header or the delimiter {delimiter!r} is wrong, give another, as in "
            f"{setting('header', line)} or {setting('delimiter', other)}."
        )
