"""The paper's second stage to the letter: a fit in each fold, refitted in every draw."""

from collections.abc import Sequence

import numpy as np

from hdcate._arrays import Bools, Floats, Ints
from hdcate._input.sample import SEVERAL_OUTCOMES
from hdcate._input.sampling import SamplingDesign
from hdcate._kernels import refit
from hdcate._limits import Limits
from hdcate._messages import option
from hdcate._progress import progress_bar
from hdcate._random import Stream, generator
from hdcate._second_stage.draws import centred_multipliers
from hdcate._second_stage.estimates import Estimates
from hdcate._second_stage.influence import LocalErrors, Piece, polynomials, total_influence
from hdcate._second_stage.smoothers.base import LocalProblem, Smoother
from hdcate._second_stage.windows import Windows
from hdcate._threads import in_threads, thread_count

_TILE_VALUES = 2_000_000


def _paper(curves: Sequence[LocalProblem]) -> tuple[Estimates, Bools]:
    """A point is usable if every fold can be fitted there."""
    (local,) = curves
    x, folds = local.rows.x, local.rows.folds
    points, n_points, (term,) = local.points, len(local.points), local.terms
    coefficient, response = term.coefficient, term.mix[0] @ local.values
    centre = response.mean()
    response -= centre
    fold_of = np.zeros(len(response), dtype=int) if folds is None else folds
    members = [np.flatnonzero(fold_of == fold) for fold in np.unique(fold_of)]
    estimate, covariance = np.zeros(n_points), np.zeros((n_points, n_points))
    draws, usable = np.zeros((n_points, local.smoothing.n_boot)), np.ones(n_points, dtype=bool)
    for fold, rows in enumerate(members):
        windows = Windows(x[:, rows], local.windows.kernel, None)
        located, ordered = windows.locate(points), windows.sort(response[rows])[None]
        fits = windows.fit(located, ordered, np.ones_like(ordered))
        usable &= fits.identified.all(axis=1) & (fits.effective[:, 0] > 1 + 1e-6)
        coefs = fits.coefs[:, 0]
        if coefficient == 0:
            # The paper's variance has the weights and the residuals of a local constant.
            share = 1 / np.maximum(fits.mass, 1e-100)
            packed = polynomials(windows, share[:, None], coefs[:, :1], None)
        else:
            packed = polynomials(windows, fits.inverse[:, coefficient], coefs, None)
        errors = LocalErrors(windows, located, ordered, [Piece(packed, np.ones((n_points, 1)))])
        influence = total_influence([errors], SamplingDesign())
        estimate += coefs[:, coefficient] / len(members)
        covariance += influence.covariance * len(rows) / len(response) / len(members)
        draws += _refits(local, windows, ordered[0], fold) / len(members)
    drawn = np.ascontiguousarray((draws - estimate[:, None]).T)
    usable &= np.isfinite(drawn).all(axis=0)
    estimate += centre * (coefficient == 0)
    return Estimates(points, estimate, np.full(n_points, np.inf), covariance, drawn), usable


PAPER = Smoother(
    _paper,
    Limits(
        f"{option('method', 'paper')} follows the paper to the letter, and the paper has no {{}}.",
        dict.fromkeys(
            (
                "cluster",
                "strata",
                SEVERAL_OUTCOMES,
                "absorb",
                "weights",
                "repeats",
                "estimand",
                "bias_correction",
                "ratio()",
                "sensitivity()",
            ),
            f"Use {option('method', 'pooled')}.",
        ),
    ),
    by_fold=True,
)


def _refits(local: LocalProblem, windows: Windows, response: Floats, fold: int) -> Floats:
    """Points × draws. The weighted sums of a fit are linear in the multipliers."""
    located, smoothing = windows.locate(local.points), local.smoothing
    n_terms, n_draws = len(windows.basis.parent) + windows.basis.size, smoothing.n_boot
    tiles = windows.tiles(max(256, _TILE_VALUES // max(n_draws, len(located) * n_terms)))

    def of_tile(number: int) -> tuple[Ints, Floats]:
        start, stop = tiles[number].start, tiles[number].stop
        seen = windows.sums.within_reach(located, start, stop)
        if not len(seen):
            return seen, np.zeros((0, n_terms, n_draws))
        terms = windows.sums.summands(located[seen], response, start, stop, 1)
        random = generator(smoothing.seed, Stream.BOOTSTRAP, fold, number)
        multipliers = centred_multipliers(smoothing.multiplier, random, (stop - start, n_draws))
        multipliers += 1
        sums = terms.reshape(-1, stop - start) @ multipliers
        return seen, sums.reshape(len(seen), n_terms, n_draws)

    totals = np.zeros((len(located), n_terms, n_draws))
    with progress_bar(f"Bootstrap, fold {fold + 1}", len(tiles), "tiles") as advance:
        for seen, sums in in_threads(of_tile, range(len(tiles))):
            # Indexing all the points at once would copy their totals twice.
            for point, more in zip(seen, sums, strict=True):
                totals[point] += more
            advance()
    return refit(
        totals, windows.basis.product, local.terms[0].coefficient, thread_count(totals.size)
    )
