"""What a referee would check."""

import pandas as pd

from hdcate._results.analysis import Analysis
from hdcate._results.state import CurveState, Facts


def diagnostic_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The tables that need the rows."""
    return {}


class Diagnostics:
    def __init__(self, state: CurveState, facts: Facts, tables: dict[str, pd.DataFrame]) -> None:
        self._state, self._facts, self._tables = state, facts, tables
