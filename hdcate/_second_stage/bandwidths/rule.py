"""What a bandwidth rule is given, and the rule of thumb."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import BlurWarning, InputError
from hdcate._input.axes import show_point
from hdcate._input.values import MAKE_CATEGORICAL
from hdcate._limits import Limits
from hdcate._locks import cached_property
from hdcate._messages import option
from hdcate._second_stage.bandwidths.bias import worst_bias
from hdcate._second_stage.bandwidths.ladder import CellFits, Ladder
from hdcate._second_stage.bandwidths.lepski import STEP_DOWN, STEP_FOR_A_SLOPE, select
from hdcate._second_stage.bins import bin_rows
from hdcate._second_stage.grid import Spread
from hdcate._second_stage.scores import Observations
from hdcate._settings import ADAPTIVE, RULE, Smoothing

_FEWEST_VALUES = 10
_CELLS_IN_A_CHECK = 8


@dataclass(frozen=True)
class ByColumns:
    """The by columns that need a bandwidth."""

    curves: Sequence[Observations]  # which share one
    smoothing: Smoothing
    axes: Ints
    spreads: Sequence[Spread]
    sd: Floats
    cells: Ints  # each row's combination of the other columns, which are matched exactly
    n: float  # the effective number of rows
    span: Floats  # axes × 2: the grid's ends
    slope_along: int | None = None  # among `axes`, if a slope is estimated

    @property
    def rows(self) -> Observations:
        return self.curves[0]

    @cached_property
    def ladder(self) -> Ladder:
        rows, responses = self.rows, list(map(_in_rounding_errors, self.curves))
        x = rows.x if len(self.axes) == len(rows.x) else rows.x[self.axes]
        cells = bin_rows(x, self.spreads, self.cells, responses, rows.sampling)
        if self.smoothing.bandwidth != ADAPTIVE:
            # It only checks another rule, whose bias shows first where the rows are many.
            cells = sorted(cells, key=lambda bins: -bins[0].count.sum())[:_CELLS_IN_A_CHECK]
        ends = np.hstack([self.span, [[spread.low, spread.high] for spread in self.spreads]])
        span = np.column_stack([ends.min(axis=1), ends.max(axis=1)])
        how = self.sd, self.smoothing.kernel == "epanechnikov", self.slope_along
        # The curves of a cell have the same bins, and so share the weights of their fits.
        fitted = ((CellFits.within(span, by_curve[0], *how), by_curve) for by_curve in cells)
        return Ladder([replace(fits, bins=bins) for fits, each in fitted if fits for bins in each])

    @cached_property
    def selection(self) -> tuple[float, bool]:
        return select(self.ladder, STEP_DOWN if self.slope_along is None else STEP_FOR_A_SLOPE)

    @property
    def inner(self) -> Floats:
        """Each column's 5% and 95% quantiles. It must have values enough to fit a curve to."""
        for j, spread in zip(self.axes, self.spreads, strict=True):
            if spread.n_distinct < _FEWEST_VALUES:
                raise InputError(
                    f"A {self.smoothing.bandwidth} bandwidth needs at least {_FEWEST_VALUES} "
                    f"values of {self.rows.axes[j].name!r}, which has {spread.n_distinct}. Use "
                    f"{option('bandwidth', RULE)}, or {MAKE_CATEGORICAL}."
                )
        return np.array([[spread.low, spread.high] for spread in self.spreads])

    def undersmoothed(self, best: Floats) -> Floats:
        """The bandwidth that estimates best leaves a bias as large as the noise."""
        d = len(self.axes)
        shrinkage = self.n ** (1 / (4 + d) - 2 / (4 + 3 * d))
        return best if self.smoothing.bias_correction else best * shrinkage


def _in_rounding_errors(rows: Observations) -> Floats:
    centre, sd = rows.response.mean(), rows.response.std()
    return (rows.response - centre) / (rows.resolution + 1e-6 * sd + 1e-12 * abs(centre) + 1e-100)


def bias_warnings(columns: ByColumns, bandwidth: Floats) -> Iterator[BlurWarning]:
    rows, smoothing = columns.rows, columns.smoothing
    multiple = float((bandwidth / columns.sd).mean())
    span = columns.span + bandwidth[:, None] * [-0.5, 0.5]
    worst = worst_bias(columns.ladder, multiple, smoothing.degree + smoothing.bias_correction, span)
    if worst is None:
        return
    size, row, place = worst
    point, steps = rows.x[:, row].copy(), np.zeros(len(rows.x))
    point[columns.axes], steps[columns.axes] = place, bandwidth
    yield BlurWarning(
        f"The bandwidth blurs the curve: near {show_point(rows.axes, point, steps)} it turns so "
        f"sharply that the estimate is off by about {size:.1f} standard errors, and the band may "
        f"miss it. Use {option('bandwidth', ADAPTIVE)}."
    )


@dataclass(frozen=True)
class Rule:
    name: str
    choose: Callable[[ByColumns], Floats]  # a bandwidth for each column
    in_words: str  # for the report, where {} says whether it was undersmoothed
    review: Callable[[ByColumns, Floats], Iterator[BlurWarning]] = bias_warnings  # of its choice
    degree: int = 1  # unless another is given
    limits: Limits | None = None
    is_joint: bool = False  # it looks at all the curves, and not just at `rows`


def _rule_of_thumb(columns: ByColumns) -> Floats:
    return 1.06 * columns.sd * columns.n ** (-2 / (4 + 3 * len(columns.axes)))


RULE_OF_THUMB = Rule(RULE, _rule_of_thumb, "an undersmoothing rule of thumb")
