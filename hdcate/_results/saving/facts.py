"""The settings, the sample and the tables of a fit in a saved file."""

from typing import Any

from hdcate._input.axes import Axis
from hdcate._results.saving.curves import read_estimate, write_estimate
from hdcate._results.saving.fields import Field, Json
from hdcate._results.saving.labels import read_label, write_label
from hdcate._results.saving.tables import read_tables, write_tables
from hdcate._results.state import Facts

_SETTINGS = (
    *("by", "cluster", "weights", "method", "grid", "bandwidth", "kernel", "degree"),
    *("multiplier", "n_boot", "jitter", "bias_correction", "seed"),
)
_FIRST_STAGE_SETTINGS = (
    *("outcome", "treatment", "treated", "controls", "dictionaries", "missing", "first_stage"),
    *("folds", "repeats", "per_group", "clip", "propensity", "predictions"),
)
_FIRST_STAGE_TABLES = {
    "selected": ("model", "fold", "term"),
    "selected_variables": ("model", "fold", "variable"),
    "balance": ("term", "before", "after"),
    "model_fit": ("model", "rows", "rmse", "r_squared"),
}


def write_facts(facts: Facts) -> Json:
    return {
        "settings": {name: write_label(value) for name, value in facts.settings.items()},
        "average_effect": write_estimate(facts.ate),
        "n_rows": facts.n_rows,
        "n_treated": facts.n_treated,
        "n_clusters": facts.n_clusters,
        "n_terms": facts.n_terms,
        "bandwidth": list(facts.bandwidth),
        "by_means": list(facts.by_means),
        "clipped_share": facts.clipped_share,
        "split_spread": facts.split_spread,
        "tables": write_tables(facts.tables),
    }


def read_facts(field: Field, axes: tuple[Axis, ...]) -> Facts:
    n_continuous = sum(not axis.is_group for axis in axes)
    n_treated = field["n_treated"].optional(Field.whole)
    has_first_stage = n_treated is not None or "first_stage" in field["settings"]
    tables = read_tables(field["tables"])
    for name, columns in {
        "support": (),
        **(_FIRST_STAGE_TABLES if has_first_stage else {}),
    }.items():
        is_whole = name in tables and set(columns) <= set(tables[name].columns)
        field["tables"].require(is_whole, f"lacks {name!r}, or one of its columns")
    return Facts(
        settings=_read_settings(field["settings"], has_first_stage),
        ate=read_estimate(field["average_effect"]),
        n_rows=field["n_rows"].whole(1),
        bandwidth=tuple(h.number(0) for h in field["bandwidth"].items(n_continuous)),
        by_means=tuple(one.flag() for one in field["by_means"].items(n_continuous)),
        n_treated=n_treated,
        n_clusters=field["n_clusters"].optional(Field.whole),
        n_terms=field["n_terms"].optional(Field.whole),
        clipped_share=field["clipped_share"].optional(Field.number, 0),
        split_spread=field["split_spread"].optional(Field.number, 0),
        tables=tables,
    )


def _read_settings(field: Field, has_first_stage: bool) -> dict[str, Any]:
    for name in _SETTINGS + _FIRST_STAGE_SETTINGS * has_first_stage:
        field.require(name in field, f"lacks {name!r}")
    field["method"].text()
    field["kernel"].choice(("gaussian", "epanechnikov"))
    field["multiplier"].choice(("normal", "exponential", "wild"))
    field["degree"].whole(0, 2)
    for width in field["jitter"].optional(Field.items) or []:
        width.number(0)
    if has_first_stage:
        field["first_stage"].text()
        field["folds"].whole(1)
        field["repeats"].whole(1)
        field["clip"].number(0)
        field["missing"].text()
        field["per_group"].flag()
    return {name: read_label(value) for name, value in field.members().items()}
