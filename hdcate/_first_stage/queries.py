"""What a learner may ask of the rows. Many queries share one pass."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from hdcate._arrays import Bools, Floats, Ints
from hdcate._first_stage.linear import Linear
from hdcate._first_stage.sums import Moments
from hdcate._input.blocks import Block, Blocks, Labels
from hdcate._kernels import cluster_squares

# Keeps a Hessian positive where the fitted probabilities reach 0 or 1.
_LEAST_CURVATURE = 1e-12


@dataclass(frozen=True)
class Likelihood:
    """A treatment model's mean loss, on its own terms alone: a narrow pass. Answer: `Local`."""

    moments: Moments
    model: Linear
    with_hessian: bool = True  # or else just its entry for the intercept
    probit: bool = False


@dataclass(frozen=True)
class Local:
    """The last entry of the descent and of the Hessian belongs to the intercept."""

    loss: float
    descent: Floats  # minus the gradient
    hessian: Floats


@dataclass(frozen=True)
class Sweep:
    """Over every term: its covariance with the model's residuals, or else its loading Ψ."""

    moments: Moments
    model: Linear
    loadings: bool


Query = Likelihood | Sweep


@dataclass(frozen=True)
class _Models:
    """Several models, each with its own cells, over one list of terms."""

    coefs: Floats
    intercepts: Floats
    cells: Bools

    @staticmethod
    def of(queries: Sequence[Query], terms: Ints) -> "_Models":
        coefs = np.zeros((len(queries), len(terms)))
        for row, query in zip(coefs, queries, strict=True):
            row[np.searchsorted(terms, query.model.terms)] = query.model.coef
        intercepts = np.array([[query.model.intercept] for query in queries])
        return _Models(coefs, intercepts, np.array([query.moments.cells for query in queries]))

    def predict(self, z: Floats) -> Floats:
        return self.coefs @ z + self.intercepts

    def weights(self, labels: Labels) -> Floats:
        inside = self.cells.astype(float).take(labels.cell, axis=1)
        return inside if labels.weight is None else inside * labels.weight


def _terms_of(queries: Sequence[Query]) -> Ints:
    return np.unique(np.concatenate([query.model.terms for query in queries]))


def logistic(index: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.maximum(index, -700)))


def _logit_parts(margin: Floats) -> tuple[Floats, Floats, Floats]:
    """The loss at a margin (the index, signed by the treatment), its slope and its curvature."""
    small = np.exp(-np.minimum(np.abs(margin), 700))
    likelier = 1 / (1 + small)
    rarer = small * likelier
    loss = -np.log(likelier) - np.minimum(margin, 0)
    return loss, np.where(margin > 0, rarer, likelier), rarer * likelier


def _probit_parts(margin: Floats) -> tuple[Floats, Floats, Floats]:
    loss = -log_ndtr(margin)
    mills = np.exp(loss - margin**2 / 2) / np.sqrt(2 * np.pi)
    return loss, mills, mills * (mills + margin)


@dataclass(frozen=True)
class _LikelihoodTally:
    models: _Models
    picks: list[Ints]  # for each Hessian, its rows of the block with a row of ones appended
    probit: bool
    by_cell = False

    def empty(self) -> list[Floats]:
        count, width = self.models.coefs.shape
        hessians = [np.zeros((len(pick), len(pick))) for pick in self.picks]
        return [np.zeros(count), np.zeros((count, width + 1)), *hessians]

    def add(self, totals: list[Floats], block: Block) -> None:
        sign = 2.0 * (block.labels.cell & 1) - 1
        weights = self.models.weights(block.labels)
        parts = _probit_parts if self.probit else _logit_parts
        loss, slope, curvature = parts(self.models.predict(block.z) * sign)
        z = np.concatenate([block.z, np.ones((1, len(sign)))])
        totals[0] += np.einsum("qi,qi->q", loss, weights)
        totals[1] += (slope * weights * sign) @ z.T
        roots = np.sqrt(np.maximum(curvature, _LEAST_CURVATURE) * weights)
        for hessian, pick, root in zip(totals[2:], self.picks, roots, strict=True):
            scaled = z[pick]
            scaled *= root
            hessian += scaled @ scaled.T


def answer_likelihoods(blocks: Blocks, queries: Sequence[Likelihood]) -> list[Local]:
    """The queries share one link."""
    terms = _terms_of(queries)
    own = [np.append(np.searchsorted(terms, query.model.terms), len(terms)) for query in queries]
    picks = [pick if q.with_hessian else pick[-1:] for q, pick in zip(queries, own, strict=True)]
    tally = _LikelihoodTally(_Models.of(queries, terms), picks, queries[0].probit)
    losses, descents, *hessians = blocks.total(tally, terms)
    return [
        Local(losses[q] / mass, descents[q, own[q]] / mass, hessians[q] / mass)
        for q, mass in enumerate(query.moments.mass for query in queries)
    ]


@dataclass(frozen=True)
class _SweepTally:
    models: _Models
    terms: Ints  # of the models
    of_treatment: Bools
    loadings: Bools
    means: Floats
    by_cell = False

    def empty(self) -> list[Floats]:
        return [np.zeros(self.means.shape)]

    def add(self, totals: list[Floats], block: Block) -> None:
        z, labels, (out,) = block.z, block.labels, totals
        fitted = self.models.predict(z[self.terms])
        residuals = labels.y - fitted
        residuals[self.of_treatment] = (labels.cell & 1) - logistic(fitted[self.of_treatment])
        residuals *= self.models.weights(labels)
        if labels.cluster is None:
            residuals[self.loadings] **= 2
        products, masses = residuals @ z.T, residuals.sum(axis=1)[:, None]
        plain = ~self.loadings
        out[plain] += products[plain] - masses[plain] * self.means[plain]
        if labels.cluster is not None:
            units = labels.cluster - labels.cluster[0]
            z = np.ascontiguousarray(z)
            for q in np.flatnonzero(self.loadings):
                out[q] += cluster_squares(z, self.means[q], residuals[q], units, units[-1] + 1)
        elif self.loadings.any():
            means = self.means[self.loadings]
            recentring = means * (masses[self.loadings] * means - 2 * products[self.loadings])
            out[self.loadings] += residuals[self.loadings] @ np.square(z).T + recentring


def answer_sweeps(blocks: Blocks, queries: Sequence[Sweep]) -> list[Floats]:
    terms = _terms_of(queries)
    tally = _SweepTally(
        _Models.of(queries, terms),
        terms,
        np.array([query.moments.of_treatment for query in queries]),
        np.array([query.loadings for query in queries]),
        np.array([query.moments.mean for query in queries]),
    )
    (totals,) = blocks.total(tally)
    return [
        (np.sqrt(np.maximum(total, 0) * query.moments.n) if query.loadings else total)
        * (query.moments.varies / query.moments.mass)
        for query, total in zip(queries, totals, strict=True)
    ]
