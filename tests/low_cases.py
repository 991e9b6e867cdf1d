"""The two samples on which the authors' Lee-Okui-Whang program left reference values."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels

REFERENCE = Path(__file__).parent / "reference"
BIRTHS = Path(statsmodels.__file__).parent / "treatment/tests/results/cataneo2.csv"
BIRTH_CONTROLS = [
    *("mage", "mmarried_", "fhisp", "foreign", "alcohol", "deadkids", "medu", "fage", "fedu"),
    *("nprenatal", "monthslb", "order", "frace", "fbaby_", "prenatal1_", "mage2"),
]
NAMES = ["births", "sparse"]


@dataclass(frozen=True)
class LowCase:
    y: np.ndarray
    d: np.ndarray
    x: np.ndarray
    controls: np.ndarray  # x is the first column
    expected: dict


@cache
def low_case(name):
    if name == "births":
        table = pd.read_csv(BIRTHS).query("mrace == 1 and mhisp == 0")
        table = table[["bweight", "mbsmoke_", *BIRTH_CONTROLS]]
    else:
        table = pd.read_csv(REFERENCE / "sparse.csv")
    values = table.to_numpy(dtype=float)
    values.flags.writeable = False
    expected = json.loads((REFERENCE / f"{name}.json").read_text())["lee_okui_whang"]
    return LowCase(values[:, 0], values[:, 1], values[:, 2], values[:, 2:], expected)


def parametric_scores(case, link="logit"):
    """The doubly robust scores, by statsmodels' binary model and least squares in each arm."""
    from statsmodels.discrete.discrete_model import Logit, Probit

    y, d = case.y, case.d
    design = np.column_stack([np.ones(len(y)), case.controls])
    model = {"logit": Logit, "probit": Probit}[link]
    propensity = model(d, design).fit(disp=False, tol=1e-12).predict()
    untreated, treated = (
        design @ np.linalg.lstsq(design[d == arm], y[d == arm], rcond=None)[0] for arm in (0, 1)
    )
    weighted_residual = d * (y - treated) / propensity - (1 - d) * (y - untreated) / (
        1 - propensity
    )
    return treated - untreated + weighted_residual
