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

_ROW_LEVEL_TABLES = ("influential",)
# About 5 MB. Further curves of this size would multiply the file, and the time to write it.
_MOST_VALUES_IN_CURVE = 500_000
_LEFT_OUT = Refusal(
    "This result has too many grid points or draws for its slope, potential outcomes and ratio to "
    "be saved with it. Fit again, or save with rows=True."
)


def as_saved(fit: Fit, with_rows: bool, derived: bool = True) -> Fit:
    """The fit that loading would give. Without `derived`, nothing new is computed for it."""
    analysis = fit._rows("save(rows=True)") if with_rows else None
    kept = _computed(fit) if derived else fit._kept
    if not _is_small(fit):
        curves = [*(f"slope {axis}" for axis in range(len(fit.by))), *ARM_NAMES, "ratio"]
        kept = {key: value for key, value in kept.items() if key not in curves}
        kept |= {} if with_rows else dict.fromkeys(curves, _LEFT_OUT)
    if not with_rows and isinstance(tables := kept.get("diagnostics"), dict):
        shareable = {name: one for name, one in tables.items() if name not in _ROW_LEVEL_TABLES}
        kept = kept | {"diagnostics": shareable}
    return Fit(fit._state, fit._facts, analysis, kept, fit._version)


def write_derived(fit: Fit) -> Json:
    def part(key: str, write: Callable[[Any], Any]) -> Json | None:
        value = fit._kept.get(key)
        if isinstance(value, Refusal):
            return {"refusal": value.message}
        return None if value is None else {"value": write(value)}

    return {
        "slopes": [part(f"slope {axis}", write_curve) for axis in range(len(fit.by))],
        **{key: part(key, write_curve) for key in (*ARM_NAMES, "ratio")},
        "best_linear": part("linear", lambda found: [write_estimate(one) for one in found]),
        "distribution": part("distribution", write_tables),
        "diagnostics": part("diagnostics", write_tables),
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
        key: Refusal(part["refusal"].text()) if "refusal" in part else read(part["value"])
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
