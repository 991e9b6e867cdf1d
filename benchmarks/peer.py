"""The same analysis in DoubleML."""

import os
import warnings

import numpy as np
import pandas as pd

from benchmarks.measure import BUSY


def doubleml_band(table: pd.DataFrame, controls: list[str]) -> pd.DataFrame:
    """Four folds, cross-validated lassos, a quadratic spline and a joint band on 201 points."""
    import doubleml
    import patsy
    from sklearn.linear_model import LassoCV, LogisticRegressionCV

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        propensity = LogisticRegressionCV(
            Cs=np.logspace(-3, -0.5, 10), l1_ratios=[1], solver="liblinear", scoring="neg_log_loss"
        )
        data = doubleml.DoubleMLData(table, y_col="y", d_cols="d", x_cols=controls)
        model = doubleml.DoubleMLIRM(data, LassoCV(), propensity, n_folds=4).fit()
        basis = patsy.dmatrix("bs(x1, df=5, degree=2)", table)
        grid = {"x1": np.linspace(*table["x1"].quantile([0.05, 0.95]), 201)}
        on_grid = pd.DataFrame(patsy.build_design_matrices([basis.design_info], grid)[0])
        return model.cate(pd.DataFrame(basis)).confint(on_grid, joint=True, n_rep_boot=1000)


def doubleml_with_trees(table: pd.DataFrame) -> None:
    """The scores alone, from four folds and LightGBM's defaults."""
    import doubleml
    from lightgbm import LGBMClassifier, LGBMRegressor

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = doubleml.DoubleMLData(pd.get_dummies(table, dtype=float), "y", "d")
        options = {"verbose": -1, "n_jobs": 1 if BUSY in os.environ else None}
        learners = LGBMRegressor(**options), LGBMClassifier(**options)
        doubleml.DoubleMLIRM(data, *learners, n_folds=4).fit()
