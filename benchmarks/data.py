"""The benchmarks' tables."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

PAPER_ROWS, PAPER_TERMS = 591_547, 792
OPTIONS = {"outcome": "y", "treatment": "d", "by": "x1", "n_boot": 1000, "progress": False}


def independent(n: int, p: int) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """DGP 1's covariates and treatment, with both potential outcomes noisy.

    The table shares its memory with the matrix, which is in row order like NumPy's default.
    """
    random = np.random.default_rng(0)
    x = random.standard_normal((n, p))
    index = x[:, :4].sum(axis=1)
    d = random.random(n) < expit(index / 2)
    table = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)], copy=False)
    table["d"] = d.astype(int)
    table["y"] = index + d * (10 + x[:, 0]) + random.standard_normal(n)
    return table, x


def like_births(n: int) -> pd.DataFrame:
    """45 correlated columns, of which 37 are indicators, and most of which matter a little."""
    random = np.random.default_rng(0)
    factors = random.standard_normal((3, n))
    columns = {}
    treatment_index, outcome = np.full(n, -1.8), random.standard_normal(n)
    for j in range(45):
        latent = 0.6 * factors[j % 3] + 0.8 * random.standard_normal(n)
        column = latent if j < 8 else (latent > random.uniform(0, 1.8)).astype(float)
        columns[f"x{j + 1}"] = column
        to_treatment, to_outcome = random.standard_normal(2) / (2 + j / 4)
        treatment_index += 0.7 * to_treatment * column
        outcome += to_outcome * column
    bend = columns["x1"] * columns["x9"] - 0.3 * columns["x2"] ** 2
    d = random.random(n) < expit(treatment_index + 0.2 * bend)
    y = outcome + 0.3 * bend + d * (0.2 * columns["x1"] - 0.5)
    return pd.DataFrame({**columns, "d": d.astype(int), "y": y}, copy=False)
