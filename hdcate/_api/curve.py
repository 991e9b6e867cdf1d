"""The public face of any estimated curve."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from hdcate._arrays import Floats, read_only
from hdcate._errors import AbsentError, InputError
from hdcate._input.axes import show_point
from hdcate._options import checks_its_methods
from hdcate._output.labels import relabelled
from hdcate._output.notebook import as_html
from hdcate._output.subject import Subject
from hdcate._output.summary import curve_summary
from hdcate._results import bands, contrasts
from hdcate._results.chosen_points import read_points
from hdcate._results.hypotheses import Tester, TestResult
from hdcate._results.intervals import Estimate
from hdcate._results.locate import position_of, read_point
from hdcate._results.state import CurveState, outcomes_apart
from hdcate._second_stage.estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@checks_its_methods
class Curve:
    """Estimates on a grid, with their bands and tests. It never changes.

    `estimate` and `smooth` return a `Fit`, which is the curve of the effect. Its methods return
    the other curves: the slope, the potential outcomes, their ratio, and differences of groups.

    Examples:
        >>> import hdcate
        >>> fit = hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", "mage", ["medu"])
        >>> curve = fit.potential_outcome("untreated")
        >>> curve.band(at=[25])["estimate"].round(-3).item()
        3000.0
    """

    __slots__ = ("_state",)

    def __init__(self, state: CurveState) -> None:
        self._state = state

    @property
    def by(self) -> tuple[Hashable, ...]:
        """The names of the by columns."""
        return tuple(axis.name for axis in self._state.axes)

    @property
    def grid(self) -> pd.DataFrame:
        """The points of the curve, one in each row."""
        return bands.grid_table(self._state.axes, self._state.estimates.points)

    @property
    def estimate(self) -> Floats:
        """The estimate at each grid point."""
        return self._column("estimate")

    @property
    def se(self) -> Floats:
        """The standard error at each grid point."""
        return self._column("se")

    @property
    def overall(self) -> Estimate:
        """Of a ratio or a potential outcome: its value over all rows. Lift is a ratio less 1."""
        if self._state.overall is None:
            raise AbsentError(
                "This curve has no overall value. A ratio of positive means or a potential outcome "
                "has one, for one arm() or outcome() at a time."
            )
        return self._state.overall

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of every warning that was raised."""
        return tuple(map(str, self._state.warnings))

    def band(
        self, level: float = 0.95, side: str = "two-sided", kind: str = "uniform", *, at: Any = None
    ) -> pd.DataFrame:
        """A table of the by columns, `estimate`, `se`, `lower` and `upper`.

        Args:
            level: The confidence level.
            side: "two-sided"; "lower" for a lower bound; or "upper". The open end is infinite.
            kind: "uniform" covers all grid points at once, and "pointwise" one at a time.
                "gumbel" is uniform, with the paper's conservative analytic critical value.
            at: Points in place of the grid: values of the continuous by column, a mapping from by
                columns to values, or a table of points. A uniform band still covers the whole grid
                too. A fit estimates each point from its rows. Other curves, and a fit that was
                saved without rows, interpolate between close grid points. There can be 100,000,
                of which 2,000 may lie away from the grid.
        """
        points = None if at is None else read_points(self._state, at)
        return self._subject.band(level, points, side, kind)

    def critical_value(
        self, level: float = 0.95, side: str = "two-sided", kind: str = "uniform"
    ) -> float:
        """The band's multiple of the standard error, before any Student correction."""
        return bands.critical_value(self._state, level, side, kind)

    def test(self, null: str, within: Any = None, along: Hashable | None = None) -> TestResult:
        """Test the curve's shape over its grid.

        Args:
            null: "zero", "constant", "linear", "never-positive", "never-negative", "increasing",
                "decreasing" or "monotone" (one or the other).
            within: Limits the test: `(low, high)`, a list of groups, or a mapping from by
                columns to those. None for an end leaves it open.
            along: For the last three nulls, the by column, when two are continuous.
        """
        return Tester(self._state).test(null, within, along)

    def constant_fits(self, level: float = 0.95) -> bool:
        """The paper's check: whether some horizontal line lies inside the uniform band."""
        table = self.band(level)
        apart = outcomes_apart(self._state.axes, self._state.estimates.points)
        return all(table["lower"][at].max() <= table["upper"][at].min() for at in apart)

    def contrast(self, first: Any, second: Any) -> Estimate:
        """The curve at `first` minus the curve at `second`.

        With several by columns, each point is a tuple or a mapping from their names.
        """
        points = [read_point(self._state.axes, given) for given in (first, second)]
        estimates = self._state.estimates
        a, b = (position_of(estimates.points, point) for point in points)
        if a is None or b is None:
            estimates, a, b = self._off_grid(points, points[a is not None]), 0, 1
        return contrasts.between_points(self._state, estimates, a, b)

    def difference(self, first: Any, second: Any, column: Hashable | None = None) -> "Curve":
        """One group's curve minus another's. `column` names their by column, if that is unclear."""
        return self._derived(contrasts.between_groups(self._state, first, second, column))

    def plot(
        self,
        ax: "Axes | None" = None,
        level: float = 0.95,
        *,
        at: Any = None,
        color: Any = None,
        label: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        labels: Mapping[str, str] | None = None,
        histogram: bool = True,
    ) -> "Axes":
        """Draw the curve with its bands, and return the Axes.

        Groups are points with bars. Groups and a smoothed column give up to three curves in one
        panel, or else a panel each, up to 12. Two smoothed columns give a map, with + and − where
        the uniform band excludes zero, beside slices. A ratio has a logarithmic axis. Band ends
        that would flatten the picture are cut off, and marked with triangles.

        A new figure embeds TrueType fonts in PDF and EPS files. For a figure of your own, set
        Matplotlib's `pdf.fonttype` to 42, and use `layout="constrained"` if it gets several
        panels. For a script that the default font lacks, such as Chinese, set `font.family`.

        Args:
            ax: Where to draw. If it holds a curve already, both are shown on one scale. A plot of
                several panels divides its place, and `ax` is the first.
            level: The confidence level.
            at: With several by columns, the slices to show, as in `{"medu": [12, 16]}`. A
                smoothed column's values move to the nearest on the grid, which the legend gives.
            color: A Matplotlib colour, or a list with one for each line.
            label: The curve's name in the legend.
            xlabel: The text of the horizontal axis.
            ylabel: The text of the vertical axis.
            labels: Texts for the outcome, the treatment and the by columns, by their names. They
                override the variable labels of a Stata, SPSS or SAS file.
            histogram: Whether to show how a fit's rows lie along the horizontal axis.
        """
        from hdcate._output.plots import PlotStyle, plot_subject

        subject = replace(self._subject, state=relabelled(self._subject.state, labels))
        look = PlotStyle(color, label, xlabel, ylabel, histogram)
        return plot_subject(subject, ax, level, at, look)

    def __repr__(self) -> str:
        return curve_summary(self._state)

    def _repr_html_(self) -> str:
        return as_html(self._subject)

    @property
    def _subject(self) -> Subject:
        return Subject(self._state)

    def _derived(self, state: CurveState) -> "Curve":
        return Curve(replace(state, labels=state.labels | self._state.labels))

    def _column(self, name: str) -> Floats:
        return read_only(self.band(kind="pointwise")[name].to_numpy(copy=True))

    def _off_grid(self, points: list[Floats], absent: Floats) -> Estimates:
        raise InputError(
            f"{show_point(self._state.axes, absent)} is not on this curve's grid. Choose from "
            ".grid, or estimate on a grid that has it."
        )
