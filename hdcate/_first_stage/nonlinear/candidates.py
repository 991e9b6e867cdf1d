"""The flexible candidates of one family, each fitted once for each fold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.nonlinear.basis import SHAPES_PER_COLUMN, basis_of
from hdcate._first_stage.nonlinear.family import Family, Link
from hdcate._first_stage.nonlinear.neighbours import Neighbours, Ranks
from hdcate._first_stage.nonlinear.ridge_logit import RidgeLogit
from hdcate._first_stage.nonlinear.screen import Nonlinearity, nonlinear_columns
from hdcate._first_stage.nonlinear.splines import SplineSearch
from hdcate._first_stage.nonlinear.subsample import Subsample
from hdcate._first_stage.nonlinear.trees import boost
from hdcate._threads import in_threads

LINEAR, RIDGE, HINGES, SPLINES, TREES = "linear", "ridge", "hinges", "splines", "trees"
NEIGHBOURS = "neighbours"
IN_WORDS = {
    RIDGE: "a ridge logit",
    HINGES: "hinges",
    SPLINES: "adaptive splines",
    TREES: "boosted trees",
}
Part = Callable[[Floats], Floats]  # from the inputs to a term of the index

_MOST_CURVED = 60
_MOST_LEADS = 8
_MOST_FINE = 6
_MOST_NEAR = 5


@dataclass(frozen=True)
class Candidate:
    """It may be sent to other processes."""

    link: Link
    n_models: int
    columns: Ints  # of the subsample
    on_linear: bool  # whether its parts add to the linear index
    parts: list[list[Part]]  # for each fold

    def predict(self, member: int, z: Floats, linear: Floats, fold: Ints) -> Floats:
        """For one of the family's models. `z` holds this candidate's columns."""
        start = self.link.index(linear)
        marks = np.repeat(np.eye(self.n_models)[:, [member]], len(fold), axis=1)
        inputs, index = _inputs(z, self.link.sign * start, marks), start * self.on_linear
        for number, parts in enumerate(self.parts):
            if len(in_fold := np.flatnonzero(fold == number)):
                held_out = inputs.take(in_fold, axis=1)
                index[in_fold] += sum(part(held_out) for part in parts)
        return self.link.prediction(index)


class Trainer:
    def __init__(self, family: Family, sample: Subsample, n_folds: int) -> None:
        self._family, self._sample = family, sample
        self._folds = [
            np.flatnonzero((sample.fold != fold) & (family.weight > 0)) for fold in range(n_folds)
        ]

    def ridge(self, columns: Ints) -> dict[str, Candidate]:
        z, family = self._sample.z[columns], self._family
        fits = in_threads(lambda rows: RidgeLogit(family, z, rows, family.linear), self._folds)
        return {RIDGE: self._candidate(columns, True, [[fit] for fit in fits])}

    def hinges(self, nonlinearities: Sequence[Nonlinearity]) -> dict[str, Candidate]:
        """The linear models, corrected by a spline in the nonlinear columns."""
        columns = nonlinear_columns(nonlinearities)
        search = self._search(columns, nonlinearities, with_linear=False)
        fits = in_threads(partial(search.fit, offset=self._family.linear), self._folds)
        return {HINGES: self._candidate(columns, True, [[fit] for fit in fits])}

    def splines_and_trees(
        self, columns: Ints, nonlinearities: Sequence[Nonlinearity], afresh: bool
    ) -> dict[str, Candidate]:
        """A spline, alone or added to the linear index. Then trees, on the columns that matter."""
        family, search = self._family, self._search(columns, nonlinearities, with_linear=afresh)
        level = _Constant(self._level() if afresh else 0.0)
        start = level(search.inputs) + family.linear * (not afresh)
        always = [
            *np.flatnonzero(np.isin(columns, nonlinear_columns(nonlinearities))),
            *search.markers,
        ]

        def fit(rows: Ints) -> list[Part]:
            spline = search.fit(rows, start)
            offset = start + spline(search.inputs)
            used = np.union1d(spline.columns, always).astype(int)
            return [level, spline, boost(family, search.inputs, used, rows, offset, search.cluster)]

        fits = list(in_threads(fit, self._folds))
        return {
            SPLINES: self._candidate(columns, not afresh, [parts[:2] for parts in fits]),
            TREES: self._candidate(columns, not afresh, fits),
        }

    def neighbours(self, nonlinearities: Sequence[Nonlinearity], stacked: Floats) -> Candidate:
        """What `stacked` still misses, as a step from the linear models."""
        columns, family = np.sort(_strongest_columns(nonlinearities)[:_MOST_NEAR]), self._family
        z, residual = self._sample.z[columns], family.y - family.link.index(stacked)
        fit = partial(Neighbours.of, Ranks.of(z), z, residual, family.weight)
        return self._candidate(columns, True, [[part] for part in map(fit, self._folds)])

    def _level(self) -> float:
        family = self._family
        mean = np.array(np.average(family.y, weights=family.weight))
        return float(family.link.index(mean) if family.link.is_logit else mean)

    def _search(
        self, columns: Ints, nonlinearities: Sequence[Nonlinearity], with_linear: bool
    ) -> SplineSearch:
        """As a column, the linear index carries the many controls that each matter a little."""
        family, sample = self._family, self._sample
        linear = family.link.sign * family.linear * with_linear
        inputs = _inputs(sample.z[columns], linear, family.member)
        curved = np.zeros(len(inputs), dtype=bool)
        curved[np.flatnonzero(sample.curved[columns])[:_MOST_CURVED]] = True
        n_shapes = len(sample.z) + SHAPES_PER_COLUMN * (1 + int(sample.curved.sum()))
        place = {column: line for line, column in enumerate(columns.tolist())}
        pairs = dict.fromkeys(
            nonlinearity.columns
            for nonlinearity in nonlinearities
            if len(nonlinearity.columns) == 2
        )
        leads = [tuple(sorted(map(place.__getitem__, p))) for p in pairs if set(p) <= set(place)]
        nonlinear = np.zeros(len(inputs), dtype=bool)
        strongest = _strongest_columns(nonlinearities)[:_MOST_FINE]
        nonlinear[[place[column] for column in strongest if column in place]] = True
        basis = basis_of(inputs, curved, nonlinear, family.link.is_logit)
        return SplineSearch(family, inputs, basis, sample.cluster, n_shapes, leads[:_MOST_LEADS])

    def _candidate(self, columns: Ints, on_linear: bool, parts: list[list[Part]]) -> Candidate:
        return Candidate(self._family.link, len(self._family.targets), columns, on_linear, parts)


@dataclass(frozen=True)
class _Constant:
    value: float

    def __call__(self, inputs: Floats) -> Floats:
        return np.full(inputs.shape[1], self.value)


def _strongest_columns(nonlinearities: Sequence[Nonlinearity]) -> list[int]:
    return [
        *dict.fromkeys(column for nonlinearity in nonlinearities for column in nonlinearity.columns)
    ]


def _inputs(z: Floats, linear: Floats, member: Floats) -> Floats:
    return np.concatenate([z, linear[None], member])
