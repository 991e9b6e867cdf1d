"""Value labels become categories."""

from collections import Counter

import pandas as pd

from hdcate._errors import InputError
from hdcate._read.options import setting
from hdcate._read.table import Column
from hdcate._read.text import cell_text


def labels_in_use(column: Column) -> dict[object, str]:
    """The labels of the codes that occur, in the order of the codes."""
    if not column.labels:
        return {}
    codes = sorted(column.values.dropna().unique().tolist())
    labels = {code: cell_text(column.labels.get(code, "")) for code in codes}
    return {code: label for code, label in labels.items() if label}


def categories(column: Column, labels: dict[object, str]) -> pd.Series:
    """One category for each code. A code without a label stands for itself."""
    codes = sorted(column.values.dropna().unique().tolist())
    texts = {code: labels.get(code) or cell_text(code) for code in codes}
    uses = Counter(texts.values())
    names = {
        code: text if uses[text] == 1 else f"{text} ({cell_text(code)})"
        for code, text in texts.items()
    }
    return column.values.map(names).astype(pd.CategoricalDtype(list(names.values())))


def refuse_partly_labelled(column: Column, labels: dict[object, str]) -> None:
    """An age of 99 may be 'refused' or '99 or older', and only its owner knows which."""
    values, name = column.values, column.name
    if (values.isin(labels) | values.isna()).all():
        return
    code, label = next(iter(labels.items()))
    codes = [cell_text(code) for code in labels][:8]
    raise InputError(
        f"{column.holds(codes[0], (values == code).to_numpy())}, labelled {label!r}, among numbers "
        f"that have no label. If labelled values are missing, pass "
        f"{setting('na_values', {name: codes})}. Otherwise keep the numbers with "
        f"{setting('as_numbers', [name])}, or read categories with {setting('as_text', [name])}."
    )
