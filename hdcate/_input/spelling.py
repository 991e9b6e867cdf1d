"""Labels of clusters, units and absorbed levels, which a slip in typing would split or merge."""

from collections.abc import Hashable

import pandas as pd

from hdcate._errors import InputError
from hdcate._input.store import Store
from hdcate._messages import option
from hdcate._read.options import tidy
from hdcate._read.text import has_random_case, has_usual_case

# Among random ids, two longer than this hardly ever differ by case alone.
_LONGEST_CHANCE_TWIN = 6


def in_one_spelling(column: pd.Series) -> pd.Series:
    """The column with labels such as 'Firm 1', 'FIRM 1' and 'Firm 1 ' merged into one."""
    respelled = respellings(column)
    return column.map(lambda label: respelled.get(label, label)) if respelled else column


def respellings(column: pd.Series) -> dict[str, str]:
    """Variants of labels, each with its one spelling. Case keeps letters and random ids apart."""
    if column.dtype.kind != "O":
        return {}
    labels = sorted(label for label in column.unique().tolist() if isinstance(label, str))
    first_of: dict[str, str] = {}
    twins = {label: first_of.setdefault(tidy(label).casefold(), label) for label in labels}
    if len(first_of) == len(labels):
        return {}
    longest_apart = _LONGEST_CHANCE_TWIN if has_random_case(labels) else 1
    same_case: dict[str, str] = {}
    for label, first in twins.items():
        is_retyped = len(tidy(label)) > longest_apart and any(map(has_usual_case, (label, first)))
        twins[label] = same_case.setdefault(tidy(first if is_retyped else label), label)
    return {label: first for label, first in twins.items() if label != first}


def refuse_merged_labels(store: Store, name: Hashable) -> None:
    if merged := store.reading.spellings.get(name):
        raise InputError(
            f"Column {name!r} holds {merged[0]!r} and {merged[1]!r}, which were read as one "
            f"number. If they are different labels, read the file with {option('as_text', [name])}"
            f", and otherwise with {option('as_numbers', [name])}."
        )
