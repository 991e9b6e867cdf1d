"""Lepski's choice on a ladder: a step below the widest bandwidth that no narrower one refutes.

The constants were chosen on the shapes that `studies/adaptive.py` lists as tuned.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import log_ndtr

from hdcate._second_stage.bandwidths.ladder import Ladder

_WIDEST = 0.9  # in standard deviations
_RUNGS_PER_HALVING = 2
_MOST_RUNGS = 24
_FEWEST_ROWS = 30  # in a typical window
# Bonferroni p-values at which a rung is first refuted, and refuted beyond doubt.
_REFUTED, _SURELY_REFUTED = 0.06, 2e-5
# A rung can pass with a bias of several standard errors, which this step removes.
# A slope's bias falls with the bandwidth's square, not its fourth power, so it steps further.
STEP_DOWN, STEP_FOR_A_SLOPE = 0.55, 0.5
# A kink's bias fades slowly, and its evidence grows as slowly. The step then grows by this power
# of the ratio between the two refuted bandwidths.
_SLOW_FADE = 0.7
# A bump too faint to refute any rung still needs a narrow window. The widest that is used falls
# between these two as the top rung's Bonferroni bound, which can exceed 1, does between those.
_CAPS, _DOUBTS = (0.44, 0.23), (2.0, 0.35)
# The bias that escaped notice, and the choice itself, are paid for by this much more error.
ALLOWANCE = 1.05


def select(ladder: Ladder, step: float) -> tuple[float, bool]:
    """A multiple of each axis's sd, and whether the rows allow as narrow a window as is needed."""
    if not ladder.cells:
        return _WIDEST / 2, True
    rungs = (_WIDEST * 0.5 ** (np.arange(_MOST_RUNGS) / _RUNGS_PER_HALVING)).tolist()
    last, lacks_rows = 0, False
    while last + 1 < len(rungs) and ladder.resolves(rungs[last]):
        if lacks_rows := ladder.typical_rows(rungs[last + 1]) < _FEWEST_ROWS:
            break
        last += 1

    @cache
    def evidence(rung: int) -> float:
        return _evidence(ladder, rungs[rung], rungs[rung + 1 : last + 1])

    passed, doubtful = (_crossing(evidence, -np.log(p)) for p in (_REFUTED, _SURELY_REFUTED))
    steps = passed + _SLOW_FADE * min(passed - doubtful, _RUNGS_PER_HALVING)
    widest = step * _WIDEST * 0.5 ** (steps / _RUNGS_PER_HALVING)
    cap = np.exp(np.interp(evidence(0), -np.log(_DOUBTS), np.log(_CAPS)))
    # With more axes, a smaller step thins the window as much.
    cap = _WIDEST / 2 * (cap / (_WIDEST / 2)) ** (1 / len(ladder.cells[0].sd))
    narrowest = min(rungs[last], _WIDEST / 2) if lacks_rows else 0
    resolved = not lacks_rows or doubtful <= max(last - 1, 0)
    return float(max(min(widest, cap), narrowest)), resolved


def _evidence(ladder: Ladder, wide: float, narrower: list[float]) -> float:
    """Minus the log of a Bonferroni bound on the p-value that no narrower fit differs.

    Most of the error rate goes to the nearest rungs, where the bias shows first.
    """
    shares = 1 / np.arange(1, len(narrower) + 1) ** 2
    bounds = [
        log_ndtr(-ladder.disagreement(wide, narrow)) + np.log(2 * ladder.peaks(narrow) / share)
        for narrow, share in zip(narrower, shares / shares.sum(), strict=True)
    ]
    return -min(bounds, default=1.0)


def _crossing(evidence: Callable[[int], float], threshold: float) -> float:
    """The rung at which the evidence first falls below the threshold, interpolated."""
    rung = next(rung for rung in range(_MOST_RUNGS) if evidence(rung) < threshold)
    if not rung:
        return 0.0
    return rung - (threshold - evidence(rung)) / (evidence(rung - 1) - evidence(rung))
