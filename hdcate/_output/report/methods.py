"""A methods paragraph that says what this fit did."""

from hdcate._errors import counted, in_words
from hdcate._estimands import estimand_of
from hdcate._first_stage.learners import LEARNERS
from hdcate._options import as_list
from hdcate._output.first_stage import choice_for_methods
from hdcate._output.report.sources import AHL, CCF, CGM, LEPSKI, LOW, PAPER, RW
from hdcate._output.summary import DEGREES, clusters_and_strata, in_units
from hdcate._results.intervals import percent
from hdcate._results.record import Record
from hdcate._second_stage.bandwidths import RULES
from hdcate._second_stage.smoothers import SMOOTHERS
from hdcate._settings import ADAPTIVE, WEIGHTING, Scoring, Smoothing

_INVERTED = (
    "The effect is the ratio of two scores' means, and its limits invert the test of each value, "
    "so they are unbounded where the denominator is not clearly away from zero."
)
_CENSORED = (
    "Each censored time was replaced by a doubly robust pseudo-outcome. In each arm, the hazards "
    "of the event and of censoring came from Cox models on cross-fitted predictions of their "
    "martingale residuals, or from the Kaplan–Meier estimator if there were no controls."
)
_RANKED = (
    "The percentile is that of the {}. We split the sample into five folds, and ranked each by a "
    "model of the scores in the next two, cyclically, so that no two rows ranked each other."
)
_MISSING = {
    "drop": ["Any observations with missing values were dropped."],
    "weight": [
        "The chance that an outcome is observed was fitted in each arm, as the propensity was."
    ],
    "indicator": ["Any missing values of controls were filled in and marked by indicators."],
}
_KERNELS = {"gaussian": "Gaussian", "epanechnikov": "unit-variance Epanechnikov"}
_MULTIPLIERS = {"normal": "normal", "exponential": "exponential", "wild": "Mammen's two-point"}


def methods_paragraph(record: Record, level: float = 0.95) -> str:
    state = record.curve
    sentences = _scores(record) if record.settings.scoring else _given(record)
    sentences += [] if record.ranking is None else [_RANKED.format(record.ranking.in_words)]
    sentences += _smoothing(record) + _band(record, level) if state.axes else _mean(record, level)
    if state.estimates.denominator is not None:
        sentences.append(_INVERTED)
    seeds = f"seed {state.seed}"
    if record.settings.scoring and (first := record.scoring.first_stage_seed) is not None:
        seeds = f"seed {first} for the first stage and {seeds} for the second"
    return " ".join([*sentences, f"We used hdcate {record.computed_by}, with {seeds}."])


def _given(record: Record) -> list[str]:
    by = in_words([axis.name for axis in record.curve.axes])
    return [
        f"We estimated the mean of {counted(record.n_rows, 'supplied score')} as a function of "
        f"{by}, following the second stage of {PAPER}."
    ]


def _scores(record: Record) -> list[str]:
    state, settings, estimand = record.curve, record.scoring, record.estimand
    names = [axis.name for axis in state.axes if not axis.is_outcome]
    by = f" as a function of {in_words(names)}" if names else ""
    weighting = settings.first_stage == WEIGHTING
    arm = f"{settings.treatment} = {settings.treated}"
    treated = f", of which {record.n_treated:,} were treated ({arm})" if record.n_treated else ""
    assumption = estimand.assumption.format(counted(record.n_terms or 0, "term"))
    source = LOW if state.analytic else AHL if weighting else PAPER
    sentences = [
        f"We estimated the average effect of {settings.treatment} on {in_words(settings.outcomes)}"
        f"{estimand.among}{by}, following {source}, from "
        f"{counted(record.n_rows, 'observation')}{treated}.",
        f"The estimate is causal if {assumption}.",
        *record.notes,
        *(sentence for rule in as_list(settings.missing) for sentence in _MISSING.get(rule, ())),
        *[_CENSORED] * any(name in settings.survival for name in settings.outcomes),
        *(_models(settings, bool(record.settings.cluster)) if record.n_terms else ()),
        *choice_for_methods(record),
    ]
    if settings.clip and any(estimand.divides_by):
        low, high = (settings.clip * side for side in estimand.divides_by)
        sentences.append(
            f"Propensities were {'then ' * ('caps' in record.tables)}clipped to [{low:.3g}, "
            f"{1 - high:.6g}], which affected {_share(record.clipped_share or 0)} of them."
        )
    kind = "inverse-probability-weighted score" if weighting else estimand.score_in_words
    cited = f", as in {estimand.source}" * (not weighting)
    averaged = f", averaged over {settings.repeats} random splits" * (settings.repeats > 1)
    return [*sentences, f"From these we formed each observation's {kind}{cited}{averaged}."]


def _share(share: float) -> str:
    return "none" if not share else "under 0.1%" if share < 0.001 else f"{share:.1%}"


def _models(settings: Scoring, clustered: bool) -> list[str]:
    name = settings.first_stage
    if learner := LEARNERS.get("parametric" if name == WEIGHTING else name):
        outcome = learner.mean_in_words
        propensity = learner.probability_in_words.format(link=settings.link or "logit")
    else:
        outcome, propensity = (settings.learners.get(m, name) for m in ("outcome", "propensity"))
    sentences, fitted = [], []
    if settings.predictions is not None:
        sentences.append("Predicted outcomes were supplied.")
    elif name != WEIGHTING:
        fitted.append(f"{estimand_of(settings).means_in_words} by {outcome}")
    if isinstance(settings.propensity, float) and 0 < settings.propensity < 1:
        sentences.append(f"The propensity score was taken to be {settings.propensity:g}.")
    elif settings.propensity is not None:
        sentences.append("Propensity scores were supplied.")
    elif probabilities := estimand_of(settings).probabilities_in_words:
        fitted.append(f"{probabilities} by {propensity}")
    if fitted:
        folds = settings.folds
        how = "On the full sample" if folds == 1 else f"With {folds}-fold cross-fitting"
        how += " that kept clusters whole" * (folds > 1 and clustered)
        how += ", and separately in each group" * settings.per_group
        sentences.append(f"{how}, we estimated {', and '.join(fitted)}.")
    return sentences


def _smoothing(record: Record) -> list[str]:
    settings, scoring, sentences = record.settings.smoothing, record.settings.scoring, []
    exact = [axis.name for axis in record.curve.axes if axis.is_group]
    exact += [axis.name for axis, _, by_means in record.bandwidths if by_means]
    widths = [
        f"{in_units(axis, h)} for {axis.name}"
        for axis, h, by_means in record.bandwidths
        if not by_means
    ]
    if settings.jitter:
        noise = zip(settings.jitter, record.bandwidths, strict=True)
        added = in_words([f"±{width:g} to {axis.name}" for width, (axis, *_) in noise])
        sentences.append(f"We added uniform noise of up to {added}.")
    within = f"at each value of {in_words(exact)}" if exact else ""
    if widths:
        degree = DEGREES[settings.degree]
        sentences.append(
            f"We smoothed the scores {within}{' ' * bool(within)}by local {degree} regression, "
            f"with a {_KERNELS[settings.kernel]} kernel "
            f"and a bandwidth of {in_words(widths)} ({_selector(settings)})."
        )
        if settings.bandwidth == ADAPTIVE:
            sentences.append(
                f"That choice builds on {LEPSKI}, and standard errors were raised "
                "slightly to allow for it. The band assumes "
                "that the curve has no narrow feature too faint to detect. Tests compare mean "
                "scores in blocks of many widths, where the rows allow."
            )
        if settings.bias_correction:
            sentences.append(f"The estimate and its band have the robust bias correction of {CCF}.")
    else:
        sentences.append(f"We averaged the scores {within}.")
    if SMOOTHERS[settings.method].by_fold and (scoring is None or scoring.folds != 1):
        unless = "" if scoring else ", where folds were given"
        sentences.append(f"This was done in each fold, and the results were averaged{unless}.")
    if record.settings.weights is not None:
        sentences.append("Sampling weights were applied throughout.")
    return sentences


def _mean(record: Record, level: float) -> list[str]:
    weighted = ", with sampling weights" * (record.settings.weights is not None)
    sentences = [f"We averaged the scores{weighted}, and give a {percent(level)} Student interval."]
    return sentences + _sampling(record, "It allows")


def _sampling(record: Record, subject: str) -> list[str]:
    if not (sampled := clusters_and_strata(record)):
        return []
    what = "the sampling of" if record.n_strata else "dependence within"
    cited = f", as in {CGM}" * (len(record.n_clusters) > 1)
    return [f"{subject} for {what} {'rows within ' * (not record.n_clusters)}{sampled}{cited}."]


def _selector(settings: Smoothing) -> str:
    if not isinstance(settings.bandwidth, str):
        return "set by us"
    undersmoothed = ", then undersmoothed" * (not settings.bias_correction)
    return RULES[settings.bandwidth].in_words.format(undersmoothed)


def _band(record: Record, level: float) -> list[str]:
    state, settings = record.curve, record.settings.smoothing
    draws = f"{state.n_boot:,} draws of a multiplier bootstrap"
    draws += f" with {_MULTIPLIERS[settings.multiplier]} multipliers"
    points = counted(len(state.estimates), "grid point")
    band = f"The {percent(level)} confidence band is uniform over {points}"
    if state.analytic:
        return [f"{band}, and has an analytic critical value. Tests use {draws}."]
    if SMOOTHERS[settings.method].by_fold:
        return [f"{band}. Its critical value comes from {draws}, refitting the curve in each."]
    sentences = [
        f"{band}. Its critical value comes from {draws}.",
        "Beyond the published method, all scores were pooled in one fit, residuals were corrected "
        "for leverage, and Student quantiles with local degrees of freedom replaced normal ones.",
    ]
    if record.bandwidth and record.estimand.allows_for_skew:
        sentences.append(
            "Where the estimate was skewed, its variance was drawn toward that of a wider window."
        )
    sentences += _sampling(record, "Standard errors and draws allow")
    if len(record.effects) > 1:
        sentences.append(f"The overall effects' p-values are adjusted by the step-down of {RW}.")
    if "effective_treated_events" in record.tables["support"]:
        sentences.append(
            "Where an arm had few events near a grid point, the standard error was not allowed "
            "below the one that the first stage's risks imply."
        )
    if record.settings.scoring and record.scoring.first_stage == WEIGHTING:
        sentences.append("The band treats the propensity score as known.")
    return sentences
