"""The flexible candidates of one family, each fitted once for each fold."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.nonlinear.basis import SHAPES_PER_COLUMN
from hdcate._first_stage.nonlinear.family import Family, Link, of_own_model
from hdcate._first_stage.nonlinear.gaussian_process import GaussianProcess
from hdcate._first_stage.nonlinear.screen import Nonlinearity, nonlinear_columns
from hdcate._first_stage.nonlinear.splines import SplineSearch
from hdcate._first_stage.nonlinear.subsample import Subsample
from hdcate._threads import in_threads

LINEAR, HINGES, PROCESS, SPLINES = "linear", "hinges", "Gaussian process", "splines"
BALANCING = "balancing"
Part = Callable[[Floats], Floats]  # from the inputs to a term of the index

# These bound the time. The process takes more columns in a small table, or if confounding is dense.
_MOST_COLUMNS, MOST_DENSE, _SMALL = 100, 500, 1_000_000
_MOST_CURVED = 60  # that a spline may curve
_MOST_LEADS = 8  # products that it always tries
_MOST_SMOOTH = 6  # columns in the kernel. Ten gave no less error.
# Only what a mean leaves out biases the effect. A hundred gave no less bias, and wider intervals.
_UNDERSMOOTHING = 10


@dataclass(frozen=True)
class Candidate:
    """It may be sent to other processes."""

    link: Link
    n_models: int
    columns: Ints  # of the subsample
    on_linear: bool  # whether its parts add to the linear index
    parts: list[Part]  # for each fold
    summaries: Floats | None = None  # further inputs, as weights on every model's linear prediction

    def predict(
        self, member: int, z: Floats, linear: Floats, linears: Floats, fold: Ints
    ) -> Floats:
        """For one of the family's models. `z` holds this candidate's columns."""
        start = self.link.index(linear)
        marks = np.repeat(np.eye(self.n_models)[:, [member]], len(fold), axis=1)
        inputs, index = _inputs(z, self.link.sign * start, marks), start * self.on_linear
        if self.summaries is not None:
            inputs = np.concatenate([inputs, self.summaries @ linears])
        for number, part in enumerate(self.parts):
            if len(in_fold := np.flatnonzero(fold == number)):
                index[in_fold] += part(inputs.take(in_fold, axis=1))
        return self.link.prediction(index)


class Trainer:
    def __init__(self, family: Family, sample: Subsample, columns: Ints, n_folds: int) -> None:
        """`columns` are all of the subsample's, the likeliest to matter first."""
        self._family, self._sample, self._columns = family, sample, columns
        self._process: GaussianProcess
        self._smooth: Candidate  # of that process
        self._folds = [
            np.flatnonzero((sample.fold != fold) & (family.weight > 0)) for fold in range(n_folds)
        ]

    def process(
        self, terms: Sequence[Nonlinearity], summaries: Floats, linears: Floats, is_dense: bool
    ) -> dict[str, Candidate]:
        """With no nonlinear `terms` it has no kernel, and is a ridge that the arms share."""
        family, sample = self._family, self._sample
        strongest = (column for term in terms for column in term.columns)
        ranked = dict.fromkeys([*strongest, *self._columns.tolist()])
        smooth, columns = [*ranked][:_MOST_SMOOTH], np.arange(len(sample.z))
        if len(columns) > (MOST_DENSE if is_dense or sample.z.size < _SMALL else _MOST_COLUMNS):
            # A ridge on those that go most with the target would fit the rows that it predicts.
            columns = np.union1d(smooth, np.flatnonzero(sample.selected))
        plain = _inputs(sample.z[columns], family.linear, family.member)
        self._process = GaussianProcess(
            family,
            np.concatenate([plain, summaries @ linears]),
            sample.selected[columns],
            smooth=np.r_[columns.searchsorted(smooth), len(plain) + np.arange(len(summaries))],
            markers=np.arange(len(columns) + 2, len(plain)),
            has_kernel=bool(terms),
        )
        parts = in_threads(partial(self._process.fit, y=family.y), self._folds)
        self._smooth = replace(self._candidate(columns, False, parts), summaries=summaries)
        return {PROCESS: self._smooth}

    def balancing(self, stacked: Sequence[Floats]) -> Candidate:
        """What `stacked` still misses, by the same process, as a step from the linear models."""
        family = self._family
        residual = family.y - family.link.index(of_own_model(family.member, stacked))
        fit = partial(self._process.fit, y=residual, undersmoothing=_UNDERSMOOTHING)
        return replace(self._smooth, on_linear=True, parts=list(in_threads(fit, self._folds)))

    def hinges(self, nonlinearities: Sequence[Nonlinearity]) -> dict[str, Candidate]:
        """The linear models, corrected by a spline in the nonlinear columns."""
        columns = nonlinear_columns(nonlinearities)
        search = self._search(columns, nonlinearities, with_linear=False)
        fits = in_threads(partial(search.fit, offset=self._family.linear), self._folds)
        return {HINGES: self._candidate(columns, True, fits)}

    def splines(self, nonlinearities: Sequence[Nonlinearity], afresh: bool) -> dict[str, Candidate]:
        """A spline in the leading columns, alone or added to the linear index."""
        family, columns = self._family, self._columns[:_MOST_COLUMNS]
        search = self._search(columns, nonlinearities, with_linear=afresh)
        level = family.level * afresh
        fit = partial(search.fit, offset=level + family.linear * (not afresh))
        fits = [replace(s, intercept=s.intercept + level) for s in in_threads(fit, self._folds)]
        return {SPLINES: self._candidate(columns, not afresh, fits)}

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
        pairs = dict.fromkeys(term.columns for term in nonlinearities if len(term.columns) == 2)
        leads = [[place[column] for column in p] for p in pairs if set(p) <= set(place)]
        return SplineSearch(family, inputs, curved, sample.cluster, n_shapes, leads[:_MOST_LEADS])

    def _candidate(self, columns: Ints, on_linear: bool, parts: Iterable[Part]) -> Candidate:
        return Candidate(self._family.link, len(self._family.targets), columns, on_linear, [*parts])


def _inputs(z: Floats, linear: Floats, member: Floats) -> Floats:
    return np.concatenate([z, linear[None], member])
