"""A saved file as a whole: its version, its checksum and its parts."""

import codecs
import hashlib
import json
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from hdcate._errors import InputError
from hdcate._files import contents
from hdcate._messages import option
from hdcate._output.saving.arrays import ArrayReader, DamageError, Json, Packed
from hdcate._output.saving.checks import NewerError, checked_record
from hdcate._output.saving.migration import from_format_2
from hdcate._output.saving.values import read, written
from hdcate._own_files import refuse_foreign
from hdcate._results.record import Record

FORMAT = 3
_KIND = "hdcate result"
_HEAD = 4096
# pandas and the standard library check dates, zones and categories as they build them.
_UNUSABLE = ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError


class _Result(msgspec.Struct):
    rows: Any


class _Outline(msgspec.Struct):
    """Whatever else a file holds is skipped, and not built."""

    result: _Result


def as_bytes(saved: Record) -> bytes:
    """Of a result from `as_saved`."""
    content = written(saved)
    document = {"kind": _KIND, "format": FORMAT, "sha256": _checksum(content), "result": content}
    return b"".join([*_in_pieces(document, indent=1), b"\n"])


def require_replaceable(path: Path, with_rows: bool) -> None:
    """Only a saved result may be replaced, and one with rows only by another with rows."""
    head = contents(path, _HEAD)
    if head and f'"{_KIND}"'.encode() not in head:
        refuse_foreign([path])
    if not with_rows and _has_rows(path):
        raise InputError(
            f"{str(path)!r} holds a result with its rows, and would be replaced by one without. "
            f"Write elsewhere, or pass {option('overwrite', True)}."
        )


def holds_with_rows(path: Path, record: Record) -> bool:
    with suppress(InputError):
        if _has_rows(path) and (other := from_file(path)).flat_settings == record.flat_settings:
            return np.array_equal(other.curve.estimates.estimate, record.curve.estimates.estimate)
    return False


def _has_rows(path: Path) -> bool:
    with suppress(*_UNUSABLE, msgspec.DecodeError):
        return bool(msgspec.json.decode(_contents(path), type=_Outline).result.rows)
    return False


def from_file(path: Path) -> Record:
    return from_bytes(_contents(path), repr(str(path)))


def from_bytes(data: bytes, name: str) -> Record:
    """`name` stands for the file in a refusal."""
    document = _parsed(data, name)
    try:
        if document.get("sha256") != _checksum(document.get("result")):
            raise DamageError("it has changed since it was saved")
        plain = read(document["result"], "result", ArrayReader(len(data)))
        plain = plain if document["format"] == FORMAT else from_format_2(plain)
        record = msgspec.convert(plain, Record, dec_hook=lambda _, v: v, str_keys=True)
        return checked_record(record)
    except NewerError as error:
        raise InputError(
            f"{name} uses {error}, which this release lacks. Upgrade hdcate."
        ) from None
    except (DamageError, msgspec.ValidationError) as error:
        raise _damaged(name, str(error)) from None
    except _UNUSABLE as error:
        raise _damaged(name, f"it holds a value that cannot be used ({error})") from error


def _damaged(name: str, fault: str) -> InputError:
    return InputError(f"{name} is damaged: {fault}. Use another copy, or fit and save again.")


def _not_ours(name: str) -> str:
    return (
        f"{name} is not a result that hdcate saved. Pass the JSON file from save() or report(). "
        "For a data file, use hdcate.read."
    )


def _contents(path: Path) -> bytes:
    name = repr(str(path))
    try:
        if not path.is_file():
            problem = "is a folder" if path.is_dir() else "is not there, or is no ordinary file"
            raise InputError(f"{name} {problem}. Name the saved file, such as a report's fit.json.")
        with path.open("rb", buffering=0) as file:
            head = file.read(_HEAD).removeprefix(codecs.BOM_UTF8)
            if not head:
                raise _damaged(name, "it is empty")
            # A large data file is refused without reading it.
            if not head.lstrip().startswith(b"{"):
                raise InputError(_not_ours(name))
            file.seek(file.tell() - len(head))  # joining the two would copy the whole file
            return file.read()
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check its path.") from error


def _parsed(data: bytes, name: str) -> Json:
    """A document of a format that this release reads."""
    try:
        # int() refuses NaN and Infinity, which are no JSON.
        document = json.loads(data.decode("utf-8"), parse_constant=int)
    except (RecursionError, ValueError):
        if _KIND.encode() in data[:_HEAD]:
            raise _damaged(name, "it is cut short, or is no longer valid JSON") from None
        document = {}
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise InputError(_not_ours(name))
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise _damaged(name, "it does not state its format")
    if version > FORMAT:
        raise InputError(
            f"{name} has format {version}, from a newer release of hdcate. This one reads up to "
            f"format {FORMAT}. Upgrade hdcate to load it."
        )
    return document


def _checksum(record: Any) -> str:
    """Of the content, so that other line ends or indentation do no harm."""
    digest = hashlib.sha256()
    for piece in _in_pieces(record, sort_keys=True, separators=(",", ":")):
        digest.update(piece)
    return digest.hexdigest()


def _in_pieces(value: Any, **layout: Any) -> list[bytes]:
    """As JSON. Arrays go in afterwards, since a search of them for escapes takes most of a save."""
    mark, arrays = secrets.token_hex(), []

    def set_aside(packed: Packed) -> str:
        arrays.append(packed.base64)
        return mark

    text = json.dumps(value, default=set_aside, allow_nan=False, **layout).encode("ascii")
    pairs = zip(text.split(mark.encode()), [*arrays, b""], strict=True)
    return [piece for pair in pairs for piece in pair]
