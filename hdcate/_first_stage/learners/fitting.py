"""Fit one of the user's learners, with the weights and clusters in the form that it takes."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError


def fit_learner(
    learner: Any, x: pd.DataFrame, y: Floats, weight: Floats | None, groups: Ints | None
) -> None:
    from sklearn import config_context, get_config
    from sklearn.exceptions import UnsetMetadataPassedError
    from sklearn.utils.metadata_routing import get_routing_for_object

    extras = {} if weight is None else {"sample_weight": weight / weight.mean()}
    if get_config()["enable_metadata_routing"]:
        wanted = get_routing_for_object(learner).consumes("fit", ["sample_weight", "groups"])
        by_group = {"groups": groups} if groups is not None and "groups" in wanted else {}
        if not extras or "sample_weight" in wanted:
            try:
                learner.fit(x, y, **extras, **by_group)
                return
            except UnsetMetadataPassedError:
                # A scorer asks for weights by default. Only the user's own requests are binding.
                if any(hasattr(part, "_metadata_request") for part in parts_of(learner)):
                    raise
    extras = {_route_of_weights(learner): values for values in extras.values()}
    if groups is not None:
        extras |= _hand_over_groups(learner, x, y, groups)
    with config_context(enable_metadata_routing=False):
        learner.fit(x, y, **extras)


def parts_of(learner: Any) -> list[Any]:
    """The learner and the value of each of its settings, at any depth."""
    return [learner, *getattr(learner, "get_params", dict)().values()]


def _steps(learner: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each step of nested pipelines, with the prefix that sends it a keyword of fit."""
    from sklearn.pipeline import Pipeline

    if isinstance(learner, Pipeline):
        for name, step in learner.steps:
            yield from _steps(step, f"{prefix}{name}__")
    else:
        yield prefix, learner


def _route_of_weights(learner: Any) -> str:
    from sklearn.utils.validation import has_fit_parameter

    *_, (prefix, last) = _steps(learner)
    # A search over settings, or a transformed target, hands its keywords on to the model inside.
    inner = getattr(last, "estimator" if hasattr(last, "refit") else "regressor", None)
    if inner is not None:
        return prefix + _route_of_weights(inner)
    # So do scikit-learn's other wrappers, such as a stack or a vote.
    hands_on = type(last).__module__.startswith("sklearn.") and has_fit_parameter(
        last, "fit_params"
    )
    if not hands_on and not has_fit_parameter(last, "sample_weight"):
        raise InputError("It takes no sample_weight, which weights= needs. Choose one that does.")
    return f"{prefix}sample_weight"


def _hand_over_groups(learner: Any, x: pd.DataFrame, y: Floats, groups: Ints) -> dict[str, Ints]:
    """Few learners pass `groups` on to their splitter, but all take the splits themselves."""
    from sklearn.utils.metadata_routing import get_routing_for_object
    from sklearn.utils.validation import has_fit_parameter

    extras = {}
    for prefix, step in _steps(learner):
        splitter = getattr(step, "cv", None)
        if has_fit_parameter(step, "groups"):
            extras[f"{prefix}groups"] = groups
        elif splitter is not None and get_routing_for_object(splitter).consumes(
            "split", ["groups"]
        ):
            step.cv = list(splitter.split(x, y, groups))
    return extras
