"""Columns as users have them, in every kind of table."""

import datetime
import functools
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hdcate
from tests import inputs
from tests.inputs import (
    CODE,
    DATA,
    LABEL,
    N,
    assert_same_curve,
    in_every_form,
    refusal,
    scores_from,
    terms,
    with_column,
)

# The quickest first stage, which also uses every column.
fit = functools.partial(inputs.fit, first_stage="parametric", folds=2)

WHOLE = np.random.default_rng(2).integers(0, 40, N)
GAP = np.arange(N) % 50 == 3


def gapped(values):
    return [None if gap else value for gap, value in zip(GAP, values.tolist(), strict=True)]


@pytest.fixture(scope="module")
def usual():
    return fit()


@in_every_form
def test_text_and_boolean_controls_are_indicators(form):
    by_hand = DATA.assign(a=1.0 * (CODE == 0), b=1.0 * (CODE == 1), c=1.0 * (CODE == 2))
    data = form(DATA.assign(g=LABEL, old=WHOLE > 20))
    found = terms(data, controls=["g", "old"])
    assert list(found) == ["g=a", "g=b", "g=c", "old", "x1"]
    expected = by_hand.assign(old=1.0 * (WHOLE > 20)).query("d == 0")[["a", "b", "c", "old", "x1"]]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@in_every_form
def test_every_coding_of_the_treatment_gives_the_same_scores(form):
    given = {"predictions": {"untreated": "x2", "treated": "x3"}, "propensity": 0.4, "grid": 2}
    expected = scores_from(DATA, DATA["x2"], DATA["x3"], 0.4)
    for values, treated in [
        ([0, 1], None),
        ([False, True], None),
        (["NO", "Yes"], None),
        (["false", "TRUE"], None),
        (["no", "yes"], True),
        (["nonsmoker", "smoker"], "smoker"),
        ([2, 1], 1),
        ([1, 2], "2"),
    ]:
        data = form(DATA.assign(d=np.array(values)[DATA["d"]]))
        np.testing.assert_allclose(inputs.fit(data, treated=treated, **given).scores, expected)


@in_every_form
def test_an_unclear_treatment_is_refused_with_its_values(form):
    text = form(DATA.assign(d=np.array(["untreated", "treated"])[DATA["d"]]))
    assert "treated='treated' or treated='untreated'" in refusal(text)
    assert "treated='yes' is not a value" in refusal(text, treated="yes")
    assert "1 (300 rows)" in refusal(form(DATA.assign(d=1)))
    assert f"'b' ({(CODE == 1).sum()} rows)" in refusal(form(DATA.assign(d=LABEL)))


@in_every_form
def test_missing_values_are_refused_dropped_or_marked(form):
    whole = DATA.assign(z=WHOLE, g=LABEL)
    holed = whole.assign(z=whole["z"].mask(GAP), g=whole["g"].mask(np.arange(N) == 0))
    data, controls = form(holed), ["x2", "z", "g"]
    assert "7 of 300 rows: 'z' (6), 'g' (1)" in refusal(data, controls=controls)

    with pytest.warns(hdcate.MissingDataWarning, match="Dropped 7 of 300"):
        dropped = fit(data, controls=controls, missing="drop")
    assert_same_curve(dropped, fit(holed.dropna(), controls=controls))
    assert list(dropped.index) == list(holed.dropna().index)

    found, untreated = terms(data, controls=controls, missing="indicator"), DATA["d"] == 0
    np.testing.assert_allclose(found["z"], holed["z"].fillna(holed["z"].mean())[untreated])
    np.testing.assert_array_equal(found["z is missing"], GAP[untreated])
    assert "g is missing" in found
    assert "fills in only controls" in refusal(data, by="z", missing="indicator")


@in_every_form
def test_infinities_identifiers_and_empty_tables_are_refused(form):
    for name in ("y", "x1", "x2"):
        message = refusal(form(DATA.assign(**{name: DATA[name].mask(GAP, -np.inf)})))
        assert f"{name!r} has 6 infinite values" in message
    data = form(DATA.assign(key=[f"row {i}" for i in range(N)]))
    assert "'key' has 300 different labels" in refusal(data, controls=["key"])
    assert "0 usable rows" in refusal(form(DATA.iloc[:0]))
    assert "9 usable rows" in refusal(form(DATA.iloc[:9]))


@in_every_form
def test_wrong_names_are_refused(form):
    data = form(DATA.assign(income=DATA["x4"], se=DATA["x4"]))
    for role in ("outcome", "treatment", "by", "controls", "cluster", "weights", "folds"):
        assert "Did you mean 'income'?" in refusal(data, **{role: "Incme"})
    assert "'y' is the outcome" in refusal(data, controls=["x2", "y"])
    assert "'d' is the treatment" in refusal(data, controls=hdcate.Dictionary(["d"]))
    assert "both outcome and by" in refusal(data, by="y")
    assert "'se' clashes" in refusal(data, by="se")


@pytest.mark.parametrize(
    "names",
    [["poids né", "$d", "a b", "a~b", "x^2", "`"], range(6), [("v", j) for j in range(6)]],
    ids=["odd text", "integers", "tuples"],
)
def test_any_column_names_work(names, usual):
    y, d, x1, x2, x3, w = names
    data = DATA.assign(x4=1.0).set_axis(pd.Index(names), axis=1)
    found = fit(data, outcome=y, treatment=d, by=x1, controls=[x2, x3], weights=w)
    np.testing.assert_allclose(found.scores, usual.scores)
    assert list(found.band()) == [x1, "estimate", "se", "lower", "upper"]
    assert found.resmooth(by=x2).by == (x2,)


def test_a_name_used_twice_is_explained():
    assert "more than one column named 'x2'" in refusal(pd.concat([DATA, DATA["x2"]], axis=1))


def locked(values):
    values = values.copy()
    values.flags.writeable = False
    return values


NUMBERS = {
    "read-only": locked(WHOLE.astype(float)),
    "strided": np.repeat(WHOLE.astype(float), 3)[::3],
    "reversed": WHOLE[::-1].astype(np.float32)[::-1],
    "big-endian": pd.Series(WHOLE.astype(">i4")),
    "half": WHOLE.astype(np.float16),
    "byte": WHOLE.astype(np.uint8),
    "list": WHOLE.tolist(),
    "decimal and float": [Decimal(v) if v % 2 else float(v) for v in WHOLE.tolist()],
    "sparse": pd.arrays.SparseArray(WHOLE),
    "chunked": pa.chunked_array([WHOLE[:9], WHOLE[9:]]),
    "128 bits": pl.Series(WHOLE).cast(pl.Int128),
    "duration": pd.to_timedelta(WHOLE, unit="D"),
}


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize("values", NUMBERS.values(), ids=NUMBERS)
def test_numbers_in_any_container(values):
    roles = {"by": "z", "cluster": "z"}
    assert_same_curve(fit(with_column(values), **roles), fit(with_column(WHOLE), **roles))


LONG = 2**62 + WHOLE
IDENTIFIERS = {
    "list": gapped(LONG),
    "masked": np.ma.array(LONG, mask=GAP),
    "arrow": pa.array(gapped(LONG)),
    "arrow-backed": pd.array(gapped(LONG), dtype="int64[pyarrow]"),
    "polars": pl.Series(gapped(LONG)),
}


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@pytest.mark.parametrize("values", IDENTIFIERS.values(), ids=IDENTIFIERS)
def test_long_identifiers_with_gaps_stay_distinct(values):
    found = fit(with_column(values), cluster="z", missing="drop")
    assert_same_curve(found, fit(DATA[~GAP], cluster=WHOLE[~GAP]))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (LONG, "more digits than a float"),
        ([10**25 + v for v in WHOLE.tolist()], "more digits than a float"),
        ([10**400 * v for v in WHOLE.tolist()], "more digits than a float"),
        (WHOLE * 1e-200, "Rescale"),
        (WHOLE * 1e200, "Rescale"),
        (WHOLE + 1j, "complex"),
        (["unknown", *WHOLE[1:].tolist()], "all numbers or all text"),
        (["unknown", *map(str, WHOLE[1:])], "numbers as text, along with 'unknown'"),
        ([f"{v},5" for v in WHOLE], "numbers as text"),
        ([f"${v}" for v in WHOLE], "numbers as text"),
        ([f"CHF {v}" for v in WHOLE], "numbers as text"),
        ([[1]] * N, "all numbers or all text"),
        (WHOLE[:, None], "one value per row"),
        (WHOLE[1:], "299 rows"),
        ([pd.Timestamp(0, tz="UTC" if v else None) for v in CODE], "time zone"),
    ],
)
def test_unusable_columns_are_refused_by_name(values, words):
    for role in ("by", "controls"):
        message = refusal(with_column(values), **{role: "z"})
        assert words in message
        assert "'z'" in message


GROUPS = {
    "unused levels": (pd.Categorical(LABEL, list("czba")), list("cba")),
    "enum": (pl.Series(LABEL, dtype=pl.Enum(list("czba"))), list("cba")),
    "bytes": (LABEL.astype("S"), list("abc")),
    "digits": (np.array(["9", "10", "100"])[CODE], ["9", "10", "100"]),
    "tuples": (pd.Categorical([(v, 1) for v in CODE.tolist()]), [(0, 1), (1, 1), (2, 1)]),
}


@pytest.mark.parametrize(("values", "order"), GROUPS.values(), ids=GROUPS)
def test_groups_keep_their_labels_and_order(values, order):
    found = fit(with_column(values), by="z")
    assert found.grid["z"].tolist() == order
    means = [found.scores[code == CODE].mean() for code in range(3)]
    np.testing.assert_allclose(found.estimate, means[::-1] if order[0] == "c" else means)


def test_a_categorical_type_is_the_remedy_for_labels_that_look_like_numbers():
    labels = [f"{v}.1" for v in WHOLE % 12]
    for values in (pd.Categorical(labels), pl.Series(labels, dtype=pl.Categorical)):
        assert len(fit(with_column(values), by="z").grid) == 12


# The clocks go forward among these days.
DAYS = pd.Timestamp("2021-03-10") + pd.to_timedelta(WHOLE, unit="D")


@in_every_form
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_dates_are_days_by_the_local_clock(form, zone):
    data = form(DATA.assign(z=DAYS.tz_localize(zone)))
    expected = fit(with_column(WHOLE), by="z", grid=[5, 30])
    for grid in (
        ["2021-03-15", "2021-04-09"],
        pd.DatetimeIndex(["2021-03-15", "2021-04-09"], tz=zone),
    ):
        found = fit(data, by="z", grid=grid)
        assert_same_curve(found, expected)
        assert found.grid["z"].dt.date.tolist() == [
            datetime.date(2021, 3, 15),
            datetime.date(2021, 4, 9),
        ]


def test_a_grid_of_dates_must_be_unambiguous():
    data = DATA.assign(z=DAYS.tz_localize("Europe/Paris"))
    assert "time zone UTC" in refusal(data, by="z", grid=[pd.Timestamp("2021-04-01", tz="UTC")])
    assert "such as '2020-12-31'" in refusal(data, by="z", grid=["04/01/2021"])
    assert "must give dates" in refusal(data, by="z", grid=[5, 30])


@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_a_column_with_no_values(usual):
    data = DATA.assign(z=None)
    options = {"controls": ["x2", "x3", "z"]}
    assert "Every value is missing in 'z'" in refusal(data, **options)
    assert "'z' (300). The sample has 0 usable rows" in refusal(data, missing="drop", **options)
    assert_same_curve(fit(data, missing="indicator", **options), usual)


def test_constant_repeated_and_complete_controls_change_nothing():
    data = DATA.assign(one=1, twin=DATA["x2"], a=CODE == 0, b=CODE == 1, c=CODE == 2)
    needed = ["x2", "a", "b"]
    assert_same_curve(
        fit(data, controls=[*needed, "one", "twin", "c", "x2", "x1"]),
        fit(data, controls=needed),
    )


def test_no_controls_or_one():
    assert list(terms(controls=None)) == list(terms(controls=[])) == ["x1"]
    assert list(terms(controls="x2")) == ["x2", "x1"]


def test_other_tables(usual):
    for data in (DATA.to_records(), pa.RecordBatch.from_pandas(DATA), DATA.set_axis([0] * N)):
        assert_same_curve(fit(data), usual)
    assert ".collect()" in refusal(pl.from_pandas(DATA).lazy())


def test_series_that_do_not_line_up_are_refused():
    turned = DATA["x4"].abs().iloc[::-1]
    assert "index differs" in refusal(weights=turned)
    assert "different indexes" in refusal({**dict(DATA.items()), "x2": turned})
    for x in (turned, {"x": turned}, turned.to_frame()):
        with pytest.raises(hdcate.InputError, match="index differs"):
            hdcate.smooth(DATA["y"], x)


@in_every_form
def test_an_outcome_of_yes_and_no_is_one_and_zero(form):
    sick = DATA["y"] > 0
    found = fit(form(DATA.assign(y=np.where(sick, "Yes", "NO"))))
    assert_same_curve(found, fit(DATA.assign(y=1 * sick)))
    assert "must hold numbers" in refusal(form(DATA.assign(y=np.where(sick, "Yes", "maybe"))))


@pytest.mark.filterwarnings("ignore:.*holds dates as text:hdcate.HdcateWarning")
@pytest.mark.filterwarnings("ignore:.*holds numbers as text:hdcate.HdcateWarning")
@pytest.mark.parametrize(
    ("pattern", "role", "kind"),
    [
        ("{} kg", "controls", "numbers"),
        ("Tk {}.50", "controls", "numbers"),
        ("{}", "controls", "numbers"),
        ("Jun-19{:02}", "by", "dates"),
        ("Jun-19{:02}", "controls", None),
        ("Site {}", "controls", None),
        ("{:05}", "controls", None),
    ],
)
def test_text_that_may_be_meant_as_numbers_or_dates_gets_a_warning(pattern, role, kind):
    texts = [pattern.format(value) for value in WHOLE % 12]
    for values, expected in ((texts, kind), (pd.Categorical(texts), None)):
        found = [w for w in fit(with_column(values), **{role: "z"}).warnings if "as text" in w]
        assert [w.split()[:4] for w in found] == [["Column", "'z'", "holds", kind]] * bool(expected)


@pytest.mark.parametrize("day", ["9999-12-31", "0001-01-01"])
def test_a_date_that_stands_for_no_date_is_named(day):
    days = np.where(np.arange(N) % 10, DAYS.as_unit("s").to_numpy(), np.datetime64(day))
    assert f"'z' holds the date {day} in 30 rows" in refusal(with_column(days), by="z")


def test_nan_inside_a_nullable_column_is_missing():
    """As 0/0 leaves it before pandas 3."""
    values = pd.arrays.FloatingArray(np.where(GAP, np.nan, WHOLE + 1), np.zeros(N, bool))
    for role in ("outcome", "by", "controls", "weights"):
        assert "missing in 6 of 300 rows: 'z' (6)" in refusal(DATA.assign(z=values), **{role: "z"})
