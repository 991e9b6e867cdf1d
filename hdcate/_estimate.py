"""`hdcate.estimate`: from a table to an effect curve."""

from typing import Any

import pandas as pd

from hdcate._errors import InputError
from hdcate._first_stage.learners import Learners
from hdcate._first_stage.options import FirstStage, read_first_stage
from hdcate._input.folds import read_splits
from hdcate._input.sample import Roles, Sample, read_sample
from hdcate._input.sources import open_store
from hdcate._options import checks_option_names, flag
from hdcate._progress import showing_progress
from hdcate._results.analysis import analyse
from hdcate._results.fit import Fit
from hdcate._scoring import sample_settings, score
from hdcate._second_stage.draws import require_room
from hdcate._second_stage.grid import planned_size
from hdcate._second_stage.options import read_smoothing, refuse_under_paper
from hdcate._threads import managed_threads


@checks_option_names
def estimate(
    data: Any,
    outcome: Any,
    treatment: Any,
    by: Any,
    controls: Any = None,
    *,
    treated: Any = None,
    missing: str = "refuse",
    cluster: Any = None,
    weights: Any = None,
    first_stage: str | Learners = "lasso-ridge",
    folds: Any = 4,
    repeats: int = 1,
    per_group: bool = False,
    propensity: Any = None,
    predictions: Any = None,
    clip: float = 0.01,
    method: str = "pooled",
    grid: Any = None,
    bandwidth: Any = None,
    kernel: str = "gaussian",
    degree: int = 1,
    bias_correction: bool = False,
    jitter: Any = None,
    multiplier: str = "normal",
    n_boot: int = 2000,
    seed: int | None = 0,
    progress: bool | None = None,
) -> Fit:
    """Estimate how a binary treatment's effect varies with one to three columns.

    The treatment must be as good as random once the controls are held fixed.

    Args:
        data: A pandas, polars or Arrow table, or a mapping from names to arrays. The path of a
            Parquet file or folder, or a Dask DataFrame, is streamed.
        outcome: The name of a numeric or boolean column.
        treatment: The name of a column with two values.
        by: One name or up to three. Numbers and dates are smoothed over, and text, booleans and
            categoricals form groups. They are always among the controls.
        controls: Names, a `Dictionary`, a list of both, or a formula. A formula is run as code.
        treated: The value that means treated. Not needed for 0/1, true/false or yes/no.
        missing: "refuse"; "drop" the rows; or "indicator", which fills in controls and marks them.
        cluster: A name, or one label per row. Rows of one cluster may depend on each other.
        weights: A name, or one sampling weight per row. A row with weight zero is ignored.
        first_stage: "lasso-ridge", "post-lasso", "hdm", "cv-lasso", "group-lasso", "parametric",
            or `Learners`.
        folds: A count, where 1 is the full-sample estimator; or a name, or one label per row.
        repeats: How many random splits to average the scores over.
        per_group: Fit the first stage separately in each group of the categorical by columns.
        propensity: A known probability of treatment: a number, a name, or one value per row.
        predictions: Out-of-fold outcomes from elsewhere: `{"untreated": ..., "treated": ...}`.
        clip: The propensity is kept in [clip, 1 − clip].
        method: "pooled" smooths all scores at once. "paper" follows the paper to the letter.
        grid: A number of points per column, a list of values, a mapping from by columns to
            lists, or a table of points. By default, from the 5% to the 95% quantile.
        bandwidth: "rule-of-thumb", "plug-in", "cv", or a number for each continuous by column.
            None is the rule of thumb, or the plug-in with `bias_correction`.
        kernel: "gaussian" or "epanechnikov". Both have unit variance.
        degree: Of the local polynomial: 0, 1 or 2.
        bias_correction: Give Calonico, Cattaneo and Farrell's robust bias-corrected band.
        jitter: Add uniform noise on [−jitter, jitter] to the by columns, as the paper does.
        multiplier: The bootstrap's: "normal", "exponential" or "wild".
        n_boot: The number of bootstrap draws.
        seed: Fixes the folds, the learners and the draws. None draws a seed and records it.
        progress: Whether to show progress bars. None shows them for long work in a terminal.

    Raises:
        InputError: The input cannot give a trustworthy answer. The message has the remedy.
    """
    roles = Roles(outcome, treatment, by, controls, treated, missing, cluster, weights)
    with managed_threads(), showing_progress(progress):
        sample, design = read_sample(open_store(data), roles)
        smoothing = read_smoothing(
            sample.axes,
            method=method,
            grid=grid,
            bandwidth=bandwidth,
            kernel=kernel,
            degree=degree,
            multiplier=multiplier,
            n_boot=n_boot,
            jitter=jitter,
            bias_correction=bias_correction,
            seed=seed,
        )
        refuse_under_paper(
            smoothing,
            cluster=cluster is not None,
            weights=weights is not None,
            repeats=repeats != 1,
        )
        require_room(planned_size(grid, sample.axes), smoothing.n_boot)
        stage = read_first_stage(sample, first_stage, clip, smoothing.seed, propensity, predictions)
        groups = _groups(sample, stage) if flag("per_group", per_group) else None
        codes = None if groups is None else groups.cat.codes.to_numpy(dtype=int)
        splits = read_splits(sample, folds, repeats, smoothing.seed, codes)
        if len(splits) > 1 and not stage.to_fit:
            raise InputError("Every model is given, so there is nothing to repeat. Drop repeats=.")
        settings = sample_settings(
            roles,
            sample,
            stage,
            splits,
            per_group=groups is not None,
            propensity=propensity,
            predictions=predictions,
        )
        return Fit(*analyse(score(sample, design, stage, splits, groups, settings), smoothing))


def _groups(sample: Sample, stage: FirstStage) -> pd.Series:
    """Each row's combination of the categorical by columns."""
    columns = [
        axis.decode(x) for axis, x in zip(sample.axes, sample.x, strict=True) if axis.is_group
    ]
    if not columns or not stage.to_fit:
        raise InputError(
            "per_group=True needs a categorical by column and a first stage to fit. Give the "
            "column a categorical type, or leave per_group out."
        )
    if len(columns) == 1:
        return pd.Series(columns[0])
    codes, combinations = pd.MultiIndex.from_arrays(columns).factorize(sort=True)
    labels = [", ".join(map(repr, combination)) for combination in combinations]
    return pd.Series(pd.Categorical.from_codes(codes, labels))
