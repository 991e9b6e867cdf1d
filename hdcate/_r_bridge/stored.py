"""A fit as the bytes that an R object holds. Python keeps nothing between calls."""

from dataclasses import replace
from typing import Any

import numpy as np

from hdcate._errors import InputError
from hdcate._input.sample import Sample
from hdcate._input.sources import open_store
from hdcate._input.values import finite_numbers
from hdcate._results import saving
from hdcate._results.fit import Fit


def as_bytes(fit: Fit) -> bytes:
    # What is left to be computed later then raises its warnings, as it would in Python.
    return saving.as_bytes(saving.as_saved(fit, fit._analysis is not None, derived=False))


def from_bytes(state: bytes) -> Fit:
    return saving.from_bytes(state, "The fit")


def with_table(fit: Fit, table: Any, variables: list[Any]) -> Fit:
    """Give a loaded fit its table back, for `resmooth` and `best_linear` on other columns."""
    analysis, settings = fit._rows("Another column"), fit.settings
    scored, store = analysis.scored, open_store(table)
    rows = store.index.get_indexer(fit.index)
    if (rows < 0).any() or (np.diff(rows) <= 0).any():
        raise InputError("The rows of the fit's data have changed since it was fitted. Fit again.")
    assert scored.rows.treated is not None
    sample = Sample(
        store=store,
        rows=rows,
        outcome=settings["outcome"],
        treatment=settings["treatment"],
        arm_labels=("", settings["treated"]),
        y=finite_numbers(store.named(settings["outcome"], "outcome").iloc[rows], "The outcome"),
        treated=scored.rows.treated,
        axes=scored.rows.axes,
        x=np.array(scored.rows.x),
        weights=scored.rows.weights,
        clusters=None,
        variables=(*settings["controls"], *variables),
        warnings=(),
    )
    analysis = replace(analysis, scored=replace(scored, sample=sample))
    return Fit(fit._state, fit._facts, analysis, None, fit._version)
