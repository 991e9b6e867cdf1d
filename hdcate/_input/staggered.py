"""Unit and period effects, with a treatment that starts and stays, are a panel."""

from collections.abc import Hashable, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from hdcate._errors import InputError
from hdcate._input.absorb import factors_among, level_codes_of
from hdcate._input.controls import Controls
from hdcate._input.periods import NEVER, order_of
from hdcate._input.sample import Sample
from hdcate._messages import did_call, named

_FEWEST_ADOPTERS = 5


def refuse_staggered_adoption(
    sample: Sample, controls: Controls, absorbed: Sequence[Hashable]
) -> None:
    """Unit and period effects would compare late adopters with early ones (Goodman-Bacon 2021)."""
    factors = dict.fromkeys([*absorbed, *factors_among(sample, controls, 3)])
    if sample.panel is not None or len(factors) < 2:
        return
    arms, values = pd.factorize(sample.values_of(sample.roles.treatment, "treatment"), sort=True)
    if len(values) != 2:
        return
    treated = arms == 1 if sample.treatment is None else sample.treated
    for unit, time in (pair for pair in permutations(factors, 2) if set(pair) & set(absorbed)):
        units, times = level_codes_of(sample, unit), sample.column(time)
        period = order_of(times)
        if period is None:
            continue
        start = np.full(units.max() + 1, NEVER)
        np.minimum.at(start, units[treated], period[treated])
        starts = start[np.intersect1d(units[treated], units[~treated])]
        stays = (treated == (period >= start[units])).all()
        if stays and len(starts) >= _FEWEST_ADOPTERS and len(set(starts)) > 1:
            is_panel = not pd.Series(units * (period.max() + 1) + period).duplicated().any()
            call = did_call(unit, time)
            if not is_panel:
                call = f"{did_call(None, time, True)}, on each {unit}'s first treated period"
            raise InputError(
                f"Each {unit} starts the treatment at some {time}, and keeps it. Fixed effects of "
                "both would compare late adopters with those already treated, which biases the "
                f"effect. Take both out of the controls and {named('absorb')}, and use {call}."
            )
