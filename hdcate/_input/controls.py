"""The `controls` argument: names, dictionaries or a formula."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError
from hdcate._input.blocks import Blocks, Labels, terms_of
from hdcate._input.design import Base, Design, Term
from hdcate._input.dictionary import Dictionary, columns_in
from hdcate._input.encoding import build_design, distinctly_named
from hdcate._input.formula import ControlFormula
from hdcate._input.profile import Numbers, Profile
from hdcate._input.redundancy import without_redundant_products
from hdcate._input.store import MemoryStore, Store
from hdcate._input.table import as_table, is_name, require_columns
from hdcate._input.values import as_numbers, level_codes
from hdcate._limits import refuse_unsupported
from hdcate._options import as_list


@dataclass(frozen=True)
class Controls:
    """A design, and where to read it. `rows` are the sample's positions in that store."""

    design: Design
    store: Store
    rows: Ints

    def blocks(self, labels: Labels) -> Blocks:
        return self.store.blocks(self.design, labels)

    def values(self, terms: Ints | None, among: Ints | slice = slice(None)) -> Floats:
        """These terms × these of the sample's rows."""
        return self.blocks(Labels.bare(self.rows[among])).per_row(terms_of, terms)

    def without(self, is_unwanted: Callable[[Term], bool]) -> "Controls":
        terms = tuple(term for term in self.design.terms if not is_unwanted(term))
        return replace(self, design=Design(self.design.bases, terms))

    def without_columns(self, names: Sequence[Hashable]) -> "Controls":
        """Their products with other columns stay."""
        return self.without(lambda term: len(term.variables) == 1 and term.variables[0] in names)

    def with_level_terms(
        self, factor: Hashable, column: pd.Series, codes: Ints, terms: Mapping[str, Floats]
    ) -> "Controls":
        """Terms with one value in each level. `column` and `codes` are at the sample's rows."""
        store = self.store
        if factor not in store.names:  # a formula's own table, whose rows are the sample's
            whole = pd.Series(column.array, self.rows).reindex(range(len(store.index)))
            columns = {name: store.column(name) for name in store.names}
            store = MemoryStore(as_table({factor: whole, **columns}))
        known = [base.levels for base in self.design.bases if base.column == factor and base.levels]
        is_first = ~column.duplicated().to_numpy()  # a level may have several spellings
        first = column[is_first]
        levels = known[0] if known else tuple(first.dropna().tolist())
        bases, added = list(self.design.bases), list(self.design.terms)
        places, own, counts = level_codes(first, levels), codes[is_first], np.bincount(codes)
        for name, values in terms.items():
            by_level = np.zeros(len(levels) + 1)
            by_level[places] = values[own]
            sizes = [term.rows for term in self.design.terms if f" {term.name} in " in name]
            added.append(Term(name, (len(bases),), (factor,), name, min(sizes, default=np.inf)))
            centre = np.average(values, weights=counts)
            scale = np.average((values - centre) ** 2, weights=counts) ** 0.5 or 1.0
            bases.append(Base(factor, name, centre, scale, levels=levels, by_level=tuple(by_level)))
        return Controls(Design(tuple(bases), distinctly_named(added)), store, self.rows)


class ControlRequest:
    """What the user asked for. The by columns are always added."""

    def __init__(
        self,
        controls: Any,
        store: Store,
        by: Sequence[Hashable],
        taken: Mapping[Hashable, str],
        labels: Sequence[Hashable],
    ) -> None:
        """`taken` gives the role of each column that has one already."""
        self._store, self._by, self._labels = store, by, labels
        self._formula = None
        if is_formula(controls, store):
            refuse_unsupported([store.limits], {"A formula": True})
            others = [name for name in store.names if name not in (*taken, *store.index_columns)]
            self._formula = ControlFormula(controls, store.names, others)
            controls = self._formula.variables
        items = _as_list(controls, store.names)
        self.dictionaries = [item for item in items if isinstance(item, Dictionary)]
        names = columns_in(items)
        require_columns(store.names, names, "controls")
        for name in names:
            if taken.get(name) not in (None, "cluster", "weights", "strata"):
                raise InputError(
                    f"Column {name!r} is the {taken[name]}, so it cannot also be a control. "
                    "Remove it from controls."
                )
        self.names = list(dict.fromkeys([*names, *by]))

    def profile(self, rows: Ints) -> Profile:
        powered = {name for dictionary in self.dictionaries for name in dictionary.columns}
        if not self.names:
            return Profile({}, np.zeros(len(rows), dtype=bool))
        return self._store.profile(self.names, rows, powered)

    def build(self, profile: Profile, rows: Ints) -> Controls:
        # This also refuses identifiers, before a formula could expand them.
        design = build_design(profile.columns, self.dictionaries)
        if not self.names:
            return Controls(design, self._store, rows)
        if self._formula is not None:
            return self._from_formula(self._formula, profile, rows)
        self._check(profile)
        return Controls(without_redundant_products(design, self._store, rows), self._store, rows)

    def _check(self, profile: Profile) -> None:
        """For missing codes. In a column that labels clusters or levels, 999 is a label."""
        checked = set(self.names) - set(self._labels)
        for name, held in profile.columns.items():
            if isinstance(held, Numbers) and name in checked:
                self._store.refuse_missing_codes(name, held.extremes)

    def _from_formula(self, formula: ControlFormula, profile: Profile, rows: Ints) -> Controls:
        raw = {name: self._store.column(name).iloc[rows] for name in self.names}
        gaps = {name: raw[name].isna() for name in raw if profile.columns[name].missing}
        for name in gaps:
            raw[name] = _filled(raw[name], profile.columns[name])
        columns, origins = formula.expand(raw)
        alone = {family for _, family in origins.values()}
        for name in self._by:
            if name not in columns and name not in alone:
                columns[name], origins[name] = raw[name].array, ((name,), str(name))
        for name, missing in gaps.items():
            if isinstance(profile.columns[name], Numbers):
                label = f"{name} is missing"
                columns[label], origins[label] = missing.to_numpy(), ((name,), label)
        store, everyone = MemoryStore(as_table(columns)), np.arange(len(rows))
        self._check(profile := store.profile(list(columns), everyone, ()))
        design = build_design(profile.columns, [])
        nonzero = {name: np.sum(np.asarray(values) != 0) for name, values in columns.items()}
        terms = tuple(
            replace(term, variables=variables, family=family, rows=min(term.rows, nonzero[name]))
            for term in design.terms
            for name in term.variables
            for variables, family in [origins[name]]
        )
        return Controls(Design(design.bases, terms), store, everyone)


def is_formula(controls: Any, store: Store) -> bool:
    return isinstance(controls, str) and controls not in store.names


def _as_list(controls: Any, present: Sequence[Hashable]) -> list[Any]:
    if controls is None:
        return []
    if len(getattr(controls, "shape", ())) > 1:
        raise InputError("controls takes column names, not a table. Pass list(table.columns).")
    return [controls] if is_name(controls, present) else as_list(controls)


def _filled(column: pd.Series, column_profile: Any) -> pd.Series:
    if isinstance(column_profile, Numbers):
        return pd.Series(as_numbers(column), dtype=float).fillna(column_profile.mean)
    return column.astype(object).map(str).where(column.notna(), "(missing)")
