"""Open a file, undo its compression, and recognise its format from its first bytes."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hdcate._errors import InputError, listing, near_miss
from hdcate._read.table import damage_refused

_DECOMPRESSORS: dict[bytes, tuple[str, Callable[[bytes], bytes]]] = {
    rb"\x1f\x8b": ("gzip", gzip.decompress),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("bzip2", bz2.decompress),
    rb"\xfd7zXZ\x00": ("xz", lzma.decompress),
}
_ZIP = b"PK\x03\x04"
_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x08\x15]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb"(?s).{40}ASCII SPSS PORT FILE|.{456,470}SPSSPORT",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XA][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
_UNREAD_SIGNATURES = {
    "a Python pickle, which could run code": rb"\x80[\x02-\x05]",
    "a web page or an XML file": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table|meta)\b",
    "a JSON file": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"',
    "a PDF file": rb"%PDF-",
    "an Arrow file": rb"ARROW1\x00",
    "a Zstandard, 7-Zip, RAR or tar archive": rb"(?s)\x28\xb5\x2f\xfd|7z\xbc|Rar!\x1a|.{257}ustar",
}
# .xls is absent, since many programs give that name to tab-separated text.
_BINARY_SUFFIXES = {".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".parquet", ".xlsx", ".xlsm"}
_BINARY_SUFFIXES |= {".xlsb", ".ods", ".por", ".rds", ".rda", ".rdata"}


@contextmanager
def open_unpacked(path: Path) -> Iterator[BinaryIO]:
    """The file's content as a seekable stream."""
    if path.is_dir():
        raise InputError("It is a folder. Name a data file in it.")
    try:
        file = path.open("rb")
    except FileNotFoundError:
        raise InputError(f"There is no such file.{_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{getattr(error, 'strerror', error)}.") from error
    with file:
        yield _unpacked(file if file.seekable() else io.BytesIO(file.read()))


def detect_format(stream: BinaryIO, path: Path) -> str:
    """The name of the format. Whatever has no known signature is delimited text."""
    start = _peek(stream)
    if not start:
        raise InputError("It is empty.")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return kind
    for kind, signature in _UNREAD_SIGNATURES.items():
        if re.match(signature, start):
            raise InputError(f"It is {kind}. Save the data as CSV or Parquet.")
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise InputError(
            f"It is damaged, or is not a {path.suffix} file. If it holds text, rename it to .csv."
        )
    return "delimited text"


def _peek(stream: BinaryIO) -> bytes:
    stream.seek(0)
    start = stream.read(512)
    stream.seek(0)
    return start


def _unpacked(stream: BinaryIO) -> BinaryIO:
    if _peek(stream).startswith(_ZIP):
        stream = _zip_member(stream)
    for signature, (kind, decompress) in _DECOMPRESSORS.items():
        if re.match(signature, _peek(stream)):
            with damage_refused(kind):
                return io.BytesIO(decompress(stream.read()))
    return stream


def _zip_member(stream: BinaryIO) -> BinaryIO:
    """The one file in an archive. A workbook is an archive too, and is left whole."""
    with damage_refused("Excel or zip"), zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            return stream
        files = [name for name in names if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if len(files) != 1:
            raise InputError(
                f"The archive holds {len(files)} files ({listing(files)}). Unpack it and name one."
            )
        return io.BytesIO(archive.read(files[0]))


def _nearest_file(path: Path) -> str:
    with suppress(OSError):
        return f" {near_miss(path.name, os.listdir(path.parent))}".rstrip()
    return ""
