"""How strong a confounder some controls are: the benchmark of `Fit.sensitivity(like=...)`."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from hdcate._arrays import Floats
from hdcate._errors import InputError, suggestion
from hdcate._estimands.two_arms import ARMS, RESIDUAL
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.learners import LEARNERS
from hdcate._first_stage.models import PROPENSITY, Predicted
from hdcate._first_stage.options import FirstStageOptions
from hdcate._input.absorb import absorbed, level_codes_of, names_to_absorb
from hdcate._input.controls import Controls
from hdcate._input.dictionary import Dictionary
from hdcate._input.folds import Split
from hdcate._input.sample import Roles, Sample, read_sample
from hdcate._results.further_columns import checked_source
from hdcate._results.record import Scored, Source
from hdcate._results.sensitivity import Strength, required_rows


def strength_of(scored: Scored, names: list[Any], rho: float) -> Strength:
    """Fit with and without the controls, on one split, and compare the two variances."""
    required_rows(scored, debiased=False)
    source, scoring = checked_source(scored, [], "like="), scored.scoring
    is_plain = scoring.propensity is None and scoring.predictions is None and not scoring.per_group
    if scoring.first_stage not in LEARNERS or not is_plain:
        raise InputError(
            "like= refits the first stage, so it needs a built-in one, with no supplied model and "
            "not fitted by group. Give the shares outcome= and treatment= instead."
        )
    for name in names:
        if name not in source.variables:
            raise InputError(
                f"like= names {name!r}, which is no control. {suggestion(name, source.variables)}"
            )
    sample, controls = _read_again(scored, source)
    factors = names_to_absorb(scoring.absorb)
    plain = set(names) - set(factors)
    is_forced = [len(t.factors) == 1 and t.variables[0] in plain for t in controls.design.terms]
    forced = np.zeros((0, len(sample)))
    if any(is_forced):
        forced = controls.values(np.flatnonzero(is_forced))
    others = controls.without(lambda term: not set(term.variables).isdisjoint(names))
    long = _predictions(scored, sample, controls, factors)
    short = _predictions(scored, sample, others, [name for name in factors if name not in names])
    short_noise, short_spread = _variances(scored, sample, short, forced[:0])
    # A lasso gives a modest control no strength, so each model also gets it without a penalty.
    noises, spreads = np.transpose([_variances(scored, sample, m, forced) for m in (long, short)])
    # Each coefficient that was fitted in sample explains a row's worth by chance.
    fitted = len(forced) + sum(level_codes_of(sample, n).max() for n in names if n in factors)
    ratios = np.array([short_noise / min(noises), max(spreads) / short_spread])
    outcome, treatment = (ratios - 1 - fitted / len(sample)).clip(0).tolist()
    return Strength(outcome, treatment, rho, " and ".join(map(str, names)))


def _read_again(scored: Scored, source: Source) -> tuple[Sample, Controls]:
    """From the settings, since a fit from R holds only its table."""
    (rows,), scoring = scored.table.shown, scored.scoring

    def in_table(values: Any) -> Any:
        whole = np.zeros(len(source.store.index), dtype=np.asarray(values).dtype)
        whole[source.rows] = values
        return whole

    controls = scoring.controls
    if not isinstance(controls, str):
        controls = [*controls, *(Dictionary(**stored) for stored in scoring.dictionaries)]
    roles = Roles(
        scoring.outcomes[0],
        scoring.treatment,
        [axis.name for axis in rows.axes] or None,
        controls,
        scoring.treated,
        scoring.missing,
        None if rows.clusters is None else in_table(rows.clusters),
        in_table(np.ones(len(rows)) if rows.weights is None else rows.weights),
    )
    sample, design = read_sample(source.store, roles)
    return sample, design.without(lambda term: not set(term.variables) <= set(source.variables))


def _predictions(
    scored: Scored, sample: Sample, controls: Controls, absorb: list[Any]
) -> Predicted:
    scoring, problem = scored.scoring, scored.estimand.problem(sample)
    # An outcome of several may lack some of the table's rows.
    rows = np.isin(checked_source(scored, [], "like=").rows, sample.rows)
    split = Split(np.asarray(scored.table.folds)[rows], np.arange(scoring.folds))
    if absorb:
        sample, controls = absorbed(sample, controls, problem.arms, absorb)
    learner = LEARNERS[scoring.first_stage]
    options = FirstStageOptions(learner, scoring.clip, 0, {}, fits_auxiliary=True)
    return FirstStage(sample, controls, options).predict([problem], split)[0]


def _variances(scored: Scored, sample: Sample, predicted: Predicted, forced: Floats) -> Floats:
    """Of the outcome's residuals and of the weights, once the `forced` terms are in each model."""
    estimand, scoring = scored.estimand, scored.scoring
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    x = np.c_[np.ones(len(sample)), forced.T]

    def fitted(response: Floats, weight: Floats) -> Floats:
        root = np.sqrt(weight)
        return x @ np.linalg.lstsq(x * root[:, None], response * root, rcond=None)[0]

    own_mean = np.where(sample.treated, *(predicted[arm] for arm in ARMS[::-1]))
    step = fitted(sample.y - own_mean, weights)
    propensity = predicted[PROPENSITY].clip(1e-6, 1 - 1e-6)
    curvature = propensity * (1 - propensity)
    newton = fitted((sample.treated - propensity) / curvature, weights * curvature)
    low, high = scoring.clip * np.array(estimand.divides_by)
    propensity = expit(logit(propensity) + newton).clip(low, 1 - high)
    predicted = {arm: predicted[arm] + step for arm in ARMS} | {PROPENSITY: propensity}
    riesz = estimand.riesz_score(sample.treated, propensity)
    assert riesz is not None
    return np.average([estimand.scores(sample, predicted)[0][RESIDUAL], riesz[0]], 1, weights)
