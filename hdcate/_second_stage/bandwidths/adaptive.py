"""The adaptive rule: the bandwidth is as wide as the shape of the curve allows."""

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import BlurWarning, listing
from hdcate._limits import Limits
from hdcate._messages import option
from hdcate._second_stage.bandwidths.lepski import ALLOWANCE
from hdcate._second_stage.bandwidths.rule import ByColumns, Rule
from hdcate._settings import ADAPTIVE

_LIMITS = Limits(
    f"{option('bandwidth', ADAPTIVE)} pools all the scores in local quadratic fits, so it cannot "
    "take {}.",
    dict.fromkeys(
        ("method", "degree", "bias_correction"), "Leave that out, or use another bandwidth."
    ),
)


def _adaptive(columns: ByColumns) -> Floats:
    return columns.sd * columns.selection.multiple


def _unresolved(columns: ByColumns, _: Floats) -> list[BlurWarning]:
    if columns.selection.resolved:
        return []
    names = listing(repr(columns.rows.axes[j].name) for j in columns.axes)
    return [
        BlurWarning(
            f"The curve changes faster along {names} than these rows can resolve, and the band "
            "may miss it at its sharpest bend. If it jumps at a known value, estimate each side "
            "on its own."
        )
    ]


ADAPTIVE_RULE = Rule(
    ADAPTIVE,
    _adaptive,
    "below the widest one that narrower fits did not contradict, as in Lepski's method",
    _unresolved,
    allowance=ALLOWANCE,
    degree=2,
    limits=_LIMITS,
)


def adaptive_width(columns: ByColumns, bandwidth: Floats) -> float | None:
    """About how wide the adaptive band would be, as a share of that at this bandwidth."""
    ladder, degree = columns.ladder, columns.smoothing.degree + columns.smoothing.bias_correction
    if not ladder.cells or not bandwidth.all():
        return None

    def half_widths(multiple: float, degree: int) -> Floats:
        se = [cell.bins.se(cell.rung(multiple, degree).weights) for cell in ladder.cells]
        critical = np.sqrt(2 * np.log(10 * ladder.peaks(multiple)))
        return critical * (np.concatenate(se) + ladder.rounding)

    own = half_widths(float((bandwidth / columns.sd).mean()), degree)
    return ALLOWANCE * float(np.median(half_widths(columns.selection.multiple, 2) / own))
