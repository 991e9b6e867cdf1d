"""`hdcate.smooth`: the second stage alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from hdcate._api.arguments import Bandwidth, Grid, KernelName, Multiplier, PerAxis
from hdcate._api.fit import Fit
from hdcate._api.pipeline import settings_of
from hdcate._errors import InputError, counted
from hdcate._input.axes import MOST_AXES, by_names, read_axes
from hdcate._input.sample import Roles, require_rows
from hdcate._input.store import MemoryStore
from hdcate._input.survey import SurveyColumns
from hdcate._input.table import Table, as_table, is_name
from hdcate._input.values import at_rows, finite_numbers
from hdcate._messages import shown
from hdcate._options import checks_option_names, choice
from hdcate._progress import showing_progress
from hdcate._results.analysis import analyse
from hdcate._results.record import Rows, Scored
from hdcate._second_stage.options import read_request
from hdcate._second_stage.scores import CurveScores, ScoreTable
from hdcate._second_stage.smoothers import SMOOTHERS
from hdcate._second_stage.transforms import EFFECT
from hdcate._settings import Method, Smoothing, options_for
from hdcate._threads import managed_threads


@checks_option_names
def smooth(
    scores: Any,
    x: Any,
    *,
    cluster: Any = None,
    weights: Any = None,
    strata: Any = None,
    method: Method = "pooled",
    folds: Any = None,
    grid: Grid | None = None,
    bandwidth: Bandwidth | None = None,
    kernel: KernelName = "gaussian",
    degree: int | None = None,
    bias_correction: bool = False,
    jitter: PerAxis | None = None,
    multiplier: Multiplier = "normal",
    n_boot: int = 2000,
    seed: int | None = 0,
    progress: bool | None = None,
) -> Fit:
    """Regress scores on x locally, with a uniform band.

    Args:
        scores: One number per row, whose mean given x is the curve.
        x: One value per row, or a table or 2-D array with up to three columns.
        folds: With `method="paper"`, each row's fold. None is the full sample.

    The other options are those of `estimate`.

    Examples:
        >>> import hdcate
        >>> births = hdcate.births()
        >>> hdcate.smooth(births["bweight"], births["mage"], grid=[20, 30]).estimate.round(-2)
        array([3300., 3400.])
    """
    given = dict(locals())
    if folds is not None and not SMOOTHERS[choice("method", method, get_args(Method))].by_fold:
        raise InputError('folds= has a meaning only with method="paper". Leave it out.')
    store = MemoryStore(_table_of(x, scores))
    if not 1 <= len(store.names) <= MOST_AXES:
        raise InputError(
            f"x has {counted(len(store.names), 'column')} and {counted(len(store.index), 'row')}. "
            "Pass one row for each score, and one, two or three columns."
        )
    names = by_names(store.names)
    for role in ("scores", "cluster", "weights", "strata", "folds"):
        if is_name(value := given[role], ()) and (value is not None or role == "scores"):
            raise InputError(f"{role} must hold one value per row, not {shown(value)}.")
    survey = SurveyColumns(store, cluster, weights, strata)
    rows = survey.usable_rows()
    require_rows(len(rows))
    by = {name: at_rows(store.named(name, "x"), rows) for name in names}
    columns = {
        role: at_rows(store.named_or_given(given[role], role), rows)
        for role in ("scores", "folds")
        if given[role] is not None
    }
    sampled = {str(role).rstrip("= "): at_rows(c, rows) for role, c in survey.by_name.items()}
    for name, column in [*by.items(), *columns.items(), *sampled.items()]:
        if missing := int(column.isna().sum()):
            raise InputError(f"{name} is missing in {counted(missing, 'row')}. Remove them first.")
    (axes, values), (sampling, labels, warnings) = read_axes(by), survey.design(rows)
    effect = {EFFECT: finite_numbers(columns["scores"], "scores")}
    table = ScoreTable(
        axes=axes,
        x=values,
        sampling=sampling,
        folds=None if folds is None else pd.factorize(columns["folds"], sort=True)[0],
        curves=(CurveScores(scores=effect, warnings=tuple(warnings)),),
    )
    index = store.index if len(rows) == len(store.index) else store.index[rows]
    roles = Roles(None, None, names, None, cluster=cluster, weights=weights, strata=strata)
    scored = Scored(settings=settings_of(None, roles), rows=Rows(table, index, labels))
    with managed_threads(), showing_progress(progress):
        return Fit(analyse(scored, read_request(axes, options_for(Smoothing, given))))


def _table_of(x: Any, scores: Any) -> Table:
    if not isinstance(x, Mapping) and not hasattr(x, "columns"):
        x = _named_columns(x)
    table = as_table(x)
    parts = x.values() if isinstance(x, Mapping) else [x]
    is_labelled = any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)
    if isinstance(scores, pd.Series) and not is_labelled and len(scores) == len(table.index):
        return Table(table.names, scores.index.copy(), table.column)
    # A named index labels the rows. It is no by column.
    return replace(table, names=[name for name in table.names if name not in table.index_columns])


def _named_columns(x: Any) -> dict[Any, Any]:
    if isinstance(x, list | tuple) and any(not is_name(row, ()) for row in x[:1]):
        x = np.array(x, dtype=object)
    if getattr(x, "ndim", 1) != 2:
        name = getattr(x, "name", None)
        return {"x" if name is None or name == "" else name: x}
    n_rows, width = x.shape
    if not 1 <= width <= min(n_rows, MOST_AXES):
        raise InputError(
            f"x has shape {x.shape}. It must have a row for each score, and one, two or three "
            "columns. Transpose it if need be."
        )
    return {"x" if width == 1 else f"x{j + 1}": x[:, j] for j in range(width)}
