"""What a fit computes from its rows on request. A saved file holds it, so as to need no rows."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from hdcate._errors import InputError, unwarned
from hdcate._estimands.two_arms import ARMS
from hdcate._input.axes import COHORT, SINCE
from hdcate._output.saving.checks import OTHER_DRAWS
from hdcate._output.saving.privacy import Masks
from hdcate._results import remembered
from hdcate._results.further_columns import not_adjusted_for
from hdcate._results.ranking import GROUPS
from hdcate._results.record import Record

_CURVES = (*ARMS, "ratio", "compliers")
# About 5 MB. Further curves of this size would multiply the file, and the time to write it.
_MOST_VALUES_IN_CURVE = 500_000
_LEFT_OUT = (
    "This result has too many grid points or draws for its slope, potential outcomes and ratio to "
    "be saved with it. Fit again, or save with rows=True."
)


def as_saved(record: Record, with_rows: bool, derived: bool = True) -> Record:
    """The record that loading would give. Without `derived`, nothing new is computed for it."""
    # On a copy, so that the user's own first call still raises its warnings.
    record = replace(record, derived=record.derived.copy())
    if derived and record.rows is not None:
        _compute_all(record)
    if not _is_small(record):
        for key in record.derived.curves.keys() - {SINCE, COHORT}:
            del record.derived.curves[key]
        keys = [*(f"slope {j}" for j in range(len(record.curve.axes))), *_CURVES]
        record.derived.refusals |= {} if with_rows else dict.fromkeys(keys, _LEFT_OUT)
    cautions = tuple(text for text in record.curve.warnings if text != OTHER_DRAWS)
    record = replace(record, curve=replace(record.curve, warnings=cautions))
    if not with_rows:
        return Masks(record).without_rows()
    # A loaded record has no table, and could not find these warnings again.
    rows = record.rows_for("save(rows=True)")
    more = not_adjusted_for(record, [axis.name for axis in rows.table.axes])
    curves = tuple(replace(curve, warnings=curve.warnings + more) for curve in rows.table.curves)
    return replace(record, rows=replace(rows, table=replace(rows.table, curves=curves)))


def _compute_all(record: Record) -> None:
    requests: list[Callable[[Record], Any]]
    requests = [remembered.linear_summary, remembered.distribution, remembered.diagnostics]
    if record.table.label_axis(SINCE) is not None:
        requests += [remembered.event_study, remembered.cohorts]
    if record.ranking is not None:
        requests += [
            partial(remembered.gain, cost=0.0),
            partial(remembered.groups, count=GROUPS, level=0.95),
        ]
    # Another pass over a streamed table can take long, so it is made only on request.
    elif (source := record.rows and record.rows.source) and not source.store.streamed:
        requests.append(remembered.screen)
    if _is_small(record) and record.ranking is None:
        requests += [partial(remembered.slope, along=axis.name) for axis in record.curve.axes]
        requests += [partial(remembered.potential_outcome, arm=arm) for arm in ARMS]
        requests += [remembered.ratio, remembered.compliers]
    with unwarned():
        for request in requests:
            with contextlib.suppress(InputError):  # the record keeps the refusal
                request(record)


def _is_small(record: Record) -> bool:
    estimates = record.curve.estimates
    n_draws = 0 if estimates.draws is None else estimates.draws.size
    return len(estimates) * (len(estimates) + 1) // 2 + n_draws <= _MOST_VALUES_IN_CURVE
