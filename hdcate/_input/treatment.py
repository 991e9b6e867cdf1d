"""Which rows are treated."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar

from hdcate._arrays import Bools
from hdcate._errors import InputError, counted, listing
from hdcate._input.values import with_codes
from hdcate._messages import given, option
from hdcate._read.labels import codes_of

_PLAIN_PAIRS = ({"no": False, "yes": True}, {"false": False, "true": True}, {"0": False, "1": True})


@dataclass(frozen=True)
class Treatment:
    treated: Bools
    labels: tuple[str, str]  # of the untreated and the treated


def read_treatment(column: pd.Series, name: Hashable, treated: Any) -> Treatment:
    codes, levels = pd.factorize(column.to_numpy() if column.dtype in (int, bool) else column)
    values = levels.tolist()
    keys = [_key(value) for value in values]
    described = with_codes(column, name, values)
    plain = next((pair for pair in _PLAIN_PAIRS if set(keys) == set(pair)), None)
    if plain is None and len(values) != 2:
        counts = np.bincount(codes).tolist()
        ranked = sorted(zip(described, counts, strict=True), key=lambda pair: -pair[1])
        tally = listing(f"{value} ({counted(count, 'row')})" for value, count in ranked)
        remedy = "Include rows of both arms"
        if len(values) > 2:
            others = " or ".join(option("estimand", name) for name in ("arms", "dose"))
            remedy = f"Recode it to two values, or use {others}"
        raise InputError(
            f"The treatment {name!r} must have two values, but it has {len(values):,}: "
            f"{tally}. {remedy}."
        )
    both = " and ".join(sorted(described))
    if treated is None:
        if plain is None:
            raise InputError(
                f"The treatment {name!r} has the values {both}. Say which one means treated: "
                f"{' or '.join(sorted(given('treated', value) for value in values))}."
            )
        is_treated = [plain[key] for key in keys]
    else:
        is_treated = _matches(values, treated, plain)
        by_code = [_key(code) == _key(treated) for code in codes_of(column, name, values)]
        if any(by_code) and any(is_treated) and by_code != is_treated:
            meant = values[by_code.index(True)], values[is_treated.index(True)]
            raise InputError(
                f"The treatment {name!r} has {both}, so {given('treated', treated)} could mean "
                f"either. Name a label: {' or '.join(given('treated', _word(v)) for v in meant)}."
            )
        is_treated = by_code if any(by_code) else is_treated
        if all(is_treated) or not any(is_treated):
            raise InputError(
                f"{given('treated', treated)} is not a value of {name!r}, which has {both}. "
                "Pass one of those."
            )
    untreated_label, treated_label = (_text(values[is_treated.index(arm)]) for arm in (False, True))
    return Treatment(np.array(is_treated)[codes], (untreated_label, treated_label))


def _matches(values: list[Any], treated: Any, plain: dict[str, bool] | None) -> list[bool]:
    if not is_scalar(treated) or pd.isna(treated):
        return [False] * len(values)
    if plain is not None:
        meanings = {key: arm for pair in _PLAIN_PAIRS for key, arm in pair.items()}
        return [plain[_key(value)] == meanings.get(_key(treated)) for value in values]
    exact = [bool(value == treated) for value in values]
    # A command line passes 2 as '2'.
    return exact if any(exact) else [_key(value) == _key(treated) for value in values]


def _word(value: Any) -> Any:
    """0 and 1 as "no" and "yes", so that answers read as numbers can be named as words."""
    return value if isinstance(value, str) else {0: "no", 1: "yes"}.get(value, value)


def _text(value: Any) -> str:
    is_whole = isinstance(value, float | np.floating) and value.is_integer()
    return str(int(value)) if is_whole else str(value)


def _key(value: Any) -> str:
    return _text(value).strip().casefold().removesuffix(".0")
