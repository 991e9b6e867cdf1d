"""The options of the second stage, checked before any work starts."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like

from hdcate._errors import InputError, counted, listing, suggestion
from hdcate._input.axes import Axis
from hdcate._options import choice, flag, is_number, positive_number, whole_number
from hdcate._random import fresh_seed

RULE = "rule-of-thumb"
SELECTORS = (RULE, "plug-in", "cv")
MOST_DRAWS = 1_000_000


@dataclass(frozen=True)
class Smoothing:
    method: str = "pooled"
    grid: Any = None
    bandwidth: str | tuple[float, ...] = RULE
    kernel: str = "gaussian"
    degree: int = 1
    multiplier: str = "normal"
    n_boot: int = 2000
    jitter: tuple[float, ...] | None = None
    bias_correction: bool = False
    seed: int = 0


def read_seed(seed: Any) -> int:
    return fresh_seed() if seed is None else whole_number("seed", seed, 0)


def read_smoothing(
    axes: Sequence[Axis],
    *,
    method: Any = "pooled",
    grid: Any = None,
    bandwidth: Any = None,
    kernel: Any = "gaussian",
    degree: Any = 1,
    multiplier: Any = "normal",
    n_boot: Any = 2000,
    jitter: Any = None,
    bias_correction: Any = False,
    seed: Any = 0,
) -> Smoothing:
    continuous = [axis for axis in axes if not axis.is_group]
    corrected = flag("bias_correction", bias_correction)
    if is_number(jitter) and jitter == 0:
        jitter = None
    if not continuous:
        _refuse_for_groups(
            bandwidth=bandwidth is not None
            and not (isinstance(bandwidth, str) and bandwidth == RULE),
            kernel=kernel != "gaussian",
            degree=degree != 1,
            jitter=jitter is not None,
            bias_correction=corrected,
        )
    if bandwidth is None:
        bandwidth = "plug-in" if corrected else RULE
    smoothing = Smoothing(
        method=choice("method", method, ("pooled", "paper")),
        grid=grid if isinstance(grid, Iterator) else copy.deepcopy(grid),  # refused later
        bandwidth=(
            choice("bandwidth", bandwidth, SELECTORS)
            if isinstance(bandwidth, str)
            else _per_axis("bandwidth", bandwidth, continuous)
        ),
        kernel=choice("kernel", kernel, ("gaussian", "epanechnikov")),
        degree=whole_number("degree", degree, 0, 2),
        multiplier=choice("multiplier", multiplier, ("normal", "exponential", "wild")),
        n_boot=whole_number("n_boot", n_boot, 20, MOST_DRAWS),
        jitter=None if jitter is None else _per_axis("jitter", jitter, continuous),
        bias_correction=corrected,
        seed=read_seed(seed),
    )
    if corrected and smoothing.degree != 1:
        raise InputError(
            f"bias_correction corrects the local linear fit, not degree={smoothing.degree}. "
            "Leave degree at 1."
        )
    refuse_under_paper(smoothing, bias_correction=corrected)
    return smoothing


def refuse_under_paper(smoothing: Smoothing, **used: bool) -> None:
    if smoothing.method == "paper" and any(used.values()):
        names = listing(f"{name}=" for name, present in used.items() if present)
        raise InputError(
            f'method="paper" follows the paper to the letter, and the paper has no {names}. '
            'Use method="pooled".'
        )


def _refuse_for_groups(**used: bool) -> None:
    if any(used.values()):
        names = listing(f"{name}=" for name, present in used.items() if present)
        raise InputError(
            f"Every by column is categorical, so nothing is smoothed and {names} has no meaning. "
            "Leave it out."
        )


def _per_axis(option: str, given: Any, continuous: list[Axis]) -> tuple[float, ...]:
    names = [axis.name for axis in continuous]
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    if isinstance(given, Mapping):
        for name in given:
            if name not in names:
                raise InputError(
                    f"{option} names {name!r}, which is no continuous by column. "
                    f"{suggestion(name, names)}"
                )
        values = [given[name] for name in names if name in given]
    else:
        values = list(given) if is_list_like(given) else [given] * len(names)
    if len(values) != len(names):
        raise InputError(
            f"{option} has {counted(len(values), 'value')}. Give one for each continuous by "
            f"column: {listing(map(repr, names))}."
        )
    return tuple(positive_number(option, value) for value in values)


def resmoothing(
    old: Smoothing, old_axes: Sequence[Axis], axes: Sequence[Axis], changes: Mapping[str, Any]
) -> Smoothing:
    """The old options, less those that do not carry over, under the changes that are not None."""
    options = dict(vars(old))
    dropped = []
    if tuple(axes) != tuple(old_axes):
        dropped += ["grid", "jitter"] + ([] if isinstance(old.bandwidth, str) else ["bandwidth"])
    if all(axis.is_group for axis in axes):
        dropped += ["bandwidth", "kernel", "degree", "bias_correction"]
    corrected = changes["bias_correction"]
    if corrected is not None and old.bandwidth == ("plug-in" if old.bias_correction else RULE):
        dropped.append("bandwidth")  # the default bandwidth follows bias_correction
    options = {name: value for name, value in options.items() if name not in dropped}
    options |= {name: value for name, value in changes.items() if value is not None}
    if isinstance(options.get("grid"), str) and options["grid"] == "default":
        del options["grid"]
    return read_smoothing(axes, **options)
