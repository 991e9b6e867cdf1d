"""What an event study adds to a plot of groups: the base period, adoption, and the counts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hdcate._output.plots.text import Entry, add_ticks
from hdcate._results.state import CurveState

_MOST_COUNTS = 24
_GREY = "0.35"


def mark_adoption(ax: Axes, state: CurveState) -> list[Entry]:
    if state.base is None:
        return []
    (axis,) = state.axes
    (marker,) = ax.plot(axis.levels.index(state.base), 0, "o", mfc="white", mec=_GREY, zorder=5)
    ax.axvline(
        -axis.levels[0] - 0.5, color=_GREY, linewidth=0.8, linestyle=":", ymax=0.86, zorder=1
    )
    step = -(-len(axis.levels) // _MOST_COUNTS)
    add_ticks(ax, ax.xaxis, axis, np.flatnonzero(np.array(axis.levels) % step == 0).astype(float))
    ax.set_xlim(-0.5, len(axis.levels) - 0.5)
    return [(marker, "Base period")]


def draw_counts(ax: Axes, state: CurveState) -> float:
    """In rows along the bottom. Returns the share of the height that they take."""
    codes = state.estimates.points[:, 0].astype(int) if state.counts else np.zeros(0, dtype=int)
    codes = codes[:: -(-len(codes) // _MOST_COUNTS) or 1]
    look: dict[str, Any] = {"size": "x-small", "color": _GREY, "va": "bottom"}
    for line, (what, counts) in enumerate(reversed(state.counts.items())):
        height, place = 0.015 + 0.045 * line, ax.get_xaxis_transform()
        for code in codes:
            ax.text(code, height, _short(counts[code]), transform=place, ha="center", **look)
        ax.text(1.005, height, what, transform=ax.transAxes, ha="left", **look)
    return 0.05 * len(state.counts)


def _short(count: int) -> str:
    return f"{count:,}" if count < 10_000 else f"{count / 1000:,.0f}k"
