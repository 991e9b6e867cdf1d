"""The effect along a learned ranking."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from hdcate._api.curve import Curve
from hdcate._api.files import destination, new_rows, save_record
from hdcate._arrays import Floats, read_only
from hdcate._errors import InputError
from hdcate._files import PathLike
from hdcate._messages import given
from hdcate._options import checks_its_methods, confidence_level, flag, is_number, whole_number
from hdcate._output.labels import relabelled
from hdcate._output.subject import Subject
from hdcate._output.summary import fit_summary
from hdcate._results import remembered
from hdcate._results.intervals import Estimate
from hdcate._results.new_rows import at_percentiles
from hdcate._results.record import Record
from hdcate._results.targeting import value_of
from hdcate._threads import managed_threads

MOST_GROUPS = 100


@checks_its_methods
class Ranked(Curve):
    """The mean effect at each percentile of a ranking, as `Fit.ranked` gives it.

    The band holds however poor the ranking is. `test("constant")` asks whether the effect has a
    slope along it.

    Examples:
        >>> import hdcate
        >>> births = hdcate.births()
        >>> fit = hdcate.estimate(births, "bweight", "mbsmoke", controls=["mage", "medu"])
        >>> ranked = fit.ranked("effect")
        >>> ranked.by
        ('percentile',)
        >>> ranked.groups(3)["group"].tolist()
        [1, 2, 3]
        >>> list(ranked.predict(births.head()))
        ['percentile', 'estimate', 'lower', 'upper']
    """

    __slots__ = ("_record",)

    def __init__(self, record: Record, labels: Mapping[str, str] | None = None) -> None:
        self._record = record.labelled(labels or {})
        super().__init__(self._record.curve)

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The columns that `predict` needs."""
        assert self._record.ranking is not None
        return tuple(self._record.ranking.columns)

    @property
    def percentiles(self) -> Floats:
        """Each fitted row's percentile, out of fold, in the order of the fit's `index`."""
        return read_only(self._record.rows_for("percentiles").table.x[0].copy())

    def groups(self, count: int = 5, level: float = 0.95) -> pd.DataFrame:
        """The effect in equal groups, from the lowest ranked, and what each group's rows are like.

        Returns `group`, `estimate`, `se`, `lower`, `upper`, `rows` and the mean of each column,
        such as `mean age`. The intervals hold for all the groups at once.
        """
        count = whole_number("count", count, 2, MOST_GROUPS)
        return remembered.groups(self._record, count, confidence_level(level))

    def gain(self, cost: float = 0.0) -> Curve:
        """The gain from treating the top share and no one else, over the `share` treated.

        It is the improvement in the mean outcome of all rows, less `cost` for each treated one. Its
        band holds over all shares, so the best can be read from it. The band's column `random` is
        the gain from treating as many rows at random.
        """
        return self._derived(remembered.gain(self._record, read_cost(cost)))

    def value(self, share: float, cost: float = 0.0) -> Estimate:
        """The gain at one share. Choose it beforehand, or else use the band of `gain`."""
        if not is_number(share) or not 0 < share <= 1:
            raise InputError(f"{given('share', share)} must be above 0 and at most 1, as 0.3 is.")
        with managed_threads():
            return value_of(self._record, float(share), read_cost(cost))

    def predict(self, new: Any, level: float = 0.95) -> pd.DataFrame:
        """Each new row's `percentile`, and the curve's `estimate`, `lower` and `upper` there.

        `new` is a table, or the path of a data file. The band is for the mean effect of rows that
        rank alike, and not for one row's own effect. A row with a level or a gap that the ranking
        cannot place gets NaN, with a warning.
        """
        with managed_threads():
            return at_percentiles(self._record, new_rows(new), confidence_level(level))

    def save(self, path: PathLike, rows: bool = False, *, overwrite: bool = False) -> None:
        """Write a JSON file for `hdcate.load`, as `Fit.save` does. `predict` needs no rows.

        The file has `groups(5)`, `gain()`, and any others that were asked for. `value` and other
        costs need `rows=True`.
        """
        save_record(self._record, path, rows, overwrite)

    def report(
        self,
        path: PathLike,
        level: float = 0.95,
        *,
        cost: float = 0.0,
        labels: Mapping[str, str] | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write a web page as `Fit.report` does, with the groups, and the gain net of `cost`."""
        from hdcate._output.report.files import write_report

        record = replace(self._record, curve=relabelled(self._state, labels))
        return write_report(
            record,
            destination(record, path),
            confidence_level(level),
            overwrite=flag("overwrite", overwrite),
            cost=read_cost(cost),
        )

    def __repr__(self) -> str:
        return fit_summary(self._record)

    @property
    def _subject(self) -> Subject:
        return Subject(self._state, self._record)


def read_cost(cost: Any) -> float:
    if not is_number(cost) or not math.isfinite(cost):
        raise InputError(f"{given('cost', cost)} must be a number, in the unit of the outcome.")
    return float(cost) + 0.0
