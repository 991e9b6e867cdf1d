"""What a referee would check."""

import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._results.bands import grid_table
from hdcate._results.diagnostic_tables import BANDWIDTH_MULTIPLES, diagnostic_tables
from hdcate._results.locate import show_point
from hdcate._results.state import CurveState, Facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Diagnostics", "diagnostic_tables"]

_NO_FIRST_STAGE = "it was made from scores alone. Use hdcate.estimate"
# Every table, in order, with the reason that it can be absent.
_TABLES = {
    "overlap": _NO_FIRST_STAGE,
    "balance": _NO_FIRST_STAGE,
    "model_fit": _NO_FIRST_STAGE,
    "support": "",
    "influential": "it was saved without its rows. Fit again, or save with rows=True",
    "bandwidths": "it gives the mean at each value or group, and smooths nothing",
    "splits": "it used one split. Fit with repeats=5",
}


class NoSuchTableError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and inspectors work."""


class Diagnostics:
    """Checks of one fit. It never changes: each table is a fresh copy."""

    __slots__ = ("_facts", "_found", "_state")

    def __init__(self, state: CurveState, facts: Facts, tables: dict[str, pd.DataFrame]) -> None:
        self._state, self._facts, self._found = state, facts, {**facts.tables, **tables}
        if "bandwidths" in tables:
            curves = tables["bandwidths"].astype(float)
            curves.insert(0, "estimate", state.estimates.estimate)
            grid = grid_table(state.axes, state.estimates.points)
            self._found["bandwidths"] = pd.concat([grid, curves], axis=1)

    @property
    def overlap(self) -> pd.DataFrame:
        """For each arm: quantiles of the propensity, and the share of rows that were clipped."""
        return self._table("overlap")

    @property
    def balance(self) -> pd.DataFrame:
        """Each term's treated minus untreated mean, in sds, `before` and `after` weighting."""
        return self._table("balance")

    @property
    def model_fit(self) -> pd.DataFrame:
        """Each first-stage model's `rmse` and `r_squared`, out of fold unless `folds=1`."""
        return self._table("model_fit")

    @property
    def support(self) -> pd.DataFrame:
        """At each grid point: each arm's effective rows, and the band's degrees of freedom."""
        return self._table("support")

    @property
    def influential(self) -> pd.DataFrame:
        """The ten rows, or clusters, that carry the most of the average effect's variance."""
        return self._table("influential")

    @property
    def bandwidths(self) -> pd.DataFrame:
        """The curve at half and at twice the bandwidth. NaN where too few rows are in reach."""
        return self._table("bandwidths")

    @property
    def splits(self) -> pd.DataFrame:
        """With repeats: the standard deviation of the splits' curves at each grid point."""
        return self._table("splits")

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that this fit has, by name."""
        return {name: self._table(name) for name in _TABLES if name in self._found}

    def plot(self) -> "Figure":
        """Draw a panel for each table, and return the Figure."""
        return self._figure(shown=True)

    def _figure(self, shown: bool = False) -> "Figure":
        from hdcate._results.plots.checks import diagnostics_figure

        return diagnostics_figure(self._state, self._facts, self._found, shown)

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._found:
            raise NoSuchTableError(f"This result has no {name} table: {_TABLES[name]}.")
        return self._found[name].copy()

    def __repr__(self) -> str:
        lines = [f"Diagnostics: {self._state.quantity.label}", ""]
        for name, table in self.tables.items():
            finding = _FINDINGS[name](table, self._state, self._facts)
            lines.append(
                textwrap.fill(finding, 88, initial_indent=f"{name:13}", subsequent_indent=" " * 13)
            )
        return "\n".join([*lines, "", "Each name is a table, and .plot() draws them all."])


def _overlap(table: pd.DataFrame, _: CurveState, facts: Facts) -> str:
    ranges = (
        f"{low:.3f} to {high:.3f} in {arm} rows"
        for arm, low, high in zip(table["arm"], table["min"], table["max"], strict=True)
    )
    return f"The propensity runs from {' and '.join(ranges)}. Clipped: {facts.clipped_share:.1%}."


def _balance(table: pd.DataFrame, *_: object) -> str:
    before, after = (
        f"{table[when].abs().max():.2f} sd ({table['term'].iloc[table[when].abs().argmax()]})"
        for when in ("before", "after")
    )
    return f"The arms differ by at most {before} before weighting, and {after} after."


def _model_fit(table: pd.DataFrame, _: CurveState, facts: Facts) -> str:
    shares = (
        f"{model} {'(constant outcome)' if np.isnan(share) else format(share, 'z.2f')}"
        for model, share in zip(table["model"], table["r_squared"].astype(float), strict=True)
    )
    return f"R² {facts.scored_rows}: {', '.join(shares)}."


def _support(table: pd.DataFrame, state: CurveState, _: Facts) -> str:
    counts = table.iloc[:, len(state.axes) :].filter(regex="rows$")
    point, column = np.unravel_index(counts.to_numpy().argmin(), counts.shape)
    what = counts.columns[column].replace("_", " ")
    return f"The thinnest point, {_at(state, point)}, has {counts.iloc[point, column]:,.1f} {what}."


def _influential(table: pd.DataFrame, *_: object) -> str:
    unit, shares = table.columns[0], table["variance_share"]
    return (
        f"The {unit} labelled {table[unit].tolist()[0]!r} carries {shares.iloc[0]:.1%} of the "
        f"average effect's variance, and the top {len(table)} carry {shares.sum():.1%}."
    )


def _bandwidths(table: pd.DataFrame, state: CurveState, _: Facts) -> str:
    curves = table.iloc[:, -len(BANDWIDTH_MULTIPLES) :].to_numpy().T
    moves = pd.DataFrame((np.abs(curves - state.estimates.estimate) / state.estimates.se).T).max()
    half, twice = (
        "leaves no estimate" if np.isnan(move) else f"moves the curve by at most {move:.1f} se"
        for move in moves
    )
    return f"Half the bandwidth {half}. Twice the bandwidth {twice}."


def _splits(table: pd.DataFrame, state: CurveState, _: Facts) -> str:
    spread = table.iloc[:, -1]
    return (
        f"The splits' curves differ by an sd of at most {spread.max():.2f} se, at "
        f"{_at(state, spread.argmax())}."
    )


def _at(state: CurveState, position: int | np.integer) -> str:
    return show_point(state.axes, state.estimates.points[position])


_FINDINGS: dict[str, Callable[[pd.DataFrame, CurveState, Facts], str]] = {
    "overlap": _overlap,
    "balance": _balance,
    "model_fit": _model_fit,
    "support": _support,
    "influential": _influential,
    "bandwidths": _bandwidths,
    "splits": _splits,
}
