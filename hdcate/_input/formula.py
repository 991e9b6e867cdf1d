"""Controls given as a formula. A formula is code: formulaic evaluates it."""

import ast
import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._input.encoding import MOST_TERMS
from hdcate._input.table import require_columns
from hdcate._input.values import as_numbers, is_categorical

_QUOTED = r"""`([^`]*)`|\bQ\((['"])(.*?)\2\)"""


@dataclass(frozen=True)
class Expanded:
    """A formula's columns, each with the user's columns and the formula's term behind it."""

    table: pd.DataFrame
    origins: dict[Hashable, tuple[tuple[Hashable, ...], str]]


class ControlFormula:
    def __init__(self, text: str, present: Sequence[Hashable], others: Sequence[Hashable]) -> None:
        """`others` are the columns that a dot stands for."""
        import formulaic

        self.text = text
        left, tilde, _ = text.partition("~")
        if tilde and left.strip() and "`" not in left:
            raise InputError(
                f"controls={text!r} has a left side. Give only the controls, as in '~ a + b'."
            )
        available = [name for name in others if isinstance(name, str)]
        try:
            self._formula: Any = formulaic.Formula(
                text, _context={"__formulaic_variables_available__": available}
            )
            factors = [factor for term in self._formula for factor in term.factors]
        # formulaic lets Python's own errors through.
        except Exception as error:
            raise self._failure(error) from None
        for factor in factors:
            if factor.eval_method.value == "python" and "^" in factor.expr:
                raise InputError(
                    f"In {factor.expr!r}, ^ is Python's exclusive or. Write ** for a power."
                )
        self._columns_of = {factor.expr: _columns_in(factor, set(present)) for factor in factors}
        needed = set().union(*self._columns_of.values())
        require_columns(present, sorted(needed), "controls")
        self.variables = [name for name in present if name in needed]

    def expand(self, columns: dict[Hashable, pd.Series]) -> Expanded:
        frame = pd.DataFrame({name: _for_formulaic(column) for name, column in columns.items()})
        self._refuse_too_wide(frame)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", RuntimeWarning)
                matrix = self._formula.get_model_matrix(frame, context={}, na_action="ignore")
        except Exception as error:
            raise self._failure(error) from None
        spec = matrix.model_spec
        origins: dict[Hashable, tuple[tuple[Hashable, ...], str]] = {}
        for term, positions in spec.term_indices.items():
            used = set().union(*(self._columns_of[factor.expr] for factor in term.factors))
            if variables := tuple(name for name in self.variables if name in used):
                origins.update({spec.column_names[p]: (variables, str(term)) for p in positions})
        table = pd.DataFrame({name: np.asarray(matrix[name], dtype=float) for name in origins})
        for name in origins:
            if invalid := int((~np.isfinite(table[name])).sum()):
                raise InputError(
                    f"The formula's term {name!r} is undefined or infinite in {invalid:,} rows. "
                    "Change the term, or leave those rows out."
                )
        return Expanded(table, origins)

    def _refuse_too_wide(self, frame: pd.DataFrame) -> None:
        """An estimate from the labels of each factor, made before anything is allocated."""
        width = 0
        for term in self._formula:
            columns = 1
            for factor in term.factors:
                name = factor.expr.removeprefix("C(").partition(",")[0].removesuffix(")").strip("`")
                if name in frame and (name != factor.expr or is_categorical(frame[name])):
                    columns *= max(frame[name].nunique() - 1, 1)
            width += columns
        if width > MOST_TERMS or width * len(frame) > 500_000_000:
            raise InputError(
                f"The formula makes about {width:,} terms in {len(frame):,} rows, over the limit "
                f"of {MOST_TERMS:,} terms and 500 million values. Use fewer terms, or a "
                "Dictionary, which is never held in memory whole."
            )

    def _failure(self, error: Exception) -> InputError:
        reason = str(error).partition("\n")[0]
        return InputError(
            f"controls={self.text!r} is not a column, and fails as a formula: {reason} "
            "Put `backticks` around unusual names, or pass a list of names."
        )


def _columns_in(factor: Any, present: set[Hashable]) -> set[str]:
    """formulaic's own list leaves out the arguments of bs() and poly()."""
    from formulaic.transforms import TRANSFORMS

    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()
    quoted = {a or b for a, _, b in re.findall(_QUOTED, factor.expr)}
    nodes = list(ast.walk(ast.parse(re.sub(_QUOTED, "None", factor.expr).strip(), mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
    return quoted | {name for name in names if name in present or name not in TRANSFORMS}


def _for_formulaic(column: pd.Series) -> Any:
    if not is_categorical(column):
        return np.asarray(as_numbers(column), dtype=np.int64 if column.dtype.kind == "i" else float)
    if column.dtype.kind == "b":
        return column.to_numpy(dtype=bool)
    return pd.Categorical(column).remove_unused_categories()
