"""`hdcate.estimate`: from a table to an effect curve."""

from collections.abc import Hashable, Mapping
from typing import Any

from hdcate._api.aggregated.fitting import aggregated_scores
from hdcate._api.arguments import (
    Bandwidth,
    ControlsGiven,
    Data,
    EstimandName,
    Grid,
    KernelName,
    LearnerName,
    Missing,
    Multiplier,
    NameOrValues,
    Names,
    PerAxis,
)
from hdcate._api.fit import Fit
from hdcate._api.modelling import Modelling, scores_of
from hdcate._estimands import read_estimand
from hdcate._estimands.base import Estimand
from hdcate._first_stage.user_learners import Learners
from hdcate._input.absorb import names_to_absorb
from hdcate._input.sample import Roles
from hdcate._input.sources import open_store
from hdcate._input.survival import Survival
from hdcate._limits import refuse_unsupported
from hdcate._memory import recycle_memory
from hdcate._options import checks_option_names, flag
from hdcate._progress import showing_progress
from hdcate._read.labels import variable_labels
from hdcate._results.analysis import analyse
from hdcate._second_stage.options import read_seed
from hdcate._settings import Method, Smoothing, options_for
from hdcate._threads import managed_threads


@checks_option_names
def estimate(
    data: Data,
    outcome: Names | Survival,
    treatment: Hashable,
    by: Names | None = None,
    controls: ControlsGiven | None = None,
    *,
    estimand: EstimandName | Estimand = "everyone",
    treated: Hashable = None,
    missing: Missing = "refuse",
    cluster: Names | NameOrValues = None,
    weights: NameOrValues = None,
    strata: NameOrValues = None,
    absorb: Names | None = None,
    first_stage: LearnerName | Learners = "auto",
    folds: int | NameOrValues = 4,
    repeats: int = 1,
    per_group: bool = False,
    propensity: float | NameOrValues | Mapping[Any, float | NameOrValues] = None,
    predictions: Mapping[str, NameOrValues] | None = None,
    clip: float | None = None,
    method: Method = "pooled",
    grid: Grid | None = None,
    bandwidth: Bandwidth | None = None,
    kernel: KernelName = "gaussian",
    degree: int | None = None,
    bias_correction: bool = False,
    jitter: PerAxis | None = None,
    multiplier: Multiplier = "normal",
    n_boot: int = 2000,
    seed: int | None = 0,
    keep_rows: bool = True,
    progress: bool | None = None,
) -> Fit:
    """Estimate how a treatment's effect varies with one to three columns.

    The treatment must be as good as random once the controls are held fixed. Threads follow
    `OMP_NUM_THREADS` and threadpoolctl's limits, and their number does not change the result.

    Args:
        data: A pandas, polars or Arrow table, or a mapping from names to arrays. The path of a
            Parquet file or folder, or a Dask DataFrame, is streamed. A named level of the index
            counts as a column.
        outcome: The name of a numeric, boolean or yes/no column, or a `Survival`. A list of them
            gives a curve for each, under one band, for up to 100 outcomes and two by columns.
        treatment: The name of a column with two values, unless `estimand` takes more.
        by: One name or up to three. Numbers and dates are smoothed over, and text, booleans and
            categoricals form groups. They are always among the controls. None gives the overall
            effect alone.
        controls: Names, a `Dictionary`, a list of both, or a formula. A formula is run as code.
        estimand: Whose effect: "everyone", "treated", "untreated", "overlap" or `Trimmed`. Other
            designs are "dose", `Arms`, `Compliers` and `DiD`.
        treated: The value that means treated. Not needed for 0/1, true/false or yes/no.
        missing: "refuse"; "drop" the rows; "indicator", which fills in controls and marks them;
            or "weight", for outcomes that are missing at random.
            The last two can go together in a list.
        cluster: A name, or one label per row. Rows of one cluster may depend on each other. Two
            names give two-way clusters. Labels that differ only in spaces or letter case are one,
            except single letters and ids such as `x7Kq`.
        weights: A name, or one sampling weight per row. A row with weight zero is ignored.
        strata: A name, or one label per row: a survey's strata, within which the clusters, or else
            the rows, were sampled. One cluster label in two strata is two clusters. A stratum's
            only cluster is compared with the grand mean, with a warning. Strata and two-way
            clusters exclude each other, and need normal multipliers.
        absorb: The names of up to six factors with fixed effects. "auto" absorbs any control of 30
            levels or more unasked, and every first stage absorbs those nested in the clusters. If
            that would cost rows, a factor that predicts neither the treatment nor the outcome
            stays as indicators.
        first_stage: "auto" is "lasso-ridge", with splines and a Gaussian process where the data are
            nonlinear. Others: "post-lasso", "hdm", "cv-lasso", "group-lasso", "parametric", or
            `Learners`.
        folds: A count, where 1 is the full-sample estimator; or a name, or one label per row.
        repeats: How many random splits to average the scores over.
        per_group: Fit the first stage separately in each group of the categorical by columns.
        propensity: A known probability of treatment: a number, a name, or one value per row.
            With `Arms`, a mapping from each arm to one of those.
        predictions: Out-of-fold outcomes from elsewhere: `{"untreated": ..., "treated": ...}`.
            `Compliers` takes "outcome if unencouraged", "outcome if encouraged" and the same two
            for "treatment", or with numbers "outcome", "treatment" and "instrument".
        clip: The propensity is kept this far from 0 and 1, where the scores divide by it. None is
            0.01, or a tenth of a rare arm's share, or 0 for a known propensity.
        method: "pooled" smooths all scores at once. "paper" follows the paper to the letter,
            and has no other estimands, clusters, weights, repeats, bias correction or ratio.
        grid: A number of points per column, a list of values, a mapping from by columns to
            lists, or a table of points. By default, from the 5% to the 95% quantile, and on over
            well-filled whole values: 201 points, 41 × 41 or 13 × 13 × 13. Many curves get fewer.
        bandwidth: "adaptive", "rule-of-thumb", "plug-in", "cv", or a number for each continuous
            by column. None is "adaptive", which is as wide as the curve's shape allows. With
            `method="paper"` or a `degree` it is the rule of thumb, and with `bias_correction` the
            plug-in.
        kernel: "gaussian" or "epanechnikov". Both have unit variance.
        degree: Of the local polynomial: 0, 1 or 2. None is 1, or 2 with "adaptive".
        bias_correction: Give Calonico, Cattaneo and Farrell's robust bias-corrected band.
        jitter: Add uniform noise on [−jitter, jitter] to the by columns, as the paper does.
        multiplier: The bootstrap's: "normal", "exponential", or Mammen's two-point "wild". With
            the last two and tied by values, another processor can give other draws from one seed.
        n_boot: The number of bootstrap draws.
        seed: Fixes the folds, the learners and the draws. None draws a seed and records it.
        keep_rows: False leaves every row of a streamed table where it is, so that memory does not
            grow with them. The first stage then learns from a sample of 20,000 to 400,000 rows,
            which the diagnostics describe. Over 256 clusters are merged at random into 256. It
            refuses what needs the rows: any estimand but a population's effect, several or
            censored outcomes, strata, two-way clusters, several absorbed factors, a surface,
            `repeats`, `per_group`, `predictions`, `jitter`, `folds=1` or given folds,
            `missing="weight"`, `method="paper"`, the bandwidths "plug-in" and "cv", and the
            result's row-level values, `sensitivity` and `ranked`.
        progress: Whether to show progress bars. None shows them for long work in a terminal.

    Raises:
        InputError: The input cannot give a trustworthy answer. The message has the remedy.

    Note: Streamed tables
        The Parquet files of a folder form one table, in the order of their paths as text. Names
        that start with `_` or `.` are skipped, a folder named `key=value` gives a column, and a
        column that a file lacks is missing in its rows. Values are used as they are stored. Files
        that disagree on a column's kind, are damaged, change during the fit or form a Delta table
        are refused, though an overwritten value shows only if pyarrow wrote the file with
        `write_page_checksum=True`. Random folds follow the rows' order, and not the partitions.

        On Dask, give `weights`, `folds` and `propensity` as names. A frame whose rows come back in
        another order after a worker is lost, as after a shuffle, is refused: write it to Parquet
        first. `resmooth` by another column computes the frame again, unless it was persisted. The
        lassos' penalties treat a cluster that lies in several partitions as several, but the
        standard errors keep it whole. On Linux, passes are faster if Dask's setting
        `distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_` is None.

    Note: Size limits
        Each is checked before memory is taken.

        | What | At most |
        |---|---|
        | Groups of a by column | 500 |
        | Labels of a text control; strata | 20,000 |
        | Terms | 50,000 |
        | A first stage's sums, 16 bytes × folds × terms² | 2 GiB, unless rows × terms fit in that |
        | Rows × terms of a formula or `Learners` | 500 million, or less on a small machine |
        | Crossings in a formula, as in `(a + b + c)**2` | 100,000 |
        | Grid points | 5,000 |
        | `n_boot` | 1 million, and 100 million draws × points |
        | `folds`; `repeats` | 100 |

    Examples:
        >>> import hdcate
        >>> births = hdcate.births()
        >>> fit = hdcate.estimate(births, "bweight", "mbsmoke", by="mage", controls=["medu"])
        >>> round(fit.overall.estimate, -2)  # grams
        -300.0
        >>> list(fit.band())
        ['mage', 'estimate', 'se', 'lower', 'upper']
    """
    arguments = dict(locals())
    factors = names_to_absorb(absorb)
    arguments["absorb"] = factors if len(factors) > 1 else next(iter(factors), None)
    question = read_estimand(estimand)
    further = question.columns + [("absorb", name) for name in factors]
    roles = Roles(**options_for(Roles, arguments), further=tuple(further), binary=question.binary)
    modelling = Modelling(**options_for(Modelling, arguments))
    options = options_for(Smoothing, arguments) | {"seed": read_seed(seed)}
    recycle_memory()
    with managed_threads(), showing_progress(progress):
        refuse_unsupported([question.limits], modelling.features(roles, question))
        if flag("keep_rows", keep_rows):
            scored, request = scores_of(open_store(data), roles, question, modelling, options)
        else:
            scored, request = aggregated_scores(data, roles, question, modelling, options)
        return Fit(analyse(scored, request), variable_labels(data))
