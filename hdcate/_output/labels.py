"""Columns as a reader knows them: by their labels, in figures and tables."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from hdcate._errors import InputError, suggestion
from hdcate._input.axes import BAND_COLUMNS, Axis
from hdcate._messages import given, named
from hdcate._results.state import CurveState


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
    phrases = tuple((text, labels.get(column, column)) for text, column in quantity.phrases)
    outcome = labels.get(quantity.outcome, quantity.outcome)
    quantity = replace(quantity, phrases=phrases, outcome=outcome)
    texts = [labels.get(str(axis.name), str(axis.name)) for axis in state.axes]
    axes = tuple(
        _with_outcomes_labelled(axis, labels)
        if axis.is_label
        else replace(axis, name=f"{text} ({axis.name})" if clashes else text)
        for axis, text in zip(state.axes, texts, strict=True)
        for clashes in [texts.count(text) > 1 or text in BAND_COLUMNS]
    )
    return replace(state, axes=axes, quantity=quantity, labels={})


def _with_outcomes_labelled(axis: Axis, labels: Mapping[str, str]) -> Axis:
    if not axis.is_outcome:
        return replace(axis, name=labels.get(str(axis.name), axis.name))
    texts = tuple(labels.get(str(level), level) for level in axis.levels)
    return replace(axis, levels=texts) if len(set(texts)) == len(texts) else axis
