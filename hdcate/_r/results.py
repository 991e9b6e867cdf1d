"""Results as plain values, with all that R needs to print, plot and band them without Python."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hdcate._api.curve import Curve
from hdcate._api.diagnostics import Diagnostics
from hdcate._api.fit import Fit
from hdcate._api.ranked import Ranked
from hdcate._api.sensitivity import Sensitivity
from hdcate._api.trials import Baseline, Subgroups
from hdcate._errors import InputError
from hdcate._messages import reworded
from hdcate._output.confounding import bounds_summary
from hdcate._output.labels import displayed
from hdcate._output.specifications import shared_label
from hdcate._output.summary import curve_summary, fit_summary
from hdcate._r.stored import stored
from hdcate._r.wording import in_r
from hdcate._results.bands import _a_squared, counts_at_points
from hdcate._results.hypotheses import TestResult
from hdcate._results.intervals import Estimate
from hdcate._results.locate import lines_along
from hdcate._results.state import CurveState

_FROM_FIRST_STAGE = ("selected", "selected_variables", "selected_union")
_LEVELS = (0.9, 0.95, 0.99)
_FROM_ROWS = ("index", "scores", "propensity", "fold_ids")


def described(result: Any) -> Any:
    if isinstance(result, Fit):
        return _curve(result) | _fit(result)
    if isinstance(result, Ranked):
        return _curve(result) | _ranked(result)
    if isinstance(result, Curve):
        text = curve_summary(result._state, "confint()")
        return _curve(result) | {"text": text, "overall": described(result._state.overall)}
    if isinstance(result, Subgroups):
        return _subgroups(result)
    if isinstance(result, Baseline):
        return {"table": result, "text": str(result)}
    if isinstance(result, Estimate):
        return {
            **asdict(result),
            "p_value": result.p_value,
            "text": str(result),
            "fields": asdict(result),
            "intervals": [{"level": level, "ends": result.interval(level)} for level in _LEVELS],
        }
    if isinstance(result, Sensitivity):
        names = ("outcome", "treatment", "robustness_value", "warnings")
        text = bounds_summary(result._bounds, "confint()")
        fields = {name: getattr(result, name) for name in names}
        fields |= _drawable(result._bounds.effect)
        return fields | {"overall": result.overall(), "band": result.band(), "text": text}
    if isinstance(result, TestResult):
        return {**asdict(result), "text": str(result)}
    if isinstance(result, Diagnostics):
        return {**result.tables, "text": result._text("plot()")}
    return str(result) if isinstance(result, Path) else result


def _curve(curve: Curve) -> dict[str, Any]:
    state = curve._state
    is_plain = state.axes and state.estimates.denominator is None
    return {
        **_drawable(state),
        "grid": curve.grid,
        "estimate": curve.estimate,
        "se": curve.se,
        "random": state.random,
        "label": state.quantity.label,
        "warnings": [reworded(text, in_r) for text in state.warnings],
        "counts": counts_at_points(state) or None,
        "bands": list(_usual_bands(curve)),
        # For r_bridge/R/without_engine.R.
        "inference": {
            "skewed": state.estimates.draws is not None,
            "is_ratio": state.quantity.is_ratio,
            "possible": state.quantity.possible,
            "centre": state.estimates.estimate,
            "se": state.estimates.se,
            "dof": state.estimates.dof,
            "suprema": state.suprema.T if is_plain else None,
            "analytic": state.analytic,
            "a_squared": _a_squared(state),
        },
    }


def _subgroups(groups: Subgroups) -> dict[str, Any]:
    from hdcate._output.plots.forest import cells_of, ruler_of  # Matplotlib is slow

    forest = groups._forest()
    # R's usual devices lack these signs.
    plain = str.maketrans({"−": "-", "≤": "<="})
    drawn: dict[str, Any] = {
        "lines": [[cell.translate(plain) for cell in line] for line in cells_of(forest)]
    }
    drawn |= dict(zip(("ends", "ticks"), ruler_of(forest), strict=True))
    about = {"scale": forest.scale, "is_ratio": forest.is_ratio, "note": forest.layout.note}
    return {
        "table": groups.table(),
        "warnings": [reworded(text, in_r) for text in groups._effects.warnings],
        "text": str(groups),
        "forest": drawn | about | {"marks": forest.marks},
    }


def shown_names(*states: CurveState) -> dict[str, Any]:
    """The texts of a figure's axes."""
    shown = [displayed(state) for state in states]
    by, has_null = [str(axis.name) for axis in shown[0].axes], states[0].quantity.has_null
    return {"by": by, "label": shared_label(shown), "has_null": has_null}


def _drawable(state: CurveState) -> dict[str, Any]:
    by = [str(axis.name) for axis in state.axes]
    return {"by": by, "shown": shown_names(state), "layout": _layout(state)}


def _usual_bands(curve: Curve) -> Iterator[dict[str, Any]]:
    for level, kind in itertools.product(_LEVELS, ("uniform", "pointwise")):
        options: dict[str, Any] = {"level": level, "side": "two-sided", "kind": kind}
        with suppress(InputError):  # too few draws, which the engine says when it is asked
            ends = curve.band(**options)[["lower", "upper"]]
            yield options | {"critical_value": curve.critical_value(**options), "band": ends}


def _layout(state: CurveState) -> dict[str, Any]:
    """The column to plot along, and runs of points that a line may join.

    No line crosses a point that was left out, nor joins means of single values.
    """
    points = state.estimates.points
    ranks = [(axis.is_group, axis.is_outcome) for axis in state.axes]
    along = min(range(len(ranks)), key=ranks.__getitem__, default=0)
    runs = np.arange(len(points))
    if state.axes and not state.matched[along]:
        everything = points if state.planned is None else np.vstack([points, state.planned])
        for line in lines_along(everything, along):
            for earlier, later in itertools.pairwise(line):
                if max(earlier, later) < len(points):
                    runs[later] = runs[earlier]
    has_outcomes = any(axis.is_outcome for axis in state.axes)
    return {"along": along + 1, "runs": runs, "has_outcomes": has_outcomes, "base": state.base}


def _fit(fit: Fit) -> dict[str, Any]:
    names = _FROM_FIRST_STAGE + (() if fit._record.rows is None else _FROM_ROWS)
    return {
        "overall": described(getattr(fit, "overall", None)),
        "ate": described(getattr(fit, "ate", None)),
        "effects": fit.effects(),
        "n_rows": fit.n_rows,
        "bandwidth": list(fit.bandwidth) or None,
        "seed": fit.seed,
        "settings": fit.settings,
        **{name: getattr(fit, name, None) for name in names},
        "text": fit_summary(fit._record, "confint()", in_r),
        "state": stored(fit),
    }


def _ranked(ranked: Ranked) -> dict[str, Any]:
    record = ranked._record
    return {
        "columns": list(map(str, ranked.columns)),
        "percentiles": None if record.rows is None else ranked.percentiles,
        "overall": described(record.overall),
        "settings": record.flat_settings,
        "text": fit_summary(record, "confint()", in_r),
        "state": stored(ranked),
    }
