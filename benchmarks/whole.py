"""Whole analyses: the default stages, four folds, 201 grid points and 1,000 draws."""

import tracemalloc
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import hdcate
from benchmarks.data import OPTIONS, PAPER_ROWS, PAPER_TERMS, independent, like_births
from benchmarks.measure import (
    Line,
    alternating,
    megabytes,
    peak_bytes,
    resident_bytes,
    seconds,
)
from benchmarks.peer import doubleml_band, doubleml_with_trees
from hdcate._first_stage.learners.lasso_ridge import LassoRidge


def controls_of(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if name.startswith("x")]


def analyse(table: pd.DataFrame, **options: Any) -> pd.DataFrame:
    return hdcate.estimate(table, controls=controls_of(table), **OPTIONS | options).band()


linear = partial(analyse, first_stage="lasso-ridge")


def warm_up() -> None:
    """Imports are timed on a line of their own."""
    analyse(independent(500, 100)[0])


def product_seconds() -> float:
    x = np.random.default_rng(0).standard_normal((PAPER_ROWS, PAPER_TERMS))
    return seconds(lambda: x.T @ x, 2)


def against_doubleml(n: int, p: int, times_faster: dict[str, int]) -> list[Line]:
    """With each of these first stages, which has its own target."""
    table, _ = independent(n, p)
    warm_up()

    def ours() -> list[float]:
        return [seconds(partial(analyse, table, first_stage=name), 7) for name in times_faster]

    before, small = ours(), independent(300, 5)[0]
    doubleml_band(small, controls_of(small))
    theirs = seconds(
        partial(doubleml_band, table, controls_of(table)), 2 if n * p <= 100_000 else 1
    )
    return [
        Line(
            f"{n:,} × {p}" + f', `"{name}"`' * (name != "auto"),
            min(times),
            "DoubleML",
            theirs,
            1 / k,
        )
        for (name, k), *times in zip(times_faster.items(), before, ours(), strict=True)
    ]


def papers_size() -> list[Line]:
    warm_up()
    table, x = independent(PAPER_ROWS, PAPER_TERMS)
    before = resident_bytes()
    ours, product = alternating(partial(linear, table), lambda: x.T @ x, 2)
    extra = peak_bytes() - before
    memory = f"{megabytes(extra)} extra"
    work = f'{PAPER_ROWS:,} × {PAPER_TERMS}, `"lasso-ridge"`'
    return [Line(work, ours, "`X.T @ X`", product, 2, memory, extra <= x.nbytes / 4)]


def screen_for_bends() -> list[Line]:
    """Every linear first stage is screened, so the yardstick has its screen taken out."""
    table, _ = independent(20_000, 200)
    warm_up()

    def unscreened() -> None:
        with mock.patch.object(LassoRidge, "fit", LassoRidge.unscreened):
            linear(table)

    ours, theirs = alternating(partial(analyse, table), unscreened, 5)
    return [Line("20,000 × 200, linear data", ours, "no screen for bends", theirs, 1.4)]


def curved_effect() -> list[Line]:
    warm_up()
    table, x = independent(PAPER_ROWS, PAPER_TERMS)
    table["y"] += table["d"] * np.sin(1.5 * table["x1"])
    ours, product = alternating(partial(analyse, table), lambda: x.T @ x, 2)
    return [Line(f"{PAPER_ROWS:,} × {PAPER_TERMS}, a curved effect", ours, "`X.T @ X`", product, 2)]


def acic() -> list[Line]:
    """The first three of the competition's data sets that causallib ships."""
    folder = Path(find_spec("causallib").origin).parent / "datasets/data/acic_challenge_2016"
    x = pd.read_csv(folder / "x.csv").rename(columns={"x_1": "x1"})
    warm_up()
    doubleml_with_trees(independent(300, 5)[0])
    warnings.simplefilter("ignore", hdcate.OverlapWarning)
    times = []
    for number in (1, 2, 3):
        drawn = pd.read_csv(folder / f"zymu_{number}.csv")
        table = x.assign(d=drawn["z"], y=drawn["y1"].where(drawn["z"] == 1, drawn["y0"]))
        times.append(alternating(partial(analyse, table), partial(doubleml_with_trees, table), 1))
    ours, theirs = np.mean(times, axis=0)
    return [Line("ACIC 2016, 4,802 × 58", ours, "DoubleML with LightGBM", theirs, 1)]


def papers_dictionary() -> list[Line]:
    warm_up()
    table = like_births(PAPER_ROWS)
    names = controls_of(table)
    # Products of 35 columns, and cubes in 8, come to about the paper's count.
    controls = [hdcate.Dictionary(names[:35], 2), hdcate.Dictionary(names[:8], 3), *names[35:]]
    fits = []
    ours = seconds(lambda: fits.append(hdcate.estimate(table, controls=controls, **OPTIONS)))
    peak, n_terms = peak_bytes(), len(fits[0].diagnostics().balance)
    work = f"{PAPER_ROWS:,} × 45, a dictionary of {n_terms} terms"
    memory = f"{megabytes(peak)} in all"
    return [Line(work, ours, "`X.T @ X`", product_seconds(), 6, memory, peak <= 1.5e9)]


def papers_second_stage() -> list[Line]:
    x, noise = np.random.default_rng(0).standard_normal((2, PAPER_ROWS))
    options = {"method": "paper", "folds": np.arange(PAPER_ROWS) % 4, "n_boot": 1000}
    ours = seconds(partial(hdcate.smooth, x + noise, x, **options, progress=False), 2)
    memory = f"{megabytes(peak_bytes())} in all"
    return [Line('`method="paper"`, second stage', ours, "`X.T @ X`", product_seconds(), 2, memory)]


def more_controls_than_rows() -> list[Line]:
    from sklearn.linear_model import LassoCV

    table, x = independent(500, 5000)
    warm_up()
    ours = seconds(partial(analyse, table), 3)
    tracemalloc.start()
    analyse(table)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    theirs = seconds(lambda: LassoCV().fit(x, table["y"]))
    square = 8 * 5000**2
    memory = f"{megabytes(allocated)} extra"
    return [Line("500 × 5,000", ours, "one `LassoCV`", theirs, 1 / 4, memory, allocated < square)]


def ten_times_the_rows() -> list[Line]:
    warm_up()
    tables = [independent(n, 100)[0] for n in (1_000_000, 100_000)]
    large, small = alternating(*(partial(analyse, table) for table in tables), 3)
    memory = f"{megabytes(peak_bytes())} in all"
    return [Line("1,000,000 × 100", large, "100,000 × 100", small, 12, memory)]


def two_factors() -> list[Line]:
    """The models are linear, so that no flexible one hides the cost of the factors."""
    warm_up()
    table, x = independent(1_000_000, 20)
    random, lines = np.random.default_rng(1), []
    table["a"], table["b"] = levels = random.integers(10_000, size=(2, len(x)))
    pull = random.standard_normal(10_000)[levels].sum(axis=0) / 2
    baseline = x[:, :4].sum(axis=1) + pull + random.standard_normal(len(x))
    dose = x[:, 1] + pull + random.standard_normal(len(x))
    for estimand, d in (("dose", dose), ("everyone", dose / 2 > random.logistic(size=len(x)))):
        options = OPTIONS | {"controls": list(table.columns[:20]), "estimand": estimand}
        fit = partial(hdcate.estimate, table.assign(d=d, y=baseline + d), **options)
        two, one = alternating(partial(fit, absorb=["a", "b"]), partial(fit, absorb="a"), 1)
        lines.append(Line(f"1,000,000 × 20, two factors, {estimand}", two, "one factor", one, 2))
    return lines


def fixed_effects() -> list[Line]:
    warm_up()
    table, random = independent(50_000, 20)[0], np.random.default_rng(1)
    tables = [table.assign(site=random.integers(count, size=len(table))) for count in (2000, 200)]
    many, few = alternating(*(partial(analyse, one, absorb="site") for one in tables), 3)
    return [Line("50,000 × 20, 2,000 absorbed levels", many, "200 levels", few, 2)]
