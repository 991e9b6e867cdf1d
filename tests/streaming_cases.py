"""A table with every kind of column, and the options to try on it wherever it is kept."""

import numpy as np
import pandas as pd
import pytest

import hdcate
from tests import designs

NUMBERS = designs.names(6)
CONTROLS = [*NUMBERS, "year", "region", "grade", "flag", "day"]
BASE = {**designs.ROLES, "controls": CONTROLS, "grid": 9, "n_boot": 200}
N_ROWS = 1200

OPTIONS = {
    "default": {},
    "no controls": {"controls": None},
    "weights": {"weights": "w"},
    "given weights": {"weights": np.linspace(1, 3, N_ROWS)},
    "drop": {"controls": [*CONTROLS, "gappy", "late"], "missing": "drop"},
    "indicator": {"controls": [*CONTROLS, "gappy", "late", "maybe"], "missing": "indicator"},
    "dictionary": {"controls": [hdcate.Dictionary(["x1", "x2", "flag", "grade"], degree=3)]},
    "repeats": {"repeats": 2},
    "groups": {"by": "grade", "grid": None},
    "per_group": {"by": ["x1", "region"], "per_group": True, "controls": NUMBERS},
    "by date": {"by": "day"},
    "given folds": {"folds": "fold"},
    "known propensity": {"propensity": "chance"},
    "paper": {"method": "paper", "first_stage": "post-lasso", "folds": 1},
    **{
        stage: {"first_stage": stage}
        for stage in ("post-lasso", "hdm", "cv-lasso", "group-lasso", "parametric")
    },
}


def mixed_table():
    """Sorted by region, and `late` starts late, so that partitions differ in what they hold."""
    random = np.random.default_rng(1)
    table = designs.confounded(0, N_ROWS, 6)
    row = np.arange(N_ROWS)
    grades = ["low", "middle", "high"]
    table = table.assign(
        year=random.integers(1990, 2020, N_ROWS),
        region=np.repeat(["south", "north", "east"], N_ROWS // 3),
        grade=pd.Categorical(random.choice(grades, N_ROWS), grades),
        flag=random.random(N_ROWS) < 0.4,
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 900, N_ROWS), "D"),
        w=np.where(row < 320, 0, random.random(N_ROWS) * (row % 7 > 0)),
        gappy=np.where(row % 11 == 0, np.nan, table["x2"] + random.standard_normal(N_ROWS)),
        late=pd.Series(random.choice(["a", "b"], N_ROWS)).where(row >= 350),
        maybe=pd.Series(random.random(N_ROWS) < 0.5, dtype="boolean").where(row < 850),
        fold=row % 3,
        chance=0.4 + 0.2 * random.random(N_ROWS),
    )
    table["y"] += 2 * table["flag"] + (table["region"] == "north") + table["grade"].cat.codes
    return table


def fit(data, **options):
    return hdcate.estimate(data, **{**BASE, **options})


def assert_same_band(streamed, in_memory):
    pd.testing.assert_frame_equal(streamed.band(), in_memory.band(), rtol=0, atol=1e-8)


def assert_same(streamed, in_memory):
    assert_same_band(streamed, in_memory)
    np.testing.assert_allclose(streamed.scores, in_memory.scores, rtol=0, atol=1e-8)
    np.testing.assert_allclose(streamed.propensity, in_memory.propensity, rtol=0, atol=1e-8)
    pd.testing.assert_frame_equal(streamed.selected, in_memory.selected)
    balances = (one._record.tables["balance"] for one in (streamed, in_memory))
    pd.testing.assert_frame_equal(*balances, rtol=0, atol=1e-8)
    assert streamed.warnings == in_memory.warnings
    assert streamed.index.tolist() == in_memory.index.tolist()


def assert_refuses_what_needs_memory(data):
    from sklearn.linear_model import LinearRegression, LogisticRegression

    learners = hdcate.Learners(outcome=LinearRegression(), propensity=LogisticRegression())
    for option in ({"controls": "x2 + x3"}, {"first_stage": learners}):
        with pytest.raises(hdcate.InputError, match="needs the whole table in memory"):
            fit(data, **option)
