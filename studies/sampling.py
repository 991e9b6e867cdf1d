"""Coverage under strata, two-way clusters and several outcomes, with a known curve."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from studies import worlds
from studies.running import Trial
from studies.trials import Measures

AVERAGE = 1 + 1 / 8  # of `worlds.curved`, over a standard normal


def measured(case: worlds.Case, **options: object) -> Measures:
    fit = case.fit(**options)
    band, (lower, upper) = fit.band(), fit.overall.interval()
    truth = case.truth(band)
    return {
        "band covers": float(((band["lower"] <= truth) & (truth <= band["upper"])).all()),
        "average covers": float(lower <= AVERAGE <= upper),
        "se of the average": fit.overall.se,
        "error of the average": abs(fit.overall.estimate - AVERAGE) * (np.pi / 2) ** 0.5,
        "warned": float(bool(fit.warnings)),
    }


def crossed(
    random: np.random.Generator,
    shape: tuple[int, int],
    shocks: float,
    assigned: str,
    **options: object,
) -> Measures:
    """Each store and week shifts the controls, the outcome and the effect by `shocks` sd."""
    store, week = np.indices(shape).reshape(2, -1)

    def shock() -> np.ndarray:
        return shocks * (
            random.standard_normal(shape[0])[store] + random.standard_normal(shape[1])[week]
        )

    world = worlds.plain(random, len(store))
    shared = shock()
    table = world.table.assign(shared=shared)
    world = replace(world, table=table, baseline=world.baseline + shared + shock())
    if assigned == "stores":
        d = (random.permutation(shape[0]) % 2)[store]
    else:
        d = replace(world, index=world.index + shared / 2 + shock()).assigned()
    table = table.assign(d=d, y=world.outcome(d) + d * shock(), store=store, week=week)
    case = worlds.two_arms("everyone", world, random)
    return measured(replace(case, table=table), **{"cluster": ["store", "week"], **options})


def stratified(random: np.random.Generator, strata: int, clusters: int) -> Measures:
    """Strata differ in their effects by fixed amounts, and clusters by chance."""
    cluster = np.arange(worlds.ROWS) % (strata * clusters)
    world, stratum = worlds.plain(random), cluster // clusters
    d, shifts = world.assigned(), np.linspace(-1, 1, strata)[stratum]
    effect = shifts - shifts.mean() + random.standard_normal(strata * clusters)[cluster] / 2
    table = world.table.assign(d=d, y=world.outcome(d) + d * effect, psu=cluster, stratum=stratum)
    case = replace(worlds.two_arms("everyone", world, random), table=table)
    return measured(case, cluster="psu", strata="stratum")


def outcomes(random: np.random.Generator, count: int) -> Measures:
    """Correlated outcomes in units far apart. Only the first has an effect."""
    world = worlds.plain(random, 1000)
    case = worlds.two_arms("everyone", world, random)
    noise = case.table["y"] - case.table["d"] * worlds.curved(case.table["v"])
    others = {f"y{k}": 10.0**k * (noise + world.noise()) for k in range(1, count)}
    fit = case.fit(data=case.table.assign(**others), outcome=["y", *others])
    band: pd.DataFrame = fit.band()
    truth = case.truth(band) * (band["outcome"] == "y")
    return {
        "band covers": float(((band["lower"] <= truth) & (truth <= band["upper"])).all()),
        "any false finding": float(fit.effects()["adjusted_p_value"][1:].min() < 0.05),
    }


STUDIES: dict[str, dict[str, Trial]] = {
    "surveys": {
        "40 stores × 30 weeks": partial(crossed, shape=(40, 30), shocks=0.5, assigned="rows"),
        "The same, by store alone": partial(
            crossed, shape=(40, 30), shocks=0.5, assigned="rows", cluster="store"
        ),
        "The same, stores treated whole": partial(
            crossed, shape=(40, 30), shocks=0.5, assigned="stores"
        ),
        "100 stores × 12 weeks": partial(crossed, shape=(100, 12), shocks=0.5, assigned="rows"),
        "40 × 30, with no shocks": partial(crossed, shape=(40, 30), shocks=0.0, assigned="rows"),
        "25 strata of 2 clusters": partial(stratified, strata=25, clusters=2),
        "5 strata of 20 clusters": partial(stratified, strata=5, clusters=20),
        "Five outcomes": partial(outcomes, count=5),
    }
}
