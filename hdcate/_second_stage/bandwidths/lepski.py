"""Lepski's choice on a ladder: a step below the widest bandwidth that no narrower one refutes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hdcate._second_stage.bandwidths.ladder import Ladder

_WIDEST = 0.9  # in standard deviations
_RUNGS_PER_HALVING = 4
_MOST_RUNGS = 48
_FEWEST_ROWS = 30  # in a typical window
# The chance that noise alone fails a rung. Most of it goes to the nearest narrower ones, where
# the bias shows first, and where a false alarm costs the least width.
_FALSE_ALARMS = 0.1
# A rung can pass with a bias of several standard errors, which this step removes.
# A slope's bias falls with the bandwidth's square, not its fourth power, so it steps further.
STEP_DOWN, STEP_FOR_A_SLOPE = 0.5, 0.45
# A bump too faint to fail any rung still needs a narrow window. These are the widest that are
# used: as a rule, and where a test so lax that noise often fails it casts doubt on the top rung.
_AT_MOST, _IN_DOUBT, _LAX = 0.38, 0.27, 1.0
# The bias that escaped notice, and the choice itself, are paid for by this much more error.
ALLOWANCE = 1.1


@dataclass(frozen=True)
class Selection:
    multiple: float  # of each axis's sd
    resolved: bool  # False if the curve asked for narrower windows than the rows allow


def select(ladder: Ladder, step: float) -> Selection:
    if not ladder.cells:
        return Selection(_WIDEST / 2, True)
    rungs = (_WIDEST * 0.5 ** (np.arange(_MOST_RUNGS) / _RUNGS_PER_HALVING)).tolist()
    last, lacks_rows = 0, False
    while last + 2 < len(rungs) and ladder.resolves(rungs[last]):
        if lacks_rows := ladder.typical_rows(rungs[last + 2]) < _FEWEST_ROWS:
            break
        last += 2

    def passes(j: int, false_alarms: float) -> bool:
        return _passes(ladder, rungs[j], rungs[j + 2 : last + 1 : 2], false_alarms)

    passed = next(j for j in range(last + 1) if passes(j, _FALSE_ALARMS))
    most = _AT_MOST if passes(0, _LAX) else _IN_DOUBT
    # With more axes, a smaller step thins the window as much.
    most = _WIDEST / 2 * (most / (_WIDEST / 2)) ** (1 / len(ladder.cells[0].sd))
    narrowest = min(rungs[last], _WIDEST / 2) if lacks_rows else 0
    multiple = max(min(step * rungs[passed], most), narrowest)
    return Selection(multiple, not lacks_rows or passed < max(last - 1, 1))


def _passes(ladder: Ladder, wide: float, narrower: list[float], false_alarms: float) -> bool:
    shares = 1 / np.arange(1, len(narrower) + 1) ** 2
    return all(
        ladder.disagreement(wide, narrow)
        < -ndtri(false_alarms * share / shares.sum() / 2 / ladder.peaks(narrow))
        for narrow, share in zip(narrower, shares, strict=True)
    )
