"""A censored time, beside a plain outcome of the same rows."""

from functools import partial

import numpy as np

import hdcate
from benchmarks.measure import Line, alternating
from studies.survival import CONTROLS, HORIZON, draw, fit_of


def against_plain(n: int) -> list[Line]:
    lines = []
    for hazards in ("proportional", "competing"):
        data = draw(np.random.default_rng(0), n, hazards)
        data["y"] = (data["status"] == 1) & (data["time"] <= HORIZON)
        plain = partial(hdcate.estimate, data, "y", "d", "x1", CONTROLS)
        seconds = alternating(partial(fit_of, data, "risk"), plain, repeats=3)
        lines.append(
            Line(f"Survival, {hazards}, {n:,} × 10", seconds[0], "a 0/1 outcome", seconds[1], 5)
        )
    return lines
