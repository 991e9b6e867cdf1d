"""Sites whose own level confounds the treatment."""

import numpy as np
import pandas as pd
from scipy.special import expit

import hdcate
from studies import designs
from studies.trials import Measures, Random, covers, half_width, holds


def sites(random: Random, count: int, size: int, follows: float = 0) -> pd.DataFrame:
    """The effect is 1 + x1/2. The controls, which also confound, follow the site by `follows`."""
    site = np.repeat(np.arange(count), size)
    level = random.standard_normal(count)[site]
    x = random.standard_normal((len(site), 5))
    x[:, 1:] += follows * level[:, None]
    d = random.random(len(site)) < expit(0.8 * level + 0.5 * x[:, 1])
    y = 2 * level + x[:, 1] + d * (1 + 0.5 * x[:, 0]) + random.standard_normal(len(site))
    return designs.table(x, d, y).assign(site=pd.Categorical(site))


def absorbed(
    random: Random, count: int, size: int, follows: float = 0, cluster: str | None = None
) -> Measures:
    data, seed = sites(random, count, size, follows), int(random.integers(2**31))
    controls = [*designs.controls_of(data), "site"]
    fit = hdcate.estimate(data, "y", "d", "x1", controls, cluster=cluster, grid=51, seed=seed)
    return {
        "curve": covers(fit, 1 + 0.5 * fit.grid["x1"]),
        "overall": holds(fit.overall, 1),
        "bias": fit.overall.estimate - 1,
        "se": fit.overall.se,
        "half-width": half_width(fit),
    }
