"""Refusals, named warnings, and the wording that they share."""

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from hdcate._locks import process_lock
from hdcate._messages import Message

_is_silent: ContextVar[bool] = ContextVar("is_silent", default=False)


class _Worded(Exception):
    def __init__(self, text: object = "") -> None:
        self._message = text if isinstance(text, Message) else Message(text)
        super().__init__(str(self._message))


class InputError(_Worded, ValueError):
    """The error for input that cannot give a trustworthy answer. It is a `ValueError`.

    Its message names the cause and the remedy.

    Examples:
        >>> import hdcate
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> try:
        ...     hdcate.estimate(data, "y", "d", by="x11")
        ... except hdcate.InputError as error:
        ...     print(error)
        by: data has no column 'x11'. Did you mean 'x1'?
    """


class AbsentError(InputError, AttributeError):
    """A result lacks a member. Also an AttributeError, so that `hasattr` and inspectors work."""


class HdcateWarning(_Worded, UserWarning):
    """The base class of hdcate's warnings, which mark an answer as valid but fragile.

    A result keeps the text of each in `warnings`, even if a filter hides it. `resmooth`, `arm` and
    `since` keep the fit's warnings, and raise only new ones.

    Examples:
        >>> import hdcate
        >>> import warnings
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> data.loc[0, "y"] = 1000
        >>> with warnings.catch_warnings(action="ignore", category=hdcate.HdcateWarning):
        ...     fit = hdcate.estimate(data, "y", "d", "x1", ["x2", "x3", "x4"])
        >>> print(fit.warnings[0])
        The row labelled 0 carries ...
    """


class MissingDataWarning(HdcateWarning):
    """A warning that rows were dropped, or values were filled in, as `missing=` asked.

    Examples:
        >>> import hdcate
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> data.loc[[0, 1, 2], "x2"] = None
        >>> fit = hdcate.estimate(data, "y", "d", "x1", ["x2", "x3", "x4"], missing="drop")
        >>> print(fit.warnings[0])
        Dropped 3 of 500 rows for missing values in 'x2' (3).
    """


class OverlapWarning(HdcateWarning):
    """A warning of weak overlap: some rows are almost sure to be treated, or not to be.

    It is raised if 2% of rows were clipped or lie beyond the default clip, if a level of a control
    lacks an arm, or if an arm's share near a grid point is far from what the propensity expects.

    Examples:
        >>> import hdcate
        >>> data = hdcate.generate("dgp1", n=2000, p=4).data
        >>> data["d"] = (data["x2"] + data["d"] > 0.5).astype(int)
        >>> fit = hdcate.estimate(data, "y", "d", "x1", ["x2", "x3", "x4"])
        >>> print(fit.warnings[0])
        Overlap is weak: ...
    """


class InfluenceWarning(HdcateWarning):
    """A warning that a few rows or clusters carry much of the variance.

    Typically, up to five carry over 25% of the average effect's variance, and each moves it four
    times as much as any other. With under 100 rows or clusters, the share must be larger.

    Examples:
        >>> import hdcate
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> data.loc[0, "y"] = 1000
        >>> fit = hdcate.estimate(data, "y", "d", "x1", ["x2", "x3", "x4"])
        >>> print(fit.warnings[0])
        The row labelled 0 carries ... of the average effect's variance, ...
    """


class ThinDataWarning(HdcateWarning):
    """A warning that grid points rest on few rows, events or clusters, or were left out.

    A group needs 5 rows or events in each arm, and 3 degrees of freedom. A curve needs 1.5 rows
    and degrees at every point, and 5 events at some. A point needs 5 effective clusters, and the
    fit 10 clusters.

    Examples:
        >>> import hdcate
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> data["site"] = data.index % 8
        >>> fit = hdcate.estimate(data, "y", "d", "x1", ["x2", "x3", "x4"], cluster="site")
        >>> print(fit.warnings[0])
        There are only 8 clusters. ...
    """


class BlurWarning(HdcateWarning):
    """A warning of smoothing bias: the curve has more curvature than the bandwidth can follow.

    The adaptive rule raises it if only its narrowest bandwidths pass. Other named rules raise it if
    a quadratic pilot fit shows a significant bias of over 0.7 standard errors. "cv" also raises it
    unless it chooses what is all but a straight line.

    Examples:
        >>> import hdcate
        >>> data = hdcate.generate("curved", n=2000, p=4).data
        >>> fit = hdcate.estimate(data, "y", "d", "x1", ["x2", "x3", "x4"], bandwidth="cv")
        >>> print(fit.warnings[0])
        A cross-validated bandwidth follows the noise, ...
    """


class FirstStageWarning(HdcateWarning):
    """A warning that the first stage misses confounding that the data show.

    Examples:
        >>> import hdcate
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> fit = hdcate.estimate(data, "y", "d", "x1", ["x2", "x3", "x4"], propensity=0.2)
        >>> print(fit.warnings[0])
        propensity implies that 20.0% of rows are assigned, but ...
    """


class OverfitWarning(HdcateWarning):
    """A warning that the first stage may fit the noise of the rows that it scores.

    It is raised for `folds=1` with `Learners`, or with over one coefficient for ten rows of an arm.

    Examples:
        >>> import hdcate
        >>> from sklearn.linear_model import LinearRegression, LogisticRegression
        >>> data = hdcate.generate("dgp1", n=500, p=4).data
        >>> learners = hdcate.Learners(LinearRegression(), LogisticRegression())
        >>> fit = hdcate.estimate(data, "y", "d", "x1", ["x2"], first_stage=learners, folds=1)
        >>> print(fit.warnings[0])
        With folds=1, the first stage scores the rows that it was fitted on. ...
    """


def message_of(raised: BaseException) -> Message:
    return raised._message if isinstance(raised, _Worded) else Message(raised)


@contextmanager
def own_filters(**options: Any) -> Iterator[Any]:
    """`catch_warnings` for one thread at a time. Two could leave the filters changed for good."""
    with process_lock("filters"), warnings.catch_warnings(**options) as caught:
        yield caught


@contextmanager
def unwarned() -> Iterator[None]:
    """Silence `warn` in this thread alone."""
    token = _is_silent.set(True)
    try:
        yield
    finally:
        _is_silent.reset(token)


def warn(*raised: Warning) -> None:
    """Raise warnings at the caller's line, however deep in the package they arose."""
    if _is_silent.get():
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for warning in raised:
        with process_lock("filters"):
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


def near_miss(mistyped: object, names: Iterable[object]) -> str:
    """A sentence that offers the names nearest to a mistyped one, if any are near."""
    by_folded = {str(name).casefold(): name for name in names}
    nearest = difflib.get_close_matches(str(mistyped).casefold(), by_folded, n=3, cutoff=0.5)
    return f"Did you mean {' or '.join(repr(by_folded[k]) for k in nearest)}?" * bool(nearest)


def suggestion(mistyped: object, names: Iterable[object]) -> str:
    """The nearest names, or else all of them."""
    if not (known := list(names)):
        return "There are none to choose from."
    return near_miss(mistyped, known) or f"Choose from {listing(map(repr, known), most=12)}."
