"""The tables that a trial's paper prints: its subgroups, and its rows at baseline."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from hdcate._estimands.two_arms import ARMS
from hdcate._files import PathLike, csv_text
from hdcate._input.axes import ARM
from hdcate._locks import process_lock
from hdcate._options import checks_its_methods, checks_option_names
from hdcate._output.labels import read_labels, relabelled
from hdcate._output.report.latex import latex_comparison, signed_latex
from hdcate._output.saving.privacy import shared_warnings
from hdcate._output.specifications import as_text
from hdcate._output.subject import Subject
from hdcate._output.trial_tables import Forest, baseline_layout, forest, shared
from hdcate._results.baseline import baseline_table
from hdcate._results.record import Record
from hdcate._results.subgroups import SubgroupEffects

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@checks_its_methods
class Subgroups:
    """The effect in each subgroup, from `Fit.subgroups`. It prints as a paper's table.

    Examples:
        >>> import hdcate
        >>> fit = hdcate.estimate(hdcate.births(), "lbweight", "mbsmoke", None, ["mage", "medu"])
        >>> fit.subgroups(["mage"]).table()["level"].tolist()
        ['≤ 23', '> 23 to 27', '> 27 to 31', '> 31']
    """

    __slots__ = ("_effects", "_labels", "_record")

    def __init__(
        self, record: Record, effects: SubgroupEffects, labels: Mapping[str, str] | None
    ) -> None:
        self._record, self._effects = record, effects
        self._labels = _labels(record, labels, [*effects.table["column"], *ARMS])

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of every warning, with those of the fit."""
        return tuple(map(str, self._effects.warnings))

    def table(self) -> pd.DataFrame:
        """A row for each `level` of each `column`.

        Each arm has its rows, any events and its estimated mean, as in `treated_rows`,
        `treated_events` and `treated_mean`. Then come `estimate`, `se`, `lower` and `upper`, and
        the column's test of interaction: `p_value`, and `adjusted_p_value` for all the columns.
        """
        return self._effects.table.copy()

    def plot(self, ax: "Axes | None" = None, *, xlabel: str | None = None) -> "Axes":
        """Draw the forest plot, with the table around it, and return the Axes."""
        from hdcate._output.plots.forest import plot_forest

        return plot_forest(self._forest(), ax, xlabel)

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        overwrite: bool = False,
    ) -> str:
        """The table as LaTeX. The options are those of `Specifications.to_latex`."""
        text = latex_comparison(self._forest(for_file=True).layout, caption, label, small=True)
        return signed_latex(text, path, overwrite)

    def __repr__(self) -> str:
        return as_text(self._forest().layout)

    def _forest(self, for_file: bool = False) -> Forest:
        effects = self._effects
        if for_file:
            warnings = shared_warnings(
                Subject(replace(self._record.curve, warnings=effects.warnings))
            )
            effects = replace(effects, table=shared(effects.table), warnings=warnings)
        return forest(effects, self._record, self._labels)

    def _files(self) -> dict[str, bytes]:
        from hdcate._output.plots.forest import forest_figure
        from hdcate._output.report.images import finished, printed_images

        with process_lock("drawing"):
            images = finished(printed_images(forest_figure(self._forest(for_file=True))))
        files = {"csv": csv_text(shared(self.table())).encode(), "tex": self.to_latex().encode()}
        return {f"subgroups.{kind}": data for kind, data in (files | images).items()}


class Baseline(pd.DataFrame):
    """The DataFrame of `Diagnostics.baseline`, which prints as a paper's first table.

    It has a row for each numeric `column`, and for each `level` of the others. Each arm has its
    rows, mean or share, sd and weighted mean, as in `treated_rows`, `treated_mean`, `treated_sd`
    and `treated_weighted`. `before` and `after` are the standardised differences. Any table made
    from it is a plain DataFrame.
    """

    _metadata: ClassVar[list[str]] = ["_lay_out"]

    @checks_option_names
    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        overwrite: bool = False,
    ) -> str:
        """The table as LaTeX. The options are those of `Specifications.to_latex`."""
        text = latex_comparison(self._lay_out(shared(self)), caption, label, small=True)
        return signed_latex(text, path, overwrite)

    def __str__(self) -> str:
        return as_text(self._lay_out(self))

    def _files(self) -> dict[str, bytes]:
        return {
            "baseline.csv": csv_text(shared(self)).encode(),
            "baseline.tex": self.to_latex().encode(),
        }


def baseline_of(record: Record, columns: Any, labels: Mapping[str, str] | None) -> Baseline:
    table, sizes = baseline_table(record, columns)
    texts = _labels(record, labels, [*table["column"], *sizes])
    baseline = Baseline(table)
    baseline._lay_out = lambda rows: baseline_layout(rows, sizes, record, texts)
    return baseline


def report_labels(record: Record, labels: Any) -> dict[str, str]:
    """A report may have a baseline table, with controls and arms that its curve does not show."""
    if record.ranking is not None or "baseline()" not in record.estimand.supports:
        return relabelled(record.curve, labels).labels
    arms = [level for axis in record.curve.axes if axis.name == ARM for level in axis.levels]
    return _labels(record, labels, [record.reference, *arms] if arms else [*ARMS])


def _labels(record: Record, labels: Any, names: list[Any]) -> dict[str, str]:
    """One mapping may serve both tables, so it can name any control."""
    source = record.rows and record.rows.source
    known = [*names, *record.curve.labels, *(source.variables if source else ())]
    return record.curve.labels | read_labels(labels, list(dict.fromkeys(map(str, known))))
