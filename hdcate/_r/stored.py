"""A fit as the bytes that an R object holds. Python keeps nothing between calls."""

from dataclasses import replace
from typing import Any

import numpy as np

from hdcate._api.fit import Fit, result_of
from hdcate._api.ranked import Ranked
from hdcate._errors import InputError
from hdcate._input.sample import outcome_at
from hdcate._input.sources import open_store
from hdcate._output.saving.derived import as_saved
from hdcate._output.saving.document import as_bytes, from_bytes
from hdcate._results.record import Derived, Source


def stored(fit: Fit | Ranked) -> bytes:
    # What is left to be computed later then raises its warnings, as it would in Python.
    return as_bytes(as_saved(fit._record, fit._record.rows is not None, derived=False))


def restored(state: bytes, table: Any, variables: list[Any]) -> Fit | Ranked:
    """With its table back, if there is one, for `resmooth` and `best_linear` on other columns."""
    record = from_bytes(state, "The fit")
    if table is None or (held := record.rows_for("Another column")).table.counts is not None:
        return result_of(record)
    store, name = open_store(table), record.scoring.outcome_columns[0]
    rows = store.index.get_indexer(held.index)
    if (rows < 0).any() or (np.diff(rows) <= 0).any():
        raise InputError("The rows of the fit's data have changed since it was fitted. Fit again.")
    outcome = outcome_at(store.named(name, "outcome"), rows, name)
    source = Source(store, rows, outcome, (*record.scoring.controls, *variables))
    return result_of(replace(record, rows=replace(held, source=source), derived=Derived()))
