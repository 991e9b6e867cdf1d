"""The options of the second stage, checked before any work starts."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import pandas as pd
from pandas.api.types import is_list_like

from hdcate._errors import InputError, counted, listing, suggestion
from hdcate._input.axes import Axis
from hdcate._input.survey import TWO_WAY
from hdcate._limits import Limits, refuse_unsupported
from hdcate._messages import given, named
from hdcate._options import choice, is_number, positive_number
from hdcate._second_stage.bandwidths import RULES
from hdcate._second_stage.draws import require_memory
from hdcate._second_stage.grid import GridRequest, read_grid, require_few_points
from hdcate._second_stage.smoothers import SMOOTHERS
from hdcate._second_stage.smoothers.base import Smoother
from hdcate._settings import ADAPTIVE, RULE, Method, Smoothing, checked

_DEFAULTS = vars(Smoothing()) | {"bandwidth": None, "degree": None}
_SMOOTHS = ("bandwidth", "kernel", "degree", "jitter", "bias_correction")
_GROUPS = Limits(
    "Every by column is categorical, so nothing is smoothed and {} has no meaning.",
    dict.fromkeys(_SMOOTHS, "Leave it out."),
)


_NO_BY = Limits(
    "There is no by column, so nothing is smoothed and {} has no meaning.",
    dict.fromkeys((*_SMOOTHS, "method", "multiplier"), "Leave it out."),
)


_DRAWN = Limits(
    "With {}, the draws come from a covariance and not from each cluster, so they are normal.",
    dict.fromkeys(("strata", TWO_WAY), f"Leave out {named('multiplier')}."),
)


@dataclass(frozen=True)
class Request:
    """What to smooth with, and where."""

    smoothing: Smoothing
    grid: GridRequest

    @property
    def smoother(self) -> Smoother:
        return SMOOTHERS[self.smoothing.method]

    @property
    def limits(self) -> list[Limits | None]:
        """Of the sampling designs that it can take."""
        return [self.smoother.limits, None if self.smoothing.multiplier == "normal" else _DRAWN]


def read_seed(seed: Any) -> int:
    """A fresh one is small enough for an R integer."""
    return secrets.randbelow(2**31 - 1) if seed is None else checked("seed", seed)


def read_request(axes: Sequence[Axis], options: Mapping[str, Any], n_curves: int = 1) -> Request:
    continuous = [axis for axis in axes if not axis.is_group]
    values: dict[str, Any] = {**_DEFAULTS, **options} | {"seed": read_seed(options.get("seed", 0))}
    if values["bandwidth"] is None:
        values["bandwidth"] = _default_rule(values) if continuous else ADAPTIVE
    rule = RULES.get(values["bandwidth"]) if isinstance(values["bandwidth"], str) else None
    usual_degree = rule.degree if rule and continuous else 1
    values["degree"] = usual_degree if values["degree"] is None else values["degree"]
    values = {name: checked(name, value) for name, value in values.items()}
    choice("method", values["method"], get_args(Method))
    bandwidth, jitter, corrected = values["bandwidth"], values["jitter"], values["bias_correction"]
    if isinstance(bandwidth, str):
        bandwidth = choice("bandwidth", bandwidth, RULES)
    elif continuous:
        bandwidth = _per_axis("bandwidth", bandwidth, continuous)
    else:
        bandwidth = ()
    if is_number(jitter) and jitter == 0:
        jitter = None
    if jitter is not None:
        jitter = _per_axis("jitter", jitter, continuous) if continuous else ()
    grid = read_grid(values["grid"], axes)
    described = "given" if grid.is_explicit else grid.count
    values |= {"bandwidth": bandwidth, "jitter": jitter, "grid": described}
    smoothing = Smoothing(**values)
    request = Request(smoothing, grid)
    changed = {name: value != getattr(Smoothing, name) for name, value in vars(smoothing).items()}
    of_axes = None if continuous else _GROUPS if axes else _NO_BY
    changed["degree"] = smoothing.degree != usual_degree
    changed["bandwidth"] = bandwidth not in (ADAPTIVE, RULE)
    of_rule = rule.limits if rule and continuous else None
    refuse_unsupported([of_axes, request.smoother.limits, of_rule], changed)
    if corrected and smoothing.degree != 1:
        raise InputError(
            f"{named('bias_correction')} corrects the local linear fit, not "
            f"{given('degree', smoothing.degree)}. Leave degree at 1."
        )
    require_few_points(n_points := n_curves * grid.fewest_points(axes))
    require_memory(max(n_points, grid.count or 0), smoothing.n_boot)
    return request


def _default_rule(options: Mapping[str, Any]) -> str:
    """The adaptive rule, unless another option asks for a fit that it does not make."""
    if checked("bias_correction", options["bias_correction"]):
        return "plug-in"
    is_pooled = isinstance(options["method"], str) and options["method"] == "pooled"
    return ADAPTIVE if is_pooled and options["degree"] is None else RULE


def _per_axis(name: str, value: Any, continuous: list[Axis]) -> tuple[float, ...]:
    names = [axis.name for axis in continuous]
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        value = value.to_dict()
    if isinstance(value, Mapping):
        for column in value:
            if column not in names:
                raise InputError(
                    f"{name} names {column!r}, which is no continuous by column. "
                    f"{suggestion(column, names)}"
                )
        values = [value[column] for column in names if column in value]
    else:
        values = list(value) if is_list_like(value) else [value] * len(names)
    if len(values) != len(names):
        raise InputError(
            f"{named(name)} has {counted(len(values), 'value')}. Give one for each continuous by "
            f"column: {listing(map(repr, names))}."
        )
    return tuple(positive_number(name, number) for number in values)


def changed_request(
    old: Request, old_axes: Sequence[Axis], axes: Sequence[Axis], changes: Mapping[str, Any]
) -> Request:
    """The old options, less those that do not carry over, under the changes that are not None."""
    rule, dropped = old.smoothing.bandwidth, []
    changes = dict.fromkeys(vars(old.smoothing)) | dict(changes)
    if tuple(axes) != tuple(old_axes):
        dropped += ["grid", "jitter"] + ([] if isinstance(rule, str) else ["bandwidth"])
    if any(all(axis.is_group for axis in by) for by in (axes, old_axes)):
        dropped += _SMOOTHS
    if not axes:
        dropped += ["method", "multiplier"]
    was_default = rule in (ADAPTIVE, "plug-in" if old.smoothing.bias_correction else RULE)
    if was_default and any(
        changes[name] is not None and checked(name, changes[name]) != getattr(old.smoothing, name)
        for name in (("method", "degree") if rule == ADAPTIVE else ()) + ("bias_correction",)
    ):
        dropped.append("bandwidth")  # the default follows those options
    has_usual_degree = old.smoothing.degree == (2 if rule == ADAPTIVE else 1)
    if has_usual_degree and (changes["bandwidth"] is not None or "bandwidth" in dropped):
        dropped.append("degree")  # it follows the bandwidth, as in `estimate`
    if isinstance(changes["bandwidth"], str) and changes["bandwidth"] == ADAPTIVE:
        dropped += ["degree", "bias_correction"]
    options = vars(old.smoothing) | {"grid": old.grid}
    options = {name: value for name, value in options.items() if name not in dropped}
    options |= {name: value for name, value in changes.items() if value is not None}
    if isinstance(options.get("grid"), str) and options["grid"] == "default":
        del options["grid"]
    return read_request(axes, options)
