"""What a learner may ask of the rows. Many queries share one pass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._compiled.linear import Linear
from hdcate._compiled.models import Predictor, cluster_squares, likelihood, sweep, swept
from hdcate._compiled.ridge import OnTerms, validate
from hdcate._first_stage.linear import union
from hdcate._first_stage.sums import Moments
from hdcate._input.blocks import Block, Blocks, ByCell, TableBlock
from hdcate._threads import thread_count

# The tolerance of a ridge's path. Only the smallest penalties come near it, and their errors lie
# far apart.
_RANKED = 1e-4
_PRODUCTS_OF_A_PATH = 20


@dataclass(slots=True)
class Likelihood:
    """A probability model's mean loss, minus its gradient, and its Hessian, in one line.

    It needs the model's own terms alone: a narrow pass.
    """

    moments: Moments
    model: Linear
    with_hessian: bool = True  # or else just its entry for the intercept
    probit: bool = False


@dataclass(slots=True)
class Sweep:
    """Over every term: its covariance with the model's residuals, or else its loading Ψ."""

    moments: Moments
    model: Linear
    loadings: bool


Query = Likelihood | Sweep


@dataclass(slots=True)
class Validation:
    """A ridge's squared errors at each penalty, over pairs of rows to fit on and to check on.

    It needs no pass, but many can share the threads.
    """

    ridge: OnTerms
    penalties: Floats
    pairs: list[tuple[Moments, Moments]]


def answer_validations(_: Blocks, queries: Sequence[Validation]) -> list[Floats]:
    trials = [(q.ridge, q.penalties, *pair) for q in queries for pair in q.pairs]
    steps = _PRODUCTS_OF_A_PATH * sum(min(fit.n, len(fit.mean)) ** 2 for *_, fit, _ in trials)
    errors = iter(validate(trials, _RANKED, thread_count(steps)) if trials else ())
    return [sum(islice(errors, len(q.pairs)), np.zeros(1 + len(q.penalties))) for q in queries]


def logistic(index: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.maximum(index, -700)))


def _predictors(queries: Sequence[Query]) -> tuple[Ints, list[Predictor]]:
    """The terms of all the models, and each model as it reads a block of those terms."""
    terms = union([query.model.terms for query in queries])
    return terms, [
        Predictor(
            terms.searchsorted(q.model.terms), q.model.coef, q.model.intercept, q.moments.signs
        )
        for q in queries
    ]


@dataclass(frozen=True)
class _LikelihoodTally:
    predictors: list[Predictor]
    sides: list[int]  # each model's number of coefficients
    with_hessian: list[bool]
    probit: bool
    by_cell = ByCell.NO

    def empty(self) -> list[Floats]:
        pairs = zip(self.sides, self.with_hessian, strict=True)
        return [np.zeros(1 + side + (side**2 if whole else 1)) for side, whole in pairs]

    def add(self, totals: list[Floats], block: Block) -> None:
        z, (cell, weight) = block.z, block.labels.cells_and_weights()
        for predictor, total, whole in zip(self.predictors, totals, self.with_hessian, strict=True):
            predictor.add_likelihood(total, z, cell, weight, whole, self.probit)


def answer_likelihoods(blocks: Blocks, queries: Sequence[Likelihood]) -> list[Floats]:
    """The queries share one link."""
    if queries[0].moments.is_held:
        return [likelihood(q.moments, q.model, q.with_hessian, q.probit) for q in queries]
    terms, predictors = _predictors(queries)
    sides = [1 + len(query.model.terms) for query in queries]
    tally = _LikelihoodTally(
        predictors, sides, [q.with_hessian for q in queries], queries[0].probit
    )
    totals = blocks.total(tally, terms)
    return [total / query.moments.mass for query, total in zip(queries, totals, strict=True)]


@dataclass(frozen=True)
class _SweepTally:
    predictors: list[Predictor]
    terms: Ints  # of the models
    slots: list[int | None]  # each mean's row of y
    loadings: Bools
    means: Floats
    by_cell = ByCell.IF_FREE  # most models have no residuals in any one cell

    def empty(self) -> list[Floats]:
        return [np.zeros(self.means.shape)]

    def add(self, totals: list[Floats], block: TableBlock) -> None:
        labels, (out,) = block.labels, totals
        residuals, plain = self._residuals(block), ~self.loadings
        if labels.cluster is not None:
            firsts = residuals[plain] @ block.z.T
            out[plain] += firsts - residuals[plain].sum(axis=1)[:, None] * self.means[plain]
            units = (labels.cluster - labels.cluster[0]).astype(np.int64)
            for q in np.flatnonzero(self.loadings):
                out[q] += cluster_squares(
                    block.z, self.means[q], residuals[q], units, units[-1] + 1
                )
            return
        active = np.flatnonzero(residuals.any(axis=1))
        residuals, means, squared = residuals[active], self.means[active], self.loadings[active]
        residuals[squared] = squares = np.square(residuals[squared])
        firsts, seconds = block.sums(residuals, squares)
        centred = firsts - residuals.sum(axis=1)[:, None] * means
        centred[squared] = seconds - (means * (firsts + centred))[squared]
        out[active] += centred

    def _residuals(self, block: TableBlock) -> Floats:
        z, (cell, weight) = block.read(self.terms), block.labels.cells_and_weights()
        y, residuals = np.ascontiguousarray(block.labels.y), np.empty((len(self.slots), len(cell)))
        for predictor, slot, out in zip(self.predictors, self.slots, residuals, strict=True):
            predictor.residuals(out, z, cell, weight, None if slot is None else y[slot])
        return residuals


def answer_sweeps(blocks: Blocks, queries: Sequence[Sweep]) -> list[Floats]:
    if queries[0].moments.is_held:
        totals: Iterable[Floats] = [sweep(q.moments, q.model, q.loadings) for q in queries]
    else:
        (totals,) = blocks.total(_sweep_tally(queries))
    return [swept(q.moments, total, q.loadings) for q, total in zip(queries, totals, strict=True)]


def _sweep_tally(queries: Sequence[Sweep]) -> _SweepTally:
    terms, predictors = _predictors(queries)
    return _SweepTally(
        predictors,
        terms,
        [q.moments.target if isinstance(q.moments.target, int) else None for q in queries],
        np.array([query.loadings for query in queries]),
        np.array([query.moments.mean for query in queries]),
    )
