"""The flexible candidates of one family, each fitted once for each fold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._first_stage.nonlinear.basis import SHAPES_PER_COLUMN
from hdcate._first_stage.nonlinear.family import Family, Link, of_own_model
from hdcate._first_stage.nonlinear.gaussian_process import GaussianProcess
from hdcate._first_stage.nonlinear.screen import Nonlinearity, NonlinearityScreen, nonlinear_columns
from hdcate._first_stage.nonlinear.splines import SplineSearch
from hdcate._threads import in_threads

LINEAR, HINGES, PROCESS, SPLINES = "linear", "hinges", "Gaussian process", "splines"
BALANCING = "balancing"
Part = Callable[[Floats], Floats]  # from the inputs to a term of the index

# These bound the time. The process takes more columns in a small table, or if confounding is dense.
_MOST_COLUMNS, MOST_DENSE, _SMALL = 100, 500, 1_000_000
_MOST_CURVED = 60  # that a spline may curve
_MOST_SMOOTH = 6  # columns in the kernel. Ten gave no less error.
# Only what a mean leaves out biases the effect. A hundred gave no less bias, and wider intervals.
_UNDERSMOOTHING = 10
# Where a propensity explains more of the arm's variance than this, the arm would stand in for it.
_STRONG_SELECTION = 0.5


@dataclass(frozen=True)
class Candidate:
    """It may be sent to other processes."""

    link: Link
    columns: Ints  # of the subsample
    on_linear: bool  # whether its parts add to the linear index
    parts: list[Part]  # for each fold
    summaries: Sequence[int] = ()  # the models whose linear predictions are further inputs

    def predict(self, z: Floats, linears: Floats, lines: list[int], fold: Ints) -> Floats:
        """For the family's models, which are those `lines`. `z` holds this candidate's columns."""
        starts = self.link.index(linears[lines])
        index = starts * self.on_linear
        for number, part in enumerate(self.parts):
            if len(rows := np.flatnonzero(fold == number)):
                marks = np.zeros((len(lines), len(rows)))
                inputs = _inputs(z[:, rows], marks[0], marks, linears[[*self.summaries]][:, rows])
                for member, start in enumerate(starts):
                    inputs[len(z)] = self.link.sign * start[rows]
                    inputs[len(z) + 1 :][: len(lines)] = np.eye(len(lines))[:, [member]]
                    index[member, rows] += part(inputs)
        return self.link.prediction(index)


class Trainer:
    def __init__(self, family: Family, screen: NonlinearityScreen, n_folds: int) -> None:
        self._family, self._sample, self._targets = family, screen.sample, screen.targets
        self._columns = screen.leading_columns()
        self.linears = np.array([target.linear for target in screen.targets])
        self._process: GaussianProcess
        self._smooth: Candidate  # of that process
        is_known = family.weight > 0
        self._folds = [np.flatnonzero((self._sample.fold != k) & is_known) for k in range(n_folds)]

    def process(self, terms: Sequence[Nonlinearity], is_dense: bool) -> Candidate:
        """With no nonlinear `terms` it has no kernel, and is a ridge that the arms share."""
        family, sample = self._family, self._sample
        strongest = (column for term in terms for column in term.columns)
        ranked = dict.fromkeys([*strongest, *self._columns.tolist()])
        smooth, columns = [*ranked][:_MOST_SMOOTH], np.arange(len(sample.z))
        if len(columns) > (MOST_DENSE if is_dense or sample.z.size < _SMALL else _MOST_COLUMNS):
            # A ridge on those that go most with the target would fit the rows that it predicts.
            columns = np.union1d(smooth, np.flatnonzero(sample.selected))
        # Summaries would shrink the weak confounders that a ridge holds.
        summaries = [] if is_dense or family.link.is_logit else self._summaries()
        inputs = _inputs(sample.z[columns], family.linear, family.member, self.linears[summaries])
        last_marker = len(inputs) - len(summaries)
        self._process = GaussianProcess(
            family,
            inputs,
            sample.selected[columns],
            smooth=np.r_[columns.searchsorted(smooth), last_marker : len(inputs)],
            markers=np.arange(len(columns) + 2, last_marker),
            has_kernel=bool(terms),
        )
        parts = in_threads(partial(self._process.fit, y=family.y), self._folds)
        self._smooth = Candidate(family.link, columns, False, [*parts], summaries)
        return self._smooth

    def balancing(self, stacked: Floats) -> Candidate:
        """What `stacked` still misses, by the same process, as a step from the linear models."""
        family = self._family
        residual = family.y - family.link.index(of_own_model(family.member, stacked))
        fit = partial(self._process.fit, y=residual, undersmoothing=_UNDERSMOOTHING)
        return replace(self._smooth, on_linear=True, parts=[*in_threads(fit, self._folds)])

    def hinges(self, terms: Sequence[Nonlinearity]) -> Candidate:
        """The linear models, corrected by a spline in the nonlinear columns."""
        columns = nonlinear_columns(terms)
        fit = partial(self._search(columns, terms, False).fit, offset=self._family.linear)
        return Candidate(self._family.link, columns, True, [*in_threads(fit, self._folds)])

    def splines(self, terms: Sequence[Nonlinearity], on_linear: bool) -> Candidate:
        """A spline in the leading columns, alone or added to the linear index."""
        family, columns = self._family, self._columns[:_MOST_COLUMNS]
        level = family.level * (not on_linear)
        search = self._search(columns, terms, with_linear=not on_linear)
        fits = in_threads(
            partial(search.fit, offset=level + family.linear * on_linear), self._folds
        )
        parts: list[Part] = [replace(fit, intercept=fit.intercept + level) for fit in fits]
        return Candidate(family.link, columns, on_linear, parts)

    def _summaries(self) -> list[int]:
        """The models whose linear predictions sum up all the controls for a mean.

        They are the two largest arms', and a strong propensity, as in Bayesian causal forests.
        A weak one is left out: its errors would enter the mean's, and their product is the bias.
        """
        probabilities = [target for target in self._targets if not target.model.is_mean]
        strong = [
            target
            for target in probabilities
            if target.linear[target.inside].var()
            > _STRONG_SELECTION * target.y[target.inside].var()
        ]
        return [*map(self._targets.index, [*self._family.targets[-2:], *strong])]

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
        known = dict.fromkeys(term.columns for term in nonlinearities)
        leads = [[place[column] for column in c] for c in known if set(c) <= set(place)]
        return SplineSearch(family, inputs, curved, sample.cluster, n_shapes, leads)


def _inputs(z: Floats, linear: Floats, member: Floats, *summaries: Floats) -> Floats:
    return np.concatenate([z, linear[None], member, *summaries])
