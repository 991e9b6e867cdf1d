"""What a saved fit can be asked. Beside the files in tests/saved are their releases' answers."""

import contextlib

import numpy as np
import pandas as pd

import hdcate

NULLS = ("zero", "constant", "linear", "never-positive", "increasing", "monotone")
QUESTIONS = {
    "band": lambda fit: fit.band(),
    "lower bound": lambda fit: fit.band(0.8, "lower"),
    "pointwise": lambda fit: fit.band(0.9, "upper", "pointwise"),
    "gumbel": lambda fit: fit.band(kind="gumbel"),
    "critical value": lambda fit: [fit.critical_value(0.999), fit.constant_fits()],
    "average": lambda fit: [fit.ate.estimate, fit.ate.se, *fit.ate.interval(), fit.ate.p_value],
    "sizes": lambda fit: [fit.n_rows, *fit.bandwidth],
    **{f"test {null}": lambda fit, null=null: _tested(fit, null) for null in NULLS},
    "slope": lambda fit: fit.derivative(fit.by[-1] if fit.by else None).band(),
    "untreated": lambda fit: fit.potential_outcome("untreated").band(),
    "treated": lambda fit: fit.potential_outcome("treated").band(),
    "ratio": lambda fit: fit.ratio().band(),
    "difference": lambda fit: fit.difference("a", "b").band(),
    "contrast": lambda fit: fit.contrast(0.3, -0.4).estimate,
    "linear summary": lambda fit: fit.best_linear(),
    "scores": lambda fit: fit.scores[::60],
    "propensity": lambda fit: fit.propensity[::60],
    "folds": lambda fit: fit.fold_ids[::60],
    "selected": lambda fit: fit.selected.groupby("model").size(),
    "wider": lambda fit: (
        fit.resmooth(
            bandwidth=0.9 * fit.bandwidth[0] if fit.bandwidth else None,
            degree=fit.settings["degree"],
        ).estimate
    ),
    "overall": lambda fit: [fit.overall.estimate, fit.overall.se, *fit.overall.interval()],
    "compliers": lambda fit: fit.compliers().band(),
    "arm": lambda fit: [fit.arm(2).overall.estimate, fit.arm(2).overall.se, *fit.arm(2).scores[:5]],
    "since": lambda fit: [fit.since(1).overall.estimate, fit.since(-2).overall.se],
    "bounds": lambda fit: [fit.sensitivity().robustness_value, *fit.sensitivity().band()["most"]],
    "screen": lambda fit: fit.screen(),
    **{
        name: lambda fit, name=name: getattr(fit.diagnostics(), name).head(10)
        for name in ("overlap", "balance", "support", "influential", "bandwidths", "splits")
    },
    "model fit": lambda fit: fit.diagnostics().model_fit[["rows", "rmse", "r_squared"]],
}


def _tested(fit, null):
    found = fit.test(null)
    return [found.statistic, found.p_value]


def numbers_in(answer):
    if isinstance(answer, hdcate.Curve):
        answer = answer.band()
    if isinstance(answer, pd.DataFrame):
        answer = answer.select_dtypes(["number", "bool"])
    return np.asarray(answer, dtype=float)


def answers(fit):
    """By question. One that is refused is absent."""
    found = {}
    for name, question in QUESTIONS.items():
        with contextlib.suppress(hdcate.InputError):
            found[name] = numbers_in(question(fit))
    return found
