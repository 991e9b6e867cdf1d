"""A cohort's propensity against its comparison units, and where they do not overlap."""

import numpy as np

from hdcate._arrays import Bools, Floats
from hdcate._errors import OverlapWarning, listing
from hdcate._estimands.treated import Treated
from hdcate._estimands.two_arms import finite_weights
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Model
from hdcate._input.panel import Panel
from hdcate._input.periods import spelled

# A comparison unit that is this sure to be in the cohort stands for a hundred of its units.
_EXTREME, _NOTABLE_SHARE = 0.99, 0.02
_TOPIC = "levels without comparison units"


def propensity_model(
    panel: Panel, cohort: int, others: tuple[int, ...], treated: tuple[int, ...]
) -> Model:
    name = f"propensity of cohort {spelled(panel.periods[cohort])}"
    return Model(name, (*others, *treated), None, treated, Treated.divides_by, may_be_sparse=True)


def odds_of(propensity: Floats, others: Bools) -> tuple[Floats, Bools]:
    """Zero but for the comparison units. Also the rows that have next to none like them."""
    return others * finite_weights(Treated().weights, ~others, propensity), propensity >= _EXTREME


def warn_of_levels(first: FirstStage, others: Bools) -> None:
    if levels := first.levels_without(others):
        text = (
            f"Some treated units have no comparison units: those with {listing(levels)}. Their "
            "effect rests on the outcome model, and may be biased. Leave them out. Dropping the "
            "control would keep the bias."
        )
        first.warn(_TOPIC, OverlapWarning(text))


def overlap_warnings(first: FirstStage, treated: Bools, extreme: Bools) -> list[OverlapWarning]:
    share = np.mean(extreme[treated])
    if share <= _NOTABLE_SHARE or first.has_warned(_TOPIC):
        return []
    text = (
        f"Overlap is weak: {share:.1%} of treated units have no comparison units like them"
        f"{first.describe(extreme)}, so their effect rests on the outcome model. Leave out such "
        "units, or add comparison units."
    )
    return [OverlapWarning(text)]
