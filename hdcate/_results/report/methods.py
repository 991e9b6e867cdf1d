"""A methods paragraph that says what this fit did, and the works that it cites."""

from typing import Any

from hdcate._errors import counted
from hdcate._results.state import CurveState, Facts

_PAPER = "Fan, Hsu, Lieli and Zhang (2022)"
_LOW = "Lee, Okui and Whang (2017)"
_AHL = "Abrevaya, Hsu and Lieli (2015)"
_CCF = "Calonico, Cattaneo and Farrell (2018)"
_REFERENCES = {
    _AHL: "Abrevaya, J., Hsu, Y.-C. and Lieli, R. P. (2015). Estimating conditional average "
    "treatment effects. Journal of Business & Economic Statistics 33(4), 485–505.",
    _CCF: "Calonico, S., Cattaneo, M. D. and Farrell, M. H. (2018). On the effect of bias "
    "estimation on coverage accuracy in nonparametric inference. Journal of the American "
    "Statistical Association 113(522), 767–779.",
    _PAPER: "Fan, Q., Hsu, Y.-C., Lieli, R. P. and Zhang, Y. (2022). Estimation of conditional "
    "average treatment effects with high-dimensional data. Journal of Business & Economic "
    "Statistics 40(1), 313–327. doi:10.1080/07350015.2020.1811102",
    _LOW: "Lee, S., Okui, R. and Whang, Y.-J. (2017). Doubly robust uniform confidence band for "
    "the conditional average treatment effect function. Journal of Applied Econometrics 32(7), "
    "1207–1225.",
}
_WEIGHTING = "inverse-probability weighting"
_POST_LASSO = "post-lasso with a plug-in penalty"
_POST_LOGIT = "post-lasso logistic regression with a plug-in penalty"
# For the outcome, and for the propensity.
_LEARNERS = {
    "lasso-ridge": (
        "ridge regression that leaves the terms selected by plug-in lassos unpenalised",
        _POST_LOGIT,
    ),
    "post-lasso": (_POST_LASSO, _POST_LOGIT),
    "hdm": (_POST_LASSO, "post-lasso logistic regression with the penalty of the R package hdm"),
    "cv-lasso": ("a cross-validated lasso", "a cross-validated logistic lasso"),
    "group-lasso": (
        "least squares after a group lasso with a plug-in penalty",
        "logistic regression after a group lasso with a plug-in penalty",
    ),
    "parametric": ("least squares on all terms", "a {link} model on all terms"),
}
_KERNELS = {"gaussian": "Gaussian", "epanechnikov": "unit-variance Epanechnikov"}
_MULTIPLIERS = {"normal": "normal", "exponential": "exponential", "wild": "Mammen's two-point"}


def methods_paragraph(state: CurveState, facts: Facts, version: str) -> str:
    sentences = _scores(state, facts) if "first_stage" in facts.settings else _given(state, facts)
    sentences += [*_smoothing(state, facts), *_band(state, facts)]
    return " ".join([*sentences, f"We used hdcate {version}, with seed {state.seed}."])


def references(paragraph: str) -> list[str]:
    return [reference for cited, reference in _REFERENCES.items() if cited in paragraph]


def _in_words(items: list[Any]) -> str:
    texts = list(map(str, items))
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))


def _given(state: CurveState, facts: Facts) -> list[str]:
    by = _in_words([axis.name for axis in state.axes])
    return [
        f"We estimated the mean of {counted(facts.n_rows, 'supplied score')} as a function of "
        f"{by}, following the second stage of {_PAPER}."
    ]


def _scores(state: CurveState, facts: Facts) -> list[str]:
    settings, by = facts.settings, _in_words([axis.name for axis in state.axes])
    weighting = settings["first_stage"] == _WEIGHTING
    arm = f"{settings['treatment']} = {settings['treated']}"
    source = _LOW if state.analytic else _AHL if weighting else _PAPER
    sentences = [
        f"We estimated the average effect of {settings['treatment']} on {settings['outcome']} as "
        f"a function of {by}, following {source}, from {counted(facts.n_rows, 'observation')}, of "
        f"which {facts.n_treated:,} were treated ({arm}).",
        "The estimate is causal if treatment is as good as random given the controls "
        f"({counted(facts.n_terms or 0, 'term')}), and either arm is possible at all their values.",
        *_missing(settings["missing"]),
        *_models(settings),
    ]
    if settings["clip"]:
        sentences.append(
            f"Propensities were clipped to [{settings['clip']:g}, {1 - settings['clip']:.12g}], "
            f"which affected {_share(facts.clipped_share or 0)} of them."
        )
    kind = "inverse-probability-weighted" if weighting else "doubly robust"
    averaged = f", averaged over {settings['repeats']} random splits" * (settings["repeats"] > 1)
    return [*sentences, f"From these we formed each observation's {kind} score{averaged}."]


def _share(share: float) -> str:
    return "none" if not share else "under 0.1%" if share < 0.001 else f"{share:.1%}"


def _missing(rule: str) -> list[str]:
    return {
        "drop": ["Any observations with missing values were dropped."],
        "indicator": ["Any missing values of controls were filled in and marked by indicators."],
    }.get(rule, [])


def _models(settings: dict[str, Any]) -> list[str]:
    name = settings["first_stage"]
    if name in _LEARNERS or name == _WEIGHTING:
        outcome, propensity = _LEARNERS.get(name, _LEARNERS["parametric"])
        propensity = propensity.format(link=settings.get("link", "logit"))
    else:
        # The user's own learners, as "outcome: Ridge, propensity: LogisticRegression".
        named = dict(part.split(": ", 1) for part in name.split(", ") if ": " in part)
        outcome, propensity = (named.get(role, name) for role in ("outcome", "propensity"))
    sentences, fitted = [], []
    if settings["predictions"] is not None:
        sentences.append("Predicted outcomes in both arms were supplied.")
    elif name != _WEIGHTING:
        fitted.append(f"the mean outcome in each arm by {outcome}")
    if isinstance(settings["propensity"], float) and 0 < settings["propensity"] < 1:
        sentences.append(f"The propensity score was taken to be {settings['propensity']:g}.")
    elif settings["propensity"] is not None:
        sentences.append("Propensity scores were supplied.")
    else:
        fitted.append(f"the propensity score by {propensity}")
    if fitted:
        folds = settings["folds"]
        how = "On the full sample" if folds == 1 else f"With {folds}-fold cross-fitting"
        how += " that kept clusters whole" * (folds > 1 and settings["cluster"] is not None)
        how += ", and separately in each group" * settings["per_group"]
        sentences.append(f"{how}, we estimated {', and '.join(fitted)}.")
    return sentences


def _smoothing(state: CurveState, facts: Facts) -> list[str]:
    settings, sentences = facts.settings, []
    continuous = [axis for axis in state.axes if not axis.is_group]
    widths, exact = [], [axis.name for axis in state.axes if axis.is_group]
    for axis, h, by_means in zip(continuous, facts.bandwidth, facts.by_means, strict=True):
        if by_means:
            exact.append(axis.name)
        else:
            widths.append(f"{h:.3g}{' days' * (axis.kind == 'date')} for {axis.name}")
    if settings["jitter"]:
        noise = zip(settings["jitter"], continuous, strict=True)
        added = _in_words([f"±{width:g} to {axis.name}" for width, axis in noise])
        sentences.append(f"We added uniform noise of up to {added}.")
    within = f"at each value of {_in_words(exact)}" if exact else ""
    if widths:
        degree = ("constant", "linear", "quadratic")[settings["degree"]]
        sentences.append(
            f"We smoothed the scores {within}{' ' * bool(within)}by local {degree} regression, "
            f"with a {_KERNELS[settings['kernel']]} kernel "
            f"and a bandwidth of {_in_words(widths)} ({_selector(settings)})."
        )
        if settings["bias_correction"]:
            sentences.append(
                f"The estimate and its band have the robust bias correction of {_CCF}."
            )
    else:
        sentences.append(f"We averaged the scores {within}.")
    if settings["method"] == "paper" and settings.get("folds") != 1:
        unless = "" if "folds" in settings else ", where folds were given"
        sentences.append(f"This was done in each fold, and the results were averaged{unless}.")
    if settings["weights"] is not None:
        sentences.append("Sampling weights were applied throughout.")
    return sentences


def _selector(settings: dict[str, Any]) -> str:
    rule = settings["bandwidth"]
    if not isinstance(rule, str):
        return "set by us"
    if rule == "rule-of-thumb":
        return "an undersmoothing rule of thumb"
    chosen = "by cross-validation" if rule == "cv" else "by a plug-in rule"
    return f"chosen {chosen}" + ", then undersmoothed" * (not settings["bias_correction"])


def _band(state: CurveState, facts: Facts) -> list[str]:
    settings = facts.settings
    draws = f"{state.n_boot:,} draws of a multiplier bootstrap"
    draws += f" with {_MULTIPLIERS[settings['multiplier']]} multipliers"
    band = f"The 95% confidence band is uniform over {counted(len(state.estimates), 'grid point')}"
    if state.analytic:
        return [f"{band}, and has an analytic critical value. Tests use {draws}."]
    if settings["method"] == "paper":
        return [f"{band}. Its critical value comes from {draws}, refitting the curve in each."]
    sentences = [
        f"{band}. Its critical value comes from {draws}.",
        "Beyond the published method, all scores were pooled in one fit, residuals were corrected "
        "for leverage, and Student quantiles with local degrees of freedom replaced normal ones.",
    ]
    if facts.n_clusters is not None:
        clusters = counted(facts.n_clusters, "cluster")
        sentences.append(f"Standard errors and draws allow for dependence within {clusters}.")
    if "effective_treated_events" in facts.tables["support"]:
        sentences.append(
            "Where an arm had few events near a grid point, the standard error was not allowed "
            "below the one that the first stage's risks imply."
        )
    if settings.get("first_stage") == _WEIGHTING:
        sentences.append("The band treats the propensity score as known.")
    return sentences
