"""From typed words to the values of options."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any

import pandas as pd

from hdcate._cli.flags import Given
from hdcate._errors import InputError
from hdcate._input.values import is_categorical
from hdcate._read.options import tidy

_AS_TYPED = (
    "treated",
    "missing",
    "first_stage",
    "repeats",
    "per_group",
    "clip",
    "method",
    "kernel",
    "degree",
    "bias_correction",
    "multiplier",
    "n_boot",
    "progress",
)


def plain_options(given: Given) -> dict[str, Any]:
    """The arguments of `estimate` that need no look at the file."""
    options = {name: given[name] for name in _AS_TYPED if name in given}
    if "seed" in given:
        options["seed"] = None if given["seed"] == "random" else number_or_name(given["seed"])
    if "bandwidth" in given:
        options["bandwidth"] = _one_or_all([number_or_name(word) for word in given["bandwidth"]])
    if "jitter" in given:
        options["jitter"] = _one_or_all(given["jitter"])
    return options


def number_or_name(word: str) -> float | str:
    if any(character.isdigit() for character in word) and "_" not in word:
        for read in (int, float):
            with suppress(ValueError):
                return read(word)
    return word


def read_grid(words: list[str], by: list[str], column: Callable[[str], pd.Series]) -> Any:
    """A lone number is a count. Otherwise values, of which NAME=VALUE starts a column's list."""
    if len(words) == 1 and words[0].isdecimal():
        return int(words[0])
    lists: dict[str, list[str]] = {}
    current = by[0] if len(by) == 1 else None
    for word in map(tidy, words):
        for name in sorted(by, key=len, reverse=True):
            if word.startswith(f"{tidy(name)}="):
                current, word = name, word.removeprefix(f"{tidy(name)}=")
                break
        if current is None:
            example = f"{by[0]}=1"
            raise InputError(
                f"--grid: {word!r} belongs to no by column. Start each column's values with its "
                f"name, as in --grid {example!r} 2 3."
            )
        lists.setdefault(current, []).append(word)
    return {name: _grid_values(values, name, column(name)) for name, values in lists.items()}


def _grid_values(words: list[str], name: str, column: pd.Series) -> list[Any]:
    if is_categorical(column):
        return words
    is_date = column.dtype.kind == "M"
    values: list[Any] = []
    for word in words:
        try:
            values.append(datetime.fromisoformat(word) if is_date else float(word))
        except ValueError:
            form = "dates such as 2024-01-31" if is_date else "numbers such as 20 22.5 25"
            raise InputError(
                f"--grid: {word!r} is no value of {name!r}. Give {form}, with spaces between them."
            ) from None
    return values


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values
