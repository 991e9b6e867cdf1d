"""Which files a path stands for, and the columns that their folders' names hold."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from hdcate._errors import InputError
from hdcate._input.values import plain
from hdcate._messages import phrase

_SUFFIXES = (".parquet", ".parq", ".pq")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# Writers keep their logs, checksums and unfinished files under such names.
_HIDDEN = ("_", ".")
# A code with a leading zero fits none of these, and stays text.
_PARSERS: dict[str, Callable[[str], Any]] = {
    r"-?(0|[1-9]\d{0,17})(\.\d+)?": json.loads,
    "(?i)true|false": lambda text: text.lower() == "true",
    r"\d{4}-\d\d-\d\d([ T][\d:.]+Z?)?": datetime.fromisoformat,
}


def parquet_paths(given: str) -> tuple[Path, list[Path]]:
    """The absolute path, and its files in the order that pandas reads them."""
    if "://" in given:
        raise InputError(
            f"data={given!r} is an address, and only local files are streamed. Download it, or "
            "pass dask.dataframe.read_parquet(address)."
        )
    root = Path(given).expanduser().absolute()
    if not given or not os.path.exists(root):
        raise InputError(
            f"{phrase('data: there', shell='There')} is no file or folder {given!r}. "
            f"{phrase('Pass a table, or', shell='Give')} the path of one Parquet file or of a "
            "folder of them."
        )
    if not root.is_dir():
        if not _is_parquet(root):
            raise InputError(
                phrase(
                    f"data={given!r} is not a Parquet file, and only those are streamed. Load it "
                    f"with hdcate.read({given!r}), and pass the table.",
                    shell=f"{given!r} is not a Parquet file. Leave out --stream.",
                )
            )
        return root, [root]
    if (root / "_delta_log").exists():
        raise InputError(
            f"{root} is a Delta table, whose files also hold deleted and outdated rows. Export "
            "its current version to plain Parquet."
        )
    paths = sorted(_files_under(root), key=Path.as_posix)
    if not paths:
        raise InputError(f"The folder {root} holds no Parquet files. Check the path.")
    for path in paths:
        if not _is_parquet(path):
            raise InputError(
                f"{path} is not a Parquet file, and every file in the folder is read as part of "
                "one table. Move it out, or start its name with _. For a table in another "
                f"format, {phrase('use hdcate.read', shell='name a single file')}."
            )
    return root, paths


def refuse_inside(root: Path, output: Path) -> None:
    root, inner = (Path(os.path.realpath(path)) for path in (root, output))
    if root.is_dir() and inner.is_relative_to(root):
        names = inner.relative_to(root).parts
        if not any(name.startswith(_HIDDEN) and "=" not in name for name in names):
            raise InputError(
                f"{str(output)!r} lies in the folder of the data, where every file is read as part "
                "of the table. Write outside it."
            )


def folder_columns(
    root: Path, paths: Sequence[Path], pandas_types: Mapping[str, str]
) -> dict[Hashable, pd.Series]:
    """For each key of folders named key=value, its value in each file."""
    texts: dict[str, list[str | None]] = defaultdict(lambda: [None] * len(paths))
    for number, path in enumerate(paths):
        for folder in path.relative_to(root).parts[:-1]:
            key, equals, value = folder.partition("=")
            if equals:
                texts[unquote(key)][number] = None if value == _NO_VALUE else unquote(value)
    return {name: _typed(values, name, pandas_types.get(name)) for name, values in texts.items()}


def _typed(texts: list[str | None], name: str, pandas_type: str | None) -> pd.Series:
    """A column from folders' names, in its original type as far as that can be told."""
    known = {text for text in texts if text is not None}
    meanings: dict[Any, Any] = {text: text for text in known}
    for form, parse in _PARSERS.items():
        if pandas_type not in ("unicode", "object") and all(re.fullmatch(form, t) for t in known):
            with suppress(ValueError):
                parsed = {text: parse(text) for text in known}
                meanings = parsed if len(set(parsed.values())) == len(known) else meanings
    column = plain(pd.Series(map(meanings.get, texts), dtype=object), name)
    is_text = column.dtype == object
    return column.astype("category") if is_text or pandas_type == "categorical" else column


def _files_under(folder: Path) -> Iterator[Path]:
    try:
        entries = list(folder.iterdir())
    except OSError as error:
        raise _unreadable(folder, error) from error
    for entry in entries:
        if entry.is_dir() and ("=" in entry.name or not entry.name.startswith(_HIDDEN)):
            yield from _files_under(entry)
        elif not entry.name.startswith(_HIDDEN):
            yield entry


def _is_parquet(path: Path) -> bool:
    if path.suffix.lower() in _SUFFIXES:
        return True
    if not path.is_file():
        return False
    try:
        with path.open("rb") as stream:
            return stream.read(4) == b"PAR1"
    except OSError as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read ({error.strerror}). Check its permissions.")
