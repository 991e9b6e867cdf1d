"""Join what the partitions yield, so that no result depends on where they were cut."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError
from hdcate._input.profile import (
    MOST_LEVELS,
    Categories,
    Numbers,
    Profile,
    profile,
    too_many_levels,
)
from hdcate._input.streaming.partitions import Columns
from hdcate._input.values import declared_levels, is_categorical

PartProfile = tuple[Profile, dict[Hashable, str | None]]  # with what each column holds


def profile_part(columns: Columns, rows: Ints, powered: Collection[Any]) -> PartProfile:
    return profile(columns, rows, powered), {name: _kind(piece) for name, piece in columns.items()}


def joined_profile(parts: Iterable[PartProfile], names: Sequence[Hashable]) -> Profile:
    """The profile of all partitions. It refuses an identifier before its labels fill memory."""
    empty = profile(dict.fromkeys(names, pd.Series([], dtype=float)), np.arange(0), ())
    columns, incomplete = empty.columns, [empty.incomplete]
    kinds: dict[Hashable, set[str | None]] = defaultdict(set)
    orders: dict[Hashable, dict[tuple[Any, ...], None]] = defaultdict(dict)
    for part, held in parts:
        incomplete.append(part.incomplete)
        for name, in_part in part.columns.items():
            kinds[name].add(held[name])
            _require_one_kind(name, kinds[name])
            columns[name] = so_far = _added(columns[name], in_part)
            if isinstance(in_part, Categories):
                orders[name][in_part.declared] = None
                if len(so_far.counts) > MOST_LEVELS:
                    raise too_many_levels(name, len(so_far.counts), so_far.counts.total())
    for name, declared in orders.items():
        columns[name] = replace(cast(Categories, columns[name]), declared=_common_order(declared))
    return Profile(columns, np.concatenate(incomplete))


def _added(first: Any, second: Any) -> Any:
    """A partition in which a column of text is empty takes it for numbers."""
    if type(first) is type(second):
        return first + second
    empty, labels = (first, second) if isinstance(first, Numbers) else (second, first)
    return replace(labels, missing=labels.missing + empty.missing)


def joined_column(name: Hashable, pieces: Sequence[pd.Series]) -> pd.Series:
    """One column from its plain pieces, indexed by position."""
    kinds = [_kind(piece) for piece in pieces]
    _require_one_kind(name, set(kinds))
    filled = [piece for piece, kind in zip(pieces, kinds, strict=True) if kind]
    if not filled:
        return pd.Series(np.full(sum(map(len, pieces)), np.nan))
    if any(isinstance(piece.dtype, pd.CategoricalDtype) for piece in filled):
        return _joined_categories(pieces)
    example = filled[0].iloc[:0]
    if example.dtype.kind == "b" and len(filled) < len(pieces):
        example = example.astype("boolean")
    blank = example.reset_index(drop=True)
    alike = [
        piece if kind else blank.reindex(range(len(piece)))
        for piece, kind in zip(pieces, kinds, strict=True)
    ]
    return pd.concat(alike, ignore_index=True)


def joined_rows(pieces: Iterable[Floats], n_rows: int) -> Floats:
    """Values × rows, filled in place so that the pieces need not all be held."""
    result, start = None, 0
    for piece in pieces:
        if result is None:
            result = np.empty((len(piece), n_rows))
        result[:, start : start + piece.shape[1]] = piece
        start += piece.shape[1]
    assert result is not None
    return result


def _kind(piece: pd.Series) -> str | None:
    """What a piece holds, in words, or None if it holds nothing."""
    if piece.iloc[:1].isna().all() and piece.isna().all():
        return None
    if piece.dtype.kind == "b":
        return "truth values"
    if is_categorical(piece):
        return "text or categories"
    if piece.dtype.kind == "M":
        return f"dates in the time zone {piece.dt.tz}" if piece.dt.tz else "dates"
    return "durations" if piece.dtype.kind == "m" else "numbers"


def _require_one_kind(name: Hashable, kinds: set[str | None]) -> None:
    held = sorted(filter(None, kinds))
    if len(held) > 1:
        raise InputError(
            f"Column {name!r} holds {held[0]} in some files or partitions and {held[1]} in "
            "others. Give it one type."
        )


def _joined_categories(pieces: Sequence[pd.Series]) -> pd.Series:
    coded = [piece.astype("category") for piece in pieces]
    orders = dict.fromkeys(declared_levels(piece) for piece in pieces)
    observed = sorted({value for piece in coded for value in piece.cat.categories}, key=str)
    levels = [*_common_order(orders), *observed]
    ordered = all(piece.cat.ordered for piece in coded if piece.count())
    dtype = pd.CategoricalDtype(list(dict.fromkeys(levels)), ordered)
    codes = [piece.cat.set_categories(dtype.categories).cat.codes for piece in coded]
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), dtype=dtype))


def _common_order(orders: Collection[tuple[Any, ...]]) -> tuple[Any, ...]:
    """One order of categories: sorted if every partition's is, else led by the fullest list."""
    fullest_first = sorted(orders, key=len, reverse=True)
    union = tuple(dict.fromkeys(level for order in fullest_first for level in order))
    with suppress(TypeError):  # labels of mixed types have no order
        if all(list(order) == sorted(order) for order in orders):
            return tuple(sorted(union))
    return union
