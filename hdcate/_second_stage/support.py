"""Whether the rows near each grid point can carry an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import InputError, ThinDataWarning, counted, listing
from hdcate._input.axes import Axis
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.windows import LocalFits

FEW_ROWS = 5
FEW_EVENTS = 5
FEW_CLUSTERS = 5
FEW_DEGREES = 3
_FEWEST_NEAR = 3


@dataclass(frozen=True)
class Support:
    """Counts at each point. Each has a column per arm, or one where the arms are unknown."""

    near: Floats
    rows: Floats  # effective
    events: Floats | None  # effective rows with the rarer value of a binary outcome

    @staticmethod
    def of(fits: LocalFits) -> "Support":
        effective = fits.effective
        events = np.minimum(effective[:, 2:4], effective[:, 4:]) if effective.shape[1] > 2 else None
        return Support(fits.near[:, :2], effective[:, :2], events)

    def at(self, kept: Bools) -> "Support":
        return Support(
            self.near[kept], self.rows[kept], None if self.events is None else self.events[kept]
        )

    @property
    def occupied(self) -> Bools:
        return (self.near.min(axis=1) > 0) & (self.near.sum(axis=1) >= _FEWEST_NEAR)

    @property
    def ample(self) -> Bools:
        return self.occupied & (self.rows.min(axis=1) >= FEW_ROWS * 2 / self.rows.shape[1])


def marks_of(rows: Observations) -> Floats:
    """The sets of rows that `Support` counts (sets × rows)."""
    if rows.treated is None:
        return np.ones((1, len(rows)), dtype=bool)
    arms = np.array([~rows.treated, rows.treated])
    if rows.binary is None:
        return arms
    return np.concatenate([arms, arms & rows.binary.event, arms & ~rows.binary.event])


def describe_points(axes: Sequence[Axis], points: Floats, chosen: Bools) -> str:
    """Runs of points on one continuous axis, or else the first few points."""
    if len(axes) > 1 or axes[0].is_group:
        texts = [
            ", ".join(f"{axis.name} = {axis.show(v)}" for axis, v in zip(axes, point, strict=True))
            for point in points[chosen]
        ]
        return listing(texts if len(axes) == 1 else [f"({text})" for text in texts], most=4)
    order = np.argsort(points[:, 0])
    x, edges = points[order, 0], np.diff(np.concatenate([[0], chosen[order], [0]]).astype(int))
    step = float(np.ptp(x)) / max(len(x), 100)
    runs = [
        " to ".join(dict.fromkeys(axes[0].show(x[end], step) for end in (first, last - 1)))
        for first, last in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=True)
    ]
    return f"{axes[0].name} = {listing(runs, most=4)}"


def judge_gaps(
    axes: Sequence[Axis], plan: Plan, support: Support, kept: Bools
) -> list[ThinDataWarning]:
    """Refuse the user's own grid if it has unusable points. Warn of them on the default grid."""
    if kept.all():
        return []
    near = support.near[~kept]
    lack = "too few rows or clusters"
    if not near.any():
        lack = "no rows"
    elif near.shape[1] == 2 and not near.min(axis=1).any():
        empty = [not near[:, arm].any() for arm in (0, 1)]
        lack = "no rows in one arm" if not any(empty) else f"no {'un' * empty[0]}treated rows"
    widths = listing(f"{h:.3g}" for h in plan.kernel.bandwidth if h)
    where = f"within two bandwidths (bandwidth={widths}) of" if widths else "at"
    if plan.smoothing.method == "paper" and lack.startswith("too few"):
        lack = "too few rows in some fold"
    finding = f"There are {lack} {where} {describe_points(axes, plan.points, ~kept)}"
    remedy = "Increase the bandwidth" if widths else "Merge small groups"
    if plan.explicit_grid:
        by_means = plan.chosen_bandwidth[plan.kernel.bandwidth == 0].any()
        note = (
            " The bandwidth is under half the spacing of the values, so the effect is estimated "
            "only at those that occur. Use them as the grid, or pass jitter=."
        )
        raise InputError(
            f"{finding}, so the effect cannot be estimated there.{note if by_means else ''} "
            f"{remedy}, or take {'that point' if len(near) == 1 else 'those points'} off the grid."
        )
    if not kept.any():
        raise InputError(
            f"{finding}, which leaves no grid point. {remedy}, or use fewer by columns."
        )
    if plan.is_surface:
        # A surface's default grid is meant to follow the data.
        return []
    return [ThinDataWarning(f"{finding}. Left out {len(near):,} of {len(kept):,} grid points.")]


def thinness_warnings(
    rows: Observations, points: Floats, support: Support, dof: Floats
) -> list[ThinDataWarning]:
    in_arm = " in one arm" if rows.treated is not None else ""
    checks = [(support.rows.min(axis=1) < FEW_ROWS, f"{FEW_ROWS} effective rows{in_arm}")]
    if support.events is not None:
        few = support.events.min(axis=1) < FEW_EVENTS
        checks.append((few, f"{FEW_EVENTS} events (or non-events) in one arm"))
    if rows.clusters is not None:
        checks.append((dof < FEW_CLUSTERS, f"{FEW_CLUSTERS} effective clusters"))
    else:
        unflagged = (dof < FEW_DEGREES) & ~checks[0][0]
        checks.append((unflagged, f"{FEW_DEGREES} degrees of freedom"))
    return [
        ThinDataWarning(
            f"The estimate rests on fewer than {what} at {counted(int(thin.sum()), 'grid point')}: "
            f"{describe_points(rows.axes, points, thin)}. Distrust the band there."
        )
        for thin, what in checks
        if thin.any()
    ]
