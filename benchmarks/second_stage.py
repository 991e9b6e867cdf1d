"""The second stage alone, and each kernel beside its NumPy twin."""

from functools import partial

import numpy as np

import hdcate
from benchmarks.measure import Line, alternating, megabytes, peak_bytes, seconds
from hdcate import _kernels
from hdcate._second_stage.windows import basis_for
from hdcate._threads import managed_threads, thread_count
from tests import twins


def a_million_rows() -> list[Line]:
    x, noise = np.random.default_rng(0).standard_normal((2, 1_000_000))
    scores = x + noise
    ours, sort = alternating(
        lambda: hdcate.smooth(scores, x, progress=False).band(), partial(np.argsort, x), 7
    )
    work = "Second stage, 1,000,000 rows, 2,000 draws"
    return [Line(work, ours, "`np.argsort`", sort, 10, f"{megabytes(peak_bytes())} in all")]


def adaptive_on_a_million_rows() -> list[Line]:
    x, noise = np.random.default_rng(0).standard_normal((2, 1_000_000))

    def band(scores: np.ndarray, bandwidth: str | None) -> object:
        return hdcate.smooth(scores, x, bandwidth=bandwidth, progress=False).band()

    lines = []
    for name, curve in {"a line": x, "a fast wave": np.sin(4 * x)}.items():
        times = alternating(*(partial(band, curve + noise, h) for h in (None, "rule-of-thumb")), 5)
        work = f"Adaptive second stage, 1,000,000 rows, {name}"
        lines.append(Line(work, times[0], "the rule of thumb", times[1], 3))
    return lines


def screening() -> list[Line]:
    lines = []
    for n in (1000, 20_000):
        drawn = hdcate.generate("dgp1", n, 200, 0)
        fit = partial(hdcate.estimate, drawn.data, "y", "d", "x1", drawn.controls, progress=False)
        # With its columns named, a screen is computed anew each time.
        ours, whole = alternating(partial(fit().screen, drawn.controls), fit, 5)
        lines.append(Line(f"`screen()`, {n:,} × 200", ours, "the fit", whole, 3))
    return lines


def a_surface() -> list[Line]:
    random = np.random.default_rng(0)
    x = random.standard_normal((100_000, 2))
    scores = x.sum(axis=1) + random.standard_normal(100_000)
    ours = seconds(lambda: hdcate.smooth(scores, x, grid=41, progress=False).band(), 3)
    work, peak = "Second stage, 100,000 rows, 41 × 41 grid", peak_bytes()
    return [Line(work, ours, "3 s", 3, 1, f"{megabytes(peak)} in all", peak <= 1e9)]


def kernels() -> list[Line]:
    random, n, basis = np.random.default_rng(0), 50_000, basis_for(1, 1)
    h = 1.06 * n ** (-2 / 7)
    x, weight = np.sort(random.standard_normal((1, n))) / h, np.ones(n)
    points, scores = np.linspace(-1.64, 1.64, 201)[:, None] / h, random.standard_normal((1, n))
    marks, mix = np.ones((1, n)), np.ones((201, 1))
    polynomials = random.random((201, 3, 3)) / n * [1, 1, 0]
    sums, draws = random.standard_normal((201, 5, 2000)), random.standard_normal((2000, 201))
    near = _kernels.Neighbourhoods(x, weight, basis.parent, basis.axis, basis.size, False)
    with managed_threads():
        threads = thread_count()
        pairs = {
            "moments": (
                partial(near.moments, points, scores, marks, threads),
                partial(twins.moments, x, weight, points, scores, marks, 1, False),
            ),
            "influence": (
                partial(near.influence, points, polynomials, mix, scores, 0, n, None, threads),
                partial(
                    twins.influence, x, weight, points, polynomials, mix, scores, None, 1, False
                ),
            ),
            "summands": (
                partial(near.summands, points, scores[0], 0, 5000, threads),
                partial(
                    twins.summands, x[:, :5000], weight[:5000], points, scores[0, :5000], 1, False
                ),
            ),
            "refit": (
                partial(_kernels.refit, sums, basis.product, 0, threads),
                partial(twins.refit, sums, basis.product, 0),
            ),
            "suprema": (
                partial(_kernels.suprema, draws, mix[:, 0], threads),
                partial(twins.suprema, draws, mix[:, 0]),
            ),
        }
        times = {name: alternating(*pair, 3) for name, pair in pairs.items()}
    return [
        Line(f"Kernel `{name}`", ours, "its twin", twin, None)
        for name, (ours, twin) in times.items()
    ]
