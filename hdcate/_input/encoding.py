"""From profiled columns to a design: indicators, powers and interactions."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hdcate._errors import InputError
from hdcate._input.design import Base, Design, Term
from hdcate._input.dictionary import Dictionary
from hdcate._input.profile import MOST_LEVELS, Categories, Numbers, too_many_levels
from hdcate._input.values import ordered_levels, refuse_numbers_as_text

MOST_TERMS = 50_000
_FEW_LEVELS = 10


def build_design(
    columns: Mapping[Hashable, Numbers | Categories], dictionaries: Sequence[Dictionary]
) -> Design:
    """The design's terms: each column on its own, and each dictionary's products."""
    bases = [base for name, summary in columns.items() for base in _bases(name, summary)]
    _refuse_too_many(len(bases), "Use fewer controls, or group the labels of text columns.")
    products: dict[tuple[int, ...], None] = {(b,): None for b in range(len(bases))}
    varying: dict[Hashable, list[int]] = {name: [] for name in columns}
    for b, base in enumerate(bases):
        if base.highest_power:
            varying[base.column].append(b)
    for dictionary in dictionaries:
        members = [varying[name] for name in dict.fromkeys(dictionary.columns)]
        size = len(products) + _count_products(bases, members, dictionary)
        _refuse_too_many(size, "Lower the dictionary's degree or interactions, or its columns.")
        for degree in range(2, dictionary.degree + 1):
            factor_sets = _products(bases, members, degree, dictionary.interactions)
            products.update(dict.fromkeys(tuple(sorted(factors)) for factors in factor_sets))
    return Design(tuple(bases), distinctly_named([_term(bases, factors) for factors in products]))


def distinctly_named(terms: Sequence[Term]) -> tuple[Term, ...]:
    """The terms with repeated names numbered, since a column may be called 'age^2' too."""
    if len({term.name for term in terms}) == len(terms):
        return tuple(terms)
    seen: Counter[str] = Counter()
    named = []
    for term in terms:
        seen[term.name] += 1
        repeat = seen[term.name]
        named.append(term if repeat == 1 else replace(term, name=f"{term.name} ({repeat})"))
    return tuple(named)


def _refuse_too_many(size: int, remedy: str) -> None:
    if size > MOST_TERMS:
        raise InputError(
            f"The controls make {size:,} terms, over the limit of {MOST_TERMS:,}. {remedy}"
        )


def _bases(name: Hashable, summary: Numbers | Categories) -> list[Base]:
    if isinstance(summary, Categories):
        return _indicators(name, summary)
    centre, scale, rarer = summary.mean, summary.sd or 1.0, summary.rarer
    if rarer < np.inf or len(summary.distinct) == 2:
        # An indicator, as if it were True or False, or one of two labels.
        centre, high = summary.ends
        scale = high - centre
    # With k values, the powers from k on are combinations of the lower ones.
    powers = max(len(summary.distinct) - 1, 0)
    number = Base(name, str(name), centre, scale, summary.mean, highest_power=powers, rows=rarer)
    if not summary.missing:
        return [number]
    fewer = min(summary.missing, summary.count)
    return [number, Base(name, f"{name} is missing", level=-1, rows=fewer)]


def require_few_levels(name: Hashable, levels: int, n_rows: int) -> None:
    if levels > min(max(n_rows / 2, _FEW_LEVELS), MOST_LEVELS):
        raise too_many_levels(name, levels, n_rows)


def _indicators(name: Hashable, categories: Categories) -> list[Base]:
    if not categories.declared:
        refuse_numbers_as_text(name, categories.counts)
    require_few_levels(name, len(categories.counts), categories.counts.total())
    levels = ordered_levels(categories.counts, categories.declared)
    # Every level gets an indicator, so that no result depends on a reference level.
    codes = [1] if len(levels) == 2 and not categories.missing else range(len(levels))
    names = {c: str(name) if levels[c] is True else f"{name}={levels[c]}" for c in codes}
    names |= {-1: f"{name} is missing"} if categories.missing else {}
    counts = [*(categories.counts[level] for level in levels), categories.missing]
    n_rows = sum(counts)
    return [
        Base(name, text, levels=levels, level=c, rows=min(counts[c], n_rows - counts[c] or np.inf))
        for c, text in names.items()
    ]


def _count_products(bases: list[Base], members: list[list[int]], dictionary: Dictionary) -> int:
    """How many terms of degree two or more there will be, without listing them."""
    ways = np.zeros((dictionary.degree + 1, dictionary.interactions + 1))  # by degree and width
    ways[0, 0] = 1
    for column in members:
        before = ways.copy()
        for power in range(1, dictionary.degree + 1):
            choices = sum(bases[b].highest_power >= power for b in column)
            ways[power:, 1:] += choices * before[:-power, :-1]
    return int(ways[2:].sum())


def _products(
    bases: list[Base], members: list[list[int]], degree: int, width: int
) -> Iterator[tuple[int, ...]]:
    """Products of exactly this degree. Two bases of one column never meet."""
    if degree == 0:
        yield ()
    elif width:
        for position, column in enumerate(members):
            for b, power in itertools.product(column, range(degree, 0, -1)):
                if power <= bases[b].highest_power:
                    later = members[position + 1 :] if power < degree and width > 1 else []
                    for rest in _products(bases, later, degree - power, width - 1):
                        yield (b,) * power + rest


def _term(bases: list[Base], factors: tuple[int, ...]) -> Term:
    if len(factors) == 1:
        base = bases[factors[0]]
        family = ((base.column, base.level is None, 1),)
        return Term(base.name, factors, (base.column,), family, base.rows)
    powers = [(bases[b], power) for b, power in Counter(factors).items()]
    return Term(
        "*".join(base.name + (f"^{power}" if power > 1 else "") for base, power in powers),
        factors,
        tuple(base.column for base, _ in powers),
        tuple((base.column, base.level is None, power) for base, power in powers),
        min(base.rows for base, _ in powers),
    )
