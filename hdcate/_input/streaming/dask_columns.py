"""Give a Dask DataFrame the columns that its table had in pandas."""

from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

# The way back from text, for each of pandas' names for what a column of objects holds.
_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("decimal", "integer"), Decimal),
    **dict.fromkeys(("floating", "mixed-integer-float"), float),
    "boolean": {"True": True, "False": False}.__getitem__,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "timedelta": pd.Timedelta,
}


def as_in_pandas(frame: Any) -> Any:
    """The Dask frame with the dates and decimals restored that Dask turned into text."""
    texts = list(frame.select_dtypes("string").columns)
    for name, kind in (_original_kinds(frame) if texts else {}).items():
        if name in texts and kind in _PARSERS:
            frame = frame.copy()
            frame[name] = frame[name].map_partitions(_parsed, kind, meta=(name, object))
    if frame.index.name not in (None, *frame.columns):
        frame = frame.assign(**{str(frame.index.name): frame.index})
    return frame


def _original_kinds(frame: Any) -> dict[Any, str]:
    """Each column's type before Dask made it text, except those that the user assigned later."""
    from dask.dataframe.dask_expr import new_collection

    kinds: dict[Any, str] = {}
    assigned = set()
    for step in frame.expr.walk():
        source = pd.DataFrame()
        match type(step).__name__:
            case "FromPandas":
                source = step.frame.iloc[:]
            case "ArrowStringConversion":
                source = new_collection(step.frame).partitions[0].compute().head(10_000)
            case "Assign":
                assigned |= set(step.keys)
        kinds |= {name: infer_dtype(column) for name, column in pd.DataFrame(source).items()}
    return {name: kind for name, kind in kinds.items() if name not in assigned}


def _parsed(texts: pd.Series, kind: str) -> pd.Series:
    try:
        values = [None if text is pd.NA else _PARSERS[kind](text) for text in texts]
    except (ArithmeticError, KeyError, ValueError):
        return texts.astype(object)  # it has been given words since, as by fillna
    return pd.Series(values, texts.index, object, texts.name)
