"""Settle where and how to smooth: the jitter, the bandwidth and the grid."""

from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import HdcateWarning, InputError
from hdcate._messages import given
from hdcate._random import Stream, generator
from hdcate._second_stage.bandwidth_choice import adapted_bandwidth, choose_bandwidth
from hdcate._second_stage.draws import require_memory
from hdcate._second_stage.grid import grid_points, spreads_of
from hdcate._second_stage.options import Request
from hdcate._second_stage.scores import ScoreTable
from hdcate._second_stage.transforms import EFFECT, Transform
from hdcate._second_stage.windows import Kernel, basis_for
from hdcate._settings import ADAPTIVE


@dataclass(frozen=True)
class Plan(Request):
    x: Floats  # after any jitter
    chosen_bandwidth: Floats  # also where the kernel matches values exactly instead
    bandwidth: Floats  # as used
    points: Floats  # the places on any label axes, and then the by values
    explicit_grid: bool = False
    warnings: tuple[HdcateWarning, ...] = ()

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
    def is_surface(self) -> bool:
        return int(np.count_nonzero(self.chosen_bandwidth)) > 1

    @property
    def matched(self) -> tuple[bool, ...]:
        """For each axis of the grid, whether its values are matched exactly."""
        n_labels = self.points.shape[1] - len(self.x)
        return (True,) * n_labels + tuple((self.bandwidth == 0).tolist())

    @property
    def follows_data(self) -> bool:
        """A surface's default grid keeps only the points that have rows enough."""
        return self.is_surface and not self.explicit_grid

    @property
    def by_values(self) -> Floats:
        return self.points[:, self.points.shape[1] - len(self.x) :]

    def is_of(self, key: Floats) -> Bools:
        """Which points lie on the curve with these labels."""
        return np.all(self.points[:, : len(key)] == key, axis=1)

    def at(self, points: Floats, explicit: bool = False) -> "Plan":
        return replace(self, points=points, explicit_grid=explicit)

    def for_curve(self, table: ScoreTable, transform: Transform, slope: int | None) -> "Plan":
        """A potential outcome or a slope can be nonlinear where the effect does not."""
        if not self.is_adaptive:
            return self
        curves = (replace(c, scores={EFFECT: c.linearised(transform)}) for c in table.shown)
        table = replace(table, x=self.x, curves=tuple(curves))
        return replace(self, bandwidth=adapted_bandwidth(table, self, self.bandwidth, slope))


def make_plan(table: ScoreTable, request: Request) -> Plan:
    smoothing, grid, by_fold = request.smoothing, request.grid, request.smoother.by_fold
    if smoothing.jitter is not None:
        x, continuous = table.x.copy(), [not axis.is_group for axis in table.axes]
        for width, values in zip(smoothing.jitter, x[continuous], strict=True):
            if width > np.ptp(values):
                raise InputError(
                    f"{given('jitter', width)} exceeds the whole range of its by column, "
                    f"{np.ptp(values):g}. Use about half the spacing of the values."
                )
        noise = generator(smoothing.seed, Stream.JITTER).uniform(-1, 1, x[continuous].shape)
        x[continuous] += noise * np.array(smoothing.jitter)[:, None]
        table = replace(table, x=x)
    spreads = spreads_of(table)
    chosen, used, warnings = choose_bandwidth(table, spreads, request)
    points = grid_points(grid, spreads, table, used)
    plan = Plan(smoothing, grid, table.x, chosen, used, points, grid.is_explicit, warnings)
    basis = basis_for(len(plan.kernel.smoothed), plan.kernel.degree)
    require_memory(len(points), smoothing.n_boot, len(basis.parent) + basis.size if by_fold else 1)
    return plan
