"""Score a run of rows with the models that the sample gave."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from hdcate._api.aggregated.rows import RowReader, UnitKeys
from hdcate._arrays import Bools, Floats, Ints, spans
from hdcate._errors import InputError
from hdcate._estimands.two_arms import ARMS, TwoArms
from hdcate._first_stage.models import PROPENSITY
from hdcate._input.blocks import Block, Labels, summed_anew
from hdcate._input.design import Design, TermReader
from hdcate._input.streaming.frames import Frames
from hdcate._input.streaming.partitions import Columns
from hdcate._input.values import finite_numbers
from hdcate._messages import named
from hdcate._options import is_number
from hdcate._second_stage.transforms import DENOMINATOR, EFFECT

_ROWS_AT_ONCE = 8192
_NEWTON_PASSES, _LONGEST_STEP, _CLOSE_ENOUGH = 12, 2.0, 1e-3


@dataclass(frozen=True)
class Levels:
    """An absorbed factor: for each level that has both arms, its terms and its intercepts."""

    name: Hashable
    terms: pd.DataFrame
    shifts: Floats  # 2 × levels: of the outcome, and of the propensity's logit

    def joined(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Ints]:
        codes = self.terms.index.get_indexer(frame[self.name].astype(object))
        frame, codes = frame[codes >= 0], codes[codes >= 0]
        return pd.concat([frame, self.terms.iloc[codes].set_axis(frame.index)], axis=1), codes


@dataclass(frozen=True)
class Run:
    frame: pd.DataFrame
    y: Floats
    treated: Bools
    weights: Floats
    units: Ints
    levels: Ints | None
    predicted: dict[str, Floats]


@dataclass(frozen=True)
class Scorer:
    """It may be sent to other processes."""

    reading: RowReader
    units: UnitKeys
    estimand: TwoArms
    treated: Any  # the treatment's value
    design: Design
    predict: Callable[[Block], dict[str, Floats]] | None
    constants: dict[str, float]  # the models that have no terms
    span: tuple[float, float]  # of the sample's outcomes, which no mean may leave
    n_folds: int
    clip: float
    levels: Levels | None

    @property
    def moments(self) -> tuple[str, ...]:
        return (EFFECT, *ARMS) + (DENOMINATOR,) * ("ate" not in self.estimand.supports)

    def run(self, columns: Columns, start: int) -> Run:
        frame, codes, roles = self.reading.usable(columns, start)[0], None, self.reading.roles
        if self.levels is not None:
            frame, codes = self.levels.joined(frame)
        units = self.units.of(frame)
        predicted = self._predicted(frame, units % self.n_folds)
        if self.levels is not None:
            for name, values in predicted.items():
                if name != PROPENSITY:
                    values += self.levels.shifts[0, codes]
                elif self.reading.propensity is None:
                    index = logit(values.clip(1e-9, 1 - 1e-9))
                    values[:] = expit(index + self.levels.shifts[1, codes])
        y = finite_numbers(frame[roles.outcome], f"The outcome {roles.outcome!r}")
        treated = (frame[roles.treatment] == self.treated).to_numpy(dtype=bool)
        return Run(frame, y, treated, self.reading.weights(frame), units, codes, predicted)

    def scores(self, run: Run) -> tuple[dict[str, Floats], int]:
        """And how many propensities were clipped."""
        raw, (low, high) = run.predicted[PROPENSITY], self.clip * np.array(self.estimand.divides_by)
        predicted = run.predicted | {PROPENSITY: raw.clip(low, 1 - high)}
        n_clipped = int((raw != predicted[PROPENSITY]).sum())
        return self.estimand.scores_of(run.y, run.treated, predicted), n_clipped

    def _predicted(self, frame: pd.DataFrame, fold: Ints) -> dict[str, Floats]:
        values = {name: np.full(len(frame), value) for name, value in self.constants.items()}
        if self.predict is not None:
            reader = TermReader(self.design, dict(frame[self.design.columns_behind()]))
            for span in spans(len(frame), _ROWS_AT_ONCE) if len(frame) else ():
                rows = np.arange(span.start, span.stop)
                z = reader.read(None, rows)
                if not np.isfinite(z).all():
                    term = self.design.terms[np.isfinite(z).all(axis=1).argmin()]
                    raise InputError(
                        f"The control {term.name!r} has infinite values. Correct them."
                    )
                block = Block(z, replace(Labels.bare(rows), cell=fold[span]))
                for name, fitted in self.predict(block).items():
                    values[name][span] = fitted if name == PROPENSITY else fitted.clip(*self.span)
        if (known := self.reading.propensity) is not None:
            given = known if is_number(known) else finite_numbers(frame[known], "propensity")
            values[PROPENSITY] = np.full(len(frame), given)
            if not ((values[PROPENSITY] >= 0) & (values[PROPENSITY] <= 1)).all():
                raise InputError(f"{named('propensity')} must lie between 0 and 1 in every row.")
        return values


def with_level_intercepts(scorer: Scorer, frames: Frames) -> Scorer:
    """Newton's method, with a pass for each step."""
    for _ in range(_NEWTON_PASSES):
        assert scorer.levels is not None
        (sums,) = frames.total(partial(_level_sums, scorer), summed_anew)
        steps = sums[[0, 2]] / np.maximum(sums[[1, 3]], 1e-12)
        is_fitted = scorer.reading.propensity is None
        steps[1] = steps[1].clip(-_LONGEST_STEP, _LONGEST_STEP) * is_fitted
        scorer = replace(scorer, levels=replace(scorer.levels, shifts=scorer.levels.shifts + steps))
        if np.abs(steps[1]).max() < _CLOSE_ENOUGH**0.5:  # the next step would be about its square
            break
    return scorer


def _level_sums(scorer: Scorer, columns: Columns, start: int) -> list[Floats]:
    run, size = scorer.run(columns, start), 0 if scorer.levels is None else len(scorer.levels.terms)
    assert run.levels is not None
    probability, (residual, inside) = run.predicted[PROPENSITY], np.zeros((2, len(run.y)))
    for name in scorer.estimand.modelled:
        in_arm = run.treated == ARMS.index(name)
        residual[in_arm], inside[in_arm] = (run.y - run.predicted[name])[in_arm], 1
    parts = residual, inside, run.treated - probability, probability * (1 - probability)
    return [np.array([np.bincount(run.levels, run.weights * part, size) for part in parts])]
