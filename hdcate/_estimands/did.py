"""The effect on the treated by difference in differences, after Callaway and Sant'Anna (2021)."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hdcate._arrays import Ints
from hdcate._errors import InputError, counted, listing
from hdcate._estimands.base import SAMPLING, ComparedRows, Estimand, ScoresByMoment
from hdcate._estimands.panels.cells import (
    COMPARED,
    EXTREME,
    Cell,
    cells_of,
    cohorts_in,
    overall_scores,
    panel_of,
)
from hdcate._estimands.panels.changes import panel_sums
from hdcate._estimands.panels.confounding import moving_warnings
from hdcate._estimands.panels.cross_sections import cross_section_sums
from hdcate._estimands.panels.propensity import overlap_warnings
from hdcate._estimands.panels.small_samples import least_error
from hdcate._first_stage.cross_fit import FirstStage
from hdcate._first_stage.models import Predicted, Problem
from hdcate._input.axes import COHORT, SINCE, Axis
from hdcate._input.controls import Controls
from hdcate._input.folds import Split
from hdcate._input.long_table import read_panel, with_changes
from hdcate._input.panel import Panel
from hdcate._input.periods import spelled
from hdcate._input.sample import Roles, Sample
from hdcate._input.schedule import Schedule
from hdcate._input.store import Store
from hdcate._messages import did_call, did_option, named, shown
from hdcate._options import as_list, flag, whole_number
from hdcate._second_stage.scores import ComparedArms, CurveScores
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

_SIDES = ("comparison", "treated")
_LOADINGS = {EFFECT: (-1.0, 1.0), DENOMINATOR: (0.0, 0.0)}


@dataclass(frozen=True)
class DiD(Estimand):
    """The effect on the treated, from a long panel or from repeated cross-sections.

    Periods are the table's distinct times: numbers, dates, an ordered categorical, or labels such
    as "2020Q1", "Jan 2020" and "wave 10". Each comparison reads the controls, the weights and any
    absorbed factor in its base period, the last before adoption. `by` is read in a unit's first
    period, and a control that is given once holds for its unit. A unit with a gap just before its
    adoption is left out, unless `adoption` dates it.

    These are refused: a treatment that switches off, a repeated unit and period, a time with under
    a tenth of the rows of those around it, and over 2,000 pairs of a cohort and a period. A
    streamed table's controls are read into memory if any of them moves.

    Args:
        unit: The name of the column that identifies a unit. None is for repeated cross-sections.
        time: The name of the column of periods.
        comparison: The units that stand for the treated: those "never" treated, or "not-yet".
        adoption: Whether the treatment holds the first treated period, with 0 or nothing for
            never. Otherwise it is 1 from a unit's adoption on.
        anticipation: How many periods before adoption a unit may react to it.
        changes: Columns whose change since the base period is held fixed. Name none that the
            treatment moves.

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
    adoption: bool = False
    anticipation: int = 0
    changes: Sequence[Hashable] = ()

    name = "did"
    source = "Callaway and Sant'Anna (2021)"
    overall_name = "Average effect on the treated"
    among = " among the treated"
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
        changes = [self.changes] if isinstance(self.changes, str) else as_list(self.changes)
        object.__setattr__(
            self, "changes", tuple(dict.fromkeys(c for c in changes if c is not None))
        )
        object.__setattr__(self, "adoption", flag("adoption", self.adoption))
        periods = whole_number("anticipation", self.anticipation, 0, 1000)
        object.__setattr__(self, "anticipation", periods)
        if self.unit is None and not self.adoption:
            raise InputError(
                "With no unit, an untreated row cannot show which group it is in. Let the "
                "treatment hold the period in which each row's group is first treated, or 0 for "
                f"never, and use {did_call(None, self.time, adoption=True)}."
            )
        if self.unit is None and self.changes:
            raise InputError("Repeated cross-sections see no unit twice, so they have no changes.")

    @property
    def assumption(self) -> str:  # type: ignore[override]
        early = f" by more than {counted(self.anticipation, 'period')}" * bool(self.anticipation)
        mix = "each period samples the same population, " * (self.unit is None)
        return (
            "untreated outcomes would have moved in parallel among units with the same controls "
            f"({{}}), {mix}and no unit anticipates its treatment{early}"
        )

    @property
    def columns(self) -> list[tuple[str, Hashable]]:
        return super().columns[self.unit is None :]

    @property
    def row_noun(self) -> str:
        return "row" if self.unit is None else "unit"

    def read(self, store: Store, roles: Roles) -> tuple[Self, Sample, Controls]:
        if self.adoption and roles.treated is not None:
            raise InputError(f"A first treated period needs no {named('treated')}. Leave it out.")
        schedule = Schedule.read(store, self.unit, self.time)
        sample, controls = read_panel(
            store, roles, schedule, self.adoption, self.anticipation, self.changes
        )
        return self, sample, controls

    def problem(self, sample: Sample) -> Problem:
        panel = panel_of(sample)
        strata = panel.cohort.clip(max=len(panel.periods))
        if self.unit is None:
            strata = strata * len(panel.periods) + panel.period
        names, arms = np.unique(strata, return_inverse=True)
        return Problem(arms, tuple(map(str, names)), (), tuple(range(len(names))))

    def arms(self, sample: Sample) -> Ints:
        return sample.treated.astype(np.int64)

    def predicted(
        self, problems: Sequence[Problem], first: FirstStage, split: Split
    ) -> Sequence[Predicted]:
        pairs = zip(first.sample.by_outcome(), problems, strict=True)
        return [self._sums(sample, problem.outcome, first, split) for sample, problem in pairs]

    def scores(self, sample: Sample, predicted: Predicted) -> list[ScoresByMoment]:
        used = np.flatnonzero(predicted[DENOMINATOR].any(axis=1))
        parts = ({name: predicted[name][k] for name in (EFFECT, DENOMINATOR)} for k in used)
        return [overall_scores(sample, predicted), *parts]

    def compared_rows(
        self, sample: Sample, predicted: Predicted, scores: list[ScoresByMoment], first: FirstStage
    ) -> ComparedRows:
        panel, count = panel_of(sample), scores[0][DENOMINATOR]
        n_periods, cohorts = len(panel.periods), cohorts_in(panel)
        warnings = tuple(overlap_warnings(first, count > 0, predicted[EXTREME] > 0))
        whose = f"For {sample.outcomes[0].name}: " * (len(panel.outcomes) > 1)
        notes = (self._description(sample), *(whose + note for note in self._left_out(sample)))
        labels = [
            {SINCE: k} if k < 2 * n_periods else {COHORT: k - 2 * n_periods}
            for k in np.flatnonzero(predicted[DENOMINATOR].any(axis=1)).tolist()
        ]
        curves = [
            CurveScores(
                scores=moments,
                label=label,
                arms=ComparedArms(_SIDES, np.array([predicted[COMPARED] > 0, treated]), _LOADINGS),
                population=moments[DENOMINATOR],
                resolution=least_error(moments[EFFECT], moments[DENOMINATOR], sample.sampling),
                n_cohorts=len(np.unique(panel.cohort[treated])),
                notes=notes,
                warnings=warnings,
            )
            for moments, label in zip(scores, [{}, *labels], strict=True)
            for treated in [moments[DENOMINATOR] > 0]
        ]
        adopted = panel.periods[cohorts]
        levels = adopted.tolist() if adopted.dtype.kind in "iu" else map(spelled, adopted)
        axes = (
            Axis(SINCE, "group", tuple(range(-n_periods, n_periods)), is_label=True),
            Axis(COHORT, "group", tuple(levels), is_label=True),
        )
        return ComparedRows(curves, labels=axes)

    def _sums(self, sample: Sample, tag: str, first: FirstStage, split: Split) -> Predicted:
        cells = self._cells(sample)
        if self.unit is None:
            return cross_section_sums(sample, cells, tag, first, split)

        def holding(name: Hashable) -> Predicted:
            other = first.apart(with_changes(first.controls, panel_of(sample), [name]))
            return panel_sums(sample, cells, [*self.changes, name], tag, other, split)

        sums = panel_sums(sample, cells, self.changes, tag, first, split)
        if not split.repeat:
            for name, warning in moving_warnings(sample, sums, self.changes, holding):
                first.warn(f"change in {name} {tag}", warning)
        return sums

    def _cells(self, sample: Sample) -> list[Cell]:
        cells = list(cells_of(sample, self.comparison == "not-yet", self.anticipation))
        if any(cell.since >= 0 for cell in cells):
            return cells
        remedy = "Add units that are untreated in those periods."
        if self.comparison == "never" and len(cohorts_in(panel_of(sample))) > 1:
            remedy = f"Use {did_option('comparison', 'not-yet')}."
        raise InputError(
            "The panel has no comparison units for any treated unit, in the period before its "
            f"treatment and one after. {remedy}"
        )

    def _description(self, sample: Sample) -> str:
        panel = panel_of(sample)
        shape = (
            f"{counted(len(cohorts_in(panel)), 'cohort')} in {len(panel.periods)} periods, from "
            f"{spelled(panel.periods[0])} to {spelled(panel.periods[-1])}. The comparison units "
            f"are those {self.comparison.replace('-', ' ')} treated."
        )
        if self.unit is None:
            return f"The cross-sections have {shape}"
        held = f" The change in {listing(map(str, self.changes))} is held fixed." * bool(
            self.changes
        )
        return f"The panel has {shape}{held}"

    def _left_out(self, sample: Sample) -> Iterator[str]:
        """The treated rows that are in no cell, by cohort and then by cause."""
        panel, noun = panel_of(sample), self.row_noun
        seen = panel.seen(sample.outcomes[0].name)
        unused = seen & (np.arange(len(panel.periods))[:, None] >= panel.cohort)
        is_used = np.zeros(len(sample), dtype=bool)
        for cell in self._cells(sample):
            unused[cell.period] &= ~cell.treated
            is_used |= cell.treated & (cell.since >= 0)
        is_lost = sample.treated & ~is_used
        if self.unit is None:
            is_lost &= unused.any(axis=0)
            has_base = np.isin(panel.cohort, panel.cohort[panel.period == _bases(panel)])
        else:
            has_base = seen[_bases(panel), np.arange(len(sample))] & (_bases(panel) >= 0)
        causes = {
            "for want of the base period before treatment": ~has_base,
            "for want of a period after treatment": has_base & ~unused.any(axis=0),
            "for want of comparison units": has_base & unused.any(axis=0),
        }
        for cause, units in causes.items():
            if (lost := is_lost & units).any():
                whole = np.setdiff1d(panel.cohort[lost], panel.cohort[is_used])
                named_cohorts = listing(map(spelled, panel.periods[whole]))
                among = f" Nothing is left of cohort {named_cohorts}." * bool(len(whole))
                yield f"Left out {counted(int(lost.sum()), f'treated {noun}')}, {cause}.{among}"
        if rows := int(unused[:, ~is_lost].sum()):
            yield (
                f"Left out {counted(rows, 'treated row')} of the panel, in periods that have no "
                "comparison units."
            )


def _bases(panel: Panel) -> Ints:
    """Each treated unit's base period."""
    return panel.bases[panel.cohort.clip(max=len(panel.periods) - 1)]
