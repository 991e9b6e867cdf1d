"""The result of an analysis."""

import copy
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hdcate._arrays import Floats, Ints, read_only
from hdcate._errors import InputError
from hdcate._files import PathLike, as_path, write_atomically
from hdcate._input.axes import by_names
from hdcate._input.folds import ARM_NAMES
from hdcate._options import checks_option_names, choice, confidence_level, flag
from hdcate._results import derived
from hdcate._results.analysis import Analysis, Scored, analyse
from hdcate._results.contrasts import between_neighbours
from hdcate._results.curve import Curve
from hdcate._results.diagnostics import Diagnostics, diagnostic_tables
from hdcate._results.distribution import distribution_tables
from hdcate._results.intervals import Estimate
from hdcate._results.locate import continuous_axis
from hdcate._results.state import CurveState, Facts, Quantity
from hdcate._results.summary import fit_summary
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.options import resmoothing
from hdcate._threads import managed_threads
from hdcate._version import __version__

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Refusal:
    """Kept in place of a result, so that a saved fit refuses for the same reason."""

    message: str


class Fit(Curve):
    """The curve of the effect, with the scores and settings behind it. It never changes."""

    __slots__ = ("_analysis", "_facts", "_kept", "_version")

    def __init__(
        self,
        state: CurveState,
        facts: Facts,
        analysis: Analysis | None,
        kept: dict[str, Any] | None = None,
        version: str = __version__,
    ) -> None:
        super().__init__(state)
        self._facts, self._analysis = facts, analysis
        # What has been computed from the rows, so that it outlives them in a saved result.
        self._kept = kept or {}
        self._version = version  # of the release that computed it

    @property
    def ate(self) -> Estimate:
        """The average treatment effect, with `estimate`, `se` and `interval()`."""
        return self._facts.ate

    @property
    def n_rows(self) -> int:
        """How many rows were used."""
        return self._facts.n_rows

    @property
    def bandwidth(self) -> tuple[float, ...]:
        """One value for each continuous by column, in its units. For dates, in days."""
        return self._facts.bandwidth

    @property
    def seed(self) -> int:
        """The seed that reproduces this result."""
        return self._state.seed

    @property
    def settings(self) -> dict[str, Any]:
        """The options as they were used."""
        return copy.deepcopy(self._facts.settings)

    @property
    def index(self) -> pd.Index:
        """The table's labels of the rows used, in the order of `scores`."""
        return self._rows("index").scored.index

    @property
    def scores(self) -> Floats:
        """Each row's doubly robust score."""
        return read_only(self._rows("scores").scored.rows.scores)

    @property
    def propensity(self) -> Floats:
        """Each row's probability of treatment, after clipping. With repeats, their mean."""
        return read_only(
            _from_first_stage(self._rows("propensity").scored.propensity, "propensity")
        )

    @property
    def fold_ids(self) -> Ints:
        """Each row's fold. With repeats, one column for each split."""
        return read_only(_from_first_stage(self._rows("fold_ids").scored.fold_ids, "fold_ids"))

    @property
    def selected(self) -> pd.DataFrame:
        """The terms of each model and fold: `model`, `fold` and `term`."""
        return _from_first_stage(self._facts.tables.get("selected"), "selected").copy()

    @property
    def selected_variables(self) -> pd.DataFrame:
        """The table's columns behind the selected terms: `model`, `fold` and `variable`."""
        table = self._facts.tables.get("selected_variables")
        return _from_first_stage(table, "selected_variables").copy()

    @property
    def selected_union(self) -> tuple[str, ...]:
        """The terms that any model selected in any fold, the most often selected first."""
        counts = self.selected["term"].value_counts(sort=False)
        return tuple(counts.sort_values(ascending=False, kind="stable").index)

    @checks_option_names
    def derivative(self, along: Hashable | None = None) -> Curve:
        """The slope of the effect. `along` names the by column, when two are continuous.

        Where the fit reports the mean at each value, the slopes are differences between them.
        """
        axes = self._state.axes
        axis = continuous_axis(axes, along, "A slope")
        unit = "day" if axes[axis].kind == "date" else "unit"
        quantity = Quantity("slope", f"Change in the effect per {unit} of {axes[axis].name}")
        if self._facts.by_means[sum(not earlier.is_group for earlier in axes[:axis])]:
            return Curve(between_neighbours(self._state, axis, quantity))
        return self._curve(
            f"slope {axis}", "derivative()", lambda rows: derived.slope(rows, axis, quantity)
        )

    @checks_option_names
    def potential_outcome(self, arm: str) -> Curve:
        """The curve of the mean outcome if everyone were "treated", or "untreated"."""
        number = ARM_NAMES.index(choice("arm", arm, ARM_NAMES))
        return self._curve(
            arm, "potential_outcome()", lambda rows: derived.potential_outcome(rows, number)
        )

    def ratio(self) -> Curve:
        """The treated over the untreated mean outcome: for a 0/1 outcome, the risk ratio.

        Its band, tests and contrasts are built on the logarithm.
        """
        return self._curve("ratio", "ratio()", derived.ratio)

    @checks_option_names
    def best_linear(self, columns: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The linear function of some columns that is closest to the effect.

        The columns default to `by`. Returns `term`, `estimate`, `se`, `lower`, `upper` and
        `p_value`. A categorical column's first group is its reference.
        """
        level = confidence_level(level)
        if columns is None:
            found = self._remembered(
                "linear", "best_linear()", lambda rows: derived.linear_summary(rows, None)
            )
        else:
            many = isinstance(columns, Iterable) and not isinstance(columns, str)
            found = derived.linear_summary(
                self._rows("best_linear()"), list(columns) if many else [columns]
            )
        return derived.coefficient_table(found, level)

    @checks_option_names
    def resmooth(
        self,
        by: Any = None,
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

        The options are those of `estimate`, and None keeps this fit's. A new `by` drops the old
        grid, jitter and numeric bandwidth. `grid="default"` and `jitter=0` drop them too.
        """
        analysis = self._rows("resmooth()")
        self._require_own_smoother("resmooth()")
        scored = analysis.scored if by is None else _by(analysis.scored, by)
        changes = {
            "grid": grid,
            "bandwidth": bandwidth,
            "method": method,
            "kernel": kernel,
            "degree": degree,
            "multiplier": multiplier,
            "n_boot": n_boot,
            "jitter": jitter,
            "bias_correction": bias_correction,
            "seed": seed,
        }
        smoothing = resmoothing(
            analysis.plan.smoothing, self._state.axes, scored.rows.axes, changes
        )
        with managed_threads():
            return Fit(*analyse(scored, smoothing))

    def diagnostics(self) -> Diagnostics:
        """What a referee would check, as tables and one figure."""
        tables = self._remembered("diagnostics", "diagnostics()", diagnostic_tables)
        return Diagnostics(self._state, self._facts, tables)

    def summary(self) -> str:
        """The text that `print` shows."""
        return fit_summary(self._state, self._facts)

    @checks_option_names
    def save(self, path: PathLike, rows: bool = False) -> None:
        """Write a JSON file for `hdcate.load`. An earlier file is replaced whole, or not at all.

        Args:
            rows: Also save row-level values, which may be confidential. `scores`, `resmooth` and
                contrasts off the grid need them. So do the slope, the potential outcomes and
                their ratio on a large grid, such as a surface's.
        """
        from hdcate._results.saving import as_bytes, as_saved

        write_atomically(as_path(path), as_bytes(as_saved(self, flag("rows", rows))))

    @checks_option_names
    def report(self, path: PathLike) -> Path:
        """Write a self-contained web page, and return its path.

        A folder gets report.html, band.csv, figure.png, figure.pdf, table.tex and fit.json. A
        path such as smoking.html gets that page, with smoking-band.csv and so on beside it.
        """
        from hdcate._results.report.files import write_report

        return write_report(self, path)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from hdcate._results.notebook import as_html

        return as_html(self._state, self._facts)

    def _backdrop(self) -> tuple[Estimate, dict[str, pd.DataFrame]]:
        return self.ate, self._remembered("distribution", "plot()", distribution_tables)

    def _rows(self, wanted: str) -> Analysis:
        if self._analysis is None:
            raise InputError(
                f"{wanted} needs row-level values, and this result was saved without them. Fit "
                "again, or save with rows=True."
            )
        return self._analysis

    def _remembered(self, key: str, wanted: str, compute: Callable[[Analysis], Kept]) -> Kept:
        if key not in self._kept:
            rows = self._rows(wanted)
            try:
                with managed_threads():
                    self._kept[key] = compute(rows)
            except InputError as error:
                self._kept[key] = Refusal(str(error))
        if isinstance(self._kept[key], Refusal):
            raise InputError(self._kept[key].message)
        return self._kept[key]

    def _curve(self, key: str, wanted: str, compute: Callable[[Analysis], CurveState]) -> Curve:
        self._require_own_smoother(wanted)
        state = self._remembered(key, wanted, compute)
        return Curve(replace(state, warnings=tuple(dict.fromkeys(self.warnings + state.warnings))))

    def _require_own_smoother(self, wanted: str) -> None:
        if self._state.analytic:
            raise InputError(
                f"Lee, Okui and Whang's method has no {wanted}. Use hdcate.estimate with "
                'first_stage="parametric".'
            )

    def _off_grid(self, points: list[Floats], absent: Floats) -> Estimates:
        if self._analysis is None or self._state.analytic:
            return super()._off_grid(points, absent)
        with managed_threads():
            return derived.effect_at(self._analysis, np.array(points))


def _by(scored: Scored, by: Any) -> Scored:
    """A fit's own by columns need no table, which a loaded result lacks."""
    rows, own = scored.rows, [axis.name for axis in scored.rows.axes]
    if scored.sample is not None or any(name not in own for name in by_names(by, own)):
        return scored.by_other_columns(by)
    chosen = [own.index(name) for name in by_names(by, own)]
    axes = tuple(rows.axes[j] for j in chosen)
    return replace(scored, rows=replace(rows, axes=axes, x=rows.x[chosen]))


def _from_first_stage(value: Kept | None, name: str) -> Kept:
    if value is None:
        raise NoFirstStageError(f"This result was made from scores alone, so it has no {name}.")
    return value


class NoFirstStageError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and inspectors work."""
