"""Which rows are treated."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdcate._arrays import Bools
from hdcate._errors import InputError, counted, listing

_PLAIN_PAIRS = ({"no": False, "yes": True}, {"false": False, "true": True}, {"0": False, "1": True})


@dataclass(frozen=True)
class Arms:
    treated: Bools
    labels: tuple[str, str]  # of the untreated and the treated


def read_treatment(column: pd.Series, name: Hashable, treated: Any) -> Arms:
    codes, found = pd.factorize(column)
    values = found.tolist()
    keys = [_key(value) for value in values]
    plain = next((pair for pair in _PLAIN_PAIRS if set(keys) == set(pair)), None)
    if plain is None and len(values) != 2:
        counts = np.bincount(codes).tolist()
        ranked = sorted(zip(values, counts, strict=True), key=lambda pair: -pair[1])
        shown = listing(f"{value!r} ({counted(count, 'row')})" for value, count in ranked)
        remedy = "Recode it to two values" if len(values) > 2 else "Include rows of both arms"
        raise InputError(
            f"The treatment {name!r} must have two values, but it has {len(values):,}: "
            f"{shown}. {remedy}."
        )
    both = " and ".join(sorted({repr(value) for value in values}))
    if treated is None:
        if plain is None:
            raise InputError(
                f"The treatment {name!r} has the values {both}. Say which one means treated, as "
                f"in treated={max(values, key=str)!r}."
            )
        is_treated = [plain[key] for key in keys]
    else:
        is_treated = _matches(values, treated, plain is not None)
        if all(is_treated) or not any(is_treated):
            raise InputError(
                f"treated={treated!r} is not a value of {name!r}, which has {both}. "
                "Pass one of those."
            )
    untreated_label, treated_label = (_text(values[is_treated.index(arm)]) for arm in (False, True))
    return Arms(np.array(is_treated)[codes], (untreated_label, treated_label))


def _matches(values: list[Any], treated: Any, any_case: bool) -> list[bool]:
    if not isinstance(treated, Hashable):
        return [False] * len(values)
    exact = [bool(value == treated) for value in values]
    if any(exact) and not any_case:
        return exact
    # A command line passes 2 as '2'.
    return [bool(value == treated) or _key(value) == _key(treated) for value in values]


def _text(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _key(value: Any) -> str:
    return _text(value).strip().casefold()
