"""Checks on the values of options."""

import functools
import inspect
import math
import numbers
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import timedelta
from typing import Any, ParamSpec, TypeVar

import numpy as np

from hdcate._errors import InputError, shown, suggestion

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def checks_option_names(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Refuse a mistyped keyword with the nearest names, in place of Python's bare TypeError."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in kwargs:
            if name not in known:
                raise InputError(
                    f"{function.__name__}() has no option {name!r}. {suggestion(name, known)}"
                )
        return function(*args, **kwargs)

    return checked


def is_number(value: object) -> bool:
    """Whether it is one real number that a float can hold."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        return False
    return not isinstance(value, int) or abs(value) <= sys.float_info.max


def as_list(value: Any) -> list[Any]:
    """The items of a collection, or else the one value."""
    if isinstance(value, set | frozenset):
        # A set's order changes from one run to the next.
        return sorted(value, key=str)
    if hasattr(value, "to_pylist"):
        return value.to_pylist()
    single = isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0
    return [value] if single or not isinstance(value, Iterable) else list(value)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={shown(value)} is not known. {suggestion(value, choices)}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={shown(value)} must be True or False.")
    return bool(value)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Accepts 4.0 for 4, which is how R passes it."""
    if not is_number(value) or not math.isfinite(value) or value != int(value):
        raise InputError(f"{name}={shown(value)} must be a whole number, {least} or more.")
    if value < least:
        raise InputError(f"{name}={shown(value)} is too small. Use {least} or more.")
    if value > most:
        raise InputError(f"{name}={int(value):,} is over the limit of {most:,}. Use a smaller one.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        unit = " Give a duration in days." if isinstance(value, timedelta | np.timedelta64) else ""
        raise InputError(f"{name}={shown(value)} must be a positive number.{unit}")
    return float(value)


def confidence_level(value: Any) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise InputError(f"level={shown(value)} must lie between 0 and 1. Write 0.95 for 95%.")
    return float(value)
