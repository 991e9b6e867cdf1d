"""What a result is made of. Nothing here is row-level, so all of it can be saved and shared."""

import weakref
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hdcate._arrays import Floats, read_only
from hdcate._estimands import estimand_of
from hdcate._estimands.arms import Arms
from hdcate._input.axes import Axis
from hdcate._kernels import suprema
from hdcate._results.intervals import Estimate
from hdcate._second_stage.blocks import BlockMeans
from hdcate._second_stage.draws import gaussian_draws
from hdcate._second_stage.estimates import Estimates
from hdcate._settings import Scoring, Settings
from hdcate._threads import managed_threads, thread_count

# On a large grid the draws are most of a fit, so the latest are kept while their curve lives.
_COSTLY_POINTS = 1000
_LATEST_DRAWS: dict[tuple[int, int, int], Floats] = {}


@dataclass(frozen=True)
class Quantity:
    """What a curve measures."""

    noun: str  # as in "the effect is zero"
    label: str  # for an axis
    is_ratio: bool = False  # then the estimates are logarithms
    possible: tuple[float, float] | None = None  # its range, where the outcome has two values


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
    blocks: BlockMeans | None = None  # for tests at several scales
    labels: dict[str, str] = field(default_factory=dict)  # of the columns, by their names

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
    key = id(estimates.covariance), seed, n_boot
    if (draws := _LATEST_DRAWS.get(key)) is None:
        with managed_threads():
            draws = gaussian_draws(estimates.covariance, seed, n_boot)
        if len(estimates) >= _COSTLY_POINTS and draws.size <= 2 * estimates.covariance.size:
            _LATEST_DRAWS.clear()
            _LATEST_DRAWS[key] = read_only(draws)
            weakref.finalize(estimates.covariance, _LATEST_DRAWS.pop, key, None)
    return draws


def suprema_of(estimates: Estimates, seed: int, n_boot: int) -> Floats:
    draws = draws_of(estimates, seed, n_boot)
    with managed_threads():
        return read_only(suprema(draws, estimates.se, thread_count(draws.size / 5)))


@dataclass(frozen=True)
class Facts:
    """What a fit knows beside its curve."""

    settings: Settings
    overall: Estimate
    n_rows: int
    bandwidth: tuple[float, ...]  # one for each continuous by column
    by_means: tuple[bool, ...]  # for each of those, whether its values are matched exactly
    n_treated: int | None = None
    n_clusters: int | None = None
    n_terms: int | None = None
    clipped_share: float | None = None
    split_spread: float | None = None  # the largest sd across splits, in standard errors
    # "support" always. With a first stage: "selected", "selected_variables", "balance" and
    # "model_fit". With repeats: "splits". With no by column: "averages".
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # on whose effect it is
    robustness_value: float | None = None
    placebo_p_value: float | None = None

    @property
    def scoring(self) -> Scoring:
        """For a fit that has a first stage."""
        assert self.settings.scoring is not None
        return self.settings.scoring

    @property
    def single_overall(self) -> Estimate | None:
        """With several arms, `overall` is the first one's, and "averages" has the rest."""
        return None if isinstance(estimand_of(self.settings.scoring), Arms) else self.overall

    def selected_union(self) -> list[str]:
        counts = self.tables["selected"]["term"].value_counts(sort=False)
        return counts.sort_values(ascending=False, kind="stable").index.tolist()

    @property
    def scored_rows(self) -> str:
        return "in sample" if self.scoring.folds == 1 else "out of fold"
