"""The effect on the treated by difference in differences, after Callaway and Sant'Anna (2021)."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdcate._arrays import Bools, Ints
from hdcate._errors import InputError, OverlapWarning, counted
from hdcate._estimands.base import (
    SAMPLING,
    ComparedRows,
    Estimand,
    ScoresByMoment,
)
from hdcate._estimands.treated import Treated
from hdcate._estimands.two_arms import finite_weights
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Model, Predicted, Problem
from hdcate._input.axes import SINCE, Axis
from hdcate._input.controls import Controls
from hdcate._input.folds import Split
from hdcate._input.panel import read_panel
from hdcate._input.sample import Panel, Sample, require_rows
from hdcate._messages import shown
from hdcate._second_stage.scores import ComparedArms, CurveScores
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

_SIDES = ("comparison", "treated")
_LOADINGS = {EFFECT: (-1.0, 1.0), DENOMINATOR: (0.0, 0.0)}
_MOST_CELLS = 2000
# A comparison unit that is this sure to be in the cohort stands for a hundred of its units.
_EXTREME, _NOTABLE_SHARE = 0.99, 0.02


@dataclass(frozen=True)
class _Cells:
    """One cohort's periods that are compared on the same units."""

    cohort: int
    units: Bools
    periods: list[int]


@dataclass(frozen=True)
class DiD(Estimand):
    """The effect on the treated, from a long panel. The treatment is 1 from a unit's adoption on.

    Args:
        unit: The name of the column that identifies a unit.
        time: The name of the column of periods.
        comparison: The units that stand for the treated: those "never" treated, or "not-yet".

    Examples:
        >>> import hdcate
        >>> import pandas as pd
        >>> panel = pd.DataFrame([(i, t) for i in range(40) for t in (1, 2)], columns=["id", "t"])
        >>> panel["d"] = (panel["id"] < 20) & (panel["t"] == 2)
        >>> panel["y"] = panel["id"] + panel["t"] + 3 * panel["d"]
        >>> fit = hdcate.estimate(panel, "y", "d", estimand=hdcate.DiD("id", "t"))
        >>> round(fit.overall.estimate, 6)
        3.0
    """

    unit: Hashable
    time: Hashable
    comparison: str = "never"

    name = "did"
    source = "Callaway and Sant'Anna (2021)"
    overall_name = "Average effect on the treated"
    among = " among the treated"
    assumption = (
        "untreated outcomes would have moved in parallel among units with the same controls ({}), "
        "and no unit anticipates its treatment"
    )
    means_in_words = "each cohort's and period's change in the outcome among comparison units"
    probabilities_in_words = "each cohort's propensity"
    divides_by = (False, True)
    column_options = ("unit", "time")
    supports = (*SAMPLING, "treated", "best_linear()")

    def __post_init__(self) -> None:
        if self.comparison not in ("never", "not-yet"):
            raise InputError(
                f"The comparison is {shown(self.comparison)}. It must be 'never' or 'not-yet'."
            )

    def prepared(self, sample: Sample, controls: Controls) -> tuple[Self, Sample, Controls]:
        panel = read_panel(sample, self.unit, self.time)
        if not any(max(one.periods) >= one.cohort for one in self._cells(panel, sample)):
            remedy = (
                "Use comparison='not-yet'."
                if self.comparison == "never" and len(set(panel.cohort)) > 1
                else "Add units that are untreated in those periods."
            )
            raise InputError(
                "The panel has no comparison units for any treated unit, in the period before its "
                f"treatment and one after. {remedy}"
            )
        require_rows(len(panel.cohort), "Each unit counts as one row. ")
        notes = [
            f"Each unit counts as one row, with the covariates of its first period. The panel has "
            f"{panel.n_rows:,} rows in {len(panel.periods)} periods, and the comparison units are "
            f"those {self.comparison.replace('-', ' ')} treated."
        ]
        if panel.always_treated:
            notes.append(
                f"Left out {counted(panel.always_treated, 'unit')} treated from the start."
            )
        assert sample.treatment is not None
        treatment = replace(sample.treatment, treated=panel.cohort < len(panel.periods))
        units = sample.at(panel.first_rows)
        outcomes = tuple(replace(outcome, observed=None) for outcome in units.outcomes)
        units = replace(
            units, outcomes=outcomes, treatment=treatment, panel=panel, notes=tuple(notes)
        )
        return self, units, replace(controls, rows=controls.rows[panel.first_rows])

    def problem(self, sample: Sample) -> Problem:
        cohorts, arms = np.unique(_panel(sample).cohort, return_inverse=True)
        return Problem(arms, tuple(map(str, cohorts)), (), tuple(range(len(cohorts))))

    def arms(self, sample: Sample) -> Ints:
        return sample.treated.astype(np.int64)

    def predicted(
        self, problems: Sequence[Problem], first: FirstStage, split: Split
    ) -> Sequence[Predicted]:
        pairs = zip(first.sample.by_outcome(), problems, strict=True)
        return [self._sums(sample, problem.outcome, first, split) for sample, problem in pairs]

    def _sums(self, sample: Sample, tag: str, first: FirstStage, split: Split) -> Predicted:
        """The cells' scores, summed for each time since treatment as they are made."""
        panel, y = _panel(sample), _panel(sample).outcomes[sample.outcomes[0].name]
        effect, count = np.zeros((2, 2 * len(panel.periods), len(sample)))
        compared, extreme = np.zeros((2, len(sample)))
        for cells in self._cells(panel, sample):
            units, label = cells.units, panel.periods[cells.cohort]
            own, base = panel.cohort[units] == cells.cohort, y[units, cells.cohort - 1]
            changes = [
                Model(
                    f"change for cohort {label} at {panel.periods[t]}",
                    (0,),
                    y[units, t] - base,
                    may_be_sparse=True,
                )
                for t in cells.periods
            ]
            propensity = Model(
                f"propensity of cohort {label}", (0, 1), None, (1,), self.divides_by, True
            )
            problem = Problem(own.astype(np.int32), _SIDES, (*changes, propensity), (0, 1), tag)
            (found,) = first.among(units).predict([problem], split)
            weights = finite_weights(Treated().weights, own, found[propensity.name])
            for t, model in zip(cells.periods, changes, strict=True):
                residual, since = model.target(problem.arms) - found[model.name], t - cells.cohort
                effect[len(panel.periods) + since, units] += (
                    np.where(own, 1, -1) * weights * residual
                )
                count[len(panel.periods) + since, units] += own
            compared[units] += ~own
            extreme[units] += own & (found[propensity.name] >= _EXTREME)
        return {EFFECT: effect, DENOMINATOR: count, "compared": compared, "extreme": extreme}

    def scores(self, sample: Sample, predicted: Predicted) -> list[ScoresByMoment]:
        moments, start = (EFFECT, DENOMINATOR), len(_panel(sample).periods)
        times = np.flatnonzero(predicted[DENOMINATOR].any(axis=1))
        after = {name: predicted[name][start:].sum(axis=0) for name in moments}
        return [after, *({name: predicted[name][k] for name in moments} for k in times)]

    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        warnings, notes, cells = [], [], scores[0][DENOMINATOR]
        if (extreme := np.mean(predicted["extreme"][cells > 0] > 0)) > _NOTABLE_SHARE:
            warnings.append(
                OverlapWarning(
                    f"Overlap is weak: {extreme:.1%} of treated units have no comparison units "
                    "like them, so their effect rests on the outcome model. Use fewer controls."
                )
            )
        panel = _panel(sample)
        treated_rows = np.isfinite(panel.outcomes[sample.outcomes[0].name]) & (
            np.arange(len(panel.periods)) >= panel.cohort[:, None]
        )
        if lost := int(treated_rows.sum() - round(cells.sum())):
            notes.append(
                f"Left out {counted(lost, 'treated row')} of the panel, for want of comparison "
                "units or of the period before treatment."
            )
        times = np.flatnonzero(predicted[DENOMINATOR].any(axis=1)).tolist()
        curves = [
            CurveScores(
                scores=moments,
                label=label,
                arms=ComparedArms(
                    _SIDES,
                    np.array([predicted["compared"] > 0, moments[DENOMINATOR] > 0]),
                    _LOADINGS,
                ),
                population=moments[DENOMINATOR],
                notes=tuple(notes),
                warnings=tuple(warnings),
            )
            for moments, label in zip(scores, [{}, *({SINCE: k} for k in times)], strict=True)
        ]
        since = tuple(range(-len(panel.periods), len(panel.periods)))
        return ComparedRows(curves, labels=(Axis(SINCE, "group", since, is_label=True),))

    def _cells(self, panel: Panel, sample: Sample) -> Iterator[_Cells]:
        seen, n_periods = np.isfinite(panel.outcomes[sample.outcomes[0].name]), len(panel.periods)
        levels = sample.levels
        cohorts = np.unique(panel.cohort[panel.cohort < n_periods]).tolist()
        if (count := len(cohorts) * (n_periods - 1)) > _MOST_CELLS:
            raise InputError(
                f"The panel has {count:,} pairs of a cohort and a period, over the limit of "
                f"{_MOST_CELLS:,}. Merge periods, such as months into years."
            )
        for g in cohorts:
            shared: dict[bytes, _Cells] = {}
            for t in (t for t in range(n_periods) if t != g - 1):
                untreated_until = n_periods - 1 if self.comparison == "never" else max(t, g - 1)
                both, own = seen[:, t] & seen[:, g - 1], panel.cohort == g
                others = both & (panel.cohort > untreated_until) & ~own
                own &= both
                if levels is not None:
                    # Each absorbed level has a change of its own, so units are compared within it.
                    own &= np.isin(levels, levels[others])
                    others &= np.isin(levels, levels[own])
                if own.any() and others.sum() > 1:
                    units = others | own
                    shared.setdefault(units.tobytes(), _Cells(g, units, [])).periods.append(t)
            yield from shared.values()


def _panel(sample: Sample) -> Panel:
    assert sample.panel is not None
    return sample.panel
