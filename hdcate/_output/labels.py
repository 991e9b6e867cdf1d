"""Columns as a reader knows them: by their labels, in figures and tables."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from hdcate._errors import InputError, suggestion
from hdcate._input.axes import BAND_COLUMNS
from hdcate._messages import given, named
from hdcate._results.state import CurveState

# Where the label of a quantity names a column.
_PLACES = (
    r"(?<=^Effect of )(?:{0})(?= on )",
    r"(?<= on )(?:{0})(?=$|[ ,:])",
    r"(?<=^Mean )(?:{0})(?= if )",
    r"(?<=: )(?:{0})(?=, treated over)",
    r"(?:(?<= per unit of )|(?<= per day of ))(?:{0})(?=$|:)",
)


def read_labels(labels: Any, columns: Collection[str]) -> dict[str, str]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(isinstance(v, str) for v in labels.values()):
        raise InputError(f"{given('labels', labels)} must give a text for each column's name.")
    for name in labels:
        if str(name) not in columns:
            raise InputError(
                f"{named('labels')} names {name!r}, which this result does not show. "
                f"{suggestion(name, columns)}"
            )
    return {str(name): text for name, text in labels.items()}


def relabelled(state: CurveState, labels: Any) -> CurveState:
    return replace(state, labels={**state.labels, **read_labels(labels, state.labels)})


def displayed(state: CurveState) -> CurveState:
    """With labels in place of the names."""
    labels, quantity = state.labels, state.quantity
    if not labels:
        return state
    names = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    pattern = "|".join(place.format(names) for place in _PLACES)
    quantity = replace(quantity, label=re.sub(pattern, lambda at: labels[at[0]], quantity.label))
    texts = [labels.get(str(axis.name), str(axis.name)) for axis in state.axes]
    axes = tuple(
        replace(axis, name=f"{text} ({axis.name})" if clashes else text)
        for axis, text in zip(state.axes, texts, strict=True)
        for clashes in [texts.count(text) > 1 or text in BAND_COLUMNS]
    )
    return replace(state, axes=axes, quantity=quantity, labels={})
