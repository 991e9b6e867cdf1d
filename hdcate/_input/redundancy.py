"""Find the products in a dictionary that are constant, or that repeat an earlier term."""

from dataclasses import replace
from itertools import compress

import numpy as np

from hdcate._arrays import Floats, Ints
from hdcate._input.blocks import Block, Labels, Sums
from hdcate._input.design import Design
from hdcate._input.store import Store

_PROBES = 3
_TOLERANCE = 1e-9


def _add_fingerprints(totals: list[Floats], block: Block) -> None:
    """Sums of each term against a few fixed, irregular sequences."""
    probes = np.ones((len(block.labels), _PROBES + 1))
    probes[:, 1:] = _scrambled(block.labels.position[:, None] * _PROBES + np.arange(_PROBES))
    totals[0] += block.z @ probes
    totals[1] += np.einsum("ij,ij->i", block.z, block.z)
    totals[2] += probes.sum(axis=0)
    totals[3] += np.count_nonzero(block.z, axis=1)


def _scrambled(numbers: Ints) -> Floats:
    """A hash in [−0.5, 0.5), so that a row's probe does not depend on its partition."""
    state = numbers.astype(np.uint64) + np.uint64(1)
    for _ in range(3):
        state *= np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(29)
    return state / 2.0**64 - 0.5


def without_redundant_products(design: Design, store: Store, rows: Ints) -> Design:
    is_product = np.array([len(term.factors) > 1 for term in design.terms])
    if not is_product.any():
        return design
    shapes = [(len(design), _PROBES + 1), len(design), _PROBES + 1, len(design)]
    blocks = store.blocks(design, Labels.bare(rows))
    sums, squares, probes, nonzero = blocks.total(Sums(shapes, _add_fingerprints))
    mean = sums[:, 0] / len(rows)
    spread = squares - len(rows) * mean**2
    varies = np.flatnonzero(spread > _TOLERANCE * squares)
    # Terms that differ only by a shift and a scale get the same print.
    prints = np.abs(sums[varies, 1:] - np.outer(mean[varies], probes[1:]))
    prints /= np.sqrt(spread[varies])[:, None]
    order = np.argsort(prints[:, 0])
    starts = np.flatnonzero(np.abs(np.diff(prints[order], axis=0, prepend=-1)).max(1) > _TOLERANCE)
    keep = ~is_product
    if len(varies):
        keep[np.minimum.reduceat(varies[order], starts)] = True
    terms = (replace(t, rows=min(t.rows, n)) for t, n in zip(design.terms, nonzero, strict=True))
    return Design(design.bases, tuple(compress(terms, keep)))
