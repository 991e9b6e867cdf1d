"""The adaptive rule: the bandwidth is as wide as the shape of the curve allows."""

from collections.abc import Iterator

import numpy as np

from hdcate._arrays import Floats
from hdcate._errors import BlurWarning, listing
from hdcate._limits import Limits
from hdcate._messages import option
from hdcate._second_stage.bandwidths.rule import ByColumns, Rule
from hdcate._settings import ADAPTIVE

# Under this share of their spacing, a quadratic all but passes through each value's mean. Those
# means have no bias to allow for, so they are used in its place.
_INTERPOLATES = 0.65
_LIMITS = Limits(
    f"{option('bandwidth', ADAPTIVE)} pools all the scores in local quadratic fits, so it cannot "
    "take {}.",
    dict.fromkeys(
        ("method", "degree", "bias_correction"), "Leave that out, or use another bandwidth."
    ),
)


def _adaptive(columns: ByColumns) -> Floats:
    chosen = columns.sd * columns.selection[0]
    spacing = np.array([spread.spacing for spread in columns.spreads])
    return np.where(chosen < _INTERPOLATES * spacing, np.minimum(chosen, spacing / 4), chosen)


def _unresolved(columns: ByColumns, bandwidth: Floats) -> Iterator[BlurWarning]:
    _, is_resolved = columns.selection
    if not is_resolved:
        names = listing(repr(columns.rows.axes[j].name) for j in columns.axes)
        yield BlurWarning(
            f"The curve changes faster along {names} than these rows can resolve, and the band "
            "may miss it where it turns most sharply. If it jumps at a known value, estimate each "
            "side on its own."
        )


ADAPTIVE_RULE = Rule(
    ADAPTIVE,
    _adaptive,
    "below the widest one that narrower fits did not contradict",
    _unresolved,
    degree=2,
    limits=_LIMITS,
    is_joint=True,
)
