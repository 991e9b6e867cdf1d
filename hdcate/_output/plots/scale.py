"""The vertical scale. A few enormous band ends must not flatten the rest."""

from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hdcate._arrays import Bools, Floats

# A band this many times the median width is enormous. It is cut if it would also stretch the
# picture by the second factor.
_ENORMOUS, _STRETCH = 5.0, 2.0
_LARGEST_LOG = 100.0


@dataclass(frozen=True)
class Scale:
    """The range of the effect's axis. For a ratio `low` and `high` alone are logarithms."""

    low: float
    high: float
    is_ratio: bool = False

    @property
    def null(self) -> float:
        return float(self.is_ratio)

    def at(self, share: float) -> float:
        """The value that lies this share of the way from the low end to the high end."""
        value = self.low + share * (self.high - self.low)
        return float(np.exp(value)) if self.is_ratio else value

    def cuts(self, lower: Floats, upper: Floats) -> tuple[Bools, Bools]:
        return lower < self.at(-1e-9), upper > self.at(1 + 1e-9)

    def finite(self, values: Floats) -> Floats:
        return np.clip(values, self.at(-2), self.at(3))

    def apply(self, ax: Axes, below: float = 0.04, above: float = 0.04) -> None:
        """Set the vertical axis to this range, with shares of its height free below and above."""
        stretch = 1 / (1 - below - above)
        if self.is_ratio:
            ax.set_yscale("log")
            self.label_ratios(ax.yaxis)
        low, high = self.at(-below * stretch), self.at(1 + above * stretch)
        # Shared axes have one range, which must still hold what the others show.
        for other in ax.get_shared_y_axes().get_siblings(ax):
            if other is not ax and any(line.get_gid() == "estimate" for line in other.lines):
                low, high = min(low, other.get_ylim()[0]), max(high, other.get_ylim()[1])
        ax.set_ylim(low, high)

    def label_ratios(self, ruler: Ruler) -> None:
        decades = (self.high - self.low) / np.log(10)
        steps = (1.0, 2.0, 5.0) if decades < 3 else (1.0,)
        ruler.set_major_locator(
            MaxNLocator(6, steps=[1, 2, 5, 10]) if decades < 0.8 else LogLocator(subs=steps)
        )
        ruler.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ruler.set_minor_locator(NullLocator())

    def confine(self, ax: Axes, artists: list[Artist]) -> None:
        """Clip the artists to this range, which keeps them off the legend and the histogram."""
        low, high = self.at(0), self.at(1)
        window = Path([(0, low), (1, low), (1, high), (0, high), (0, low)], closed=True)
        for artist in artists:
            # A path, and not a box, which would take the place of the Axes' own.
            artist.set_clip_path(window, ax.get_yaxis_transform())


def scale_for(lower: Floats, upper: Floats, also: list[float], is_ratio: bool = False) -> Scale:
    """A range that holds `also`, and the band but for any enormous ends."""
    marks = np.array(also)
    if is_ratio:
        bounds = np.exp([-_LARGEST_LOG, _LARGEST_LOG])
        lower, upper, marks = (np.log(np.clip(v, *bounds)) for v in (lower, upper, marks))
    if not (bounded := np.isfinite(upper - lower)).all():
        lower, upper = (lower[bounded], upper[bounded]) if bounded.any() else (marks, marks)
        # Room above and below, for the band to be seen to leave.
        ends = np.concatenate([lower, upper, marks])
        middle = np.median(ends)
        reach = 1.3 * np.quantile(np.abs(ends - middle), 0.9)
        marks = np.append(marks, [middle - reach, middle + reach])
    width = upper - lower
    usual = width <= _ENORMOUS * np.quantile(width, 0.5, method="lower")
    whole = np.concatenate([lower, upper, marks])
    core = np.concatenate([lower[usual], upper[usual], marks])
    low, high = whole.min(), whole.max()
    if high - low > _STRETCH * np.ptp(core):
        slack = 0.15 * np.ptp(core)
        low, high = max(low, core.min() - slack), min(high, core.max() + slack)
    # An effect of zero with no noise still needs a range.
    padding = 1e-6 if high - low < 1e-90 or (is_ratio and high - low < 1e-6) else 0.0
    return Scale(float(low - padding), float(high + padding), is_ratio)
