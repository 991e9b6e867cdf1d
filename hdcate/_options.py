"""Checks on the values of options."""

import functools
import inspect
import math
import numbers
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import timedelta
from typing import Any, ParamSpec, TypeVar

from hdcate._errors import InputError, suggestion
from hdcate._messages import given, named, option, phrase

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
Class = TypeVar("Class", bound=type)


def checks_option_names(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Refuse a mistyped keyword with the nearest names, in place of Python's bare TypeError."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        for name in kwargs:
            if name not in known:
                advice = _belongs_elsewhere(name, known) or suggestion(name, known)
                raise InputError(f"{function.__name__}() has no option {name!r}. {advice}")
        return function(*args, **kwargs)

    return checked


def checks_its_methods(kind: Class) -> Class:
    """`checks_option_names` for each public method that the class defines."""
    for name, member in vars(kind).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(kind, name, checks_option_names(member))
    return kind


def _belongs_elsewhere(name: str, known: list[str]) -> str | None:
    """Advice for an option of other packages, which the nearest spelling would lead astray."""
    if "seed" in known and name in ("level", "alpha", "conf_level", "conf.level", "side"):
        band = phrase("fit.band(level=0.9, side=...)", r="confint(fit, level = 0.9, side = ...)")
        return f"A fit holds every level and side. Ask for one afterwards: {band}."
    if "clip" in known and name.startswith("trim"):
        trimmed = phrase("estimand=hdcate.Trimmed(0.1)", r="estimand = trimmed(0.1)")
        return (
            f"To leave out rows with extreme propensities, pass {trimmed}. To keep them and bound "
            f"their propensities, pass {option('clip', 0.05)}."
        )
    return None


def _numpy_kind(value: Any) -> str | None:
    """A NumPy scalar's dtype kind. Importing NumPy here would slow `hdcate --help`."""
    return value.dtype.kind if getattr(value, "shape", None) == () else None


def is_number(value: object) -> bool:
    """Whether it is one real number that a float can hold."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or _numpy_kind(value) == "m":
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
        raise InputError(f"{given(name, value)} is not known. {suggestion(value, choices)}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool) and _numpy_kind(value) != "b":
        raise InputError(f"{given(name, value)} must be True or False.")
    return bool(value)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """An option checked to be an integer in a range. 4.0 counts as 4, as R passes it."""
    if not is_number(value) or not math.isfinite(value) or value != int(value):
        raise InputError(f"{given(name, value)} must be a whole number, {least} or more.")
    if value < least:
        raise InputError(f"{given(name, value)} is too small. Use {least} or more.")
    if value > most:
        raise InputError(
            f"{named(name)} is {int(value):,}, over the limit of {most:,}. Use a smaller one."
        )
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        is_duration = isinstance(value, timedelta) or _numpy_kind(value) == "m"
        unit = " Give a duration in days." * is_duration
        raise InputError(f"{given(name, value)} must be a positive number.{unit}")
    return float(value)


def confidence_level(value: Any) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise InputError(f"{given('level', value)} must lie between 0 and 1. Write 0.95 for 95%.")
    return float(value)
