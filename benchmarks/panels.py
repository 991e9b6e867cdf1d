"""Panels, beside R's did and beside fewer periods."""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import hdcate
from benchmarks.measure import BUSY, Line, alternating, seconds

CONTROLS = [f"x{j}" for j in range(5)]
IN_R = """
data <- read.csv(commandArgs(TRUE)[1])
study <- function() did::aggte(
  did::att_gt("y", "t", "id", "start", ~ x0 + x1 + x2 + x3 + x4, data, base_period = "universal"),
  "dynamic"
)
times <- replicate(3, system.time(study()))
cat(min(times["elapsed", ]), min(times["user.self", ] + times["sys.self", ]))
"""


def staggered(units: int, periods: int, cohorts: int, moving: bool = False) -> pd.DataFrame:
    random = np.random.default_rng(0)
    x, dates = random.standard_normal((units, 5)), np.linspace(3, periods, cohorts).astype(int)
    start = random.choice(dates, units) * (random.random(units) < expit(1 + x[:, 0] / 2))
    table = pd.DataFrame(x, columns=CONTROLS).assign(id=np.arange(1, units + 1), start=start)
    table = table.merge(pd.DataFrame({"t": range(1, periods + 1)}), how="cross")
    table["x4"] += moving * random.standard_normal(len(table))
    untreated = table.eval("x1 + t * x0 / 10") + random.standard_normal(len(table))
    return table.assign(y=untreated + table.eval("0 < start <= t"))


def event_study(table: pd.DataFrame) -> hdcate.Curve:
    design = hdcate.DiD("id", "t", adoption=True)
    return hdcate.estimate(table, "y", "start", None, CONTROLS, estimand=design).event_study()


def beside_did() -> list[Line]:
    """The Rscript on the path must have the package did."""
    lines = []
    for moving in (False, True):
        table = staggered(4000, 20, 18, moving)
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(file := Path(folder, "panel.csv"), index=False)
            (script := Path(folder, "did.R")).write_text(IN_R)
            times = subprocess.check_output(["Rscript", script, file], text=True).split()[-2:]
        ours, work = seconds(partial(event_study, table), 4), "An event study, 4,000 × 20"
        work += ", with a control that moves" * moving
        lines.append(
            Line(
                work, ours, "R's `did`", float(times[BUSY in os.environ]), None if moving else 1 / 3
            )
        )
    return lines


def many_periods() -> list[Line]:
    tables = staggered(1000, 240, 4), staggered(1000, 24, 4)
    many, few = alternating(*(partial(event_study, table) for table in tables), repeats=3)
    return [Line("A panel of 1,000 × 240", many, "24 periods", few, 15)]
