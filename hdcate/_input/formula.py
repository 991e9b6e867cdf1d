"""Controls given as a formula. A formula is code: formulaic evaluates it."""

import ast
import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._errors import InputError, counted, suggestion
from hdcate._input.encoding import MOST_TERMS, require_few_levels
from hdcate._input.table import require_columns
from hdcate._input.values import as_numbers, is_categorical

_QUOTED = r"""`([^`]*)`|\bQ\((['"])(.*?)\2\)"""
_STRING = r"""'[^']*'|"[^"]*\""""
_MOST_CROSSINGS = 100_000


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
        available = [name for name in others if isinstance(name, str)]
        _refuse_misleading(text, len(available))
        try:
            self._formula: Any = formulaic.Formula(
                text, _context={"__formulaic_variables_available__": available}
            )
        # formulaic lets Python's own errors through.
        except Exception as error:
            raise self._failure(error, _syntax_remedy(text, present)) from None
        if not isinstance(self._formula, formulaic.SimpleFormula):
            raise InputError(
                f"controls={text!r} has several parts. Join the controls with +, and write a "
                "fixed effect as C(name)."
            )
        factors = [factor for term in self._formula for factor in term.factors]
        for factor in factors:
            if factor.eval_method.value == "python" and "^" in _without_text(factor.expr):
                raise InputError(
                    f"In {factor.expr!r}, ^ is Python's exclusive or. Write ** for a power."
                )
        self._columns_of = {factor.expr: _columns_in(factor, set(present)) for factor in factors}
        needed = set().union(*self._columns_of.values())
        require_columns(present, sorted(needed), "controls")
        self.variables = [name for name in present if name in needed]

    def expand(self, columns: dict[Hashable, pd.Series]) -> Expanded:
        from formulaic.errors import DataMismatchWarning

        frame = pd.DataFrame({name: _for_formulaic(column) for name, column in columns.items()})
        self._refuse_too_wide(frame)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", RuntimeWarning)
                warnings.simplefilter("error", DataMismatchWarning)
                # Every level gets an indicator, so that no result depends on a reference level.
                matrix = self._formula.get_model_matrix(
                    frame, context=_FUNCTIONS, na_action="ignore", ensure_full_rank=False
                )
        except Exception as error:
            raise self._failure(error, "Correct that term, or add it to the table.") from None
        spec = matrix.model_spec
        origins: dict[Hashable, tuple[tuple[Hashable, ...], str]] = {}
        for term, positions in spec.term_indices.items():
            used = set().union(*(self._columns_of[factor.expr] for factor in term.factors))
            if len(positions) == 2 and _are_complements(matrix.iloc[:, positions].to_numpy()):
                positions = positions[1:]
            if variables := tuple(name for name in self.variables if name in used):
                origins.update({spec.column_names[p]: (variables, str(term)) for p in positions})
        table = pd.DataFrame({name: np.asarray(matrix[name], dtype=float) for name in origins})
        for name in origins:
            if invalid := int((~np.isfinite(table[name])).sum()):
                raise InputError(
                    f"The formula's term {name!r} is undefined or infinite in "
                    f"{counted(invalid, 'row')}. Change the term, or leave those rows out."
                )
        return Expanded(table, origins)

    def _refuse_too_wide(self, frame: pd.DataFrame) -> None:
        """An estimate from the labels of each factor, made before anything is allocated."""
        width = 0
        for term in self._formula:
            columns = 1
            for factor in term.factors:
                columns *= _width_of(factor.expr, self._columns_of[factor.expr], frame)
            width += columns
        if width > MOST_TERMS or width * len(frame) > 500_000_000:
            raise InputError(
                f"The formula makes about {width:,} terms in {len(frame):,} rows, over the limit "
                f"of {MOST_TERMS:,} terms and 500 million values. Use fewer terms, or a "
                "Dictionary, which is never held in memory whole."
            )

    def _failure(self, error: Exception, remedy: str) -> InputError:
        if isinstance(error.__cause__, InputError):
            return error.__cause__
        reason = str(error).partition("\n")[0].rstrip(".")
        return InputError(
            f"controls={self.text!r} is not a column, and fails as a formula: {reason}. {remedy}"
        )


def _without_text(code: str) -> str:
    """With a plain word in place of each quoted name and string."""
    return re.sub(rf"{_QUOTED}|{_STRING}", "name", code)


def _syntax_remedy(text: str, present: Sequence[Hashable]) -> str:
    """The text may have been meant as one name."""
    unusual = [name for name in present if not str(name).isidentifier()]
    if (nearest := suggestion(text, unusual)).startswith("Did you mean"):
        return nearest
    return "Join terms with +, and put `backticks` around unusual names."


def _refuse_misleading(text: str, n_columns: int) -> None:
    """What formulaic would misread, or take too long to expand."""
    bare = _without_text(text)
    left, tilde, _ = bare.partition("~")
    if tilde and left.strip():
        raise InputError(
            f"controls={text!r} has a left side. Give only the controls, as in '~ a + b'."
        )
    # Inside a call or braces the text is Python, and elsewhere a power crosses terms.
    found = 1
    while found:
        bare, found = re.subn(r"\{[^{}]*\}|(?<=\w)\((?:[^()]|\([^()]*\))*\)", "call", bare)
    if re.search(r"\w\s*(\^|\*\*)", bare):
        raise InputError(
            f"In the formula {text!r}, a power of one term is only that term again. Write a "
            "square as I(x**2), or use hdcate.Dictionary."
        )
    for inside, power in re.findall(r"\(([^()]*)\)\s*(?:\^|\*\*)\s*(\d+)", bare):
        size = sum(n_columns if term.strip() == "." else 1 for term in inside.split("+"))
        if size ** min(int(power), 30) > _MOST_CROSSINGS:
            raise InputError(
                f"The formula crosses {size:,} terms to degree {power}, over the limit of "
                f"{_MOST_CROSSINGS:,} combinations. Use hdcate.Dictionary."
            )


def _width_of(expression: str, names: set[str], frame: pd.DataFrame) -> int:
    """About how many columns one factor makes."""
    if re.match(r"(bs|cc|cr|cs|poly|hashed)\(", expression):
        size = re.search(r"(?:,|\b(?:df|degree|levels)\s*=)\s*(\d+)\s*[,)]", expression)
        return int(size[1]) if size else 1
    if len(names) == 1:
        (name,) = names
        is_factor = re.match(rf"(C|factor)\(`?{re.escape(name)}`?[,)]", expression)
        if is_factor or (expression == name and isinstance(frame[name].dtype, pd.CategoricalDtype)):
            return frame[name].nunique()
    return 1


def _are_complements(pair: Floats) -> bool:
    return bool(np.isin(pair, (0, 1)).all() and (pair.sum(axis=1) == 1).all())


def _categorical(data: Any, contrasts: Any = None, **options: Any) -> Any:
    """formulaic's C(), which refuses identifiers and names level 2.0 as 2."""
    from formulaic.transforms import C

    if contrasts is not None:
        raise InputError(
            "In a formula of controls, every level gets its own indicator, so contrasts have no "
            "meaning. Write just C(name)."
        )
    column = pd.Series(data)
    require_few_levels(column.name or "in C()", column.nunique(), len(column))
    if column.dtype.kind == "f" and (column % 1 == 0).all() and column.abs().max() < 2**53:
        column = column.astype(np.int64)
    return C(column, **options)


# With the names that R users expect.
_FUNCTIONS = {"C": _categorical, "factor": _categorical, "sqrt": np.sqrt, "log1p": np.log1p}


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
        # Floats, since a power of integers overflows without a sign.
        return np.asarray(as_numbers(column), dtype=float)
    if column.dtype.kind == "b":
        return column.to_numpy(dtype=bool)
    return pd.Categorical(column).remove_unused_categories()
