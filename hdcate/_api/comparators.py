"""The estimators that the paper compares itself with. Both have parametric first stages."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hdcate._api.fit import Fit
from hdcate._api.pipeline import score, scoring_of
from hdcate._compiled.linear import Linear
from hdcate._errors import InputError
from hdcate._estimands.everyone import Everyone
from hdcate._estimands.two_arms import ARMS
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.learners.parametric import Parametric
from hdcate._first_stage.linear import rank_of
from hdcate._first_stage.models import Model
from hdcate._first_stage.options import FirstStageOptions
from hdcate._first_stage.passes import Steps
from hdcate._first_stage.training import Training
from hdcate._input.folds import read_splits
from hdcate._input.sample import Roles, read_sample
from hdcate._input.sources import open_store
from hdcate._options import checks_option_names, choice
from hdcate._read.labels import variable_labels
from hdcate._results.analysis import analyse, conclude
from hdcate._results.record import Scored
from hdcate._second_stage.curve import smooth_curves
from hdcate._second_stage.options import read_request, read_seed
from hdcate._second_stage.plan import Plan
from hdcate._second_stage.smoothers.lee_okui_whang import low_bandwidth, low_grid, low_se
from hdcate._settings import LEE_OKUI_WHANG, WEIGHTING, Smoothing, options_for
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

    Examples:
        >>> import hdcate
        >>> fit = hdcate.lee_okui_whang(hdcate.births(), "bweight", "mbsmoke", "mage")
        >>> round(fit.ate.estimate, -2)
        -300.0
    """
    roles, seed = Roles(outcome, treatment, by, controls, treated, missing), read_seed(seed)
    with managed_threads():
        scored, rank = _parametric_scores(data, roles, link, seed, with_means=True)
        (rows,) = scored.table.shown
        if len(rows.axes) > 1 or rows.axes[0].is_group:
            raise InputError(
                "Lee, Okui and Whang's band needs one continuous by column. For groups and "
                'surfaces, use hdcate.estimate with first_stage="parametric".'
            )
        if isinstance(bandwidth, str):
            raise InputError(f"bandwidth={bandwidth!r} must be a number, or None for the plug-in.")
        chosen = "plug-in" if bandwidth is None else bandwidth
        request = read_request(rows.axes, {"grid": grid, "bandwidth": chosen, "seed": seed})
        given = request.smoothing.bandwidth
        width = np.array([low_bandwidth(rows)] if bandwidth is None else given)
        smoothing, grid = replace(request.smoothing, method=LEE_OKUI_WHANG), request.grid
        points = low_grid(rows.x[0], grid)
        plan = Plan(smoothing, grid, rows.x, width, width, points, grid.is_explicit)
        smoothed = smooth_curves(scored.table, plan)
        se = low_se(rows, width, smoothed.estimates, rank)
        estimates = replace(smoothed.estimates.with_se(se), dof=np.full(len(se), math.inf))
        record = conclude(scored, plan, smoothed=replace(smoothed, estimates=estimates))
    return Fit(replace(record, curve=replace(record.curve, analytic=True)), variable_labels(data))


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

    Examples:
        >>> import hdcate
        >>> fit = hdcate.abrevaya_hsu_lieli(hdcate.births(), "bweight", "mbsmoke", "mage")
        >>> round(fit.ate.estimate, -2)
        -300.0
    """
    options = options_for(Smoothing, locals()) | {"seed": read_seed(seed)}
    roles = Roles(outcome, treatment, by, controls, treated, missing)
    with managed_threads():
        scored, _ = _parametric_scores(data, roles, link, options["seed"], with_means=False)
        options["degree"] = int(all(axis.is_group for axis in scored.table.axes))
        return Fit(analyse(scored, read_request(scored.table.axes, options)), variable_labels(data))


class _Counting(Parametric):
    """Notes how many terms are independent. A factor has one indicator more than that."""

    rank = 0
    fit = Parametric.unscreened  # as published

    def probability(self, training: Training, model: Model) -> Steps[Linear]:
        moments = training.of(model)
        steps = super().probability(training, model)
        self.rank = rank_of(moments.among(np.flatnonzero(moments.varies)))
        return steps


def _parametric_scores(
    data: Any, roles: Roles, link: str, seed: int, with_means: bool
) -> tuple[Scored, int]:
    if roles.by is None:
        raise InputError(
            "A comparator needs a by column. For the overall effect, use hdcate.estimate."
        )
    if roles.survival:
        raise InputError("A comparator takes no survival outcome. Use hdcate.estimate.")
    learner = _Counting(probit=choice("link", link, ("logit", "probit")) == "probit")
    sample, controls = read_sample(open_store(data), roles)
    if len(sample.outcomes) > 1:
        raise InputError("A comparator takes one outcome. For several, use hdcate.estimate.")
    problem = Everyone().problem(sample)
    # Outcome models that predict zero turn the doubly robust score into inverse weighting.
    zeros = {} if with_means else dict.fromkeys(ARMS, np.zeros(len(sample)))
    stage = FirstStageOptions(learner, 0.0, seed, zeros, as_published=True)
    splits = read_splits(sample, problem.arms, 1, 1, seed)
    scoring = scoring_of(sample, stage, splits, link=link)
    if not with_means:
        scoring = replace(scoring, first_stage=WEIGHTING)
    scored = score(FirstStage(sample, controls, stage), Everyone(), splits, scoring)
    if not with_means:
        scored.tables["model_fit"] = scored.tables["model_fit"].iloc[2:].reset_index(drop=True)
    return scored, learner.rank
