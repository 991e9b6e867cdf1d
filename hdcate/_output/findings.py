"""One sentence on each table of the diagnostics."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hdcate._errors import in_words
from hdcate._input.axes import show_point
from hdcate._output.first_stage import candidates_finding, caps_in_words, nonlinearity_finding
from hdcate._results.diagnostic_tables import BANDWIDTH_MULTIPLES
from hdcate._results.record import Record


def _overlap(table: pd.DataFrame, record: Record) -> str:
    ranges = (
        f"{low:.3f} to {high:.3f} in {arm} rows"
        for arm, low, high in zip(table["arm"], table["min"], table["max"], strict=True)
    )
    caps = "".join(f" The {text}." for text in caps_in_words(record))
    clipped = f"Clipped: {record.clipped_share:.1%}."
    return f"The propensity runs from {in_words(ranges, most=20)}. {clipped}{caps}"


def _balance(table: pd.DataFrame, *_: object) -> str:
    before, after = (
        f"{table[when].abs().max():.2f} sd ({table['term'].iloc[table[when].abs().argmax()]})"
        for when in ("before", "after")
    )
    return f"The arms differ by at most {before} before weighting, and {after} after."


def _model_fit(table: pd.DataFrame, record: Record) -> str:
    shares = (
        f"{model} {'(constant outcome)' if np.isnan(share) else format(share, 'z.2f')}"
        for model, share in zip(table["model"], table["r_squared"].astype(float), strict=True)
    )
    return f"R² {record.scored_rows}: {', '.join(shares)}."


def _support(table: pd.DataFrame, record: Record) -> str:
    counts = table.iloc[:, len(record.curve.axes) :].filter(regex="rows$")
    point, column = np.unravel_index(counts.to_numpy().argmin(), counts.shape)
    what = counts.columns[column].replace("_", " ")
    return (
        f"The thinnest point, {_at(record, point)}, has {counts.iloc[point, column]:,.1f} {what}."
    )


def _influential(table: pd.DataFrame, *_: object) -> str:
    unit, shares = table.columns[0], table["variance_share"]
    return (
        f"The {unit} labelled {table[unit].tolist()[0]!r} carries {shares.iloc[0]:.1%} of the "
        f"average effect's variance, and the top {len(table)} carry {shares.sum():.1%}."
    )


def _bandwidths(table: pd.DataFrame, record: Record) -> str:
    curves, used = table.iloc[:, -len(BANDWIDTH_MULTIPLES) :], record.curve.estimates
    moves = curves.sub(used.estimate, axis=0).abs().div(used.se, axis=0).max()
    half, twice = (
        "leaves no estimate" if np.isnan(move) else f"moves the curve by at most {move:.1f} se"
        for move in moves
    )
    return f"Half the bandwidth {half}. Twice the bandwidth {twice}."


def _splits(table: pd.DataFrame, record: Record) -> str:
    spread = table.iloc[:, -1]
    return (
        f"The splits' curves differ by an sd of at most {spread.max():.2f} se, at "
        f"{_at(record, spread.argmax())}."
    )


def _at(record: Record, position: int | np.integer) -> str:
    return show_point(record.curve.axes, record.curve.estimates.points[position])


FINDINGS: dict[str, Callable[[pd.DataFrame, Record], str]] = {
    "overlap": _overlap,
    "balance": _balance,
    "model_fit": _model_fit,
    "bends": nonlinearity_finding,
    "candidates": candidates_finding,
    "support": _support,
    "influential": _influential,
    "bandwidths": _bandwidths,
    "splits": _splits,
}
