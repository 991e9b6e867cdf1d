"""Writing files: never half a file, and never a cell that a spreadsheet would run."""

import os
import re
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hdcate._errors import InputError

PathLike = str | os.PathLike[str]

_MOST_COMPARED = 2**26
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def as_path(path: Any) -> Path:
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"path={path!r} must be the name of a file or folder.")
    return Path(os.path.expanduser(text))


def write_atomically(path: PathLike, data: bytes) -> None:
    """Write a file that afterwards holds either all of `data` or what it held before."""
    write_together({as_path(path): data})


def write_together(files: Mapping[Path, bytes]) -> None:
    """Write several files, replacing none until all are on the disk under temporary names."""
    drafts: dict[Path, Path] = {}
    try:
        for path, data in files.items():
            target = _target(path)
            drafts[target] = target.with_name(f".hdcate-{secrets.token_hex(8)}.tmp")
            _write_draft(drafts[target], target, data)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror or error}. Choose another path, or "
            "check its permissions and the free space."
        ) from error
    finally:
        for draft in drafts.values():
            if os.path.lexists(draft):
                draft.unlink()


def _target(path: Path) -> Path:
    # Write through a link, instead of putting a file in its place.
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        what = "a folder" if target.is_dir() else "not an ordinary file"
        raise InputError(f"Cannot write {str(path)!r}: it is {what}. Give the name of a file.")
    # Replacing a file needs only the folder's permission, and the superuser needs none.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise InputError(
            f"Cannot write {str(path)!r}: it is read-only. Choose another path, or allow writing."
        )
    if not target.parent.is_dir():
        raise InputError(
            f"Cannot write {str(path)!r}: there is no folder {str(target.parent)!r}. Create it."
        )
    return target


def _write_draft(draft: Path, target: Path, data: bytes) -> None:
    with open(draft, "xb") as file:
        if target.exists():
            shutil.copymode(target, draft)  # a private file stays private
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def contents(path: Path, most: int = _MOST_COMPARED) -> bytes:
    """The bytes of a file that may be replaced: none if it is absent, the first if huge."""
    try:
        if not path.exists():
            return b""
        with _target(path).open("rb") as file:
            return file.read(min(path.stat().st_size, most))
    except OSError as error:
        raise InputError(
            f"Cannot check {str(path)!r}: {error.strerror}. Write elsewhere."
        ) from None


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV with every digit. Text that starts like a formula gets an apostrophe."""
    texts = table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]).columns
    inert = table.astype(dict.fromkeys(texts, object))
    inert[texts] = inert[texts].map(_inert, na_action="ignore")
    # Before Python 3.13, a carriage return is quoted only if the line's end holds one.
    end = "\r\ufdd0\n"
    return inert.rename(columns=_inert).to_csv(index=False, lineterminator=end).replace(end, "\n")


def _inert(value: Any) -> str:
    text = str(value)
    if _NUMBER.fullmatch(text):
        return text
    # A spreadsheet set to split at semicolons or tabs would start a new cell after one.
    pieces = re.split(r"(?<=[;\t])", text)
    return "".join("'" + piece if _FORMULA.match(piece) else piece for piece in pieces)
