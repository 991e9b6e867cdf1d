"""A panel's overall effects, by time since adoption or by cohort, under one band."""

from dataclasses import replace

import numpy as np

from hdcate._errors import InputError
from hdcate._input.axes import OUTCOME, SINCE
from hdcate._results.analysis import analyse
from hdcate._results.parts import base_period, label_axis_of
from hdcate._results.record import Record
from hdcate._results.state import CurveState
from hdcate._second_stage.options import changed_request
from hdcate._second_stage.transforms import DENOMINATOR


def effects_by(record: Record, name: str, method: str) -> CurveState:
    axis, whole = label_axis_of(record, name, method), record.table
    if whole.label_axis(OUTCOME) is not None:
        raise InputError(f"{method} takes one outcome at a time. Choose one with outcome() first.")
    table = replace(whole.over(name, range(len(axis.levels))), axes=(), x=whole.x[:0])
    request = changed_request(record.request, whole.axes, (), {})
    state = analyse(record.with_table(table), request, record.curve.warnings).curve
    (axis,), noun = state.axes, f"{record.estimand.row_noun}s"
    counts = {noun: [int(np.count_nonzero(curve.scores[DENOMINATOR])) for curve in table.curves]}
    if name != SINCE:
        return replace(state, counts={noun: tuple(counts[noun])})
    if all(curve.n_cohorts for curve in table.curves):  # files of early formats lack them
        counts["cohorts"] = [curve.n_cohorts for curve in table.curves]

    # The axis gets every time, so that a plot spaces them evenly and has a place for the base.
    base = base_period(record)
    times = range(min(base, axis.levels[0]), axis.levels[-1] + 1)
    codes = np.array(axis.levels) - times[0]
    points = codes[state.estimates.points.astype(int)].astype(float)
    return replace(
        state,
        axes=(replace(axis, levels=tuple(times)),),
        estimates=replace(state.estimates, points=points),
        planned=points,
        blocks=None,
        base=base,
        counts={
            what: tuple(np.bincount(codes, values).astype(int).tolist())
            for what, values in counts.items()
        },
    )
