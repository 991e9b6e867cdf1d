"""The estimators that the paper compares itself with. Both have parametric first stages."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hdcate._errors import InputError
from hdcate._first_stage.options import FirstStage
from hdcate._input.folds import read_splits
from hdcate._input.sample import Roles, read_sample
from hdcate._input.sources import open_store
from hdcate._options import checks_option_names, choice
from hdcate._results.analysis import Scored, analyse, conclude
from hdcate._results.fit import Fit
from hdcate._scoring import sample_settings, score
from hdcate._second_stage.low import low_plan, low_se
from hdcate._second_stage.options import read_seed, read_smoothing
from hdcate._second_stage.smoother import Target, smooth_target
from hdcate._threads import managed_threads


@checks_option_names
def lee_okui_whang(
    data: Any,
    outcome: Any,
    treatment: Any,
    by: Any,
    controls: Any = None,
    *,
    treated: Any = None,
    missing: str = "refuse",
    link: str = "logit",
    bandwidth: float | None = None,
    grid: Any = None,
    seed: int | None = 0,
) -> Fit:
    """Lee, Okui and Whang's (2017) doubly robust estimator, with their analytic uniform band.

    Args:
        by: One continuous column.
        link: Of the propensity: "logit" or "probit".
        bandwidth: A number. None undersmooths the Ruppert–Sheather–Wand plug-in bandwidth.
        grid: None gives 101 points from the 10% to the 90% quantile.
        seed: Fixes the draws behind `test`. The band needs none.

    The other arguments are those of `estimate`.
    """
    roles = Roles(outcome, treatment, by, controls, treated, missing)
    with managed_threads():
        scored = _parametric_scores(data, roles, link, read_seed(seed), with_means=True)
        rows = scored.rows
        if len(rows.axes) > 1 or rows.axes[0].is_group:
            raise InputError(
                "Lee, Okui and Whang's band needs one continuous by column. For groups and "
                'surfaces, use hdcate.estimate with first_stage="parametric".'
            )
        if isinstance(bandwidth, str):
            raise InputError(f"bandwidth={bandwidth!r} must be a number, or None for the plug-in.")
        chosen = "plug-in" if bandwidth is None else bandwidth
        smoothing = read_smoothing(
            rows.axes, grid=grid, bandwidth=chosen, seed=scored.settings["seed"]
        )
        plan = low_plan(rows, smoothing)
        smoothed = smooth_target(rows, plan, Target())
        assert scored.n_terms is not None
        se = low_se(rows, plan, smoothed.estimates, scored.n_terms)
        estimates = replace(smoothed.estimates.with_se(se), dof=np.full(len(se), math.inf))
        state, facts, analysis = conclude(scored, plan, replace(smoothed, estimates=estimates))
    facts.settings["method"] = "Lee–Okui–Whang"
    return Fit(replace(state, analytic=True), facts, analysis)


@checks_option_names
def abrevaya_hsu_lieli(
    data: Any,
    outcome: Any,
    treatment: Any,
    by: Any,
    controls: Any = None,
    *,
    treated: Any = None,
    missing: str = "refuse",
    link: str = "logit",
    bandwidth: Any = None,
    grid: Any = None,
    kernel: str = "gaussian",
    n_boot: int = 2000,
    seed: int | None = 0,
) -> Fit:
    """Abrevaya, Hsu and Lieli's (2015) estimator: inverse-probability scores, a local constant fit.

    The band is that of `method="pooled"` on those scores, and treats the propensity as known.

    Args:
        link: Of the propensity: "logit" or "probit".

    The other arguments are those of `estimate`.
    """
    roles = Roles(outcome, treatment, by, controls, treated, missing)
    with managed_threads():
        scored = _parametric_scores(data, roles, link, read_seed(seed), with_means=False)
        axes = scored.rows.axes
        smoothing = read_smoothing(
            axes,
            grid=grid,
            bandwidth=bandwidth,
            kernel=kernel,
            degree=1 if all(axis.is_group for axis in axes) else 0,
            n_boot=n_boot,
            seed=scored.settings["seed"],
        )
        return Fit(*analyse(scored, smoothing))


def _parametric_scores(data: Any, roles: Roles, link: str, seed: int, with_means: bool) -> Scored:
    probit = choice("link", link, ("logit", "probit")) == "probit"
    sample, controls = read_sample(open_store(data), roles)
    # Outcome models that predict zero turn the doubly robust score into inverse weighting.
    given = {} if with_means else dict.fromkeys(("untreated", "treated"), np.zeros(len(sample)))
    stage = FirstStage("parametric", 0.0, seed, given, probit, as_published=True)
    splits = read_splits(sample, 1, 1, seed, None)
    settings = sample_settings(roles, sample, stage, splits) | {"link": link, "seed": seed}
    if not with_means:
        settings["first_stage"] = "inverse-probability weighting"
    scored = score(sample, controls, stage, splits, None, settings)
    assert scored.tables is not None
    if not with_means:
        scored.tables["model_fit"] = scored.tables["model_fit"].iloc[2:].reset_index(drop=True)
    return scored
