"""The table that `estimate` gets: the needed columns of a file, or a path to stream."""

import os
from dataclasses import dataclass, fields, replace
from pathlib import Path

import pandas as pd

from hdcate._cli.columns import ColumnChoice, Header, choose_columns
from hdcate._cli.flags import Given, flag_of
from hdcate._errors import InputError
from hdcate._input.sources import open_store
from hdcate._read.options import Options, tidy
from hdcate._read.reader import open_file

_READING = [option.name for option in fields(Options) if not option.name.startswith("na_")]


@dataclass(frozen=True)
class Data:
    table: pd.DataFrame | Path
    choice: ColumnChoice

    def column(self, name: str) -> pd.Series:
        return open_store(self.table).column(name)


def load(given: Given) -> Data:
    if not given["file"]:
        raise InputError("The file's name is empty. Name a data file.")
    path = Path(os.path.expanduser(given["file"]))
    return _streamed(path, given) if "stream" in given or path.is_dir() else _read(path, given)


def _read(path: Path, given: Given) -> Data:
    with open_file(path, _reading_options(given)) as file:
        names = file.table.names
        header = Header(names.values(), {names[i] for i in file.table.unnamed})
        choice = choose_columns(given, header)
        frame = file.load(choice.needed)
    for name in choice.categorical:
        # A gap makes whole numbers floats, and group 1 would be called 1.0.
        frame[name] = frame[name].convert_dtypes(convert_floating=False).astype("category")
    return Data(frame, choice)


def _streamed(path: Path, given: Given) -> Data:
    for option in (*_READING, "na_values", "categorical"):
        if option in given:
            raise InputError(
                f"{flag_of(option)} does not apply to streamed data, whose columns are used as "
                "they are stored. Leave it out, or name a single file without --stream."
            )
    return Data(path, choose_columns(given, Header(open_store(path).names)))


def _reading_options(given: Given) -> Options:
    everywhere: list[str] = []
    by_column: dict[str, list[str]] = {}
    for word in map(tidy, given.get("na_values", [])):
        name, _, code = word.rpartition("=")
        if name:
            by_column.setdefault(name, []).append(code)
        else:
            everywhere.append(word)
    typed = {option: given[option] for option in _READING if option in given}
    return replace(Options.checked(**typed, na_values=by_column), na_everywhere=everywhere)
