"""The rows of the band that a printed table has room for."""

import numpy as np

from hdcate._arrays import Ints, evenly_spaced
from hdcate._output.labels import displayed
from hdcate._output.specifications import Layout
from hdcate._output.subject import Subject
from hdcate._output.summary import title, usual_se
from hdcate._results.intervals import percent, rounded
from hdcate._results.state import CurveState

_MOST_ROWS, _ROWS_WHOLE, _ROWS_OF_CURVE = 36, 25, 11


def excerpt(subject: Subject, level: float = 0.95) -> Layout:
    state = displayed(subject.state)
    points, chosen = state.estimates.points, _chosen(state)
    table = (whole := subject.band(level)).iloc[chosen]
    se = usual_se(state, state.estimates.se if subject.bounds else whole["se"].to_numpy(), chosen)
    names = ["Estimate", *(["Least", "Most"] if subject.bounds else ["SE"]), "Lower", "Upper"]
    columns = []
    for j, axis in enumerate(state.axes):
        gaps = np.diff(np.unique(points[chosen, j]))
        resolution = min(np.ptp(points[:, j]) / 100, gaps.min(initial=np.inf) / 2)
        columns.append([axis.show(value, resolution) for value in points[chosen, j]])
    for name in map(str.lower, names):
        columns.append([text.replace("inf", "∞") for text in map(rounded, table[name], se)])
    columns += [[f"{count:,}" for count in table[what]] for what in state.counts]
    names += map(str.capitalize, state.counts)
    kind = "interval" if len(points) == 1 else f"uniform band over {len(points):,} grid points"
    note = f"Lower and upper are the ends of the {percent(level)} {kind}"
    if (bounds := subject.bounds) is not None:
        shares = f"{bounds.strength.outcome:.1%} and {bounds.strength.treatment:.1%}"
        note = f"Least and most are the bounds under hidden confounding of {shares}. {note}"
    note += f", of which {len(chosen)} are shown." if len(chosen) < len(points) else "."
    header = [*(str(axis.name) for axis in state.axes), *names]
    numeric = [axis.kind == "number" for axis in state.axes] + [True] * len(names)
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Layout(title(state), header, [rows], numeric, note, [*state.warnings])


def _chosen(state: CurveState) -> Ints:
    """Every group, at evenly spaced values of the other columns, where that fits."""
    points = state.estimates.points
    if len(points) <= _ROWS_WHOLE:
        return np.arange(len(points))
    for count in (_ROWS_OF_CURVE, 6, 5, 3):
        kept = np.ones(len(points), dtype=bool)
        for axis, x in zip(state.axes, points.T, strict=True):
            if not axis.is_group:
                kept &= np.isin(x, evenly_spaced(np.unique(x), count))
        if 3 <= kept.sum() <= _MOST_ROWS:
            return np.flatnonzero(kept)
    return evenly_spaced(np.arange(len(points)), _ROWS_WHOLE)
