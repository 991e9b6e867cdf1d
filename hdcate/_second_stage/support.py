"""Whether the rows near each grid point can carry an estimate."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hdcate._arrays import Bools, Floats, Ints, true_runs
from hdcate._errors import InputError, ThinDataWarning, counted, listing
from hdcate._input.axes import Axis, show_point
from hdcate._messages import option
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.scores import Observations, ScoreTable
from hdcate._second_stage.windows import LocalFits

FEW_ROWS = 5
FEW_EVENTS = 5
FEW_CLUSTERS = 5
FEW_DEGREES = 3
_THIN_END = 1.5
_FEWEST_NEAR = 3


@dataclass(frozen=True)
class Support:
    """Counts at each point. Each has a column per arm, or one where there are none."""

    names: tuple[str, ...]
    near: Floats
    rows: Floats  # effective
    events: Floats | None  # effective rows with the rarer value of a binary outcome

    @staticmethod
    def of(rows: Observations, fits: LocalFits | None = None) -> "Support":
        """Without fits, for the one point of a result with no by column."""
        counts = fits.effective if fits else marks_of(rows).sum(axis=1, dtype=float)[None]
        whole, *by_event = np.split(counts, 1 if rows.events is None else 3, axis=1)
        near = fits.near[:, : whole.shape[1]] if fits else whole
        events = np.minimum(*by_event) if by_event else None
        return Support(() if rows.arms is None else rows.arms.names, near, whole, events)

    @staticmethod
    def joined(curves: Iterable["Support"]) -> "Support":
        """A curve that has no rare events has as many as it could want."""
        parts = list(curves)
        near, rows = np.vstack([p.near for p in parts]), np.vstack([p.rows for p in parts])
        events = np.vstack([p.rows + FEW_EVENTS if p.events is None else p.events for p in parts])
        has_events = any(part.events is not None for part in parts)
        return Support(parts[0].names, near, rows, events if has_events else None)

    def at(self, kept: Bools | Ints) -> "Support":
        events = None if self.events is None else self.events[kept]
        return Support(self.names, self.near[kept], self.rows[kept], events)

    @property
    def occupied(self) -> Bools:
        return (self.near.min(axis=1) > 0) & (self.near.sum(axis=1) >= _FEWEST_NEAR)

    @property
    def ample(self) -> Bools:
        return self.occupied & (self.rows.min(axis=1) >= FEW_ROWS * 2 / self.rows.shape[1])


def marks_of(rows: Observations) -> Floats:
    """The sets of rows that `Support` counts (sets × rows)."""
    if rows.arms is None:
        return np.ones((1, len(rows)), dtype=bool)
    members = rows.arms.members
    if rows.events is None:
        return members
    return np.concatenate([members, members & rows.events.event, members & ~rows.events.event])


def describe_points(axes: Sequence[Axis], points: Floats, chosen: Bools) -> str:
    """Runs of points on one continuous axis, or else the first few points."""
    if not axes:
        return "the overall effect"
    if len(axes) > 1 or axes[0].is_group:
        texts = [show_point(axes, point) for point in points[chosen]]
        return listing(texts if len(axes) == 1 else [f"({text})" for text in texts], most=4)
    order = np.argsort(points[:, 0])
    x = points[order, 0]
    step = float(np.ptp(x)) / max(len(x), 100)
    runs = [
        " to ".join(dict.fromkeys(axes[0].show(x[end], step) for end in (first, last - 1)))
        for first, last in zip(*true_runs(chosen[order]), strict=True)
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
    elif support.names and not near.min(axis=1).any():
        empty = [name for a, name in enumerate(support.names) if not near[:, a].any()]
        lack = f"no {empty[0]} rows" if empty else "no rows in one arm"
    elif plan.smoother.by_fold:
        lack = "too few rows in some fold"
    widths = listing(f"{h:.3g}" for h in plan.bandwidth if h)
    where = f"within two bandwidths (bandwidth {widths}) of" if widths else "at"
    finding = f"There are {lack} {where} {describe_points(axes, plan.points, ~kept)}"
    remedy = "Increase the bandwidth" if widths else "Merge small groups"
    if plan.explicit_grid:
        by_means = plan.chosen_bandwidth[plan.bandwidth == 0].any()
        note = (
            " The bandwidth is under half the spacing of the values, so the effect is estimated "
            f"only at those that occur. Use them as the grid, or pass {option('jitter')}."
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
    table: ScoreTable, plan: Plan, estimates: Estimates, support: Support
) -> Iterator[ThinDataWarning]:
    """The ends of a curve are always thinner, and Student's quantiles pay for most of that."""
    is_curve = plan.bandwidth.any() and not estimates.is_uncorrected
    fewest, degrees = (_THIN_END, _THIN_END) if is_curve else (FEW_ROWS, FEW_DEGREES)
    in_arm = " in one arm" if support.names else ""
    checks = [(support.rows.min(axis=1) < fewest, f"{fewest} effective rows{in_arm}")]
    if support.events is not None:
        few = support.events.min(axis=1) < FEW_EVENTS
        # The first stage's risks set the errors, so a curve needs its events only somewhere.
        checks.append(
            (few & (few.all() or not is_curve), f"{FEW_EVENTS} events (or non-events) in one arm")
        )
    if table.clusters is not None:
        checks.append((estimates.dof < FEW_CLUSTERS, f"{FEW_CLUSTERS} effective clusters"))
    else:
        checks.append(((estimates.dof < degrees) & ~checks[0][0], f"{degrees} degrees of freedom"))
    for thin, what in checks:
        if thin.any():
            where = describe_points(table.grid_axes, estimates.points, thin)
            yield ThinDataWarning(
                f"The estimate rests on fewer than {what} at "
                f"{counted(int(thin.sum()), 'grid point')}: {where}. Distrust the band there."
            )
