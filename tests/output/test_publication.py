"""From results to a paper's figure and table, for every estimand."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hdcate
from studies import other_designs as designs
from tests.cli_support import in_process
from tests.designs import allowing
from tests.drawn import blank, figure_of, marks, points, rendered, texts

RANDOM = np.random.default_rng(0)
ENDS = ["estimate", "se", "lower", "upper"]
QUICK = {"first_stage": "parametric", "n_boot": 200}
LABELS = {"y": "Wage ($)", "d": "training", "x1": "Age & tenure"}
TABLE = pd.DataFrame(RANDOM.standard_normal((800, 3)), columns=["x1", "x2", "y"])
TABLE = TABLE.assign(d=RANDOM.integers(2, size=800), g=RANDOM.choice(list("abc"), 800))
TABLE = TABLE.eval("y = y + 5 + d * x1").assign(event=lambda t: (t["y"] > 5).astype(int))
CASES = {
    **{name: (TABLE, name) for name in ("everyone", "treated", "untreated", "overlap")},
    "trimmed": (TABLE, hdcate.Trimmed(0.1)),
    "compliers": (designs.encouraged(RANDOM, 1000, 0.6), hdcate.Compliers("z")),
    "weak": (designs.encouraged(RANDOM, 1000, 0.15), hdcate.Compliers("z")),
    "did": (designs.staggered(RANDOM, 400, 0.05), hdcate.DiD("unit", "time")),
    "arms": (designs.three_arms(RANDOM, 900), hdcate.Arms(0)),
    "dose": (designs.dosed(RANDOM, 600), "dose"),
}


@functools.cache
@allowing(hdcate.FirstStageWarning, hdcate.ThinDataWarning)
def fitted(name="everyone", by="x1", outcome="y"):
    data, estimand = CASES[name]
    by = list(by) if isinstance(by, tuple) else by
    return hdcate.estimate(data, outcome, "d", by, ["x1", "x2"], estimand=estimand, **QUICK)


@pytest.fixture(scope="module")
def stata(tmp_path_factory):
    path = tmp_path_factory.mktemp("stata") / "wages.dta"
    TABLE.to_stata(
        path, write_index=False, variable_labels=LABELS | {"x2": "Tenure", "g": "Secret"}
    )
    return path


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize("name", CASES)
def test_a_band_at_chosen_points_is_that_of_a_grid_that_has_them(name, tmp_path):
    fit, at = fitted(name), [0.31, -0.2]
    found, gridded = fit.band(kind="pointwise", at=at), fit.resmooth(grid=at)
    assert_allclose(found[ENDS], gridded.band(kind="pointwise")[ENDS], rtol=1e-6)
    fit.save(tmp_path / "fit.json")
    between, exact = hdcate.load(tmp_path / "fit.json").band(at=at), fit.band(at=at)
    for column, in_se in (("estimate", 0.01), ("upper", 0.05)):
        assert_allclose(between[column] / exact["se"], exact[column] / exact["se"], atol=in_se)


def test_points_that_the_grid_does_not_stand_for_widen_the_band():
    coarse = fitted().resmooth(grid=[-0.1, 0.1])
    found = coarse.band(at=[-1.5, -0.8, 0.8, 1.5])
    assert ((found["upper"] - found["estimate"]) / found["se"]).min() > 2.4
    with pytest.raises(hdcate.InputError, match="nor between close points"):
        fitted().resmooth(grid=5).ratio().band(at=[0.3])
    with pytest.raises(hdcate.InputError, match="needs a by column"):
        fitted(by=None).band(at=[1])


def test_a_table_of_points_keeps_its_rows():
    fit, rows = fitted(by=("g", "x1")), TABLE[["x1", "g"]].iloc[[3, 1, 3]].assign(x1=[0.1, 0, 0.1])
    found = fit.band(at=rows)
    assert found[["x1", "g"]].to_numpy().tolist() == rows.to_numpy().tolist()
    assert_allclose(found[ENDS].iloc[1:2], fit.band(at={"x1": 0, "g": rows["g"].iloc[1]})[ENDS])


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize("by", ["x1", None])
@pytest.mark.parametrize("name", CASES)
def test_a_comparison_holds_each_fits_own_numbers(name, by):
    fit = fitted(name, by)
    other = fit.resmooth(bandwidth=0.5) if by else fit
    both = hdcate.compare({"a": fit, "b_2": other}, level=0.9, at=by and [0.25])
    for column, one in (("a", fit), ("b_2", other)):
        numbers = both.table()[column].loc[lambda s: s.index.isin(ENDS, "statistic")]
        expected = one.band(0.9, at=by and [0.25])[ENDS].to_numpy().tolist()
        if by:
            wholes = [one.arm(1).overall, one.arm(2).overall] if name == "arms" else [one.overall]
            expected += [[w.estimate, w.se, *w.interval(0.9)] for w in wholes]
        assert_allclose(numbers, np.ravel(expected), rtol=1e-4)
    assert r" & a & b\_2 \\" in both.to_latex()
    assert ("[unbounded]" in str(both)) == np.isinf(both.table()).any(axis=None)
    drawn = np.concatenate([points(ax)[:, 1] for ax in both.plot(blank()).figure.axes if ax.axison])
    if name != "weak":  # whose wildest estimates lie outside the picture
        assert_allclose(np.sort(drawn), np.sort(np.append(fit.estimate, other.estimate)))


def test_bounds_and_ratios_can_be_compared():
    bounds = fitted().sensitivity()
    table = hdcate.compare({"fit": fitted(), "bounds": bounds}).table()["bounds"]
    assert table["x1 = 0.5", "least"] == bounds.band(at=[0.5])["least"][0]
    assert table["Overall", "estimate"] == pytest.approx(fitted().overall.estimate)
    ratios = hdcate.compare({name: fitted(name).ratio() for name in ("everyone", "treated")})
    assert ratios.plot(blank()).get_yscale() == "log"


def test_surfaces_on_different_grids_share_their_panels():
    both = hdcate.compare({name: fitted(name, ("x1", "x2")) for name in ("overlap", "treated")})
    panels = [ax for ax in both.plot(blank()).figure.axes if ax.axison]
    assert [len(marks(ax, "estimate")) for ax in panels] == [2, 2, 2]
    assert panels[0].get_ylabel() == "Effect of d on y"


@pytest.mark.parametrize(
    "x", [5 + TABLE["x1"] / 1e7, pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE["x1"], "h")]
)
def test_close_points_keep_their_own_rows(x):
    fit, at = hdcate.smooth(TABLE["y"], x.to_frame(), n_boot=200), x.quantile([0.3, 0.5, 0.7])
    found = hdcate.compare({"a": fit}, at=at).table()["a"].xs("estimate", level="statistic")
    assert_allclose(found[:-1], fit.band(at=at)["estimate"])


def test_groups_line_up_by_name():
    fewer = hdcate.estimate(TABLE.query("g != 'a'"), "y", "d", "g", **QUICK)
    both = hdcate.compare({"fewer": fewer, "all": fitted(by="g")})
    ax = both.plot(blank())
    names = np.array([label.get_text() for label in ax.get_xticklabels()])
    assert "".join(names[points(ax)[:, 0].round().astype(int)]) == "bcabc"
    assert np.isnan(both.table()["fewer"]["g = a", "estimate"])


def test_what_cannot_be_compared_is_refused():
    for fits, options, message in [
        ([fitted()], {}, "named results"),
        ({"a": 1}, {}, "is a int"),
        ({"a": fitted(), "b": fitted(by="g")}, {}, "same by columns"),
        ({"a": fitted(), "b": fitted().ratio()}, {}, "ratios with ratios"),
        ({"a": fitted()}, {"labels": {"x11": "Age"}}, "Did you mean 'x1'"),
        ({"a": fitted()}, {"at": {"g": "a"}}, "not in by"),
    ]:
        with pytest.raises(hdcate.InputError, match=message):
            hdcate.compare(fits, **options)


def test_plots_overlay_on_one_scale_and_keep_the_users_marks():
    ax = fitted().plot(blank(), label="_first", color="red", xlabel="$x", histogram=False)
    assert not marks(ax, "treated")
    mine = ax.axvline(0)
    high = hdcate.smooth(TABLE["y"] + 20, TABLE[["x1"]], grid=9)
    high.plot(ax, label="second", ylabel="Effect")
    assert texts(ax.get_legend()) == ["_first", "second", "with 95% uniform bands"]
    assert_allclose(points(ax)[:, 1], np.append(fitted().estimate, high.estimate))
    assert to_hex(marks(ax, "estimate")[0].get_color()) == "#ff0000"
    assert ax.get_ylim()[0] < fitted().band()["lower"].min() < 26 < ax.get_ylim()[1]
    assert (ax.get_xlabel(), ax.get_ylabel(), mine in ax.lines) == ("$x", "Effect", True)
    ax.clear()
    assert "95% pointwise band" in texts(fitted().plot(ax).get_legend())


def test_legends_say_what_is_drawn():
    assert texts(fitted(by=None).plot(blank()).get_legend()) == ["Estimate", "95% interval"]
    for fit in (fitted("arms"), fitted("arms").arm(2)):
        assert "Rows of arm 0" in texts(fit.plot(blank()).get_legend())


def test_a_cut_band_stays_inside_its_axes():
    figure = Figure(figsize=(4, 4), dpi=40)
    ax = fitted("weak").plot(figure.add_axes((0.2, 0.4, 0.6, 0.2)), histogram=False)
    assert marks(ax, "cut")
    ax.set_ylim(0, 0.5)
    for text in (ax.get_legend(), ax.xaxis, ax.yaxis, *ax.texts):
        text.set_visible(False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    inked = np.flatnonzero((np.asarray(canvas.buffer_rgba()) < 255).any(axis=(1, 2)))
    assert 62 <= inked.min() < inked.max() <= 98


def test_shared_axes_hold_both_bands():
    left, right = Figure().subplots(1, 2, sharey=True)
    fitted().plot(left)
    hdcate.smooth(TABLE["y"] / 100, TABLE[["x1"]], grid=9).plot(right)
    assert left.get_ylim()[1] > fitted().band()["upper"].max()


def test_a_pdf_has_truetype_fonts():
    pdf = rendered(figure_of(fitted()), "pdf")
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_a_files_labels_reach_every_curve_and_survive_saving(stata, tmp_path):
    fit = hdcate.estimate(hdcate.read(stata).query("x2 > -2"), "y", "d", "x1", ["x2"], **QUICK)
    fit.save(tmp_path / "fit.json")
    assert "Secret" not in (tmp_path / "fit.json").read_text()
    for curve, label in [
        (hdcate.load(tmp_path / "fit.json"), "Effect of training on Wage ($)"),
        (fit.sensitivity(), "Effect of training on Wage ($)"),
        (fit.derivative(), "Change in the effect per unit of Age & tenure"),
        (fit.potential_outcome("treated"), "Mean Wage ($) if treated"),
        (fit.ratio(), "Ratio of mean outcomes: Wage ($), treated over untreated"),
    ]:
        assert {label, "Age & tenure"} <= set(texts(curve.plot(blank())))
    assert fit.resmooth("x2").plot(blank()).get_xlabel() == "Tenure"
    assert fit.plot(blank(), labels={"x1": "Age"}).get_xlabel() == "Age"
    assert r"Age \& tenure = 0 &" in hdcate.compare({"a": fitted(), "b": fit}).to_latex()


@pytest.mark.slow
def test_the_shell_reports_a_level_labels_and_the_risk_ratio(stata, tmp_path):
    flags = "--outcome event --treatment d --by x1 --controls x2 --first-stage parametric"
    flags += " --n-boot 200 --level 0.8 --out-level 0.9 --ratio --at 0.5 --labels event=Hired"
    flags += " --format csv --out"
    done = in_process("fit", stata, *flags.split(), tmp_path)
    fit = fitted(outcome="event")
    assert_allclose(done.band(), fit.ratio().band(0.8, at=[0.5]))
    assert_allclose(pd.read_csv(tmp_path / "band.csv"), fit.band(0.9))
    assert_allclose(pd.read_csv(tmp_path / "ratio-band.csv"), fit.ratio().band(0.9))
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in ("<h2>Risk ratio", "Effect of training on Hired, by Age &amp;", "90% interval"):
        assert text in page
    assert "95% uniform" not in page + (tmp_path / "table.tex").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "again"),
    [
        ("everyone", lambda f: f.resmooth(grid=5)),
        ("arms", lambda f: f.arm(1)),
        ("did", lambda f: f.since(0)),
    ],
)
def test_a_warning_is_raised_once_and_still_recorded(name, again):
    data, estimand = CASES[name]
    data = data.assign(x2=data["x2"].mask(data.get("unit", data.index) == 5))
    with pytest.warns(hdcate.MissingDataWarning):
        fit = hdcate.estimate(
            data, "y", "d", "x1", "x2", estimand=estimand, missing="drop", **QUICK
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error", hdcate.MissingDataWarning)
        assert fit.warnings[0] in again(fit).warnings
