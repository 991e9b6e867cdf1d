import pickle

import numpy as np
import pytest

from hdcate._compiled.linear import Linear

TERMS, COEF = np.array([1, 4, 6]), np.array([2.0, 0, -1])


def test_a_predictor_is_the_same_over_other_terms_and_after_pickling():
    model = pickle.loads(pickle.dumps(Linear(TERMS, COEF, 0.5)))
    assert model.support.tolist() == [1, 6]
    wider = model.on(np.array([0, 1, 5, 6, 9]))
    assert (wider.coef.tolist(), wider.intercept) == ([0, 2, 0, -1, 0], 0.5)


@pytest.mark.parametrize(
    ("terms", "coef"),
    [(TERMS.astype("i4"), COEF), (TERMS, COEF[::-1]), (TERMS, COEF.tolist()), (TERMS, COEF[:2])],
)
def test_arrays_that_a_pointer_would_misread_are_refused(terms, coef):
    with pytest.raises((TypeError, ValueError), match=r"another type or order|one coefficient"):
        Linear(terms, coef, 0)
