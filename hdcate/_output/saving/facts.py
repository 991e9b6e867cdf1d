"""The settings, the sample and the tables of a fit in a saved file."""

from collections.abc import Collection
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

from hdcate._estimands import ESTIMANDS, estimand_of
from hdcate._input.axes import Axis
from hdcate._options import is_number
from hdcate._output.saving.curves import read_estimate, write_estimate
from hdcate._output.saving.fields import Field, Json, NewerError
from hdcate._output.saving.labels import read_label
from hdcate._output.saving.tables import read_tables, write_tables
from hdcate._results.state import Facts
from hdcate._second_stage.bandwidths import RULES
from hdcate._settings import OPTIONS, Scoring, Settings, Smoothing, checked

# Settings that a file may lack, with the values that they had before they could be set.
_LATER_SETTINGS = {
    "first_stage_seed": None,
    "link": None,
    "absorb": None,
    "keep_rows": True,
    "estimand": "everyone",
    "estimand_options": None,
}
_MOST_COUNT = 2**53
_FIRST_STAGE_TABLES = {
    "selected": ("model", "fold", "term"),
    "selected_variables": ("model", "fold", "variable"),
    "balance": ("term", "before", "after"),
    "model_fit": ("model", "rows", "rmse", "r_squared"),
}
_OPTIONAL_TABLES = {
    "bends": ("model", "term", "statistic", "p_value"),
    "candidates": ("model", "candidate", "rmse", "weight"),
    "caps": ("model", "low", "high", "share"),
    "contrasts": ("term", "estimate", "se", "lower", "upper", "p_value"),
}


def write_facts(facts: Facts) -> Json:
    return {
        "average_effect": write_estimate(facts.overall),
        "n_rows": facts.n_rows,
        "n_treated": facts.n_treated,
        "n_clusters": facts.n_clusters,
        "n_terms": facts.n_terms,
        "bandwidth": list(facts.bandwidth),
        "by_means": list(facts.by_means),
        "clipped_share": facts.clipped_share,
        "split_spread": facts.split_spread,
        "tables": write_tables(facts.tables),
        "robustness_value": facts.robustness_value,
        "placebo_p_value": facts.placebo_p_value,
        "notes": list(facts.notes),
    }


def read_facts(field: Field, axes: tuple[Axis, ...]) -> Facts:
    n_continuous = sum(not axis.is_group for axis in axes)
    n_rows = field["n_rows"].whole(1, _MOST_COUNT)
    n_treated = field["n_treated"].optional(Field.whole, 0, n_rows)
    has_first_stage = n_treated is not None or "first_stage" in field["settings"]
    tables = read_tables(field["tables"])
    for name, columns in {
        "support": (),
        **(_FIRST_STAGE_TABLES if has_first_stage else {}),
        **{name: columns for name, columns in _OPTIONAL_TABLES.items() if name in tables},
    }.items():
        is_whole = name in tables and set(columns) <= set(tables[name].columns)
        field["tables"].require(is_whole, f"lacks {name!r}, or one of its columns")
    return Facts(
        settings=_read_settings(field["settings"], has_first_stage),
        overall=read_estimate(field["average_effect"]),
        n_rows=n_rows,
        bandwidth=tuple(h.number(0) for h in field["bandwidth"].items(n_continuous)),
        by_means=tuple(one.flag() for one in field["by_means"].items(n_continuous)),
        n_treated=n_treated,
        n_clusters=field["n_clusters"].optional(Field.whole, 0, n_rows),
        n_terms=field["n_terms"].optional(Field.whole, 0, _MOST_COUNT),
        clipped_share=field["clipped_share"].optional(Field.number, 0),
        split_spread=field["split_spread"].optional(Field.number, 0),
        tables=tables,
        robustness_value=field.later("robustness_value").optional(Field.number, 0),
        placebo_p_value=field.later("placebo_p_value").optional(Field.number, 0),
        notes=tuple(note.text() for note in field.later("notes").optional(Field.items) or ()),
    )


def _read_settings(field: Field, has_first_stage: bool) -> Settings:
    def record(kind: Any) -> Any:
        values = {}
        for name, hint in kind.__annotations__.items():
            is_later = name in _LATER_SETTINGS and name not in field
            value = _LATER_SETTINGS[name] if is_later else read_label(field[name])
            value = tuple(value) if kind is Smoothing and type(value) is list else value
            field.require(_is_a(value, hint), f"has an impossible {name!r}")
            values[name] = checked(name, value) if name in OPTIONS else value
        return kind(**values)

    scoring, smoothing = record(Scoring) if has_first_stage else None, record(Smoothing)
    names: dict[str, Collection[str]] = (
        {"bandwidth": RULES} if isinstance(smoothing.bandwidth, str) else {}
    )
    for setting, known in (
        names | ({"estimand": ESTIMANDS} if "estimand" in field else {})
    ).items():
        if (name := field[setting].text()) not in known:
            raise NewerError(f"the {setting} {name[:40]!r}")
    estimand_of(scoring)  # it checks its options
    return Settings(scoring, read_label(field["cluster"]), read_label(field["weights"]), smoothing)


def _is_a(value: Any, hint: Any) -> bool:
    kind, parts = get_origin(hint), get_args(hint)
    if kind in (Union, UnionType):
        return any(_is_a(value, part) for part in parts)
    if kind in (list, tuple):
        return type(value) is kind and all(_is_a(item, parts[0]) for item in value)
    if kind is Literal:
        return value in parts
    return is_number(value) if hint is float else isinstance(value, kind or hint)
