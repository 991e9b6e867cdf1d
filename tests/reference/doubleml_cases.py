"""Predictions that DoubleML and hdcate are both given. Run this file to write doubleml.json."""

import json
from pathlib import Path

import numpy as np
from scipy.special import expit

import hdcate

STORED = Path(__file__).with_name("doubleml.json")


def table():
    births = hdcate.births()[["bweight", "mbsmoke", "mage", "medu", "mmarried"]].astype(float)
    age, school = births["mage"] - 27, births["medu"] - 13
    return births.assign(
        single=1 - births["mmarried"],
        e=expit(-1.5 - 0.15 * school).clip(0.05, 0.9),
        m0=3430 + 6 * age,
        m1=3150 + 9 * school,
        r0=expit(-1.8 - 0.1 * school),
        r1=expit(-0.3 + 0.02 * age),
    )


def from_doubleml():
    import doubleml as dml
    from sklearn.linear_model import LinearRegression, LogisticRegression

    data, mean, chance = table(), LinearRegression(), LogisticRegression()
    plain = dml.DoubleMLData(data, "bweight", "mbsmoke", ["mage", "medu"])
    moved = dml.DoubleMLData(data, "bweight", "mbsmoke", ["mage", "medu"], "single")
    arms = {"ml_g0": "m0", "ml_g1": "m1", "ml_m": "e"}
    cases = {
        "everyone": (dml.DoubleMLIRM(plain, mean, chance), arms),
        "treated": (dml.DoubleMLIRM(plain, mean, chance, score="ATTE"), arms),
        "dose": (dml.DoubleMLPLR(plain, mean, mean), {"ml_l": "m0", "ml_m": "e"}),
        "compliers": (
            dml.DoubleMLIIVM(moved, mean, chance, chance),
            arms | {"ml_r0": "r0", "ml_r1": "r1"},
        ),
    }
    found = {"source": f"DoubleML {dml.__version__}"}
    for name, (model, given) in cases.items():
        columns = {learner: data[[column]].to_numpy() for learner, column in given.items()}
        model.fit(external_predictions={"mbsmoke": columns})
        found[name] = {"estimate": model.coef[0], "se": model.se[0]}
        if name in ("everyone", "treated"):
            bounds = model.sensitivity_analysis(cf_y=0.04, cf_d=0.02, rho=0.8).sensitivity_params
            ends = {"least": bounds["theta"]["lower"], "most": bounds["theta"]["upper"]}
            ends |= {"se of least": bounds["se"]["lower"], "robustness value": bounds["rv"]}
            found[name] |= {key: float(np.ravel(value)[0]) for key, value in ends.items()}
    return found


if __name__ == "__main__":
    STORED.write_text(json.dumps(from_doubleml(), indent=1) + "\n")
