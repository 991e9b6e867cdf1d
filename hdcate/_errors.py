"""Refusals, named warnings, and the wording that they share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable

_WIDEST_VALUE = 70


class InputError(ValueError):
    """The input cannot give a trustworthy answer. The message names the cause and the remedy."""


class HdcateWarning(UserWarning):
    """The answer is valid but fragile. The base class of every warning that hdcate raises."""


class MissingDataWarning(HdcateWarning):
    """Rows were dropped, or values were filled in, as `missing=` asked."""


class OverlapWarning(HdcateWarning):
    """Some rows are almost sure to be treated, or almost sure not to be."""


class InfluenceWarning(HdcateWarning):
    """A few rows or clusters carry much of the variance."""


class ThinDataWarning(HdcateWarning):
    """Some grid points rest on few rows, events or clusters, or were left out for want of any."""


class OverfitWarning(HdcateWarning):
    """The first stage may fit the noise of the rows that it scores."""


def warn(warning: Warning) -> None:
    """Raise a warning at the caller's line, however deep in the package it arose."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those that do not fit."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def shown(value: object) -> str:
    """A value that the user passed, on one short line."""
    if getattr(value, "shape", ()):
        return f"<{type(value).__name__} of shape {value.shape}>"  # type: ignore[attr-defined]
    if type(value).__module__ == "numpy" and hasattr(value, "item"):
        value = value.item()
    text = repr(value) if isinstance(value, str) else " ".join(repr(value).split())
    return text if len(text) <= _WIDEST_VALUE else f"{text[: _WIDEST_VALUE - 3]}..."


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
