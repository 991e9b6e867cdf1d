"""What a result is made of. Nothing here is row-level, so all of it can be saved and shared."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hdcate._arrays import Floats, read_only
from hdcate._input.axes import Axis
from hdcate._kernels import suprema
from hdcate._results.intervals import Estimate
from hdcate._second_stage.draws import gaussian_draws
from hdcate._second_stage.estimates import Estimates
from hdcate._threads import managed_threads, thread_count


@dataclass(frozen=True)
class Quantity:
    """What a curve measures."""

    noun: str  # as in "the effect is zero"
    label: str  # for an axis
    is_ratio: bool = False  # then the estimates are logarithms


@dataclass(frozen=True)
class CurveState:
    axes: tuple[Axis, ...]
    estimates: Estimates
    quantity: Quantity
    seed: int
    suprema: Floats  # 2 × draws: sup T and sup |T|
    # The grid's length in bandwidths, where the Gumbel limit applies.
    span: float | None = None
    analytic: bool = False  # the uniform band is Lee, Okui and Whang's
    warnings: tuple[str, ...] = ()
    planned: Floats | None = None  # the grid before any point was left out
    matched: tuple[bool, ...] = ()  # for each axis, whether its values are matched exactly

    @property
    def n_boot(self) -> int:
        return self.suprema.shape[1]


def curve_state(
    axes: tuple[Axis, ...],
    estimates: Estimates,
    quantity: Quantity,
    seed: int,
    n_boot: int,
    **rest: Any,
) -> CurveState:
    return CurveState(axes, estimates, quantity, seed, suprema_of(estimates, seed, n_boot), **rest)


def draws_of(estimates: Estimates, seed: int, n_boot: int) -> Floats:
    if estimates.draws is not None:
        return estimates.draws
    with managed_threads():
        return gaussian_draws(estimates.covariance, seed, n_boot)


def suprema_of(estimates: Estimates, seed: int, n_boot: int) -> Floats:
    draws = draws_of(estimates, seed, n_boot)
    with managed_threads():
        return read_only(suprema(draws, estimates.se, thread_count(draws.size / 5)))


@dataclass(frozen=True)
class Facts:
    """What a fit knows beside its curve."""

    settings: dict[str, Any]  # plain values: the options as they were used
    ate: Estimate
    n_rows: int
    bandwidth: tuple[float, ...]  # one for each continuous by column
    by_means: tuple[bool, ...]  # for each of those, whether its values are matched exactly
    n_treated: int | None = None
    n_clusters: int | None = None
    n_terms: int | None = None
    clipped_share: float | None = None
    split_spread: float | None = None  # the largest sd across splits, in standard errors
    # "support" always. With a first stage: "selected", "selected_variables", "balance" and
    # "model_fit". With repeats: "splits".
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def scored_rows(self) -> str:
        return "in sample" if self.settings["folds"] == 1 else "out of fold"
