"""Whether the data show smoothing bias at a bandwidth."""

import numpy as np
from scipy.special import ndtri

from hdcate._arrays import Floats
from hdcate._second_stage.bandwidths.ladder import Ladder

# Of the bandwidth. A wide pilot fit measures gentle curvature, and a narrow one finds a spike.
_PILOTS = (2.0, 1.0, 0.5)
_FALSE_ALARMS = 0.01
# In standard errors. A smaller bias costs the band little of its coverage.
_HARMFUL = 0.7
_FEWEST_ROWS = 20


def worst_bias(
    ladder: Ladder, multiple: float, degree: int, span: Floats
) -> tuple[float, int, Floats] | None:
    """The largest bias that is clear and harmful, in standard errors; a row of its cell; where."""
    biases = []
    for pilot in multiple * np.array(_PILOTS):
        if degree == 2 and pilot >= multiple:
            continue
        clear = -ndtri(_FALSE_ALARMS / len(_PILOTS) / 2 / max(ladder.peaks(pilot), 1))
        for cell in ladder.cells:
            fit, better = cell.rung(multiple, degree), cell.rung(pilot)
            bias = fit.weights - better.weights
            if pilot > multiple:
                bias = cell.error_on_quadratic(fit, pilot)
            size = np.abs(bias @ cell.bins.mean) / (cell.bins.se(fit.weights) + 1)
            size *= np.abs(ladder.standardised(cell, bias)) > clear
            size *= fit.identified & better.identified & (better.rows >= _FEWEST_ROWS)
            size *= ((cell.points >= span[:, :1]) & (cell.points <= span[:, 1:])).all(axis=0)
            biases.append((float(size.max()), cell.bins.row, cell.points[:, size.argmax()]))
    worst = max(biases, key=lambda entry: entry[0], default=None)
    return worst if worst and worst[0] > _HARMFUL else None
