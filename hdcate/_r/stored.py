"""A fit as the bytes that an R object holds. Python keeps nothing between calls."""

from dataclasses import replace
from typing import Any

import numpy as np

from hdcate._api.fit import Fit
from hdcate._errors import InputError
from hdcate._input.sample import outcome_at
from hdcate._input.sources import open_store
from hdcate._output.saving.derived import as_saved
from hdcate._output.saving.document import as_bytes, from_bytes
from hdcate._results.scored import Source


def stored(fit: Fit) -> bytes:
    # What is left to be computed later then raises its warnings, as it would in Python.
    return as_bytes(as_saved(fit._result, fit._result.analysis is not None, derived=False))


def restored(state: bytes, table: Any, variables: list[Any]) -> Fit:
    """With its table back, if there is one, for `resmooth` and `best_linear` on other columns."""
    result = from_bytes(state, "The fit")
    if table is None or result.rows("Another column").scored.rows.counts is not None:
        return Fit(result)
    analysis, scoring, store = (
        result.rows("Another column"),
        result.facts.scoring,
        open_store(table),
    )
    rows = store.index.get_indexer(analysis.scored.index[: result.facts.n_rows])
    if (rows < 0).any() or (np.diff(rows) <= 0).any():
        raise InputError("The rows of the fit's data have changed since it was fitted. Fit again.")
    y = outcome_at(store.named(scoring.outcome, "outcome"), rows, scoring.outcome)
    scored = replace(
        analysis.scored, source=Source(store, rows, y, (*scoring.controls, *variables))
    )
    return Fit(replace(result, analysis=replace(analysis, scored=scored), kept={}))
