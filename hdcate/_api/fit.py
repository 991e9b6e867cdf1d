"""The result of an analysis."""

import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
import pandas as pd

from hdcate._api.curve import Curve
from hdcate._api.diagnostics import Diagnostics
from hdcate._api.files import destination, new_rows, save_record
from hdcate._api.ranked import Ranked
from hdcate._api.screen import Screen
from hdcate._api.sensitivity import Sensitivity, read_strength
from hdcate._api.trials import Subgroups, report_labels
from hdcate._arrays import Floats, Ints, read_only
from hdcate._errors import AbsentError
from hdcate._estimands.two_arms import ARMS
from hdcate._files import PathLike, as_path
from hdcate._input.axes import ARM, OUTCOME, SINCE
from hdcate._options import as_list, checks_its_methods, choice, confidence_level, flag
from hdcate._output.saving.document import from_file
from hdcate._output.subject import Subject
from hdcate._output.summary import fit_summary
from hdcate._results import derived, parts, remembered
from hdcate._results.analysis import analyse, analyse_part
from hdcate._results.averages import table_of
from hdcate._results.further_columns import with_by
from hdcate._results.intervals import Estimate
from hdcate._results.new_rows import at_by_values
from hdcate._results.rank_learning import ranked_record
from hdcate._results.ranking import SIGNS, Better, Target
from hdcate._results.record import Record, Scored
from hdcate._results.sensitivity import bounds_of
from hdcate._results.subgroups import subgroup_effects
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.options import Request, changed_request
from hdcate._second_stage.scores import Observations
from hdcate._settings import Smoothing, options_for
from hdcate._threads import managed_threads

Member = TypeVar("Member")


@checks_its_methods
class Fit(Curve):
    """The curve of the effect, with the scores and settings behind it. It never changes.

    Examples:
        >>> import hdcate
        >>> fit = hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", "mage", ["medu"])
        >>> fit.n_rows, fit.by
        (3754, ('mage',))
        >>> fit.resmooth("medu").by
        ('medu',)
    """

    __slots__ = ("_record",)

    def __init__(self, record: Record, labels: Mapping[str, str] | None = None) -> None:
        self._record = record.labelled(labels or {})
        super().__init__(self._record.curve)

    @property
    def overall(self) -> Estimate:
        """The overall effect, with `estimate`, `se` and `interval()`. `what` says whose it is."""
        if (effect := self._record.overall) is None:
            name = self._state.axes[0].name
            raise AbsentError(
                f"Each {name} has its own overall effect. Use {name}(...).overall, or effects()."
            )
        return effect

    @property
    def ate(self) -> Estimate:
        """`overall`, where it is the average effect on everyone."""
        if "ate" not in self._record.estimand.supports:
            raise AbsentError("This is not the effect on everyone, so it has no ate. Use overall.")
        return self.overall

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """The overall effect of each outcome or arm, as a table.

        Returns `term`, `estimate`, `se`, `lower`, `upper`, `p_value` and `adjusted_p_value`. The
        last allows for all the rows of the table, by Romano and Wolf's (2005) step-down, and is
        never below 1/(n_boot + 1).
        """
        effects = [replace(row, what=row.part or row.what) for row in self._record.effects]
        adjusted = [effect.adjusted_p_value or effect.p_value for effect in effects]
        table = table_of(effects, confidence_level(level))
        return table.assign(adjusted_p_value=adjusted)

    @property
    def n_rows(self) -> int:
        """How many rows were used."""
        return self._record.n_rows

    @property
    def bandwidth(self) -> tuple[float, ...]:
        """One value for each continuous by column, in its units. For dates, in days."""
        return self._record.bandwidth

    @property
    def seed(self) -> int:
        """The seed of the draws, and of the folds unless `settings` has a `first_stage_seed`."""
        return self._state.seed

    @property
    def settings(self) -> dict[str, Any]:
        """The options as they were used."""
        return copy.deepcopy(self._record.flat_settings)

    @property
    def index(self) -> pd.Index:
        """The table's labels of the rows used, in the order of `scores`."""
        rows = self._record.single_rows_for("index")
        return rows.index.append([rows.index] * (len(rows.table.shown) - 1))

    @property
    def scores(self) -> Floats:
        """Each row's score. Where the effect is a ratio, a column for each of its two scores.

        Several curves follow each other, as they do in `index`, `propensity` and `fold_ids`.
        """
        scores = self._by_row("scores", lambda curve: curve.matrix(curve.effect).T)
        return scores if scores.shape[1] > 1 else scores[:, 0]

    @property
    def propensity(self) -> Floats:
        """Each row's probability of treatment, after clipping. With repeats, their mean."""
        return self._by_row("propensity", lambda curve: curve.propensity)

    @property
    def fold_ids(self) -> Ints:
        """Each row's fold. With repeats, one column for each split."""
        return self._by_row("fold_ids", lambda _: self._record.rows_for("fold_ids").fold_ids)

    @property
    def selected(self) -> pd.DataFrame:
        """The terms of each model and fold: `model`, `fold` and `term`."""
        return _from_first_stage(self._record.tables.get("selected"), "selected").copy()

    @property
    def selected_variables(self) -> pd.DataFrame:
        """The table's columns behind the selected terms: `model`, `fold` and `variable`."""
        table = self._record.tables.get("selected_variables")
        return _from_first_stage(table, "selected_variables").copy()

    @property
    def selected_union(self) -> tuple[str, ...]:
        """The terms that any model selected in any fold, the most often selected first."""
        _from_first_stage(self._record.settings.scoring, "selected")
        return tuple(self._record.selected_union())

    def derivative(self, along: Hashable | None = None) -> Curve:
        """The slope of the effect. `along` names the by column, when two are continuous.

        Where the fit reports the mean at each value, the slopes are differences between them.
        """
        return self._derived(remembered.slope(self._record, along))

    def potential_outcome(self, arm: str) -> Curve:
        """The curve of the mean outcome if everyone were "treated", or "untreated"."""
        return self._derived(remembered.potential_outcome(self._record, choice("arm", arm, ARMS)))

    def ratio(self) -> Curve:
        """The treated over the untreated mean outcome: for a 0/1 outcome, the risk ratio.

        Its band, tests and contrasts are built on the logarithm.
        """
        return self._derived(remembered.ratio(self._record))

    def best_linear(self, columns: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The linear function of some columns that is closest to the effect.

        The columns default to `by`. Returns `term`, `estimate`, `se`, `lower`, `upper` and
        `p_value`. A categorical column's first group is its reference.
        """
        level = confidence_level(level)
        return table_of(remembered.linear_summary(self._record, columns), level)

    def resmooth(
        self,
        by: Any = ...,
        *,
        grid: Any = None,
        bandwidth: Any = None,
        method: str | None = None,
        kernel: str | None = None,
        degree: int | None = None,
        multiplier: str | None = None,
        n_boot: int | None = None,
        jitter: Any = None,
        bias_correction: bool | None = None,
        seed: int | None = None,
    ) -> "Fit":
        """Another curve from the same scores, with no new first stage.

        The options are those of `estimate`, and any that is left out stays as it was. `by=None`
        gives the overall effect. A new `by` drops the old grid, jitter and numeric bandwidth.
        `grid="default"` and `jitter=0` drop them too.
        """
        changes = options_for(Smoothing, locals())
        record = self._record
        old_axes = record.rows_for("resmooth()").table.axes
        record.require("resmooth()")
        scored = record if by is ... else with_by(record, by)
        request = changed_request(record.request, old_axes, scored.table.axes, changes)
        settings = record.settings.redrawn(self.seed, request.smoothing.seed)
        return self._refitted(scored.with_table(scored.table, settings=settings), request)

    def screen(self, columns: Any = None) -> Screen:
        """Which columns does the effect vary with? It uses the scores, with no new first stage.

        Each column is tested alone for any dependence, such as a trend, a U or one odd group.
        Returns `column`, `statistic`, `p_value` and `where`, strongest first, with a `plot()`.
        `where` names the level or the arm behind a finding. The p-values are adjusted for all the
        columns, which default to the controls and `by`. A column with under ten rows outside its
        commonest value cannot be tested, and gets a p-value of 1. A report or a saved file holds
        the screen of the controls, but for a streamed table only if it was called first.
        """
        return Screen(remembered.screen(self._record, columns).copy())

    def ranked(
        self, target: Target = "effect", columns: Any = None, *, better: Better = "higher"
    ) -> Ranked:
        """Who benefits? Learn a ranking of the rows, and estimate the effect at each percentile.

        It needs 100 rows, and 10 clusters if there are any. Percentiles and gains are among the
        rows whose effect the fit estimates: with an instrument the gain is per complier, and with
        a dose it is per unit. Those two designs and panels cannot rank by risk. Of several arms or
        outcomes, choose one first.

        Args:
            target: Rank by the predicted "effect", or by "risk": the predicted outcome without
                treatment.
            columns: What the ranking may use. The default is the controls and `by`.
            better: Whether "higher" outcomes are better, or "lower" ones, such as deaths. Then the
                largest predicted fall ranks highest, and a fall counts as a gain.
        """
        choice("target", target, get_args(Target))
        choice("better", better, SIGNS)
        columns = None if columns is None else as_list(columns)
        with managed_threads():
            return Ranked(ranked_record(self._record, target, better, columns), self._state.labels)

    def predict(self, new: Any, level: float = 0.95) -> pd.DataFrame:
        """The uniform band at each new row's by values, with the index of `new`.

        `new` is a table, or the path of a data file. Returns `estimate`, `se`, `lower` and
        `upper`: the mean effect of rows with those values. A row with a missing value, or beyond
        the data, gets NaN with a warning. Several curves follow each other, with their labels.
        """
        with managed_threads():
            return at_by_values(self._record, new_rows(new), confidence_level(level))

    def subgroups(
        self,
        columns: Any,
        level: float = 0.95,
        *,
        ratio: bool = False,
        labels: Mapping[str, str] | None = None,
    ) -> Subgroups:
        """The effect in each group of some columns, as a table and a forest plot, with no refit.

        Each column gets a test of interaction, whose p-value is adjusted for all the columns.
        The test is Welch's, on the scale shown. Missing values form a group that is shown and not
        tested. Of several arms or outcomes, choose one first.

        Args:
            columns: Their names. A number with over five values is cut at its quartiles.
            level: The confidence level of each group's own interval.
            ratio: Give and test the ratio of the arms' means, in place of their difference.
            labels: Texts for the columns, by their names, and for "treated" and "untreated".
        """
        options = confidence_level(level), flag("ratio", ratio)
        with managed_threads():
            return Subgroups(
                self._record, subgroup_effects(self._record, columns, *options), labels
            )

    def sensitivity(
        self,
        outcome: float | None = None,
        treatment: float | None = None,
        *,
        like: Any = None,
        rho: float = 1.0,
    ) -> Sensitivity:
        """Bounds on the curve, should a confounder of some strength be missing from the controls.

        Args:
            outcome: Its share of the outcome's residual variance. None is 0.03.
            treatment: Its share of the variance of the inverse-propensity weights. None is 0.03.
            like: Instead, a control or a list of them. A refit without them gives both shares.
                It may be an absorbed factor, and needs the table and a built-in first stage.
            rho: The correlation of the errors that it causes in the two models. 1 is the worst.
        """
        self._record.require("sensitivity()")
        self._record.single_rows_for("sensitivity()")
        with managed_threads():
            strength = read_strength(self._record, outcome, treatment, rho, like)
            return Sensitivity(bounds_of(self._record, strength))

    def compliers(self) -> Curve:
        """With an instrument: the curve of the share of rows that it moves into treatment."""
        return self._derived(remembered.compliers(self._record))

    def arm(self, arm: Any) -> "Fit":
        """With several arms: the curve of one against the reference, with a band of its own."""
        return self._part(ARM, arm)

    def outcome(self, outcome: Hashable) -> "Fit":
        """With several outcomes: the curve of one, with a band of its own."""
        return self._part(OUTCOME, outcome)

    def since(self, periods: int) -> "Fit":
        """With a panel: the fit this many periods after adoption, or before it as a placebo."""
        return self._part(SINCE, periods)

    def event_study(self) -> Curve:
        """With a panel: the overall effect at each time `since` adoption, under one band.

        Its band also counts the treated `units` and the `cohorts` behind each point.
        """
        return self._derived(remembered.event_study(self._record))

    def cohorts(self) -> Curve:
        """With a panel: the overall effect of each `cohort` of adopters, under one band."""
        return self._derived(remembered.cohorts(self._record))

    def placebo(self) -> Curve:
        """With a panel: the curves before adoption, under one band. They should all be zero."""
        placebos = self._refitted(parts.placebos(self._record), self._record.request)
        return self._derived(placebos._state)

    def diagnostics(self) -> Diagnostics:
        """What a referee would check, as tables and one figure."""
        return Diagnostics(self._record)

    def summary(self) -> str:
        """The text that `print` shows."""
        return fit_summary(self._record)

    def save(self, path: PathLike, rows: bool = False, *, overwrite: bool = False) -> None:
        """Write a JSON file for `hdcate.load`. An earlier file is replaced whole, or not at all.

        A loaded result gives bands at any level, tests, plots, the report and the diagnostics. The
        table is never saved, so it cannot use columns other than `by`.

        Without rows, the file has no row's values, and no label of a row or a cluster. A control's
        levels of under ten rows are pooled and their balance is left out, a by group that small is
        renamed, and so small a bar of a histogram is merged with its neighbours. The file does
        hold the names of columns, the other levels, the grid, the histograms and each arm's least
        and greatest propensity. A file from release 0.2 keeps its labels when it is saved again.

        Args:
            path: The file.
            rows: Also save row-level values, which may be confidential. `scores`, `resmooth`,
                `sensitivity`, `arm`, `since`, `placebo`, the influential rows and contrasts off the
                grid need them. So do the slope, the potential outcomes and their ratio on a large
                grid: from 1,000 points, or 237 with `method="paper"` or skewed multipliers.
            overwrite: Replace a file that is no saved result, or whose rows would be lost.
        """
        save_record(self._record, path, rows, overwrite)

    def report(
        self,
        path: PathLike,
        level: float = 0.95,
        *,
        labels: Mapping[str, str] | None = None,
        ratio: bool = False,
        overwrite: bool = False,
    ) -> Path:
        """Write a self-contained web page, and return its path.

        A folder gets report.html, band.csv, figure.png, figure.pdf, table.tex and fit.json. A
        path such as smoking.html gets that page, with smoking-band.csv and so on beside it.

        The page has no script and fetches nothing. Every file is made from the result as `save`
        writes it without rows. In the CSV, text that a spreadsheet would run as a formula gets a
        leading apostrophe. The table needs LaTeX's booktabs, and XeLaTeX or LuaLaTeX for names
        outside the Latin script.

        An earlier report is replaced once all the new files are written. Its page holds their
        checksums, so without the page they count as your own. A fit.json of the same fit that was
        saved with rows is left in place: remove it before you share the folder.

        Args:
            path: The folder or the page.
            level: The confidence level of the bands and of the overall effect.
            labels: Texts for columns, as in `plot`, and for the baseline table's controls and arms.
            ratio: Also give the curve of `ratio()`, with files of its own. The page has the risk
                ratio of a 0/1 outcome anyway.
            overwrite: Replace files that hdcate did not write, or that have been changed since.
        """
        from hdcate._output.report.files import write_report

        record = replace(self._record, curve=self._state)
        options = confidence_level(level), flag("ratio", ratio), flag("overwrite", overwrite)
        return write_report(
            record, destination(record, path), *options, labels=report_labels(record, labels)
        )

    def __repr__(self) -> str:
        return self.summary()

    def _by_row(self, wanted: str, of: Callable[[Observations], Any]) -> Any:
        curves = self._record.single_rows_for(wanted).table.shown
        return read_only(np.concatenate([_from_first_stage(of(rows), wanted) for rows in curves]))

    def _part(self, name: str, level: Any) -> "Fit":
        with managed_threads():
            return Fit(analyse_part(self._record, name, level), self._state.labels)

    def _refitted(self, scored: Scored, request: Request) -> "Fit":
        with managed_threads():
            return Fit(analyse(scored, request, self.warnings), self._state.labels)

    @property
    def _subject(self) -> Subject:
        return Subject(self._state, self._record)

    def _off_grid(self, points: list[Floats], absent: Floats) -> Estimates:
        if self._record.rows is None or self._state.analytic:
            return super()._off_grid(points, absent)
        with managed_threads():
            return derived.effect_at(self._record, np.array(points))


def load(path: PathLike) -> Fit | Ranked:
    """Read a fit or a ranking that `save` or `report` wrote. Nothing in the file is run as code.

    If this NumPy gives other random numbers than the one that saved it, there is a warning. The
    saved bands are then still exact, and tests differ by simulation error.

    Raises:
        InputError: The file is damaged, is no saved result, or has a newer format.

    Examples:
        >>> import hdcate
        >>> fit = hdcate.estimate(hdcate.births(), "bweight", "mbsmoke", "mage", ["medu"])
        >>> fit.save("smoking.json")
        >>> hdcate.load("smoking.json").band().equals(fit.band())
        True
    """
    return result_of(from_file(as_path(path)))


def result_of(record: Record) -> Fit | Ranked:
    return Fit(record) if record.ranking is None else Ranked(record)


def _from_first_stage(value: Member | None, name: str) -> Member:
    if value is None:
        raise AbsentError(f"This result was made from scores alone, so it has no {name}.")
    return value
