"""Settle where and how to smooth: the jitter, the bandwidth and the grid."""

from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import HdcateWarning, InputError
from hdcate._messages import given
from hdcate._random import Stream, generator
from hdcate._second_stage.bandwidths import RULES
from hdcate._second_stage.bandwidths.choice import adapted_bandwidth, choose_bandwidth
from hdcate._second_stage.draws import require_memory
from hdcate._second_stage.grid import grid_points, spread_of
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.options import Request
from hdcate._second_stage.smoothers.base import Smoother
from hdcate._second_stage.stacks import grid_of_part
from hdcate._second_stage.transforms import EFFECT, Transform
from hdcate._second_stage.windows import Kernel, basis_for
from hdcate._settings import ADAPTIVE, Smoothing


@dataclass(frozen=True)
class Plan:
    request: Request
    x: Floats  # after any jitter
    chosen_bandwidth: Floats  # also where the kernel matches values exactly instead
    bandwidth: Floats  # as used
    points: Floats
    explicit_grid: bool
    warnings: tuple[HdcateWarning, ...] = ()

    @property
    def smoothing(self) -> Smoothing:
        return self.request.smoothing

    @property
    def smoother(self) -> Smoother:
        return self.request.smoother

    @property
    def kernel(self) -> Kernel:
        # Correcting a local linear fit's bias at its own bandwidth gives the local quadratic fit.
        degree = self.smoothing.degree + self.smoothing.bias_correction
        merges = self.is_adaptive and self.smoothing.multiplier == "normal"
        return Kernel(self.bandwidth, degree, self.smoothing.kernel == "epanechnikov", merges)

    @property
    def is_adaptive(self) -> bool:
        """Whether something is smoothed, by a bandwidth that follows the curve's shape."""
        return self.smoothing.bandwidth == ADAPTIVE and bool(self.bandwidth.any())

    @property
    def allowance(self) -> float:
        """The factor on the standard errors."""
        return RULES[ADAPTIVE].allowance if self.is_adaptive else 1.0

    @property
    def is_surface(self) -> bool:
        return int(np.count_nonzero(self.chosen_bandwidth)) > 1

    @property
    def matched(self) -> tuple[bool, ...]:
        return tuple((self.bandwidth == 0).tolist())

    def at(self, points: Floats, explicit: bool) -> "Plan":
        return replace(self, points=points, explicit_grid=explicit)

    def of_part(self, part: int) -> "Plan":
        """For one curve of a stack."""
        request = replace(self.request, grid=grid_of_part(self.request.grid))
        x, points = self.x[1:, self.x[0] == part], self.points[self.points[:, 0] == part, 1:]
        chosen, used = self.chosen_bandwidth[1:], self.bandwidth[1:]
        return Plan(request, np.ascontiguousarray(x), chosen, used, points, False, self.warnings)

    def for_curve(self, rows: Observations, transform: Transform, slope: int | None) -> "Plan":
        """A potential outcome or a slope can bend where the effect does not."""
        if not self.is_adaptive:
            return self
        own = replace(rows, x=self.x, scores={EFFECT: rows.linearised(transform)})
        narrower = adapted_bandwidth(own, self.smoothing, self.request.grid, self.bandwidth, slope)
        return replace(self, bandwidth=narrower)


def make_plan(rows: Observations, request: Request) -> Plan:
    smoothing, by_fold = request.smoothing, request.smoother.by_fold
    if smoothing.jitter is not None:
        x, continuous = rows.x.copy(), [not axis.is_group for axis in rows.axes]
        for width, values in zip(smoothing.jitter, x[continuous], strict=True):
            if width > np.ptp(values):
                raise InputError(
                    f"{given('jitter', width)} exceeds the whole range of its by column, "
                    f"{np.ptp(values):g}. Use about half the spacing of the values."
                )
        noise = generator(smoothing.seed, Stream.JITTER).uniform(-1, 1, x[continuous].shape)
        x[continuous] += noise * np.array(smoothing.jitter)[:, None]
        rows = replace(rows, x=x)
    spreads = [spread_of(values, rows.population) for values in rows.x]
    choice = choose_bandwidth(rows, spreads, smoothing, request.grid, by_fold)
    points = grid_points(request.grid, spreads, rows.axes, choice.used)
    explicit = request.grid.is_explicit
    plan = Plan(request, rows.x, choice.chosen, choice.used, points, explicit, choice.warnings)
    basis = basis_for(len(plan.kernel.smoothed), plan.kernel.degree)
    require_memory(len(points), smoothing.n_boot, len(basis.parent) + basis.size if by_fold else 1)
    return plan
