"""What a referee would check."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from hdcate._api.trials import Baseline, baseline_of
from hdcate._errors import AbsentError
from hdcate._options import checks_option_names
from hdcate._output.findings import FINDINGS
from hdcate._results import remembered
from hdcate._results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_NO_FIRST_STAGE = "it was made from scores alone. Use hdcate.estimate"
# Every table, in order, with the reason that it can be absent.
_TABLES = {
    "overlap": _NO_FIRST_STAGE,
    "balance": "it has no controls, or weights no two arms against each other",
    "model_fit": _NO_FIRST_STAGE,
    "bends": "no linear first stage showed a nonlinearity",
    "candidates": 'only first_stage="auto" weighs candidates, and only on nonlinear data',
    "support": "it has no by column",
    "influential": "it does not hold its rows. Fit again and keep them, or save with rows=True",
    "bandwidths": "it gives the mean at each value or group, and smooths nothing",
    "splits": "it used one split, or has no by column. Fit with repeats=5",
}


class Diagnostics:
    """Checks of one fit. It never changes: each table is a fresh copy.

    A table that does not apply is left out of `tables`, and asking for it says why.

    Examples:
        >>> import hdcate
        >>> fit = hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", "mage", ["medu"])
        >>> fit.diagnostics().overlap["arm"].tolist()
        ['untreated', 'treated']
    """

    __slots__ = ("_record", "_tables")

    def __init__(self, record: Record) -> None:
        self._record, self._tables = record, remembered.diagnostics(record)

    @property
    def overlap(self) -> pd.DataFrame:
        """For each arm: quantiles of the propensity, and the share of rows that were clipped.

        It has `rows`, `min`, `q05`, `median`, `q95`, `max` and `clipped_share`, without sampling
        weights. With several arms, the propensity is that of the row's own arm, and with `repeats`
        it is the mean over the splits.
        """
        return self._table("overlap")

    @property
    def balance(self) -> pd.DataFrame:
        """Each term's treated minus untreated mean, in sds, `before` and `after` weighting."""
        return self._table("balance")

    @property
    def model_fit(self) -> pd.DataFrame:
        """Each first-stage model's `rmse` and `r_squared`, out of fold unless `folds=1`."""
        return self._table("model_fit")

    @property
    def bends(self) -> pd.DataFrame:
        """The nonlinearities: columns and products that a linear model misses, strongest first.

        Each has its `model`, `term`, score `statistic`, and `p_value` adjusted for all the tests.
        """
        return self._table("bends")

    @property
    def candidates(self) -> pd.DataFrame:
        """For each model: each candidate's out-of-fold `rmse`, and its `weight` in the stack."""
        return self._table("candidates")

    @property
    def support(self) -> pd.DataFrame:
        """At each grid point: each arm's effective rows, and the band's degrees of freedom.

        It has `effective_untreated_rows`, `effective_treated_rows` and `dof`, or `effective_rows`
        after `smooth`. They are (ΣK)²/ΣK², for kernel weights K. A 0/1 outcome adds its events.
        """
        return self._table("support")

    @property
    def influential(self) -> pd.DataFrame:
        """The ten rows, or clusters, that carry the most of the average effect's variance.

        Each has its `variance_share`, and its `influence`: about how much the average effect would
        fall without it.
        """
        return self._table("influential")

    @property
    def bandwidths(self) -> pd.DataFrame:
        """The curve `at_half_bandwidth` and `at_twice_bandwidth`. NaN where rows are too few."""
        return self._table("bandwidths")

    @property
    def splits(self) -> pd.DataFrame:
        """With repeats: the splits' spread at each grid point, `split_sd` and `split_sd_in_se`."""
        return self._table("splits")

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that this fit has, by name."""
        return {name: self._table(name) for name in _TABLES if name in self._tables}

    @checks_option_names
    def baseline(self, columns: Any = None, *, labels: Mapping[str, str] | None = None) -> Baseline:
        """A paper's first table: each control by arm, before and after weighting.

        Returns a DataFrame, whose `to_latex()` and `print` give it as a journal would. Both
        standardised differences divide by the arms' pooled sd before weighting. It needs the
        table, so a loaded result has none.

        Args:
            columns: Their names. None takes the controls and `by`.
            labels: Texts for the columns and the arms, by their names.
        """
        return baseline_of(self._record, columns, labels)

    def plot(self) -> "Figure":
        """Draw a panel for each table, and return the Figure."""
        from hdcate._output.plots.checks import diagnostics_figure

        return diagnostics_figure(self._record, shown=True)

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            raise AbsentError(f"This result has no {name} table: {_TABLES[name]}.")
        return self._tables[name].copy()

    def __repr__(self) -> str:
        return self._text(".plot()")

    def _text(self, plot: str) -> str:
        lines = [f"Diagnostics: {self._record.curve.quantity.label}", ""]
        for name, table in self.tables.items():
            finding = FINDINGS[name](table, self._record)
            lines.append(textwrap.fill(f"{name:13}{finding}", 88, subsequent_indent=" " * 13))
        return "\n".join([*lines, "", f"Each name is a table, and {plot} draws them all."])
