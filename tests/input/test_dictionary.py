"""Powers and interactions, against a brute-force expansion."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import hdcate
from hdcate import Dictionary
from tests.designs import confounded, names
from tests.inputs import CODE, DATA, LABEL, assert_same_curve, fit, refusal, terms

MIXED = DATA.assign(
    flag=(DATA["x4"] > 0) + 1,
    three=(CODE + DATA.index) % 3,
    g=LABEL,
    a=CODE == 0,
    b=1 * (CODE == 1),
)


def brute_force(columns, degree):
    return np.column_stack(
        [
            np.prod(chosen, axis=0)
            for size in range(1, degree + 1)
            for chosen in itertools.combinations_with_replacement(np.transpose(columns), size)
        ]
    )


def rank(*parts):
    return np.linalg.matrix_rank(np.column_stack([np.ones(len(parts[0])), *parts]))


def test_terms_have_readable_names():
    found = terms(MIXED, controls=[Dictionary(["x1", "flag", "g"]), "x2"])
    assert set(found) == {
        *("x1", "flag", "g=a", "g=b", "g=c", "x2", "x1^2", "x1*flag"),
        *(f"{name}*g={level}" for name in ("x1", "flag") for level in "abc"),
    }
    standard = (DATA - DATA.mean()) / DATA.std(ddof=0)
    expected = (standard["x1"] * (MIXED["flag"] - 1))[DATA["d"] == 0]
    np.testing.assert_allclose(found["x1*flag"], expected, atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "columns", [["x1", "x2", "x3"], ["x1", "flag", "three", "g"], ["x1", "a", "b"]]
)
def test_the_terms_span_all_monomials_without_constants_or_repeats(columns, degree):
    found = terms(MIXED, controls=Dictionary(columns, degree)).to_numpy()
    raw = pd.get_dummies(MIXED.query("d == 0")[columns]).to_numpy(dtype=float)
    everything = brute_force(raw, degree)
    assert rank(found) == rank(everything) == rank(found, everything)
    assert found.std(axis=0).min() > 0
    assert np.abs(np.triu(np.corrcoef(found.T), 1)).max() < 1 - 1e-6
    if "x2" in columns:
        assert found.shape[1] == math.comb(3 + degree, degree) - 1


def test_interactions_limit_the_columns_in_a_term():
    assert set(terms(controls=Dictionary(["x1", "x2"], 3, interactions=1))) == {
        f"x{j}{power}" for j in (1, 2) for power in ("", "^2", "^3")
    }
    found = terms(controls=Dictionary(names(3), 3, interactions=2))
    assert "x1^2*x2" in found
    assert "x1*x2*x3" not in found


def test_overlapping_dictionaries_and_clashing_names():
    data = DATA.assign(twin=2 * DATA["x1"] + 1, **{"x1^2": DATA["x4"]})
    found = terms(data, controls=["x1^2", Dictionary(["x1"]), Dictionary(["x1", "twin"])])
    assert list(found) == ["x1^2", "x1", "twin", "x1^2 (2)"]


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
def test_a_year_keeps_its_digits_when_cubed():
    cubic = Dictionary(["x2", "x3"], 3)
    assert_same_curve(fit(DATA.assign(x2=DATA["x2"] + 2000), controls=cubic), fit(controls=cubic))


def test_selection_is_reported_by_term_and_by_variable():
    data = confounded(1, n=1000, p=6)
    data["y"] += 3 * data["x4"] * data["x5"]
    found = fit(data, controls=Dictionary(names(6)), first_stage="post-lasso")
    assert (found.selected["term"] == "x4*x5").sum() == 8  # both arms in four folds
    behind = found.selected.assign(variable=found.selected["term"].str.findall(r"x\d"))
    expected = behind.explode("variable")[["model", "fold", "variable"]].drop_duplicates()
    assert found.selected_variables.to_numpy().tolist() == expected.to_numpy().tolist()


def test_a_huge_dictionary_is_counted_without_being_listed():
    message = refusal(confounded(0, n=50, p=300), controls=Dictionary(names(300), 6))
    assert f"{math.comb(306, 6) - 1:,} terms, over the limit of 50,000" in message


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"columns": []}, "no columns"),
        ({"columns": DATA}, "list of column names"),
        ({"columns": 3}, "list of column names"),
        ({"columns": ["a"], "degree": 7}, "limit of 6"),
        ({"columns": ["a"], "degree": np.nan}, "whole number"),
        ({"columns": ["a"], "interactions": 0}, "too small"),
        ({"columns": ["a"], "degre": 2}, "Did you mean 'degree'"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(hdcate.InputError, match=words):
        Dictionary(**arguments)


def test_a_set_of_names_has_one_order():
    assert Dictionary(set("fedcba")).columns == tuple("abcdef")
