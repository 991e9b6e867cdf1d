"""`hdcate.smooth`: the second stage alone."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from hdcate._api.fit import Fit
from hdcate._api.pipeline import described
from hdcate._errors import InputError, counted
from hdcate._input.axes import MOST_AXES, by_names, read_axes
from hdcate._input.sample import at_rows, read_clusters, read_weights, require_rows, weighted_rows
from hdcate._input.store import MemoryStore
from hdcate._input.table import Table, as_table, is_name
from hdcate._input.values import finite_numbers
from hdcate._messages import shown
from hdcate._options import checks_option_names, choice
from hdcate._progress import showing_progress
from hdcate._results.analysis import analyse
from hdcate._results.result import Result
from hdcate._results.scored import Scored
from hdcate._second_stage.observations import Observations
from hdcate._second_stage.options import read_request
from hdcate._second_stage.smoothers import SMOOTHERS
from hdcate._second_stage.transforms import EFFECT
from hdcate._settings import Method, Settings, smoothing_options
from hdcate._threads import managed_threads


@checks_option_names
def smooth(
    scores: Any,
    x: Any,
    *,
    cluster: Any = None,
    weights: Any = None,
    method: str = "pooled",
    folds: Any = None,
    grid: Any = None,
    bandwidth: Any = None,
    kernel: str = "gaussian",
    degree: int | None = None,
    bias_correction: bool = False,
    jitter: Any = None,
    multiplier: str = "normal",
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
    """
    options = smoothing_options(locals())
    if folds is not None and not SMOOTHERS[choice("method", method, get_args(Method))].by_fold:
        raise InputError('folds= has a meaning only with method="paper". Leave it out.')
    store = MemoryStore(_table_of(x, scores))
    if not 1 <= len(store.names) <= MOST_AXES:
        raise InputError(
            f"x has {counted(len(store.names), 'column')} and {counted(len(store.index), 'row')}. "
            "Pass one row for each score, and one, two or three columns."
        )
    names = by_names(store.names)
    given = {"scores": scores, "cluster": cluster, "weights": weights, "folds": folds}
    for role, value in given.items():
        if is_name(value, ()) and (value is not None or role == "scores"):
            raise InputError(f"{role} must hold one value per row, not {shown(value)}.")
    columns = {role: store.named_or_given(v, role) for role, v in given.items() if v is not None}
    rows = weighted_rows(columns.get("weights"), len(store.index))
    require_rows(len(rows))
    by = {name: at_rows(store.named(name, "x"), rows) for name in names}
    for name, column in [*by.items(), *((r, at_rows(c, rows)) for r, c in columns.items())]:
        if missing := int(column.isna().sum()):
            raise InputError(f"{name} is missing in {counted(missing, 'row')}. Remove them first.")
    axes, values = read_axes(by)
    clusters = read_clusters(columns.get("cluster"), rows)
    observations = Observations(
        axes,
        values,
        {EFFECT: finite_numbers(at_rows(columns["scores"], rows), "scores")},
        read_weights(columns.get("weights"), rows),
        None if clusters is None else clusters.codes,
        None if folds is None else pd.factorize(at_rows(columns["folds"], rows), sort=True)[0],
    )
    scored = Scored(
        observations,
        store.index if len(rows) == len(store.index) else store.index[rows],
        Settings(None, described(cluster), described(weights)),
        None if clusters is None else clusters.labels,
    )
    with managed_threads(), showing_progress(progress):
        return Fit(Result(*analyse(scored, read_request(axes, options))))


def _table_of(x: Any, scores: Any) -> Table:
    if not isinstance(x, Mapping) and not hasattr(x, "columns"):
        x = _named_columns(x)
    table = as_table(x)
    parts = x.values() if isinstance(x, Mapping) else [x]
    is_labelled = any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)
    if isinstance(scores, pd.Series) and not is_labelled and len(scores) == len(table.index):
        return Table(table.names, scores.index.copy(), table.column)
    return table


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
