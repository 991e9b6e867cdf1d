"""Results as plain values, with all that R needs to print, plot and band them without Python."""

import itertools
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hdcate._r_bridge.stored import as_bytes
from hdcate._results.bands import _a_squared
from hdcate._results.curve import Curve
from hdcate._results.diagnostics import Diagnostics
from hdcate._results.fit import Fit
from hdcate._results.hypotheses import TestResult
from hdcate._results.intervals import Estimate
from hdcate._results.locate import lines_along
from hdcate._results.state import CurveState

_FROM_FIRST_STAGE = ("selected", "selected_variables", "selected_union")
_FROM_ROWS = ("index", "scores", "propensity", "fold_ids")


def described(result: Any) -> Any:
    if isinstance(result, Fit):
        return _curve(result) | _fit(result)
    if isinstance(result, Curve):
        return _curve(result)
    if isinstance(result, Estimate):
        return {**asdict(result), "p_value": result.p_value, "text": str(result)}
    if isinstance(result, TestResult):
        return {**asdict(result), "text": str(result)}
    if isinstance(result, Diagnostics):
        text = str(result).replace(
            "Each name is a table, and .plot()", "Each is a table, and plot()"
        )
        return {**result.tables, "text": text}
    return str(result) if isinstance(result, Path) else result


def _curve(curve: Curve) -> dict[str, Any]:
    state = curve._state
    return {
        "by": [str(name) for name in curve.by],
        "grid": curve.grid,
        "estimate": curve.estimate,
        "se": curve.se,
        "label": state.quantity.label,
        "warnings": list(curve.warnings),
        "text": str(curve).replace("band() has all", "confint() has all"),
        "layout": _layout(state),
        "inference": {
            "is_ratio": state.quantity.is_ratio,
            "centre": state.estimates.estimate,
            "se": state.estimates.se,
            "dof": state.estimates.dof,
            "suprema": state.suprema.T,
            "analytic": state.analytic,
            "a_squared": _a_squared(state),
        },
    }


def _layout(state: CurveState) -> dict[str, Any]:
    """The column to plot along, and runs of points that a line may join.

    No line crosses a point that was left out, nor joins means of single values.
    """
    points = state.estimates.points
    along = next((j for j, axis in enumerate(state.axes) if not axis.is_group), 0)
    runs = np.arange(len(points))
    if not state.axes[along].is_group and not (state.matched and state.matched[along]):
        everything = points if state.planned is None else np.vstack([points, state.planned])
        for line in lines_along(everything, along):
            for earlier, later in itertools.pairwise(line):
                if max(earlier, later) < len(points):
                    runs[later] = runs[earlier]
    return {"along": along + 1, "runs": runs}


def _fit(fit: Fit) -> dict[str, Any]:
    names = _FROM_FIRST_STAGE + (() if fit._analysis is None else _FROM_ROWS)
    return {
        "ate": described(fit.ate),
        "n_rows": fit.n_rows,
        "bandwidth": list(fit.bandwidth) or None,
        "seed": fit.seed,
        "settings": fit.settings,
        **{name: getattr(fit, name, None) for name in names},
        "state": as_bytes(fit),
    }
