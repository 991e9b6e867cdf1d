"""Which columns the effect varies with, where that is known."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import hdcate
from studies.other_designs import encouraged
from tests.cli_support import in_process
from tests.estimands import test_designs as designs

MODIFIERS = ["trend", "u", "group", "gaps"]
IDLE = ["idle", "rare", "flat", "day", "$a$ <b>"]
OPTIONS = {"first_stage": "lasso-ridge", "missing": "indicator", "n_boot": 500}


def table(n=4000, seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(
        random.standard_normal((n, 5)), columns=["trend", "u", "gaps", "idle", "$a$ <b>"]
    )
    data["group"] = random.choice(list("abcdef"), n)
    data["gaps"] = data["gaps"].where(random.random(n) > 0.2)
    data["rare"], data["flat"] = np.arange(n) < 3, 1.0
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(900, size=n), "D")
    data["d"] = random.random(n) < ndtr(0.3 * data["idle"])
    effect = 0.5 * data["trend"] + 0.3 * data["u"] ** 2 + (data["group"] == "c")
    effect += data["gaps"].isna()
    return data.assign(y=data["idle"] + data["d"] * effect + random.standard_normal(n))


def fitted(data, by="trend", **options):
    controls = [name for name in MODIFIERS + IDLE if name != "trend"] + ["trend"] * (by is None)
    return hdcate.estimate(data, "y", "d", by, controls, **OPTIONS | options)


@pytest.fixture(scope="module")
def fit():
    return fitted(table())


def found_by(screen):
    return set(screen["column"][screen["p_value"] <= 0.05])


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"by": None}, {"estimand": "treated"}, {"cluster": np.arange(4000) // 5}],
    ids=["everyone", "no by", "treated", "clusters"],
)
def test_it_finds_the_modifiers_and_not_a_confounder(options):
    screen = fitted(table(), **options).screen()
    assert list(screen) == ["column", "statistic", "p_value", "where"]
    assert sorted(screen["column"]) == sorted(MODIFIERS + IDLE)
    assert found_by(screen) == set(MODIFIERS)
    assert screen["statistic"].is_monotonic_decreasing
    assert screen["p_value"].is_monotonic_increasing
    assert screen.set_index("column").loc[["rare", "flat"], "p_value"].tolist() == [1, 1]


@pytest.mark.filterwarnings("ignore:.*was not among the controls:hdcate.HdcateWarning")
def test_one_binary_column_gets_the_test_of_two_means_and_more_get_sidaks_correction():
    random, n = np.random.default_rng(0), 20_000
    data = pd.DataFrame(random.random((n, 11)) < 0.5).add_prefix("x").rename(columns={"x10": "d"})
    noise = random.standard_normal(n)
    noise -= pd.Series(noise).groupby([data["x0"], data["d"]]).transform("mean")
    data["y"] = noise + 0.07 * data["d"] * data["x0"]
    fit = hdcate.estimate(data, "y", "d", None, n_boot=20_000)
    high, low = fit.scores[data["x0"]], fit.scores[~data["x0"]]
    z = (high.mean() - low.mean()) / np.sqrt(high.var() / len(high) + low.var() / len(low))
    alone, every = (fit.screen(names).iloc[0] for names in ("x0", list(data)[:10]))
    assert alone["statistic"] == pytest.approx(z, rel=0.01)
    assert alone["p_value"] == pytest.approx(2 * ndtr(-z), abs=0.003)
    assert every["column"] == "x0"
    assert every["p_value"] == pytest.approx(1 - (1 - 2 * ndtr(-z)) ** 10, abs=0.012)


@pytest.mark.filterwarnings("ignore:.*was not among the controls:hdcate.HdcateWarning")
def test_noise_that_grows_along_a_column_does_not_hide_it():
    random = np.random.default_rng(0)
    x, noise = random.standard_normal((2, 5000))
    d = random.random(5000) < 0.5
    data = {"x": x, "d": d, "y": 0.3 * d * x + noise * np.exp(1.5 * x)}
    assert found_by(hdcate.estimate(data, "y", "d", None).screen("x")) == {"x"}


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.parametrize("name", designs.DESIGNS)
def test_every_design_can_be_screened_and_tested_at_several_scales(name, tmp_path):
    """The effect rises with x1, but falls in one arm. With dropouts it also rises with x4."""
    # An instrument needs more rows for the same power.
    data = designs.drawn(encouraged, 6000, 0.6) if name == "compliers" else None
    fit = designs.fit(name, data, bandwidth="adaptive", first_stage="lasso-ridge", grid=21)
    assert found_by(fit.screen()) == {"x1", "x4" if name == "missing" else "x1"}
    assert fit._state.blocks is not None
    assert fit.test("decreasing").p_value < 0.05
    assert (fit.test("increasing").p_value < 0.05) == (name == "arms")
    fit.save(tmp_path / "fit.json")
    again = hdcate.load(tmp_path / "fit.json")
    assert again.test("linear") == fit.test("linear")
    assert (
        again.summary().split("What to distrust")[0] == fit.summary().split("What to distrust")[0]
    )
    pd.testing.assert_frame_equal(again.screen(), fit.screen())


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.MissingDataWarning")
def test_a_streamed_table_gives_the_same_screen(fit, tmp_path):
    table().to_parquet(tmp_path / "table.parquet", row_group_size=1000)
    streamed = fitted(tmp_path / "table.parquet").screen()
    pd.testing.assert_frame_equal(streamed, fit.screen(), atol=0.01)


def test_what_cannot_be_screened_is_refused(fit):
    for columns, cause in (("y", "outcome"), (["idel"], "'idle'"), ([], "no columns")):
        with pytest.raises(hdcate.InputError, match=cause):
            fit.screen(columns)
    with pytest.raises(hdcate.InputError, match="does not hold"):
        hdcate.smooth(fit.scores, table()["u"]).screen()


def test_the_plot_the_report_and_the_saved_file_show_it(fit, tmp_path):
    from matplotlib.figure import Figure

    ax = fit.screen().plot(Figure().add_subplot(), top=5)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list(fit.screen()["column"][:5])
    page = fit.report(tmp_path).read_text()
    assert "Of 9 columns screened, the effect varies with trend, " in page
    assert "$a$ &lt;b&gt;" in page
    pd.testing.assert_frame_equal(hdcate.load(tmp_path / "fit.json").screen(), fit.screen())


def test_the_shell_prints_it(tmp_path):
    table().to_csv(tmp_path / "table.csv", index=False)
    flags = "--outcome y --treatment d --controls trend u idle --first-stage lasso-ridge --screen"

    def printed(more):
        return in_process("fit", tmp_path / "table.csv", flags, more).out

    assert "Of 3 columns screened, the effect varies with trend and u." in printed("")
    assert found_by(pd.read_csv(io.StringIO(printed("--format csv")))) == {"trend", "u"}
    assert json.loads(printed("--format json"))[0]["column"] == "trend"
