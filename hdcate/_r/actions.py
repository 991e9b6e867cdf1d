"""What R can ask for. Options pass through by name, so that a new one needs no change here."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

import hdcate
from hdcate._options import as_list, confidence_level
from hdcate._output.labels import relabelled
from hdcate._r.comparison import ComparisonRequest
from hdcate._r.results import described, shown_names
from hdcate._r.session import entry_arguments, read_answer
from hdcate._r.stored import restored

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


def shown(state: bytes, steps: Steps, labels: Any) -> dict[str, Any]:
    return shown_names(relabelled(_followed(state, steps)._subject.state, labels))


def covariance(state: bytes, steps: Steps) -> Any:
    """Of the estimates as they are reported: for a ratio, not of its logarithm."""
    curve = _followed(state, steps)
    matrix = curve._state.estimates.covariance
    scale = curve.se / np.sqrt(np.diag(matrix))
    return matrix * np.outer(scale, scale)


def compared(parts: dict[str, Any], options: dict[str, Any], latex: Any) -> Any:
    results = {name: _followed(**part) for name, part in parts.items()}
    specifications = hdcate.compare(results, **options)
    if latex is not None:
        return specifications.to_latex(**latex)
    table = specifications.table()
    return {
        "table": table.reset_index(allow_duplicates=True),
        "text": str(specifications),
        "shown": shown_names(*(part.state for part in specifications._subjects.values())),
    }


def comparison_inputs(options: dict[str, Any], link: str, level: float, drcate: Any) -> list[Any]:
    """The arguments of the function in entry.R, which the caller's own R then runs."""
    request = ComparisonRequest(**options)
    level = confidence_level(level)
    return entry_arguments(*request.columns(), link, request.bandwidth, level, drcate)


def comparison(options: dict[str, Any], level: float, answer: dict[str, Any]) -> dict[str, Any]:
    curve = {name: as_list(values) for name, values in (answer["curve"] or {}).items()}
    theirs = read_answer(curve, as_list(answer["warnings"]), as_list(answer["error"]))
    table = ComparisonRequest(**options).beside(theirs, level)
    return {
        "table": table.table(),
        "fit": described(table.fit),
        "level": level,
        "warnings": list(table.warnings),
        "text": str(table),
    }


def generated(options: dict[str, Any], x1: Any = None) -> Any:
    """The table, or else its true effect at `x1`."""
    drawn = hdcate.generate(**options)
    if x1 is None:
        return {"data": drawn.data, "controls": drawn.controls}
    return drawn.effect(as_list(x1))


def _followed(state: bytes, steps: Steps, table: Any = None, variables: Any = None) -> Any:
    result: Any = restored(state, table, as_list(variables))
    for step in steps:
        result = getattr(result, step["method"])(**(step["options"] or {}))
    return result


ACTIONS: dict[str, Callable[..., Any]] = {
    "function": call_function,
    "methods": call_methods,
    "draw": draw,
    "shown": shown,
    "covariance": covariance,
    "compare": compared,
    "interval": lambda estimate, level: hdcate.Estimate(**estimate).interval(level),
    "comparison inputs": comparison_inputs,
    "comparison": comparison,
    "generated": generated,
}
