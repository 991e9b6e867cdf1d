"""Checks on the values of options."""

import functools
import inspect
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

import numpy as np

from hdcate._errors import InputError, suggestion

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
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is not known. {suggestion(value, choices)}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={value!r} must be True or False.")
    return bool(value)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Accepts 4.0 for 4, which is how R passes it."""
    if not is_number(value) or not math.isfinite(value) or value != int(value):
        raise InputError(f"{name}={value!r} must be a whole number, {least} or more.")
    if value < least:
        raise InputError(f"{name}={value!r} is too small. Use {least} or more.")
    if value > most:
        raise InputError(f"{name}={int(value):,} is over the limit of {most:,}. Use a smaller one.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise InputError(f"{name}={value!r} must be a positive number.")
    return float(value)


def confidence_level(value: Any) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise InputError(f"level={value!r} must lie between 0 and 1. Write 0.95 for 95%.")
    return float(value)
