"""Formats 1 and 2, as the plain values of today's record. Nothing else knows of them."""

import math
import re
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtridf

from hdcate._estimands.two_arms import ARMS, LOADINGS
from hdcate._input.axes import ARM, SINCE
from hdcate._messages import Message, private
from hdcate._output.saving.arrays import Json, require
from hdcate._output.saving.tables import read_column, read_index, read_table
from hdcate._output.saving.values import WARNING_KINDS
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

# Where a label of those formats names a column.
_COLUMN = (
    r"(?<=^Effect of )({0})(?= on )|(?<= on )({0})(?=$|[ ,:])|(?<=^Mean )({0})(?= if )"
    r"|(?<=: )({0})(?=, treated over)|(?:(?<= per unit of )|(?<= per day of ))({0})(?=$|:)"
)


def from_format_2(old: Json) -> Json:
    settings = _settings(old["settings"])
    scoring = settings["scoring"] or {}
    is_arms, tables = scoring.get("estimand") == "arms", _tables(old["tables"])
    axes = [
        axis | {"levels": axis["groups"], "is_label": is_arms and not j}
        for j, axis in enumerate(old["by"])
    ]
    curve = _curve(old["curve"], axes, scoring) | {"labels": dict(old.get("labels") or ())}
    for text, public in tables.pop("private_phrases", pd.DataFrame()).itertuples(index=False):
        curve["warnings"] = [
            Message(w.replace(text, private(text, public))) for w in curve["warnings"]
        ]
    effects = [_estimate(old["average_effect"])]
    if is_arms:
        # The further arms were kept with their 95% Student intervals, which tell their ν.
        for term, estimate, se, _, upper in tables.pop("averages").itertuples(index=False):
            dof = float(stdtridf(0.975, max((upper - estimate) / se, 1.959964)))
            effects.append({"what": term, "estimate": estimate, "se": se, "dof": dof})
        effects = [e | {"part": e["what"].removeprefix("Average effect of ")} for e in effects]
    reference = old["curve"]["label"].partition(f", {scoring.get('treated')} against ")[2]
    record = old | {
        "settings": settings,
        "curve": curve,
        "effects": effects,
        "tables": tables,
        "n_clusters": [old["n_clusters"]] if old["n_clusters"] else [],
        "notes": old.get("notes") or [],
        "about": (old["rows"] or {}).get("about") or "",
        "reference": str(scoring["estimand_options"]["reference"]) if is_arms else reference,
        "derived": _derived(old["derived"], axes, scoring),
        "grid": {},
    }
    return record if old["rows"] is None else record | _rows(record, axes)


def _settings(flat: Json) -> Json:
    scoring = None
    if "first_stage" in flat:
        learners = dict(re.findall(r"(outcome|propensity): ([^,]+)", flat["first_stage"]))
        scoring = flat | {"outcomes": [flat["outcome"]], "learners": learners}
    cluster = [] if flat["cluster"] is None else [flat["cluster"]]
    return {"scoring": scoring, "cluster": cluster, "weights": flat["weights"], "smoothing": flat}


def _tables(old: Json) -> dict[str, pd.DataFrame]:
    return {name: read_table(parts) for name, parts in old.items()}


def _estimate(old: Json) -> Json:
    return old | {"what": old["name"], "dof": old["dof"] or math.inf}


def _curve(old: Json, axes: list[Json], scoring: Json) -> Json:
    names = [scoring.get(role, "") for role in ("outcome", "treatment")]
    names += [axis["name"] for axis in axes]
    either = "|".join(map(re.escape, sorted(filter(None, map(str, names)), key=len, reverse=True)))
    pieces = [p for p in re.split(_COLUMN.format(either), old["label"]) if p is not None]
    quantity = {
        "noun": old["noun"],
        "phrases": list(zip_longest(pieces[::2], pieces[1::2], fillvalue="")),
        "is_ratio": old["logarithm"],
        "possible": old.get("possible"),
        "has_null": not old["noun"].startswith("mean outcome"),
        "outcome": str(scoring.get("outcome", "")),
    }
    return old | {"axes": axes, "quantity": quantity, "planned": old["planned_points"]}


def _derived(old: Json, axes: list[Json], scoring: Json) -> Json:
    parts = {f"slope {j}": slope for j, slope in enumerate(old["slopes"])} | old
    derived: Json = {"curves": {}, "coefficients": {}, "tables": {}, "refusals": {}}
    for key, part in parts.items():
        if key == "slopes" or not part:
            continue
        if "refusal" in part:
            derived["refusals"][key] = part["refusal"]
        elif key == "best_linear":
            derived["coefficients"][key] = list(map(_estimate, part["value"]))
        elif key in ("distribution", "diagnostics", "screen"):
            derived["tables"][key] = _tables(part["value"])
        elif key.startswith(("slope", *ARMS, "ratio", "compliers")):
            derived["curves"][key] = _curve(part["value"], axes, scoring)
    for screen in derived["tables"].get("screen", {}).values():
        screen["where"] = screen.get("where", "")
    return derived


def _rows(record: Json, axes: list[Json]) -> Json:
    """Several arms were stored as copies of the rows, one after the other."""
    old, copies = record["rows"], record["rows"].get("copies") or 0
    n, lead = len(old["scores"]) // max(copies, 1), int(bool(copies))
    require(n > 0, "rows", "are fewer than their copies")

    def first(name: str) -> Any:
        return None if old.get(name) is None else old[name][..., :n]

    curves = [_scores(record, slice(k * n, (k + 1) * n)) for k in range(max(copies, 1))]
    labels = axes[:lead]
    if copies:
        curves = [curve | {"label": {ARM: k}} for k, curve in enumerate(curves)]
    by_time = [name for name in curves[0]["scores"] if name.startswith("effect ")]
    if times := sorted(int(name.split()[1]) for name in by_time):
        labels = [{"name": SINCE, "kind": "group", "levels": times, "is_label": True}]
        later = [_at_time(curves[0], f" {t}") | {"label": {SINCE: k}} for k, t in enumerate(times)]
        curves = [_at_time(curves[0], ""), *later]
    in_clusters = first("clusters") if record["n_clusters"] else None
    sampling = {"weights": first("weights"), "clusters": in_clusters}
    table = {"axes": axes[lead:], "x": old["by"][lead:, :n], "sampling": sampling, "labels": labels}
    table |= {"folds": first("folds"), "counts": old.get("counts"), "curves": curves}
    folds = [np.asarray(read_column(split))[:n] for split in old["fold_labels"] or ()]
    clusters = old["cluster_labels"]
    rows = {
        "table": table,
        "index": read_index(old["index"] | {"length": n})[:n],
        "cluster_labels": clusters and read_index(clusters | {"length": record["n_clusters"][0]}),
        "fold_ids": np.column_stack(folds) if len(folds) > 1 else next(iter(folds), None),
        "jittered": None if old["jittered_by"] is None else old["jittered_by"][lead:, :n],
    }
    grid, points = old["grid"], old["grid"]["points"]
    values = {j: listed for j, listed in enumerate(grid["values"][lead:]) if listed is not None}
    points = points[points[:, 0] == 0, 1:] if copies and points is not None else points
    return {"rows": rows, "grid": grid | {"points": points, "values": values or None}}


def _scores(record: Json, span: slice) -> Json:
    old, scoring = record["rows"], record["settings"]["scoring"] or {}

    def cut(values: Any) -> Any:
        return None if values is None else np.asarray(values)[..., span]

    scores = {EFFECT: old["scores"]} | (old.get("more_scores") or {})
    if old["scores_by_arm"] is not None:
        scores |= dict(zip(ARMS, old["scores_by_arm"], strict=False))
    by_split = {EFFECT: old["scores_by_split"]} | (old.get("more_scores_by_split") or {})
    by_split = {name: cut(values) for name, values in by_split.items()}
    treated, arms = old["treated"], old.get("strata")
    if arms is None and treated is not None:
        arms = {"names": ARMS, "members": [~treated, treated], "loadings": LOADINGS}
    events = {"event": cut(old["events"]), "noise": cut(old["event_noise"])}
    events["two_valued"] = old.get("two_valued", True)
    return {
        "scores": {name: cut(values) for name, values in scores.items()},
        "by_split": None if old["scores_by_split"] is None else by_split,
        "arms": arms and arms | {"members": cut(arms["members"])},
        "events": None if old["events"] is None else events,
        **{name: cut(old.get(name)) for name in ("treated", "propensity", "population")},
        "outcome_values": old.get("outcome_values"),
        "resolution": old["resolution"],
        "allows_for_skew": scoring.get("link") is None,
        "notes": record["notes"],
        "warnings": [WARNING_KINDS[w["kind"]](w["text"]) for w in old["warnings"]],
    }


def _at_time(curve: Json, suffix: str) -> Json:
    """A panel's scores were named for their time since adoption."""

    def renamed(scores: Json | None) -> Json | None:
        return scores and {name: scores[name + suffix] for name in (EFFECT, DENOMINATOR)}

    treated = curve["scores"][DENOMINATOR + suffix]
    arms = curve["arms"] | {"members": np.array([curve["arms"]["members"][0], treated > 0])}
    moments = {name: renamed(curve[name]) for name in ("scores", "by_split")}
    return curve | moments | {"arms": arms, "population": treated}
