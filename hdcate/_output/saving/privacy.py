"""The rule that a file without rows says nothing about one person.

It names no row or cluster, and no level or group of fewer than ten rows. The screen still does.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import counted
from hdcate._frames import Tables
from hdcate._output.subject import Subject
from hdcate._results.intervals import Estimate
from hdcate._results.record import Derived, Record
from hdcate._results.sensitivity import Bounds
from hdcate._results.state import CurveState

FEWEST_ROWS = 10
_PRIVATE_TABLES = ("influential", "term_rows")


def shared_warnings(subject: Subject) -> tuple[str, ...]:
    """Only a fit knows which of their words are private."""
    if subject.record is not None:
        return Masks(subject.record).over(subject.state).warnings
    count = len(subject.state.warnings)
    return (f"It has {counted(count, 'warning')}. Print it to read them.",) * bool(count)


class Masks:
    """What a file says in place of each private part of a result."""

    def __init__(self, record: Record) -> None:
        self._record = record
        sizes = record.tables.get("term_rows", pd.DataFrame()).itertuples(index=False)
        terms = {term: (column, rows < FEWEST_ROWS) for term, column, rows in sizes}
        self._rare = {term: f"{column} (rare levels)" for term, (column, r) in terms.items() if r}
        self._groups = _small_groups(record)
        # A common term stands for itself, lest a rare "town=York" match in "town=York Bay".
        self._texts = {term: term for term in terms} | self._rare | _private_phrases(record)
        for axis in filter(lambda axis: axis.name in self._groups, record.curve.axes):
            for level in axis.levels:
                public = self._groups[axis.name].get(level, level)
                for sign in ("=", " = "):
                    self._texts[f"{axis.name}{sign}{level}"] = f"{axis.name}{sign}{public}"

    def without_rows(self) -> Record:
        record = self._record
        if record.rows is None:
            return record
        derived = Derived(**self.over(vars(record.derived)))
        if bins := derived.tables.get("distribution"):
            derived.tables["distribution"] = {j: _with_pooled_arms(bins[j]) for j in bins}
        tables, notes = self.over(record.tables), self.over(record.notes)
        if (folds := record.rows.fold_ids) is not None:
            tables = _with_numbered_folds(tables, pd.Series(folds.ravel()).value_counts())
        if hidden := len(record.tables.get("balance", ())) - len(tables.get("balance", ())):
            notes += (
                f"The balance table leaves out {counted(hidden, 'term')} of under {FEWEST_ROWS} "
                "rows or units.",
            )
        curve = self.over(record.curve)
        return replace(record, rows=None, curve=curve, tables=tables, notes=notes, derived=derived)

    def over(self, value: Any) -> Any:
        """Any part of the result, or a further curve of it, as a file may show it."""
        match value:
            case str():
                return self._text(value)
            case list() | tuple():
                return type(value)(map(self.over, value))
            case dict() | Tables():
                return {k: self.over(v) for k, v in value.items() if k not in _PRIVATE_TABLES}
            case pd.DataFrame():
                return self._table(value)
            case Estimate():
                return replace(value, what=self.over(value.what))
            case Bounds():
                effect, warnings = self.over(value.effect), self.over(value.warnings)
                return replace(value, effect=effect, warnings=warnings)
            case CurveState():
                axes = tuple(
                    replace(axis, levels=tuple(masks.get(level, level) for level in axis.levels))
                    for axis in value.axes
                    for masks in [self._groups.get(axis.name, {})]
                )
                return replace(value, axes=axes, warnings=self.over(value.warnings))
        return value

    def _text(self, text: str) -> str:
        present = sorted((label for label in self._texts if label in text), key=len, reverse=True)
        if all(self._texts[label] == label for label in present):
            return str(text)
        pattern = rf"(?<!\w)(?:{'|'.join(map(re.escape, present))})(?!\w)"
        return re.sub(pattern, lambda match: self._texts[match[0]], text)

    def _table(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.copy()
        for name in table.select_dtypes("category").columns.intersection(list(self._groups)):
            table[name] = table[name].cat.rename_categories(self._groups[name])
        if not self._rare or "term" not in table or "term" in self._groups:
            return table
        if "before" in table:
            # The sign of a gap in the balance is the treatment of the rows behind it.
            return table[~table["term"].isin(list(self._rare))].reset_index(drop=True)
        if "statistic" in table:  # products of terms
            return table.assign(term=table["term"].map(self._text))
        pooled = table["term"].map(lambda term: self._rare.get(term, term))
        return table.assign(term=pooled).drop_duplicates(ignore_index=True)


def _private_phrases(record: Record) -> dict[str, str]:
    parts = [part for text in record.curve.warnings for part in getattr(text, "parts", ())]
    return {part.python: part.public for part in parts if getattr(part, "public", "")}


def _small_groups(record: Record) -> dict[Any, dict[Any, str]]:
    """For each by column that has any, a name in place of each one's label."""
    if record.rows is None:
        return {}
    rows, masks = record.table, {}
    for axis, x in zip(rows.axes, rows.x, strict=True):
        if axis.is_group:
            sizes = np.bincount(x.astype(int), rows.counts, len(axis.levels))
            small = enumerate(np.flatnonzero(sizes < FEWEST_ROWS), 1)
            masks[axis.name] = {axis.levels[code]: f"(small group {k})" for k, code in small}
    return {name: masked for name, masked in masks.items() if masked}


def _with_numbered_folds(tables: dict[str, Any], sizes: pd.Series) -> dict[str, Any]:
    """The user's folds may be people or households."""
    if sizes.min() >= FEWEST_ROWS:
        return tables
    numbered = {
        name: table.assign(fold=sizes.index.get_indexer(table["fold"]))
        for name, table in tables.items()
        if name.startswith("selected")
    }
    return tables | numbered


def _with_pooled_arms(bins: pd.DataFrame) -> pd.DataFrame:
    """A bin of few rows takes its arms' shares from a run of bins that holds enough."""
    counts = bins.drop(columns=["left", "right"])
    totals, runs, held = counts.sum(axis=1), [0], 0.0
    if counts.shape[1] < 2 or not totals.between(0, FEWEST_ROWS, "neither").any():
        return bins
    for total, left in zip(totals, totals.sum() - totals.cumsum(), strict=True):
        is_full = min(held + total, left) >= FEWEST_ROWS
        runs.append(runs[-1] + is_full)
        held = 0 if is_full else held + total
    pooled = counts.groupby(np.array(runs[:-1])).transform("sum")
    return bins.assign(**pooled.mul(totals / pooled.sum(axis=1), axis=0))
