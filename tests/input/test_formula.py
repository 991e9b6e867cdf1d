"""Controls given as a formula."""

import numpy as np
import pytest

from hdcate._input import formula as formulas
from tests.designs import confounded, names
from tests.inputs import (
    CODE,
    DATA,
    LABEL,
    N,
    assert_same_curve,
    fit,
    in_every_form,
    refusal,
    terms,
)

TABLE = DATA.assign(
    g=LABEL,
    k=CODE,
    b=CODE > 0,
    c=CODE > 1,
    two=np.where(DATA["x4"] > 0, "m", "f"),
    cents=np.arange(1, N + 1) * 10**6,
    **{"net pay $": DATA["x4"]},
)
SUM_OF_TRUTHS = 1 * (CODE > 0) + (DATA["x4"] > 0)


@in_every_form
def test_a_sum_of_names_is_the_list_of_them(form):
    expected = fit(TABLE, controls=["x2", "g", "two", "net pay $"])
    assert_same_curve(fit(form(TABLE), controls="~ x2 + g + two + `net pay $`"), expected)


@pytest.mark.parametrize(
    ("formula", "term", "values"),
    [
        ("x2 * x3", "x2:x3", DATA["x2"] * DATA["x3"]),
        ("(x2 + x3)^2", "x2:x3", DATA["x2"] * DATA["x3"]),
        ("I(x2**2)", "I(x2 ** 2)", DATA["x2"] ** 2),
        ("log(cents)", "log(cents)", np.log(TABLE["cents"])),
        ("sqrt(cents)", "sqrt(cents)", np.sqrt(TABLE["cents"])),
        ("I(cents**3)", "I(cents ** 3)", (1.0 * TABLE["cents"]) ** 3),  # past 64 bits
        ("exp10(x2)", "exp10(x2)", 10 ** DATA["x2"]),
        ("np.where(b, g, 'none')", "np.where(b, g, 'none')[none]", CODE == 0),
        ("x2:np.where(b, 'u', 'v')", "x2:np.where(b, 'u', 'v')[v]", DATA["x2"] * (CODE == 0)),
        ("C(k)", "C(k)[0]", CODE == 0),
        ("factor(k)", "factor(k)[2]", CODE == 2),
        ("x2:g", "x2:g[b]", DATA["x2"] * (CODE == 1)),
        ("I(b + c)", "I(b + c)", 1 * (CODE > 0) + (CODE > 1)),
        ("I(b - c):x2", "I(b - c):x2", (CODE == 1) * DATA["x2"]),
        ("I((k > 0) + (`net pay $` > 0))", "I((k > 0) + (`net pay $` > 0))", SUM_OF_TRUTHS),
        ("I(b & ~c)", "I(b & ~c)", CODE == 1),
        ("I(g == '~^')", "I(g == '~^')", np.zeros(N)),
    ],
)
def test_terms_have_the_values_that_they_name(formula, term, values):
    found = terms(TABLE, controls=formula)
    np.testing.assert_allclose(found[term], values[DATA["d"] == 0], atol=1e-12)
    assert "x1" in found


def test_a_dot_is_every_column_without_another_role():
    found = terms(DATA.assign(school=np.arange(N) // 5), controls="~ . - x3", cluster="school")
    assert list(found) == ["x1", "x2", "x4"]


def test_selection_names_the_columns_inside_a_spline():
    found = fit(controls="bs(x2, df=4) + poly(x3, 2)", first_stage="post-lasso")
    assert {"x2", "x3"} <= set(found.selected_variables["variable"]) <= {"x1", "x2", "x3"}


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_missing_values_follow_the_same_rules_as_for_names():
    data = TABLE.assign(x2=DATA["x2"].mask(DATA.index < 5), g=TABLE["g"].mask(DATA.index > 290))
    assert "'x2' (5), 'g' (9)" in refusal(data, controls="I(x2**2) + g")
    for missing in ("drop", "indicator"):
        options = {"missing": missing, "first_stage": "parametric"}
        assert_same_curve(
            fit(data, controls="x2 + g", **options), fit(data, controls=["x2", "g"], **options)
        )


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x2", "left side"),
        ("`net pay $` ~ x2", "left side"),
        ("x2 + I(y > 0)", "'y' is the outcome"),
        ("d:x2", "'d' is the treatment"),
        ("x2 + log(cent)", "Did you mean 'cents'"),
        ("net pay", "Did you mean 'net pay $'"),
        ("x2, x3", "Join terms with +"),
        ("x2 | g", "several parts"),
        ("x2 + x2^2", "I(x**2)"),
        ("log(cents)**2", "I(x**2)"),
        ("I(x2^2)", "Write ** for a power"),
        ("log(x2)", f"undefined or infinite in {(DATA['x2'] <= 0).sum()} rows"),
        ("unknown(x2)", "'unknown' is not defined"),
        ("C(cents)", "'cents' has 300 different labels"),
        ("C(g, contr.sum)", "contrasts have no meaning"),
        ("C(g, levels=['a', 'b'])", "'c'"),
        ("C(x2):C(x3)", "over the limit"),
        ("bs(x2, df=1000000)", "over the limit"),
    ],
)
def test_refusals(formula, words):
    assert words in refusal(TABLE, controls=formula)


def test_a_huge_crossing_is_refused_before_it_is_expanded():
    assert "crosses 400 terms to degree 4" in refusal(confounded(0, 50, 400), controls="(.)**4")
    wide = confounded(0, 50, 20)
    assert "makes 1,048,575 terms" in refusal(wide, controls="*".join(names(20)))
    pairs = "*".join(f"(x{j} + x{j + 1})" for j in range(1, 20, 2))
    assert "makes 59,048 terms" in refusal(wide, controls=pairs)


def test_a_factor_with_many_levels_is_never_expanded_whole(monkeypatch):
    options = {"controls": "C(k) + g + x2:g", "first_stage": "parametric"}
    expected = fit(TABLE, **options)
    monkeypatch.setattr(formulas, "_MOST_INDICATOR_VALUES", 0)
    monkeypatch.setattr(formulas, "_MOST_VALUES", 5 * N)  # room for x2:g alone
    assert_same_curve(fit(TABLE, **options), expected)
    assert "over the limit" in refusal(TABLE, controls="C(k):g")
