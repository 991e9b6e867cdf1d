"""What the tests of hard input share."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hdcate
from tests.designs import ROLES, confounded

N = 300
DATA = confounded(0, n=N, p=4)
CODE = np.random.default_rng(1).integers(0, 3, N)
LABEL = np.array(["a", "b", "c"])[CODE]

FORMS = {
    "pandas": lambda frame: frame,
    "nullable": np.errstate(invalid="ignore")(pd.DataFrame.convert_dtypes),
    "arrow-backed": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "object": lambda frame: frame.astype(object),
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "mapping": lambda frame: {name: frame[name].to_numpy() for name in frame},
}
in_every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def fit(data=DATA, **options):
    quick = {"controls": ["x2", "x3"], "n_boot": 100}
    return hdcate.estimate(data, **{**ROLES, **quick, **options})


def with_column(values, name="z"):
    """A mapping, which passes the values on as they are."""
    return {**FORMS["mapping"](DATA), name: values}


def refusal(data=DATA, **options):
    with pytest.raises(hdcate.InputError) as caught:
        fit(data, **options)
    return str(caught.value)


def assert_same_curve(first, second):
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(first.band()[columns], second.band()[columns], rtol=1e-6, atol=1e-8)


def scores_from(data, untreated, treated, propensity):
    y, d = data["y"].to_numpy(), data["d"].to_numpy()
    return (
        treated
        - untreated
        + d * (y - treated) / propensity
        - (1 - d) * (y - untreated) / (1 - propensity)
    )


class _Witness:
    """A regressor that hands the terms it is given back to the caller."""

    def fit(self, x, y):
        raise _Seen(x)

    def predict(self, x):
        raise NotImplementedError


class _Seen(BaseException):
    pass


def terms(data=DATA, **options):
    """The terms as a learner gets them, in the untreated rows."""
    with pytest.raises(_Seen) as caught:
        fit(data, first_stage=hdcate.Learners(_Witness()), propensity=0.5, folds=1, **options)
    return caught.value.args[0]
