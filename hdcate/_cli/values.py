"""From typed words to the values of options."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any

import pandas as pd

from hdcate._cli.flags import Given
from hdcate._errors import InputError
from hdcate._estimands import read_estimand
from hdcate._estimands.base import Estimand
from hdcate._input.survival import Survival
from hdcate._input.values import is_categorical
from hdcate._options import choice
from hdcate._read.options import tidy
from hdcate._settings import OPTIONS


def plain_options(given: Given) -> dict[str, Any]:
    """The arguments of `estimate` that need no look at the file."""
    names = (*OPTIONS, "treated", "progress", "keep_rows")
    options = {name: given[name] for name in names if name in given}
    if "seed" in given:
        options["seed"] = None if given["seed"] == "random" else number_or_name(given["seed"])
    for name in {"bandwidth", "jitter"} & set(given):
        values = [number_or_name(word) for word in given[name]]
        options[name] = values[0] if len(values) == 1 else values
    return options


def typed_estimand(words: list[str]) -> Estimand:
    """A name, and then its options as NAME=VALUE."""
    name, *rest = words
    if strays := [word for word in rest if "=" not in word]:
        raise InputError(
            f"--estimand takes one name, and then options such as threshold=0.1, not {strays[0]!r}."
        )
    options: dict[str, Any] = {"unit": None} if name == "did" else {}
    for key, value in (word.split("=", 1) for word in rest):
        if key == "changes":
            options.setdefault(key, []).append(value)
        elif key == "adoption":
            options[key] = choice(key, value.lower(), ("true", "false")) == "true"
        else:
            options[key] = number_or_name(value)
    return read_estimand(name, options)


def typed_survival(time: Any, words: list[str], column: Callable[[str], str]) -> Survival:
    """`column` finds a name in the file."""
    pairs = dict(word.partition("=")[::2] for word in words)
    is_whole = {"event", "horizon"} <= set(pairs) <= {"event", "horizon", "measure", "cause"}
    if isinstance(time, list) or not is_whole or not all(pairs.values()):
        raise InputError(
            "--survival takes event=NAME and horizon=T, and then any measure= or cause=. Give the "
            "one column of times as --outcome."
        )
    event = column(pairs.pop("event"))
    options: dict[str, Any] = {key: number_or_name(value) for key, value in pairs.items()}
    return Survival(time, event, **options)


def typed_propensity(words: list[str], column: Callable[[str], str]) -> Any:
    """A number or a column's name, or else ARM=VALUE with one of those for each arm."""

    def value_of(word: str) -> float | str:
        return value if not isinstance(value := number_or_name(word), str) else column(word)

    if len(words) == 1:
        return value_of(words[0])
    if strays := [word for word in words if "=" not in word]:
        raise InputError(f"--propensity takes one value, or ARM=P for each arm, not {strays[0]!r}.")
    return {tidy(arm): value_of(p) for arm, _, p in (word.rpartition("=") for word in words)}


def number_or_name(word: str) -> float | str:
    if any(character.isdigit() for character in word) and "_" not in word:
        for read in (int, float):
            with suppress(ValueError):
                return read(word)
    return word


def read_grid(words: list[str], by: list[str], column: Callable[[str], pd.Series]) -> Any:
    """A lone number is a count. Otherwise values, of which NAME=VALUE starts a column's list."""
    if not by or (len(words) == 1 and words[0].isdecimal()):
        return number_or_name(words[0])
    return read_values("--grid", words, by, column)


def read_values(
    flag: str, words: list[str], by: list[str], column: Callable[[str], pd.Series]
) -> dict[str, list[Any]]:
    if not by:
        raise InputError(f"{flag} gives values of the by columns. Name one with --by.")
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
                f"{flag}: {word!r} belongs to no by column. Start each column's values with its "
                f"name, as in {flag} {example!r} 2 3."
            )
        lists.setdefault(current, []).append(word)
    return {name: _typed_values(flag, values, name, column(name)) for name, values in lists.items()}


def _typed_values(flag: str, words: list[str], name: str, column: pd.Series) -> list[Any]:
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
                f"{flag}: {word!r} is no value of {name!r}. Give {form}, with spaces between them."
            ) from None
    return values
