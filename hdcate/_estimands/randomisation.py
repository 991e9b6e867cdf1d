"""Whether the data agree with a propensity that the user supplied."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import stdtr

from hdcate._arrays import Bools, Floats
from hdcate._errors import FirstStageWarning
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Problem
from hdcate._frames import Tables
from hdcate._input.controls import Controls
from hdcate._input.sample import Sample
from hdcate._messages import named

_LEVEL = 0.001  # for the overall share, and for all the controls together
_SUSPECTS = 3


def assignment_warnings(
    first: FirstStage, problem: Problem, tables: Tables
) -> list[FirstStageWarning]:
    """Of the first supplied probability that the data contradict. Other arms would repeat it."""
    stated = [m for m in problem.models if not m.is_mean and m.name in first.options.given]
    for model in stated:
        exposed, propensity = np.isin(problem.arms, model.event), first.options.given[model.name]
        arm = f" to arm {problem.arm_names[model.event[0]]!r}" * (len(stated) > 1)
        balance = tables["balance"]
        if doubts := [
            *randomisation_warnings(first.sample, first.controls, exposed, propensity, balance, arm)
        ]:
            return doubts
    return []


def randomisation_warnings(
    sample: Sample,
    controls: Controls,
    exposed: Bools,
    propensity: Floats,
    balance: pd.DataFrame,
    arm: str = "",
) -> Iterator[FirstStageWarning]:
    """Score tests: what is left of the treatment should have mean zero, and follow no control."""
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    residual = exposed - propensity
    n_units = len(sample) if sample.units is None else sample.units.max() + 1

    def departure(values: Floats, n_tests: int) -> float:
        """In standard errors, or 0 where chance could give it."""
        mean, se = sample.sampling.mean_and_se(values)
        size = abs(mean) / se * (1 - 1 / n_units) ** 0.5
        return size * (2 * stdtr(n_units - 1, -size) * n_tests < _LEVEL)

    if size := departure(residual, 1):
        seen, stated = (np.average(values, weights=weights) for values in (exposed, propensity))
        yield FirstStageWarning(
            f"{named('propensity')} implies that {stated:.1%} of rows are assigned{arm}, but "
            f"{seen:.1%} are, which is {size:.0f} standard errors away. In an experiment that "
            "usually means lost or miscoded rows. Find the cause, or leave the option out."
        )
    if balance.empty:
        return
    terms = np.sort(np.argsort(-balance["after"].abs().to_numpy())[:_SUSPECTS])
    z = controls.values(terms)
    residual -= np.average(residual, weights=weights)
    z -= np.average(z, axis=1, weights=weights)[:, None]
    sizes = [departure(residual * values, len(balance)) for values in z]
    if max(sizes):
        yield FirstStageWarning(
            f"The arms differ in {balance['term'].iloc[terms[np.argmax(sizes)]]!r} by "
            f"{max(sizes):.0f} standard errors, which {named('propensity')} does not allow. If "
            "it was measured after the treatment, leave it out of the controls: it biases the "
            "effect. Otherwise the assignment was not as stated."
        )
