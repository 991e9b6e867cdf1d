"""What a fit computes from its rows on request. A saved file holds it, so as to need no rows."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from hdcate._errors import HdcateWarning, InputError
from hdcate._estimands.two_arms import ARMS
from hdcate._input.axes import Axis
from hdcate._output.saving.curves import read_curve, read_estimate, write_curve, write_estimate
from hdcate._output.saving.fields import Field, Json
from hdcate._output.saving.privacy import Masks, with_private_phrases
from hdcate._output.saving.tables import read_tables, write_tables
from hdcate._results.result import Refusal, Result
from hdcate._results.screen import COLUMNS

_CURVES = (*ARMS, "ratio", "compliers")
# About 5 MB. Further curves of this size would multiply the file, and the time to write it.
_MOST_VALUES_IN_CURVE = 500_000
_LEFT_OUT = Refusal(
    "This result has too many grid points or draws for its slope, potential outcomes and ratio to "
    "be saved with it. Fit again, or save with rows=True."
)


def as_saved(result: Result, with_rows: bool, derived: bool = True) -> Result:
    """The result that loading would give. Without `derived`, nothing new is computed for it."""
    if with_rows:
        result.rows("save(rows=True)")
    kept = _computed(result) if derived else result.kept
    if not _is_small(result):
        curves = [*(f"slope {axis}" for axis in range(len(result.state.axes))), *_CURVES]
        kept = {key: value for key, value in kept.items() if key not in curves}
        kept |= {} if with_rows else dict.fromkeys(curves, _LEFT_OUT)
    result = replace(result, kept=kept)
    return with_private_phrases(result) if with_rows else Masks(result).without_rows()


def write_derived(result: Result) -> Json:
    def part(key: str, write: Callable[[Any], Any]) -> Json | None:
        value = result.kept.get(key)
        if isinstance(value, Refusal):
            return {"refusal": value.message}
        return None if value is None else {"value": write(value)}

    return {
        "slopes": [part(f"slope {axis}", write_curve) for axis in range(len(result.state.axes))],
        **{key: part(key, write_curve) for key in _CURVES},
        "best_linear": part("best_linear", lambda found: [write_estimate(one) for one in found]),
        "distribution": part("distribution", write_tables),
        "diagnostics": part("diagnostics", write_tables),
        "screen": part("screen", write_tables),
    }


def read_derived(field: Field, axes: tuple[Axis, ...]) -> dict[str, Any]:
    """As `Result` keeps it."""
    curve = functools.partial(read_curve, axes=axes)
    slopes = field["slopes"].items(len(axes))
    parts: dict[str, tuple[Field, Callable[[Field], Any]]] = {
        **{f"slope {axis}": (slope, curve) for axis, slope in enumerate(slopes)},
        **{key: (field.later(key), curve) for key in _CURVES},
        "best_linear": (
            field["best_linear"],
            lambda found: list(map(read_estimate, found.items())),
        ),
        "distribution": (field["distribution"], read_tables),
        "diagnostics": (field["diagnostics"], read_tables),
        "screen": (field.later("screen"), _read_screen),
    }
    return {
        key: Refusal(part["refusal"].text()) if "refusal" in part else read(part["value"])
        for key, (part, read) in parts.items()
        if part.value is not None
    }


def _read_screen(field: Field) -> dict[str, pd.DataFrame]:
    tables = read_tables(field)
    table = tables.get("columns", pd.DataFrame())
    table["where"] = table.get("where", "")  # which release 0.2 did not save
    is_whole = tuple(table) == COLUMNS and len(table) > 0
    field.require(is_whole and (table.dtypes[1:3] == "float64").all(), "is no screen of columns")
    return tables


def _computed(result: Result) -> dict[str, Any]:
    if result.analysis is None:
        return result.kept
    # On a copy, so that the user's own first call still raises its warnings.
    twin = replace(result, kept=dict(result.kept))
    requests: list[Callable[[], Any]] = [twin.linear_summary, twin.distribution, twin.diagnostics]
    # Another pass over a streamed table can take long, so it is made only on request.
    if (source := result.analysis.scored.source) is not None and not source.store.streamed:
        requests.append(twin.screen)
    if _is_small(result):
        requests += [functools.partial(twin.slope, axis.name) for axis in result.state.axes]
        requests += [
            *(functools.partial(twin.potential_outcome, arm) for arm in ARMS),
            twin.ratio,
            twin.compliers,
        ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HdcateWarning)
        for request in requests:
            with contextlib.suppress(InputError):  # the twin keeps the refusal
                request()
    return twin.kept


def _is_small(result: Result) -> bool:
    found = result.state.estimates
    n_draws = 0 if found.draws is None else found.draws.size
    return len(found) * (len(found) + 1) // 2 + n_draws <= _MOST_VALUES_IN_CURVE
