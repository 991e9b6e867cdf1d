"""Every design under every hazard, with a known curve.

A hazard makes a `World`: controls, what drives the treatment, and what drives the outcome. A design
turns any world into a table. The effect depends on `v` alone, so every estimand has the same curve.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, softmax

import hdcate
from studies.designs import Floats

Random = np.random.Generator
ROWS = 1500


def curved(v: Any) -> Floats:
    return 1 + np.sin(1.2 * np.asarray(v)) / 2 + np.asarray(v) ** 2 / 8


@dataclass(frozen=True)
class World:
    table: pd.DataFrame  # the by column `v`, the controls, and any clusters or weights
    index: Floats  # the log odds of treatment
    baseline: Floats  # the mean outcome without treatment
    noise: Callable[[], Floats]
    luck: Callable[[], Floats]  # standard normal draws that decide the treatment
    options: dict[str, Any] = field(default_factory=dict)
    size: float = 1.0  # of the effect, in multiples of `curved`
    binary: bool = False  # then the mean outcome is a risk

    @property
    def controls(self) -> list[str]:
        return [name for name in self.table if name not in ("v", "unit", "weight")]

    def outcome(self, exposure: Any, baseline: Any = None) -> Floats:
        mean = self.baseline if baseline is None else baseline
        mean = mean + exposure * self.size * curved(self.table["v"])
        return (ndtr(self.noise()) < mean) * 1 if self.binary else mean + self.noise()

    def assigned(self) -> Any:
        return (ndtr(self.luck()) < expit(self.index)) * 1


@dataclass(frozen=True)
class Case:
    table: pd.DataFrame
    options: dict[str, Any]  # for `estimate`
    size: float

    def fit(self, **changes: Any) -> hdcate.Fit:
        return hdcate.estimate(**{"data": self.table, **self.options, **changes})

    def truth(self, at: pd.DataFrame) -> Floats:
        """The second of several arms has half the effect."""
        return self.size * curved(at["v"]) / np.asarray(at.get("arm", 1), dtype=float)


def plain(random: Random, n: int = ROWS, p: int = 6) -> World:
    x = random.standard_normal((p + 1, n))
    table = pd.DataFrame(x.T, columns=["v", *(f"x{j + 1}" for j in range(p))])
    draw = partial(random.standard_normal, n)
    return World(table, 0.3 * x[0] + 0.5 * x[1] - 0.3 * x[2], x[0] + x[1] + x[3] / 2, draw, draw)


def nonlinear(random: Random, n: int = ROWS) -> World:
    world = plain(random, n)
    x1, x2, x3 = (world.table[name].to_numpy() for name in ("x1", "x2", "x3"))
    shape = np.abs(x1) - 0.8 + np.tanh(x2 * x3) / 2
    return replace(world, index=world.index / 2 + shape, baseline=world.baseline + 1.5 * shape)


def dense(random: Random) -> World:
    world = plain(random, p=150)
    spread = world.table.iloc[:, 1:].sum(axis=1).to_numpy() / 150**0.5
    return replace(world, index=world.index / 2 + 0.6 * spread, baseline=world.baseline + spread)


def with_factor(world: World, random: Random, name: str, codes: Any) -> World:
    level = random.standard_normal(codes.max() + 1)[codes]
    table = world.table.assign(**{name: pd.Categorical(codes)})
    index, baseline = world.index + 0.5 * level, world.baseline + level
    return replace(world, table=table, index=index, baseline=baseline)


def with_clusters(world: World, random: Random, unit: Any) -> World:
    def noise() -> Floats:
        return world.noise() + 0.5 * random.standard_normal(unit.max() + 1)[unit]

    table = world.table.assign(unit=unit)
    return replace(world, table=table, noise=noise, options={"cluster": "unit"})


def large_factor(random: Random) -> World:
    return with_factor(plain(random), random, "site", random.integers(60, size=ROWS))


def nested_factor(random: Random) -> World:
    site = random.integers(60, size=ROWS)
    return with_clusters(with_factor(plain(random), random, "site", site), random, site // 2)


def crossed_factors(random: Random) -> World:
    return with_factor(large_factor(random), random, "week", random.integers(50, size=ROWS))


def clustered_treatment(random: Random) -> World:
    world, unit = plain(random), random.integers(60, size=ROWS)
    shared = random.standard_normal(60)[unit]
    world = replace(
        world,
        table=world.table.assign(shared=shared),
        index=0.5 * shared,
        baseline=world.baseline + shared,
        luck=lambda: random.standard_normal(60)[unit],
    )
    return with_clusters(world, random, unit)


def few_clusters(random: Random) -> World:
    return with_clusters(plain(random), random, random.integers(12, size=ROWS))


def informative_weights(random: Random) -> World:
    """The effect also depends on a trait that is not recorded, and that rows are sampled by."""
    world, oversampled = plain(random), random.random(ROWS) < 0.75
    table = world.table.assign(weight=np.where(oversampled, 1.0, 3.0))
    return _TwoKinds(**vars(world) | {"table": table, "options": {"weights": "weight"}})


class _TwoKinds(World):
    def outcome(self, exposure: Any, baseline: Any = None) -> Floats:
        return (
            super().outcome(exposure, baseline) + exposure * (self.table["weight"].values - 2) / 2
        )


def skewed_outcome(random: Random) -> World:
    return replace(plain(random), noise=lambda: 2 * (random.lognormal(0, 1.2, ROWS) - np.exp(0.72)))


def rare_outcome(random: Random) -> World:
    world = plain(random, 2 * ROWS)
    return replace(world, baseline=0.04 * expit(world.baseline), size=0.01, binary=True)


def rare_arm(random: Random) -> World:
    world = plain(random, 2 * ROWS)
    return replace(world, index=world.index / 2 - 3.2)


def weak_overlap(random: Random) -> World:
    world = plain(random)
    return replace(world, index=4 * world.index)


def real_outcomes(random: Random) -> World:
    """Birth weights, with a made-up treatment that depends on the mother's age and schooling."""
    births = hdcate.births().sample(ROWS, random_state=random, ignore_index=True)
    table = births.drop(columns=["bweight", "lbweight"]).rename(columns={"mage": "v"})
    index = ((table["v"] - 26) / 15 + (table["medu"] - 13) / 6).to_numpy()
    weight = births["bweight"].to_numpy(dtype=float)

    def noise() -> Floats:
        return next(draws)

    # A panel's further periods are other mothers' births.
    draws = iter([weight, *(random.permutation(weight) for _ in range(3))])
    return World(table, index, np.zeros(ROWS), noise, partial(random.standard_normal, ROWS), {}, 0)


HAZARDS: dict[str, Callable[[Random], World]] = {
    "none": plain,
    "nonlinear confounding": nonlinear,
    "dense confounding": dense,
    "a large factor": large_factor,
    "a factor within clusters": nested_factor,
    "crossed factors": crossed_factors,
    "a clustered treatment": clustered_treatment,
    "few clusters": few_clusters,
    "informative weights": informative_weights,
    "a skewed outcome": skewed_outcome,
    "a rare outcome": rare_outcome,
    "a rare arm": rare_arm,
    "150 rows": partial(plain, n=150),
    "weak overlap": weak_overlap,
    "real outcomes": real_outcomes,
}


def _case(world: World, table: pd.DataFrame, estimand: Any) -> Case:
    roles = {"outcome": "y", "treatment": "d", "by": "v", "controls": world.controls}
    return Case(table, {**roles, "estimand": estimand, **world.options}, world.size)


def two_arms(estimand: str, world: World, random: Random) -> Case:
    d = world.assigned()
    return _case(world, world.table.assign(d=d, y=world.outcome(d)), estimand)


def three_arms(world: World, random: Random) -> Case:
    centred = world.index - world.index.mean()
    shares = softmax([0 * centred, world.index + 0.2, -centred / 2], axis=0)
    d = (ndtr(world.luck()) > shares.cumsum(axis=0)[:2]).sum(axis=0)
    y = world.outcome(np.array([0, 1, 0.5])[d])
    return _case(world, world.table.assign(d=d, y=y), hdcate.Arms(0))


def compliers(world: World, random: Random) -> Case:
    """Seven rows in ten comply. Those who always take the treatment do better anyway."""
    z, kind = world.assigned(), random.choice(3, len(world.table), p=[0.2, 0.7, 0.1])
    d = np.choose(kind, [0, z, 1])
    y = world.outcome(d, world.baseline + world.size * kind / 2)
    return _case(world, world.table.assign(z=z, d=d, y=y), hdcate.Compliers("z"))


def instrumented(world: World, random: Random) -> Case:
    """A numeric instrument and treatment. Those who take more do better anyway."""
    z, taste = world.index + world.luck(), random.standard_normal(len(world.table))
    d = 2 * expit(z + taste) if world.binary else z + taste
    y = world.outcome(d, world.baseline + world.size * (taste > 0) / 2)
    return _case(world, world.table.assign(z=z, d=d, y=y), hdcate.Compliers("z"))


def dose(world: World, random: Random) -> Case:
    """Where treatment is rare, so is any dose at all."""
    d = world.index + world.luck()
    if world.binary:
        d = 2 * expit(d)
    elif world.index.mean() < -2:
        d = world.assigned() * random.uniform(1, 3, len(d))
    return _case(world, world.table.assign(d=d, y=world.outcome(d)), "dose")


def panel(world: World, random: Random) -> Case:
    """Four periods and two cohorts. What confounds is the trend, and not just the level."""
    n = len(world.table)
    start = np.where(world.assigned(), 2 + (world.luck() > 0), 9)
    level = 0.02 if world.binary else random.standard_normal(n)
    periods = [
        world.table.assign(
            id=range(n), t=t, d=(start <= t) * 1, y=world.outcome(start <= t, level + trend)
        )
        for t in range(4)
        for trend in [world.baseline * t / 2]
    ]
    return _case(world, pd.concat(periods, ignore_index=True), hdcate.DiD("id", "t"))


DESIGNS: dict[str, Callable[[World, Random], Case]] = {
    **{
        name: partial(two_arms, name)
        for name in ("everyone", "treated", "untreated", "overlap", "trimmed")
    },
    "compliers": compliers,
    "instrumented": instrumented,
    "did": panel,
    "arms": three_arms,
    "dose": dose,
}
