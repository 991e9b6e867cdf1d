"""What R can ask for. Options pass through by name, so that a new one needs no change here."""

import io
from collections.abc import Callable
from typing import Any

import pandas as pd

import hdcate
from hdcate._compare import Request
from hdcate._options import confidence_level
from hdcate._r.session import entry_arguments, read_answer
from hdcate._r_bridge.results import described
from hdcate._r_bridge.stored import from_bytes, with_table

Steps = list[dict[str, Any]]


def call_function(name: str, options: dict[str, Any] | None) -> Any:
    return described(getattr(hdcate, name)(**(options or {})))


def call_methods(state: bytes, steps: Steps, table: Any = None, variables: Any = None) -> Any:
    """Each step is a method of the one before, beginning with the stored fit."""
    return described(_followed(state, steps, table, variables))


def draw(state: bytes, steps: Steps) -> bytes:
    """The engine's own figure, as a PNG. The last step is a `plot`."""
    from matplotlib import pyplot

    figure = _followed(state, steps).figure
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    pyplot.close(figure)
    return image.getvalue()


def comparison_inputs(options: dict[str, Any], link: str, level: float, drcate: Any) -> list[Any]:
    """The arguments of the function in entry.R, which the caller's own R then runs."""
    request = Request(**options)
    return entry_arguments(
        *request.columns(), link, request.bandwidth, confidence_level(level), drcate
    )


def comparison(options: dict[str, Any], level: float, answer: dict[str, Any]) -> dict[str, Any]:
    curve = {name: _as_list(values) for name, values in (answer["curve"] or {}).items()}
    theirs = read_answer(curve, _as_list(answer["warnings"]), _as_list(answer["error"]))
    found = Request(**options).beside(theirs, level)
    return {
        "table": found.table(),
        "fit": described(found.fit),
        "level": level,
        "warnings": list(found.warnings),
        "text": str(found),
    }


def generated(options: dict[str, Any], x1: Any = None) -> Any:
    """The table, or else its true effect at `x1`."""
    drawn = hdcate.generate(**options)
    if x1 is None:
        return {"data": drawn.data, "controls": drawn.controls}
    return drawn.effect(_as_list(x1))


def _followed(state: bytes, steps: Steps, table: Any = None, variables: Any = None) -> Any:
    result: Any = from_bytes(state)
    if table is not None:
        result = with_table(result, table, _as_list(variables))
    for step in steps:
        result = getattr(result, step["method"])(**(step["options"] or {}))
    return result


def _as_list(values: Any) -> list[Any]:
    """R does not tell a single value from a vector of one."""
    return [values] if pd.api.types.is_scalar(values) else list(values)


ACTIONS: dict[str, Callable[..., Any]] = {
    "function": call_function,
    "methods": call_methods,
    "draw": draw,
    "comparison inputs": comparison_inputs,
    "comparison": comparison,
    "generated": generated,
}
