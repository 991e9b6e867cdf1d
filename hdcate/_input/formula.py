"""Controls given as a formula. A formula is code: formulaic evaluates it."""

import ast
import math
import os
import re
import warnings
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Floats
from hdcate._errors import InputError, counted, near_miss, own_filters
from hdcate._input.encoding import MOST_TERMS, require_few_levels
from hdcate._input.table import require_columns
from hdcate._input.values import as_numbers, is_categorical
from hdcate._messages import given, phrase
from hdcate._read.text import cell_text

_QUOTED = r"""`([^`]*)`|\bQ\((['"])(.*?)\2\)"""
_STRING = r"""'[^']*'|"[^"]*\""""
_MOST_CROSSINGS = 100_000
_MOST_VALUES = 500_000_000
# Past this many values, a factor that stands alone stays one column, as it does in a list of names.
_MOST_INDICATOR_VALUES = 20_000_000


Origins = dict[Hashable, tuple[tuple[Hashable, ...], str]]  # the user's columns, and the term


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
                f"{given('controls', text)} has several parts. Join the controls with +, and "
                "write a fixed effect as C(name)."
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

    def expand(self, columns: dict[Hashable, pd.Series]) -> tuple[dict[Hashable, Any], Origins]:
        """The formula's columns, and what is behind each."""
        frame = pd.DataFrame({name: _for_formulaic(column) for name, column in columns.items()})
        widths = {term: self._width_of(term, frame) for term in self._formula}
        whole = [
            term
            for term, width in widths.items()
            if width * len(frame) > _MOST_INDICATOR_VALUES and width > 1 and _is_one_factor(term)
        ]
        rest = [term for term in widths if term not in whole]
        _refuse_too_wide(sum(widths[term] for term in rest), len(frame))
        made = dict(self._evaluated(rest, frame))
        for term in whole:
            (name,) = self._variables_of(term)
            made[term] = {str(term): _labels_of(frame[name])}
        origins: Origins = {}
        table: dict[Hashable, Any] = {}
        for term in widths:
            if variables := self._variables_of(term):
                table |= made[term]
                origins |= dict.fromkeys(made[term], (variables, str(term)))
        return table, origins

    def _evaluated(self, terms: list[Any], frame: pd.DataFrame) -> Iterator[tuple[Any, Any]]:
        """Each term with its columns by name."""
        from formulaic import SimpleFormula
        from formulaic.errors import DataMismatchWarning
        from formulaic.parser.types import Term

        summed = {factor: _as_evaluated(factor) for term in terms for factor in term.factors}
        evaluated = [Term(summed[factor] for factor in term.factors) for term in terms]
        try:
            with own_filters(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", RuntimeWarning)
                warnings.simplefilter("error", DataMismatchWarning)
                # Every level gets an indicator, so that no result depends on a reference level.
                matrix = SimpleFormula(evaluated).get_model_matrix(
                    frame, context=_FUNCTIONS, na_action="ignore", ensure_full_rank=False
                )
        except Exception as error:
            raise self._failure(error, "Correct that term, or add it to the table.") from None
        spec = matrix.model_spec
        all_names, positions = spec.column_names, spec.term_indices
        for term, twin in zip(terms, evaluated, strict=True):
            named_columns = {}
            for position in positions[twin]:
                name = all_names[position]
                column = np.asarray(matrix[name], dtype=float)
                for factor in term.factors:
                    name = name.replace(summed[factor].expr, factor.expr)
                if invalid := int((~np.isfinite(column)).sum()):
                    raise InputError(
                        f"The formula's term {name!r} is undefined or infinite in "
                        f"{counted(invalid, 'row')}. Change the term, or leave those rows out."
                    )
                named_columns[name] = column
            if len(named_columns) == 2 and _are_complements(*named_columns.values()):
                del named_columns[next(iter(named_columns))]
            yield term, named_columns

    def _variables_of(self, term: Any) -> tuple[Hashable, ...]:
        used = set().union(*(self._columns_of[factor.expr] for factor in term.factors))
        return tuple(name for name in self.variables if name in used)

    def _width_of(self, term: Any, frame: pd.DataFrame) -> int:
        """An estimate from the labels of each factor, made before anything is allocated."""
        return math.prod(_width_of(f.expr, self._columns_of[f.expr], frame) for f in term.factors)

    def _failure(self, error: Exception, remedy: str) -> InputError:
        if isinstance(error.__cause__, InputError):
            return error.__cause__
        reason = str(error).partition("\n")[0].rstrip(".")
        also = phrase("is not a column, and ", shell="")
        return InputError(
            f"{given('controls', self.text)} {also}fails as a formula: {reason}. {remedy}"
        )


def _refuse_too_wide(width: int, n_rows: int) -> None:
    most = _MOST_VALUES
    if hasattr(os, "sysconf"):
        # At the peak, the terms are held four times over, in 8 bytes a value.
        most = min(most, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 32)
    if width > MOST_TERMS or width * n_rows > most:
        raise InputError(
            f"The formula makes about {width:,} terms in {n_rows:,} rows, over the limit of "
            f"{MOST_TERMS:,} terms and {most // 10**6:,} million values. Use fewer terms, or "
            f"{phrase('a Dictionary, which', shell='--dictionary-degree, whose table')} is "
            "never held in memory whole."
        )


def _is_one_factor(term: Any) -> bool:
    """Whether it is a bare name, or C() of one."""
    first, *others = term.factors
    is_call = re.fullmatch(r"(C|factor)\((\w+|`[^`]*`)\)", first.expr)
    return not others and (first.eval_method.value == "lookup" or is_call is not None)


def _labels_of(column: pd.Series) -> Any:
    """A column's values as text that no later step can take for numbers."""
    codes, levels = pd.factorize(column)
    return np.array([f"[{cell_text(level)}]" for level in levels.tolist()], dtype=object)[codes]


def _as_evaluated(factor: Any) -> Any:
    """A factor rewritten so that truth values add up as in R, and not as NumPy's logical or."""
    code = factor.expr
    if factor.eval_method.value != "python":
        return factor
    quoted = [match[0] for match in re.finditer(_QUOTED, code)]
    numbers = iter(range(len(quoted)))
    tree = ast.parse(re.sub(_QUOTED, lambda _: f"_quoted{next(numbers)}_", code).strip())
    sums = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    ]
    for node in sums:
        node.left = ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
    written = re.sub(r"_quoted(\d+)_", lambda match: quoted[int(match[1])], ast.unparse(tree))
    return type(factor)(f"_labels_if_text({written})", eval_method="python")


def _without_text(code: str) -> str:
    """The formula with a plain word in place of each quoted name and string."""
    return re.sub(rf"{_QUOTED}|{_STRING}", "name", code)


def _syntax_remedy(text: str, present: Sequence[Hashable]) -> str:
    """Advice for a formula that does not parse, and may have been meant as one name."""
    unusual = [name for name in present if not str(name).isidentifier()]
    usual = "Join terms with +, and put `backticks` around unusual names."
    return near_miss(text, unusual) or usual


def _refuse_misleading(text: str, n_columns: int) -> None:
    """Refuse a formula that formulaic would misread, or take too long to expand."""
    bare = _without_text(text)
    # Inside a call or braces the text is Python, and elsewhere a power crosses terms.
    n_replaced = 1
    while n_replaced:
        bare, n_replaced = re.subn(r"\{[^{}]*\}|(?<=\w)\((?:[^()]|\([^()]*\))*\)", "call", bare)
    left, tilde, _ = bare.partition("~")
    if tilde and left.strip():
        raise InputError(
            f"{given('controls', text)} has a left side. Give only the controls, as in '~ a + b'."
        )
    if re.search(r"\w\s*(\^|\*\*)", bare):
        raise InputError(
            f"In the formula {text!r}, a power of one term is only that term again. Write a "
            "square as I(x**2), or use hdcate.Dictionary."
        )
    # From the innermost brackets out, each is replaced by how many terms it makes.
    bare = re.sub(r"(?<![\w.])\.(?![\w.])", f"#{n_columns}", f"({bare})")
    n_replaced = 1
    while n_replaced:
        bare, n_replaced = re.subn(r"\(([^()]*)\)(?:\s*(?:\^|\*\*)\s*(\d+))?", _count_terms, bare)


def _count_terms(match: re.Match[str]) -> str:
    def crossed(part: str) -> int:
        return math.prod(map(int, re.findall(r"#(\d+)", part)))

    summands = [summand.split("*") for summand in re.split(r"[-+]", match[1]) if summand.strip()]
    size = sum(math.prod(1 + crossed(part) for part in parts) - 1 for parts in summands)
    power = int(match[2] or 1)
    if size > MOST_TERMS and power == 1:
        raise InputError(
            f"The formula makes {size:,} terms, over the limit of {MOST_TERMS:,}. Each * doubles "
            "them: write (a + b + c)**2 for the products of pairs."
        )
    if size ** min(power, 30) > _MOST_CROSSINGS:
        raise InputError(
            f"The formula crosses {size:,} terms to degree {power}, over the limit of "
            f"{_MOST_CROSSINGS:,} combinations. Use hdcate.Dictionary."
        )
    return f"#{sum(math.comb(size, order + 1) for order in range(min(power, size)))}"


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


def _are_complements(first: Floats, second: Floats) -> bool:
    return bool(np.isin([first, second], (0, 1)).all() and (first + second == 1).all())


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


def _labels_if_text(values: Any) -> Any:
    """An array of text as categories, since formulaic takes any array for numbers."""
    is_array = isinstance(values, np.ndarray | pd.Series) and values.ndim == 1
    if not is_array or values.dtype.kind not in "OU" or hasattr(values, "__formulaic_metadata__"):
        return values
    return _categorical(pd.Series(values).astype(str))


_FUNCTIONS = {
    # With the names that R users expect.
    **{"C": _categorical, "factor": _categorical, "sqrt": np.sqrt, "log1p": np.log1p},
    "exp10": lambda x: 10.0**x,  # formulaic's own is the tenth power
    "_labels_if_text": _labels_if_text,
}


def _columns_in(factor: Any, present: set[Hashable]) -> set[str]:
    """The columns that a factor reads. formulaic's list omits arguments of bs() and poly()."""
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
