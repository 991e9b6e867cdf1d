"""Rankings and predictions, against known effects and direct sums of the scores."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, spearmanr

import hdcate
from tests.cli_support import in_process
from tests.estimands import test_designs as designs

X = ["a", "b", "c", "town"]


def table(n=3000, seed=0, effect=lambda a, b: 1 + a):
    random = np.random.default_rng(seed)
    a, b, c, noise = random.normal(size=(4, n))
    d = random.random(n) < 1 / (1 + np.exp(-0.5 * b))
    town = random.choice(["York", "Hull", "Bath"], n)
    columns = {"a": a, "b": b, "c": c, "town": town, "d": d.astype(int), "effect": effect(a, b)}
    return pd.DataFrame(columns).assign(y=2 * c + b + d * effect(a, b) + noise)


def fitted(data, by=None, controls=X, **options):
    return hdcate.estimate(data, "y", "d", by, controls, n_boot=500, **options)


def covers(band, truth):
    return ((band["lower"] <= truth) & (truth <= band["upper"])).all()


@pytest.fixture(scope="module")
def data():
    return table()


@pytest.fixture(scope="module")
def fit(data):
    return fitted(data, "a")


@pytest.fixture(scope="module")
def ranked(fit):
    return fit.ranked()


@pytest.fixture(scope="module")
def bent():
    data = table(effect=lambda a, b: 3 * (np.abs(a) > 1))
    return data, fitted(data).ranked()


def test_the_curve_groups_and_gain_are_those_of_a_normal_effect(ranked):
    band, gain = ranked.band(0.99), ranked.gain(cost=1).band(0.99)
    assert covers(band, 1 + norm.ppf(band["percentile"] / 100))
    assert covers(gain, norm.pdf(norm.ppf(gain["share"])))
    groups, means = ranked.groups(4, 0.99), -4 * np.diff(norm.pdf(norm.ppf(np.arange(5) / 4)))
    assert covers(groups, 1 + means)
    np.testing.assert_allclose(groups["mean a"], means, atol=0.1)
    assert groups["rows"].tolist() == [750] * 4
    assert ranked.test("constant").p_value < 1e-6


def test_the_value_is_a_sum_of_scores(fit, ranked):
    top, value = ranked.percentiles > 70, ranked.value(0.3, cost=0.5)
    assert value.estimate == pytest.approx(np.mean((fit.scores - 0.5) * top))
    # The influence of a mean above a sample quantile, with the true effect at that cut.
    influence = (fit.scores - 1 - norm.ppf(0.7)) * top
    assert value.se == pytest.approx(influence.std() / np.sqrt(len(top)), rel=0.02)
    gain = ranked.gain(0.5).band(at=[0.3]).iloc[0]
    assert (gain["estimate"], gain["se"]) == pytest.approx((value.estimate, value.se))
    assert gain["random"] == pytest.approx(0.3 * (fit.ate.estimate - 0.5))


def test_risk_ranks_by_the_outcome_without_treatment(data, fit):
    assert spearmanr(fit.ranked("risk").percentiles, 2 * data["c"] + data["b"])[0] > 0.98


def test_where_lower_is_better_a_fall_is_the_gain(data, ranked):
    mirrored = fitted(data.assign(y=-data["y"]), "a").ranked(better="lower")
    np.testing.assert_allclose(mirrored.estimate, -ranked.estimate, atol=1e-6)
    np.testing.assert_allclose(mirrored.gain(0.5).band(), ranked.gain(0.5).band(), atol=1e-6)
    assert mirrored.test("constant").p_value < 1e-6


def test_a_bent_effect_is_found_in_new_rows_also_after_saving(bent, tmp_path):
    (_, ranked), new = bent, table(500, 1, lambda a, b: 3 * (np.abs(a) > 1))
    new.index += 1000
    predicted = ranked.predict(new)
    assert predicted.index.equals(new.index)
    assert np.corrcoef(predicted["estimate"], new["effect"])[0, 1] > 0.85
    ranked.save(tmp_path / "ranked.json")
    new.to_csv(tmp_path / "new.csv", index=False)
    loaded = hdcate.load(tmp_path / "ranked.json")
    np.testing.assert_allclose(loaded.predict(tmp_path / "new.csv"), predicted)
    assert loaded.groups().equals(ranked.groups())
    assert loaded.gain().band().equals(ranked.gain().band())
    assert loaded.test("constant") == ranked.test("constant")
    with pytest.raises(hdcate.InputError, match="rows=True"):
        loaded.value(0.3)


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
def test_an_outcome_moves_only_two_other_folds_of_five(data):
    """With the fit's own models fixed, so that one score changes."""
    propensity = 1 / (1 + np.exp(-0.5 * data["b"]))
    given = {"propensity": propensity, "predictions": {"untreated": "c", "treated": "c"}}
    changed = data.assign(y=data["y"] + 30 * (data.index == 7))
    before, after = (fitted(rows, **given).ranked().percentiles for rows in (data, changed))
    assert before[7] == after[7]
    assert 1 / 5 < np.mean(before != after) <= 2 / 5  # more than one fold, and at most two


def test_a_saved_ranking_names_no_rare_level_and_no_row(data, tmp_path):
    rare = data.assign(town=data["town"].mask(data.index < 3, "Tinyville"))
    ranked = fitted(rare).ranked()
    ranked.save(tmp_path / "ranked.json")
    text = (tmp_path / "ranked.json").read_text()
    assert "Tinyville" not in text
    assert json.loads(text)["result"]["rows"] is None
    with pytest.warns(hdcate.MissingDataWarning, match="'Tinyville'. They rank as its rare"):
        assert ranked.predict(rare.head()).notna().all(axis=None)


def test_new_rows_that_cannot_be_placed(data, ranked):
    new = data.head(4).copy()
    new.loc[0, "town"], new.loc[1, "b"] = "Leeds", np.nan
    with pytest.warns(hdcate.MissingDataWarning) as raised:
        predicted = ranked.predict(new)
    assert ["'b' is missing" in str(raised[0].message), "'Leeds'" in str(raised[1].message)] == [
        1,
        1,
    ]
    assert predicted[:2].isna().all(axis=None)
    assert predicted[2:].equals(ranked.predict(data[2:4]))
    assert ranked.predict(data[:0]).empty
    for rows, text in [
        (data.drop(columns="c"), "no column 'c'"),
        (data.assign(a="high"), "held numbers in the fit"),
        (data.assign(a=np.inf), "infinite"),
    ]:
        with pytest.raises(hdcate.InputError, match=text):
            ranked.predict(rows)


def test_tied_rows_are_spread_evenly_and_predicted_alike():
    data = table(effect=lambda a, b: 2.0 * (a > 0)).assign(a=lambda rows: rows["a"] > 0)
    ranked = fitted(data).ranked(columns="a")
    assert np.histogram(ranked.percentiles, 10, (0, 100))[0].tolist() == [300] * 10
    predicted = ranked.predict(pd.DataFrame({"a": [False, True]}))
    np.testing.assert_allclose(predicted["percentile"], [25, 75], atol=2)


@pytest.mark.parametrize("name", [*designs.DESIGNS, "treated", "untreated", "overlap", "trimmed"])
@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning", "ignore::hdcate.MissingDataWarning")
def test_every_estimand_with_clusters_and_weights(name, data, tmp_path):
    options = {"cluster": "school", "weights": "w"}
    if name in designs.DESIGNS:
        fit = designs.fit(name, by=None, **options)
    else:
        schools = data.index % 150
        fit = fitted(data.assign(school=schools, w=1 + schools % 3), estimand=name, **options)
    fit = fit.arm(1) if name == "arms" else fit
    ranked = fit.ranked()
    everyone, overall = ranked.value(1), fit.overall
    assert everyone.estimate == pytest.approx(overall.estimate)
    np.testing.assert_allclose(everyone.interval(), overall.interval(), atol=0.05 * overall.se)
    if name not in designs.DESIGNS:
        assert spearmanr(ranked.percentiles, data["effect"])[0] > 0.9
    ranked.save(tmp_path / "ranked.json")
    assert hdcate.load(tmp_path / "ranked.json").groups().equals(ranked.groups())


def test_a_streamed_table_and_a_formula_rank_as_plain_columns_do(data, ranked, tmp_path):
    data.to_parquet(tmp_path / "data.parquet", row_group_size=1000)
    streamed = fitted(tmp_path / "data.parquet", "a").ranked()
    np.testing.assert_allclose(streamed.groups(), ranked.groups(), atol=1e-6)
    assert fitted(data, controls="~ a * b + I(c ** 2)").ranked().columns == ("a", "b", "c")


def test_refusals_name_their_cause(data, fit, ranked):
    for call, text in [
        (lambda: fit.ranked("benefit"), "'effect'"),
        (lambda: fit.ranked(columns=["y"]), "cannot use the outcome"),
        (lambda: fitted(data, controls=None).ranked(), "no columns to rank by"),
        (lambda: fitted(data.head(90)).ranked(), "90 rows, and a ranking needs 100"),
        (lambda: designs.fit("arms", by=None).ranked(), r"arm\(\) first"),
        (
            lambda: fitted(data.assign(d=data["d"] + data["a"] / 9), estimand="dose").ranked(
                "risk"
            ),
            "Rank by 'effect'",
        ),
        (lambda: ranked.value(30), "at most 1"),
        (lambda: ranked.value(0.001), "under 20 rows"),
        (lambda: ranked.gain("high"), "must be a number"),
    ]:
        with pytest.raises(hdcate.InputError, match=text):
            call()


def test_a_fit_predicts_its_band_at_each_rows_by_value(fit):
    new = pd.DataFrame({"a": [0.5, np.nan, -1, 0.5, 50]}, index=list("vwxyz"))
    with pytest.warns(hdcate.MissingDataWarning), pytest.warns(hdcate.ThinDataWarning):
        predicted = fit.predict(new)
    expected = fit.band(at=[0.5, -1, 0.5]).drop(columns="a")
    np.testing.assert_allclose(predicted.loc[["v", "x", "y"]], expected)
    assert predicted.loc[["w", "z"]].isna().all(axis=None)
    many = pd.DataFrame({"a": np.linspace(-1.5, 1.5, 1500)})
    exact = fit.band(at=many)
    assert (abs(fit.predict(many)["estimate"] - exact["estimate"]) < 0.1 * exact["se"]).all()


def test_several_curves_each_predict_every_row():
    fit, new = designs.fit("arms"), pd.DataFrame({"x1": [0.3, -0.2]}, index=[8, 9])
    predicted = fit.predict(new)
    assert predicted.index.tolist() == [8, 9, 8, 9]
    np.testing.assert_allclose(predicted["upper"], fit.band(at=new)["upper"])


def test_the_shell_and_the_report(data, ranked, tmp_path):
    data.to_csv(file := tmp_path / "data.csv", index=False, float_format="%.17g")
    fit = ("fit", file, "--outcome y --treatment d --by a --controls a b c town --n-boot 500")
    command = (*fit, "--ranked effect --format csv")
    gain = in_process(*command, "--gain --cost 0.5 --out", tmp_path / "out").band()
    np.testing.assert_allclose(gain, ranked.gain(0.5).band(), atol=1e-8)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(text in page for text in ("Sorted groups", "mean town=York", "at random gains"))
    np.testing.assert_allclose(in_process(*command, "--groups 3").band(), ranked.groups(3))
    value = in_process(*command, "--value 0.3").band()
    assert value["estimate"].item() == pytest.approx(ranked.value(0.3).estimate)
    for run in (("predict", tmp_path / "out" / "fit.json", file), (*command, "--predict", file)):
        np.testing.assert_allclose(in_process(*run).band().iloc[:, 1:], ranked.predict(data))
    assert "needs a ranking" in in_process(*fit, "--gain").refusal()
    assert "different results" in in_process(*command, "--ratio").refusal()


def test_a_fit_saved_without_rows_predicts_from_its_grid(tmp_path):
    fit = hdcate.estimate(table(600), "y", "d", "a", ["b", "c"], first_stage="parametric")
    fit.save(tmp_path / "fit.json")
    new = pd.DataFrame({"a": [fit.grid["a"].iloc[50], 0.123, 9.0]})
    new[:2].to_csv(tmp_path / "new.csv", index=False)
    with pytest.warns(hdcate.ThinDataWarning, match="1 new row beyond this curve's grid"):
        predicted = hdcate.load(tmp_path / "fit.json").predict(new)
    np.testing.assert_allclose(predicted[:2], fit.predict(new[:2]), atol=1e-3)
    assert predicted.iloc[2].isna().all()
    shell = in_process("predict", tmp_path / "fit.json", tmp_path / "new.csv").band()
    np.testing.assert_allclose(shell[predicted.columns], predicted[:2])
