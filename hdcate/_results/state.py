"""An estimated curve. Nothing here is row-level, so all of it can be saved and shared."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hdcate._arrays import Bools, Floats, read_only
from hdcate._input.axes import Axis
from hdcate._kernels import suprema
from hdcate._results.intervals import Estimate
from hdcate._second_stage.blocks import BlockMeans
from hdcate._second_stage.draws import Normals, gaussian_draws
from hdcate._second_stage.estimates import Estimates
from hdcate._threads import managed_threads, thread_count

# On a large grid the draws are most of a fit, so the latest are kept while their curve lives.
_COSTLY_POINTS = 1000
_LATEST_DRAWS: dict[tuple[int, int, int], Floats] = {}


EACH_OUTCOME = (" on each outcome", "")  # the phrase of an effect on several outcomes


@dataclass(frozen=True)
class Quantity:
    """What a curve measures."""

    noun: str  # as in "the effect is zero"
    # Its label in phrases, the general ones first. Each is a text, and any column that ends it.
    phrases: tuple[tuple[str, str], ...]
    is_ratio: bool = False  # then the estimates are logarithms
    possible: tuple[float, float] | None = None  # its range, where the outcome has two values
    has_null: bool = True  # zero is no landmark for a mean outcome
    outcome: str = ""  # the column in whose units it is

    @property
    def label(self) -> str:
        return "".join(text + column for text, column in self.phrases)

    def qualified(self, text: str, **changes: Any) -> "Quantity":
        return replace(self, phrases=(*self.phrases, (text, "")), **changes)


@dataclass(frozen=True)
class Trend:
    """The slope along a ranking, which tests a constant effect."""

    statistic: float  # on the normal scale
    expected: int  # the sign that the ranking predicts, which alone counts. 0 if it predicts none.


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
    # An event study has a base period, and counts of what stands behind each level of its axis.
    base: int | None = None
    counts: dict[str, tuple[int, ...]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)  # of the columns, by their names
    # Over all the rows, for one curve of a ratio or a potential outcome. A fit has its `effects`.
    overall: Estimate | None = None
    trend: Trend | None = None
    random: Floats | None = None  # beside a gain, that of treating as many rows at random

    @property
    def n_boot(self) -> int:
        return self.suprema.shape[1]

    def derived(self, estimates: Estimates, quantity: Quantity, **changes: Any) -> "CurveState":
        """Another curve with this one's seed and, unless changed, its axes and warnings."""
        suprema = suprema_of(estimates, self.seed, self.n_boot)
        plain = replace(self, span=None, analytic=False, blocks=None, labels={})
        return replace(plain, estimates=estimates, quantity=quantity, suprema=suprema, **changes)


def outcomes_apart(axes: Sequence[Axis], points: Floats) -> list[Bools]:
    """The points of each outcome. Values are compared only within one, since units differ."""
    codes = points[:, [axis.is_outcome for axis in axes]].sum(axis=1)
    return [codes == code for code in np.unique(codes)]


def draws_of(estimates: Estimates, seed: int, n_boot: int, normals: Normals = None) -> Floats:
    if estimates.draws is not None:
        return estimates.draws
    key = id(estimates.covariance), seed, n_boot
    if (draws := _LATEST_DRAWS.get(key)) is None:
        with managed_threads():
            draws = gaussian_draws(estimates.covariance, seed, n_boot, normals)
        if len(estimates) >= _COSTLY_POINTS and draws.size <= 2 * estimates.covariance.size:
            _LATEST_DRAWS.clear()
            _LATEST_DRAWS[key] = read_only(draws)
            weakref.finalize(estimates.covariance, _LATEST_DRAWS.pop, key, None)
    return draws


def suprema_of(estimates: Estimates, seed: int, n_boot: int, normals: Normals = None) -> Floats:
    draws = draws_of(estimates, seed, n_boot, normals)
    with managed_threads():
        return read_only(suprema(draws, estimates.se, thread_count(draws.size / 5)))
