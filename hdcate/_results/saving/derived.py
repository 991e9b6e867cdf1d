"""What a fit computes from its rows on request. A saved file holds it, so as to need no rows."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

from hdcate._errors import HdcateWarning, InputError
from hdcate._input.axes import Axis
from hdcate._input.folds import ARM_NAMES
from hdcate._results.fit import Fit, Refusal
from hdcate._results.saving.curves import read_curve, read_estimate, write_curve, write_estimate
from hdcate._results.saving.fields import Field, Json
from hdcate._results.saving.tables import read_tables, write_tables

ROW_LEVEL_TABLES = ("influential",)
# About 5 MB. Further curves of this size would multiply the file, and the time to write it.
_MOST_VALUES_IN_CURVE = 500_000


def write_derived(fit: Fit, with_rows: bool) -> Json:
    kept = _computed(fit)

    def part(key: str, write: Callable[[Any], Any]) -> Json | None:
        value = kept.get(key)
        if isinstance(value, Refusal):
            return {"refusal": value.message}
        return None if value is None else {"result": write(value)}

    def curve(key: str) -> Json | None:
        return part(key, write_curve) if _is_small(fit) else None

    def shareable(tables: dict[str, Any]) -> Json:
        return write_tables(
            {name: one for name, one in tables.items() if with_rows or name not in ROW_LEVEL_TABLES}
        )

    return {
        "slopes": [curve(f"slope {axis}") for axis in range(len(fit.by))],
        **{key: curve(key) for key in (*ARM_NAMES, "ratio")},
        "best_linear": part("linear", lambda found: [write_estimate(one) for one in found]),
        "distribution": part("distribution", write_tables),
        "diagnostics": part("diagnostics", shareable),
    }


def read_derived(field: Field, axes: tuple[Axis, ...]) -> dict[str, Any]:
    """As `Fit` keeps it."""
    curve = functools.partial(read_curve, axes=axes)
    slopes = field["slopes"].items(len(axes))
    parts: dict[str, tuple[Field, Callable[[Field], Any]]] = {
        **{f"slope {axis}": (slope, curve) for axis, slope in enumerate(slopes)},
        **{key: (field[key], curve) for key in (*ARM_NAMES, "ratio")},
        "linear": (field["best_linear"], lambda found: list(map(read_estimate, found.items()))),
        "distribution": (field["distribution"], read_tables),
        "diagnostics": (field["diagnostics"], read_tables),
    }
    return {
        key: Refusal(part["refusal"].text()) if "refusal" in part else read(part["result"])
        for key, (part, read) in parts.items()
        if part.value is not None
    }


def _computed(fit: Fit) -> dict[str, Any]:
    if fit._analysis is None:
        return fit._kept
    # On a copy, so that the user's own first call still raises its warnings.
    twin = Fit(fit._state, fit._facts, fit._analysis, dict(fit._kept))
    requests: list[Callable[[], Any]] = [twin.best_linear, twin._backdrop, twin.diagnostics]
    if _is_small(fit):
        requests += [functools.partial(twin.derivative, name) for name in fit.by]
        requests += [functools.partial(twin.potential_outcome, arm) for arm in ARM_NAMES]
        requests.append(twin.ratio)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HdcateWarning)
        for request in requests:
            with contextlib.suppress(InputError):  # the twin keeps the refusal
                request()
    return twin._kept


def _is_small(fit: Fit) -> bool:
    found = fit._state.estimates
    n_draws = 0 if found.draws is None else found.draws.size
    return len(found) * (len(found) + 1) // 2 + n_draws <= _MOST_VALUES_IN_CURVE
