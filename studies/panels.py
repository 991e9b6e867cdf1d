"""Panels: coverage of the event study, and false findings on real outcomes with made-up dates."""

import argparse
from functools import partial
from pathlib import Path

import causaldata
import numpy as np
import pandas as pd
from scipy.special import expit

import hdcate
from studies.running import Trial, markdown, run_trials
from studies.trials import Measures

PERIODS = 8


def effect_at(since: np.ndarray) -> np.ndarray:
    return np.where(since >= 0, 1 + since / 2, 0.0)


def simulated(
    random: np.random.Generator,
    units: int,
    comparison: str = "never",
    present: float = 1.0,
    cross_sections: bool = False,
    never_treated: int | None = None,
) -> Measures:
    """Two of ten controls drive adoption and trends. The noise is a random walk."""
    x = random.standard_normal((units, 10))
    adopts = random.random(units) < expit(0.5 + x[:, 0] / 2 - x[:, 1] / 2)
    if never_treated is not None:
        adopts = np.arange(units) >= never_treated
        x[:, 0] += adopts
    start = np.where(adopts, random.choice([3, 4, 6], units), 0)
    time = np.arange(1, PERIODS + 1)
    y = (start / 3 + random.standard_normal(units))[:, None] + np.outer(x[:, 0] - x[:, 1] / 2, time)
    y += random.standard_normal((units, PERIODS)).cumsum(axis=1) / 2
    y += adopts[:, None] * effect_at(time - start[:, None])
    table = pd.DataFrame(x).add_prefix("x").assign(id=np.arange(units), start=start)
    table = table.merge(pd.DataFrame({"t": time}), how="cross").assign(y=y.ravel())
    kept = random.random(len(table)) < present
    if cross_sections:
        kept = table["t"] == random.choice(time, units).repeat(PERIODS)
    table = table[kept]
    design = hdcate.DiD(None if cross_sections else "id", "t", comparison, adoption=True)
    fit = hdcate.estimate(table, "y", "start", None, [f"x{j}" for j in range(10)], estimand=design)
    events = fit.event_study().band()
    truth = effect_at(events["since"].to_numpy(dtype=int))
    counts = events["rows" if cross_sections else "units"]
    average = np.average(truth[truth > 0], weights=counts[truth > 0])
    lower, upper = fit.overall.interval()
    return {
        "event study covers": float(
            truth.clip(events["lower"], events["upper"]).tolist() == [*truth]
        ),
        "average covers": float(lower <= average <= upper),
        "error of the average": abs(fit.overall.estimate - average) * (np.pi / 2) ** 0.5,
        "se of the average": fit.overall.se,
        "warned": float(bool(fit.warnings)),
    }


def made_up_dates(
    random: np.random.Generator,
    table: pd.DataFrame,
    controls: list[str],
    share: float,
    years: list[int],
) -> Measures:
    """The table has `unit`, `year` and `y`. Nothing has an effect."""
    units = table["unit"].unique()
    adopts = random.permutation(len(units)) < share * len(units)
    start = pd.Series(adopts * random.choice(years, len(units)), units)
    design = hdcate.DiD("unit", "year", adoption=True)
    table = table.assign(start=table["unit"].map(start))
    fit = hdcate.estimate(table, "y", "start", None, controls, estimand=design)

    def finds(curve: hdcate.Curve) -> float:
        band = curve.band()
        return float(((band["lower"] > 0) | (band["upper"] < 0)).any())

    return {
        "average": float(fit.overall.p_value < 0.05),
        "event study": finds(fit.event_study()),
        "cohorts": finds(fit.cohorts()),
        "placebo test": float("casts doubt" in fit.summary()),
        "warned": float(bool(fit.warnings)),
    }


SIMULATED: dict[str, Trial] = {
    "1,000 units": partial(simulated, units=1000),
    "200 units": partial(simulated, units=200),
    "500, not yet treated": partial(simulated, units=500, comparison="not-yet"),
    "500, a fifth of rows absent": partial(simulated, units=500, present=0.8),
    "60, of which ten never treated": partial(simulated, units=60, never_treated=10),
    "Cross-sections of 6,000 rows": partial(simulated, units=6000, cross_sections=True),
}


def real(folder: Path) -> dict[str, Trial]:
    states = causaldata.castle.load_pandas().data.rename(columns={"sid": "unit", "l_homicide": "y"})
    counties = pd.read_parquet(folder / "mpdta.parquet")
    counties = counties.rename(columns={"countyreal": "unit", "lemp": "y"})
    in_states = partial(made_up_dates, table=states, share=0.42, years=list(range(2003, 2010)))
    in_counties = partial(made_up_dates, table=counties, share=0.38, years=[2004, 2006, 2007])
    return {
        "50 states": partial(in_states, controls=[]),
        "50 states, with controls": partial(in_states, controls=["poverty", "unemployrt"]),
        "500 counties": partial(in_counties, controls=[]),
        "500 counties, with a control": partial(in_counties, controls=["lpop"]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m studies.panels", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds mpdta.parquet, from R's package did")
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for trials in (real(options.folder), SIMULATED):
        table = run_trials(trials, options.replications, options.seed, options.jobs)
        print(markdown(table), end="\n\n", flush=True)
