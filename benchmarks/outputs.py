"""What is made from a fit, beside the time of that fit. Each fit is used once."""

import tempfile
from collections.abc import Callable
from typing import Any

import hdcate
from benchmarks.data import independent
from benchmarks.measure import Line, alternating
from benchmarks.whole import controls_of, warm_up


def _beside_the_fit(
    use: Callable[[hdcate.Fit], object],
    repeats: int,
    size: tuple[int, int] = (5000, 20),
    **options: Any,
) -> tuple[float, float]:
    table, fits = independent(*size)[0], []
    options |= {"controls": controls_of(table), "progress": False}
    warm_up()
    fit, used = alternating(
        lambda: fits.append(hdcate.estimate(table, "y", "d", **options)),
        lambda: use(fits.pop()),
        repeats,
    )
    return used, fit


def summary() -> list[Line]:
    ours, fit = _beside_the_fit(hdcate.Fit.summary, 1, by="x1", grid=5000)
    return [Line("`summary()`, a grid of 5,000 points", ours, "the fit", fit, 1 / 4)]


def report() -> list[Line]:
    with tempfile.TemporaryDirectory() as folder:
        # The first report imports Matplotlib.
        ours, fit = _beside_the_fit(lambda fit: fit.report(folder), 6, by=["x1", "x2"])
    return [Line("`report()`, a default surface", ours, "the fit", fit, 2)]


def ranking() -> list[Line]:
    lines = []
    for rows, controls in ((5000, 20), (20_000, 200)):
        ours, fit = _beside_the_fit(hdcate.Fit.ranked, 3, (rows, controls), by="x1")
        lines.append(Line(f"`ranked()`, {rows:,} × {controls}", ours, "the fit", fit, 3))
    return lines
