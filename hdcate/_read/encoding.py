"""Bring text of any encoding and line end to UTF-8 with line feeds."""

import json
import re

from hdcate._errors import InputError
from hdcate._messages import option

# Western words never have four accented letters in a row. Other scripts read as Windows-1252
# do, and so does the rest of a UTF-8 file that has one bad byte.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|\xc3[\xa1-\xbf]")


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Recode a file, detecting its encoding if none is given."""
    if encoding is not None or not data.isascii() or b"\0" in data:
        data = _decoded(data, encoding or _detected(data)).removeprefix("\ufeff").encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (null := data.find(b"\0")) >= 0:
        raise InputError(
            f"Line {_line_at(data, null)} holds a zero byte, so the file is damaged or is not "
            f"text. If it is text, name its encoding, as in {option('encoding', 'utf-16-le')}."
        )
    # Old DOS programs end a file with Ctrl-Z.
    return data.removesuffix(b"\x1a")


def _detected(data: bytes) -> str:
    # The standard library knows the byte-order marks, and the zero bytes of unmarked UTF-16.
    if (encoding := json.detect_encoding(data)) != "utf-8":
        return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        if odd := _NOT_WESTERN.search(data):
            raise _wrong_encoding(data, odd.start(), "UTF-8 or Windows-1252") from None
        return "cp1252"
    return "utf-8"


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        raise _wrong_encoding(data, getattr(error, "start", 0), encoding) from None


def _wrong_encoding(data: bytes, position: int, tried: str) -> InputError:
    return InputError(
        f"It does not read as {tried} text: see line {_line_at(data, position)}. Name its "
        f"encoding, as in {option('encoding', 'cp1251')}."
    )


def _line_at(data: bytes, position: int) -> int:
    return 1 + max(data.count(b"\n", 0, position), data.count(b"\r", 0, position))
