"""Settle where and how to smooth: the jitter, the bandwidth and the grid."""

from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import InputError, ThinDataWarning
from hdcate._random import Stream, generator
from hdcate._second_stage.bandwidth import choose_bandwidth, long_tail_warnings
from hdcate._second_stage.draws import require_room
from hdcate._second_stage.grid import grid_points, read_grid, spread_of
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.options import Smoothing
from hdcate._second_stage.windows import Kernel, basis_for


@dataclass(frozen=True)
class Plan:
    smoothing: Smoothing
    x: Floats  # after any jitter
    chosen_bandwidth: Floats  # also where the kernel matches values exactly instead
    kernel: Kernel
    points: Floats
    explicit_grid: bool
    warnings: tuple[ThinDataWarning, ...] = ()

    @property
    def is_surface(self) -> bool:
        return int(np.count_nonzero(self.chosen_bandwidth)) > 1

    @property
    def matched(self) -> tuple[bool, ...]:
        return tuple((self.kernel.bandwidth == 0).tolist())

    def at(self, points: Floats, explicit: bool) -> "Plan":
        return replace(self, points=points, explicit_grid=explicit)


def make_plan(rows: Observations, smoothing: Smoothing) -> Plan:
    request = read_grid(smoothing.grid, rows.axes)
    if smoothing.jitter is not None:
        x, continuous = rows.x.copy(), [not axis.is_group for axis in rows.axes]
        for width, values in zip(smoothing.jitter, x[continuous], strict=True):
            if width > np.ptp(values):
                raise InputError(
                    f"jitter={width:g} exceeds the whole range of its by column, "
                    f"{np.ptp(values):g}. Use about half the spacing of the values."
                )
        noise = generator(smoothing.seed, Stream.JITTER).uniform(-1, 1, x[continuous].shape)
        x[continuous] += noise * np.array(smoothing.jitter)[:, None]
        rows = replace(rows, x=x)
    spreads = [spread_of(values) for values in rows.x]
    chosen, used = choose_bandwidth(rows, spreads, smoothing)
    # Correcting a local linear fit's bias at its own bandwidth gives the local quadratic fit.
    degree = smoothing.degree + smoothing.bias_correction
    kernel = Kernel(used, degree, smoothing.kernel == "epanechnikov")
    points = grid_points(request, spreads, rows.axes, used)
    basis = basis_for(len(kernel.smoothed), degree)
    terms = len(basis.parent) + basis.size if smoothing.method == "paper" else 1
    require_room(len(points), smoothing.n_boot, terms)
    warnings = long_tail_warnings(rows, spreads, used, smoothing)
    return Plan(smoothing, rows.x, chosen, kernel, points, request.is_explicit, warnings)
