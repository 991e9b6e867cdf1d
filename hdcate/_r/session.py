"""Run Lee, Okui and Whang's estimator in an R that rpy2 embeds in this process."""

import os
import warnings
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hdcate._arrays import Floats, read_only
from hdcate._errors import HdcateWarning, InputError, warn
from hdcate._options import choice

_LIBRARY_PATH = "LD_LIBRARY_PATH"
FOLDER = Path(__file__).parent
HOW_TO_INSTALL = (
    "Install R with its KernSmooth package, then rpy2: `pip install rpy2`, or "
    "`pip install rpy2==3.5.17` for an R older than 4.5. If R is not on PATH, set R_HOME."
)


@dataclass(frozen=True, eq=False)
class RCurve:
    """A curve with its two-sided uniform band, and the text of R's warnings."""

    grid: Floats
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    bandwidth: float
    critical_value: float
    ate: float
    warnings: tuple[str, ...]


def lee_okui_whang_in_r(*data: Any, **options: Any) -> RCurve:
    """Fit in R, with our low.R or, given its path, with the authors' drcate.R."""
    folder, *columns, link, level, widths, paths = entry_arguments(*data, **options)
    r = _started_r()
    fit = r.evalr((FOLDER / "entry.R").read_text(encoding="utf-8"), envir=r.baseenv)
    arrays = (r.FloatSexpVector.from_memoryview(column.data) for column in columns)
    optional = r.FloatSexpVector(widths), r.StrSexpVector(paths)
    curve, r_warnings, error = fit(folder, *arrays, link, level, *optional)
    vectors = dict(zip(curve.names, curve, strict=True)) if len(curve) else {}
    return read_answer(vectors, r_warnings, error)


def entry_arguments(
    y: ArrayLike,
    d: ArrayLike,
    x: ArrayLike,
    controls: ArrayLike,
    link: str = "logit",
    bandwidth: float | None = None,
    level: float = 0.95,
    drcate: str | os.PathLike[str] | None = None,
) -> list[Any]:
    """What the function in entry.R takes. `controls` has no intercept. x is added if need be."""
    y, d, x, controls = (np.asarray(values, dtype=float) for values in (y, d, x, controls))
    if not (controls == x[:, None]).all(axis=0).any():
        controls = np.column_stack([x, controls])
    columns = [column.ravel(order="F") for column in (y, d, x, controls)]
    choice("link", link, ("logit", "probit"))
    paths = [] if drcate is None else [_checked_program(drcate, bandwidth)]
    widths = [] if bandwidth is None else [float(bandwidth)]
    return [str(FOLDER), *columns, link, float(level), widths, paths]


def read_answer(curve: dict[str, Any], r_warnings: Any, error: Any) -> RCurve:
    """The curve that the function in entry.R returned. R's conditions are raised here."""
    cautions = tuple(f"R warned: {text}" for text in r_warnings)
    if len(error):
        # A package that failed to load shows only in a warning.
        raise InputError("\n".join([f"R stopped: {error[0]}", *cautions]))
    parts: dict[str, Any] = {}
    for part in fields(RCurve)[:-1]:
        values = read_only(np.array(list(curve[part.name]), dtype=float))
        if not len(values) or not np.isfinite(values).all():
            raise InputError(
                f"R returned missing values for `{part.name}`. Remove any collinear controls, "
                "and check that `by` has no wide gaps."
            )
        parts[part.name] = values.item() if part.type is float else values
    warn(*map(HdcateWarning, cautions))
    return RCurve(**parts, warnings=cautions)


@cache
def _started_r() -> Any:
    libraries = os.environ.get(_LIBRARY_PATH)
    try:
        from rpy2 import rinterface

        with warnings.catch_warnings():
            # rpy2 3.5 reports each variable that R sets as it starts.
            warnings.filterwarnings("ignore", "Environment variable .* redefined by R")
            rinterface.initr()
    # The type depends on rpy2's version and on whether R is absent, too old or fails to load.
    except Exception as error:
        remedy = HOW_TO_INSTALL
        if "libstdc++" in str(error):
            remedy = (
                "This R needs a newer C++ library than Python has loaded, as conda's R does under "
                "another Python. Start Python with LD_PRELOAD set to the libstdc++.so.6 of R's "
                "environment, or use that environment's Python."
            )
        raise ImportError(f"R could not be started through rpy2 ({error}). {remedy}") from error
    finally:
        # rpy2 puts R's folders first, where a later Python worker may find another libpython.
        os.environ.pop(_LIBRARY_PATH, None)
        if libraries is not None:
            os.environ[_LIBRARY_PATH] = libraries
    return rinterface


def _checked_program(drcate: str | os.PathLike[str], bandwidth: float | None) -> str:
    if bandwidth is not None:
        raise InputError(
            f"drcate.R chooses its own bandwidth, so it cannot use bandwidth={bandwidth!r}. "
            "Leave out one of `drcate=` and `bandwidth=`."
        )
    path = Path(drcate).expanduser().resolve()
    if not path.is_file():
        raise InputError(f"drcate={str(drcate)!r} is not a file. Give the path of your drcate.R.")
    return str(path)
