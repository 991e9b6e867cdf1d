"""Refuse controls that decide the treatment."""

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._errors import InputError, listing
from hdcate._first_stage.sums import Moments
from hdcate._input.design import Design
from hdcate._input.separation import Event
from hdcate._messages import option

# The share of the treatment's variance that one control may explain.
_MOST_EXPLAINED = 0.85
# The share that the propensity must leave unexplained.
LEAST_LEFT = 0.15


def refuse_deciding_control(everyone: Moments, design: Design, event: Event) -> None:
    explained = everyone.correlation**2
    worst = int(explained.argmax())
    culprit, share = design.terms[worst].name, float(explained[worst])
    # The indicators of one factor exclude each other, so their shares nearly add up.
    factors: dict[object, float] = {}
    for t, term in enumerate(design.terms):
        base = design.bases[term.factors[0]]
        is_indicator = base.levels is not None and base.by_level is None
        if len(term.factors) == 1 and is_indicator and everyone.varies[t]:
            between = everyone.with_target[t] ** 2 / everyone.mean[t] / everyone.target_variance
            factors[base.column] = factors.get(base.column, 0.0) + between
    if factors and max(factors.values()) > share + 1e-9:
        name, share = max(factors.items(), key=lambda item: item[1])
        culprit = str(name)
    if share > _MOST_EXPLAINED:
        raise InputError(
            f"The control {culprit!r} equals or nearly determines {event.name}: it explains "
            f"{share:.0%} of its variance. {event.remedy}"
        )


def refuse_separation(
    propensity: Floats,
    weights: Floats | None,
    everyone: Moments,
    design: Design,
    selected: Ints,
    event: Event,
) -> None:
    """Catches a threshold, or several controls together. The propensity is not yet clipped."""
    left = np.average(propensity * (1 - propensity), weights=weights) / everyone.target_variance
    if left >= LEAST_LEFT:
        return
    strength = np.abs(everyone.correlation)
    suspects = selected if len(selected) else np.arange(len(design))
    suspects = suspects[np.argsort(-strength[suspects])]
    suspects = suspects[strength[suspects] >= 0.4 * strength[suspects[0]]]
    names = dict.fromkeys(name for t in suspects for name in design.terms[t].variables)
    raise InputError(
        f"The controls nearly determine {event.name}, above all {listing(map(repr, names), 5)}: "
        f"the fitted propensity explains {1 - left:.0%} of its variance. "
        f"{event.remedy} If the "
        f"propensity model overfits, name the rows' {option('cluster')} if they have one, or "
        "choose a model with a stronger penalty."
    )
