"""Refusals, named warnings, and the wording that they share."""

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType

from hdcate._messages import Message


class _Worded(Exception):
    def __init__(self, text: object = "") -> None:
        self._message = text if isinstance(text, Message) else Message(text)
        super().__init__(str(self._message))


class InputError(_Worded, ValueError):
    """The input cannot give a trustworthy answer. The message names the cause and the remedy."""


class AbsentError(InputError, AttributeError):
    """A result lacks a member. Also an AttributeError, so that `hasattr` and inspectors work."""


class HdcateWarning(_Worded, UserWarning):
    """The answer is valid but fragile. The base class of every warning that hdcate raises."""


class MissingDataWarning(HdcateWarning):
    """Rows were dropped, or values were filled in, as `missing=` asked."""


class OverlapWarning(HdcateWarning):
    """Some rows are almost sure to be treated, or almost sure not to be."""


class InfluenceWarning(HdcateWarning):
    """A few rows or clusters carry much of the variance."""


class ThinDataWarning(HdcateWarning):
    """Some grid points rest on few rows, events or clusters, or were left out for want of any."""


class BlurWarning(HdcateWarning):
    """The curve bends more sharply than the bandwidth can follow."""


class FirstStageWarning(HdcateWarning):
    """The first stage misses confounding that the data show."""


class OverfitWarning(HdcateWarning):
    """The first stage may fit the noise of the rows that it scores."""


def message_of(raised: BaseException) -> Message:
    return raised._message if isinstance(raised, _Worded) else Message(raised)


def warn(warning: Warning) -> None:
    """Raise a warning at the caller's line, however deep in the package it arose."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def import_native(name: str) -> ModuleType:
    """Import a library whose wheel leaves OpenMP to the system, as LightGBM's does."""
    try:
        return importlib.import_module(name)
    except OSError as error:
        raise InputError(
            f"{name} cannot be loaded ({str(error).splitlines()[0]}). It needs the system's OpenMP "
            "library: run `apt install libgomp1`, `dnf install libgomp` or, on macOS, "
            "`brew install libomp`."
        ) from error


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those that do not fit."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def in_words(items: Iterable[object], last: str = "and", most: int = 100) -> str:
    """Items joined as in a sentence: "a, b and c"."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts[most:] = [f"{len(texts) - most:,} more"]
    return f" {last} ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))


def counted(count: int, noun: str) -> str:
    """A count with its noun: '1 row', '1,200 rows'."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def suggestion(mistyped: object, names: Iterable[object]) -> str:
    """A sentence that offers the names nearest to a mistyped one."""
    known = list(names)
    if not known:
        return "There are none to choose from."
    by_folded = {str(name).casefold(): name for name in known}
    folded = str(mistyped).casefold()
    nearest = difflib.get_close_matches(folded, by_folded, n=3, cutoff=0.5)
    if nearest:
        return f"Did you mean {' or '.join(repr(by_folded[name]) for name in nearest)}?"
    return f"Choose from {listing(map(repr, known), most=12)}."
