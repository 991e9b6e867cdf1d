"""Refuse a last row that sums up the others, since it would pass for an observation."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._messages import option
from hdcate._read.options import Options
from hdcate._read.table import Origin

_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|totale|totaal|sum|summe|gesamt|mean|average):?")
# With fewer terms, a last value can equal the sum by chance.
_FEWEST_TERMS = 10


def refuse_titled_row(
    last_row: list[str],
    names: dict[int, str],
    origin: Origin,
    options: Options,
    occurrences: Callable[[str], int],
) -> None:
    """Refuse a last row that starts with a word such as 'Total', which no other row has."""
    position, cell = next(((i, cell) for i, cell in enumerate(last_row) if cell), (0, ""))
    if _TOTAL.fullmatch(cell) and occurrences(cell) == 1 and names[position] not in options.as_text:
        raise InputError(
            f"Column {names[position]!r} holds {cell!r} in {origin.place(-1)}, which looks like a "
            "row of totals. Delete that row, or keep it with "
            f"{option('as_text', [names[position]])}."
        )


def refuse_summed_row(frame: pd.DataFrame, origin: Origin, options: Options) -> None:
    """Refuse a last row that holds the sum of a column of positive numbers."""
    if origin.declares_types:
        return
    for name, column in frame.items():
        if column.dtype.kind not in "if" or name in options.as_numbers:
            continue
        above, last = column.to_numpy()[:-1], float(column.iloc[-1])
        terms = above[above > 0]
        if len(terms) < _FEWEST_TERMS or not terms.max() < last < np.inf or (above < 0).any():
            continue
        if abs((terms / last).sum() - 1) < 1e-9:
            raise InputError(
                f"Column {name!r} holds {column.iloc[-1]} in {origin.place(-1)}, which is the sum "
                "of the rows above. Delete that row of totals, or keep it with "
                f"{option('as_numbers', [str(name)])}."
            )
