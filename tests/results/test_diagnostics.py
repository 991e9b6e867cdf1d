"""The diagnostics, against the same numbers computed directly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdcate
from tests.designs import ROLES, allowing, confounded, names
from tests.drawn import figure_of, points, texts

TABLE = confounded(1, n=500, p=3).rename(index=lambda number: f"id{number}")
TABLE = TABLE.assign(group=np.where(TABLE["x3"] > 0, "a", "b"), school=np.arange(500) // 10 + 100)
TREATED = TABLE["d"].to_numpy() == 1
ALL = ["overlap", "balance", "model_fit", "support", "influential", "bandwidths"]


def estimate(table=TABLE, **options):
    usual = {"controls": names(3), "first_stage": "parametric", "grid": 7, "n_boot": 200}
    return hdcate.estimate(table, **ROLES | usual | options)


@pytest.fixture(scope="module")
@allowing(hdcate.OverlapWarning)
def fit():
    return estimate(clip=0.25)


def kernel(x, at, bandwidth):
    return np.exp(-0.5 * (((x - at) / bandwidth) ** 2).reshape(len(x), -1).sum(axis=1))


def local_linear(x, scores, at, bandwidth, weights=1.0):
    root = np.sqrt(kernel(x, at, bandwidth) * weights)
    design = np.column_stack([np.ones(len(x)), x - at]) * root[:, None]
    return np.linalg.lstsq(design, scores * root, rcond=None)[0][0]


def test_overlap(fit):
    unclipped = estimate(clip=0).propensity
    table = fit.diagnostics().overlap.set_index("arm")
    for arm, own in (("untreated", ~TREATED), ("treated", TREATED)):
        clipped = np.mean((unclipped[own] < 0.25) | (unclipped[own] > 0.75))
        quantiles = np.percentile(unclipped[own].clip(0.25, 0.75), [0, 5, 50, 95, 100])
        assert clipped > 0
        assert_allclose(table.loc[arm], [own.sum(), *quantiles, clipped])


def test_balance(fit):
    table = fit.diagnostics().balance
    x, p = TABLE[table["term"]].to_numpy(), fit.propensity
    sd = np.sqrt((x[TREATED].var(axis=0) + x[~TREATED].var(axis=0)) / 2)
    weighted = np.average(x, 0, TREATED / p) - np.average(x, 0, ~TREATED / (1 - p))
    assert_allclose(table["before"], (x[TREATED].mean(axis=0) - x[~TREATED].mean(axis=0)) / sd)
    assert_allclose(table["after"], weighted / sd)


def test_model_fit_is_out_of_fold(fit):
    design, y = np.column_stack([np.ones(500), TABLE[names(3)]]), TABLE["y"].to_numpy()
    expected = []
    for own in (~TREATED, TREATED):
        predicted = np.empty(500)
        for fold in np.unique(fit.fold_ids):
            held = fit.fold_ids == fold
            coefficients = np.linalg.lstsq(design[own & ~held], y[own & ~held], rcond=None)[0]
            predicted[held] = design[held] @ coefficients
        expected.append(1 - np.mean((y - predicted)[own] ** 2) / y[own].var())
    expected.append(1 - np.mean((TREATED - fit.propensity) ** 2) / TREATED.var())
    assert_allclose(fit.diagnostics().model_fit["r_squared"], expected)


def test_support(fit):
    table, x = fit.diagnostics().support, TABLE["x1"].to_numpy()
    for arm, own in (("untreated", ~TREATED), ("treated", TREATED)):
        k = np.array([kernel(x[own], at, fit.bandwidth[0]) for at in table["x1"]])
        assert_allclose(table[f"effective_{arm}_rows"], k.sum(1) ** 2 / (k**2).sum(1), 1e-6)


def test_influential_rows_and_clusters(fit):
    clustered = estimate(cluster="school")
    for one, unit, labels in ((fit, "row", TABLE.index), (clustered, "cluster", TABLE["school"])):
        pushes = pd.Series(one.scores - one.scores.mean()).groupby(np.asarray(labels)).sum()
        shares = (pushes**2 / (pushes**2).sum()).nlargest(10)
        table = one.diagnostics().influential
        assert table[unit].tolist() == shares.index.tolist()
        assert_allclose(table["variance_share"], shares)
        assert_allclose(table["influence"], pushes[shares.index] / 500, 0.02)


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
def test_a_planted_outlier_is_named_whatever_the_index():
    table = TABLE.assign(y=TABLE["y"] + 200 * (np.arange(500) == 17))
    days = pd.date_range("2020-01-01", periods=500)
    pairs = pd.MultiIndex.from_product([["a", "b"], range(250)])
    for index, label in ((days, days[17]), (pairs, "('a', 17)")):
        found = estimate(table.set_axis(index)).diagnostics()
        assert found.influential["row"][0] == label
        assert repr(label) in " ".join(repr(found).split())


@pytest.mark.parametrize(
    "options", [{}, {"weights": np.exp(TABLE["x2"].to_numpy() / 2)}, {"by": ["x1", "x2"]}]
)
def test_bandwidths(options):
    fit = estimate(bandwidth="rule-of-thumb", **options)
    table, x = fit.diagnostics().bandwidths, TABLE[list(fit.by)].to_numpy()
    for column, k in (("estimate", 1), ("at_half_bandwidth", 0.5), ("at_twice_bandwidth", 2)):
        rest = k * np.array(fit.bandwidth), options.get("weights", 1.0)
        expected = np.array([local_linear(x, fit.scores, at, *rest) for at in fit.grid.to_numpy()])
        known = table[column].notna()
        assert known.mean() > 0.9
        assert_allclose(table[column][known], expected[known], atol=1e-5)


def test_bandwidths_under_the_papers_method_average_the_folds():
    fit = estimate(method="paper")
    twice = fit.resmooth(bandwidth=2 * fit.bandwidth[0])
    assert_allclose(fit.diagnostics().bandwidths["at_twice_bandwidth"], twice.estimate)


def test_two_splits_lie_evenly_about_their_mean():
    fit = estimate(repeats=2)
    same = {"bandwidth": fit.bandwidth, "degree": 2}
    curves = [estimate(folds=fit.fold_ids[:, k], **same).estimate for k in (0, 1)]
    assert_allclose(fit.diagnostics().splits["split_sd"], np.std(curves, axis=0, ddof=1), 1e-4)


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize(
    ("make", "tables"),
    [
        (lambda: estimate(repeats=2, cluster="school"), [*ALL, "splits"]),
        (lambda: estimate(by="group", grid=None), ALL[:-1]),
        (lambda: estimate(by=["x1", "x2", "group"], grid=5), ALL),
        (lambda: estimate(TABLE.eval("y = y * d"), propensity=0.5, grid=[0.0]), ALL),
        (lambda: hdcate.smooth(TABLE["y"], TABLE["x1"], grid=7), ALL[3:]),
        (lambda: hdcate.lee_okui_whang(TABLE, **ROLES, controls=names(3)), ALL),
        (lambda: hdcate.abrevaya_hsu_lieli(TABLE, **ROLES, controls=names(3), grid=7), ALL),
    ],
)
def test_every_kind_of_fit_has_its_tables_a_text_and_a_figure(make, tables):
    found = make().diagnostics()
    assert list(found.tables) == tables
    assert [line.split()[0] for line in repr(found).split("\n")[2:-2] if line[0] != " "] == tables
    assert "nan" not in repr(found).split()
    assert len(figure_of(found).axes) == len(tables)
    for name in {*ALL, "splits"} - set(tables):
        with pytest.raises(hdcate.InputError, match=f"no {name} table: it"):
            getattr(found, name)


def test_the_figure_draws_the_tables(fit):
    found = fit.diagnostics()
    axes = dict(zip(ALL, figure_of(found).axes, strict=True))
    assert_allclose(points(axes["support"])[:, 1], found.support.iloc[:, 1:3].T.stack())
    assert_allclose(points(axes["bandwidths"])[:, 1], found.bandwidths.iloc[:, 1:].T.stack())
    bars = [bar.get_width() for bar in axes["influential"].patches]
    assert_allclose(bars, found.influential["variance_share"])
    assert set(found.influential["row"]) <= set(texts(axes["influential"]))


def test_without_the_rows_only_the_influential_table_is_lost(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    found = hdcate.load(tmp_path / "fit.json").diagnostics()
    assert list(found.tables) == [name for name in ALL if name != "influential"]
    shown = repr(found) + "".join(table.to_csv() for table in found.tables.values())
    assert not any(label in shown for label in TABLE.index)
    assert len(figure_of(found).axes) == 5
    assert not hasattr(found, "influential")


def test_it_cannot_be_changed(fit):
    found = fit.diagnostics()
    for name, table in found.tables.items():
        before = table.copy()
        table.iloc[:, -1] = 0.0
        pd.testing.assert_frame_equal(getattr(fit.diagnostics(), name), before)
    with pytest.raises(AttributeError):
        found.overlap = None
