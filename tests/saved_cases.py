"""Fits of every kind, to save and to report."""

import functools

import numpy as np
import pandas as pd

import hdcate
from tests.designs import allowing, confounded, names


def table(n=400):
    data, random = confounded(1, n=n, p=4), np.random.default_rng(2)
    data.index = pd.Index([f"patient-{i}" for i in range(n)], name="id")
    return data.assign(
        y=data["y"].to_numpy() + 10,
        event=(data["y"] > 2).astype(int),
        site=random.choice(["north", "süd"], n),
        age=random.integers(20, 25, n),
        day=pd.Timestamp("2021-03-01", tz="Asia/Tokyo")
        + pd.to_timedelta(random.integers(0, 300, n), unit="D"),
        family=[f"family-{i // 4}" for i in range(n)],
        part=random.choice(["a", "b", "c"], n),
        w=random.uniform(0.5, 2, n),
    )


def estimate(data=None, by="x1", outcome="y", controls=("x2", "x3", "x4"), **options):
    data = table() if data is None else data
    return hdcate.estimate(data, outcome, "d", by, list(controls), **{"n_boot": 200, **options})


CASES = {
    "default": lambda: estimate(grid=21),
    "paper": lambda: estimate(method="paper", folds="part", grid=[-0.5, 0, 0.5], multiplier="wild"),
    "clusters": lambda: estimate(cluster="family", weights="w", repeats=2, grid=9),
    "binary": lambda: estimate(outcome="event", grid=7, kernel="epanechnikov", degree=0),
    "groups": lambda: estimate(by="site", per_group=True),
    "group curves": lambda: estimate(by=["site", "x1"], grid={"x1": [-0.5, 0.0, 0.5]}),
    "means": lambda: estimate(by="age"),
    "jitter": lambda: estimate(by="age", jitter=0.5, grid=5, bandwidth=1.0, bias_correction=True),
    "dates": lambda: estimate(by="day", grid=5),
    "surface": lambda: estimate(
        by=["x1", "x2"],
        controls=[hdcate.Dictionary(["x3", "x4"], degree=2)],
        grid=pd.DataFrame({"x1": [0, 0, 0.5, 0.5], "x2": [0, 0.5, 0, 0.5]}),
    ),
    "not a control": lambda: estimate().resmooth(by="w", grid=5),
    "treated": lambda: estimate(estimand="treated", cluster="family", repeats=2, grid=9),
    "trimmed": lambda: estimate(estimand=hdcate.Trimmed(), by="site", outcome="event"),
    "overall": lambda: estimate(by=None, outcome="event", estimand="overlap"),
    "scores": lambda: hdcate.smooth(table()["y"], table()["x1"], grid=5, n_boot=200),
    "low": lambda: hdcate.lee_okui_whang(table(), "y", "d", "x1", names(4), grid=9, link="probit"),
    "ahl": lambda: hdcate.abrevaya_hsu_lieli(table(), "y", "d", "x1", names(4), grid=5, n_boot=200),
}


@functools.cache
@allowing(hdcate.HdcateWarning, message=".*was not among the controls")
def case(name):
    return CASES[name]()
