"""A plot shows the numbers of `band()`, and nothing that was not estimated."""

import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hdcate
from hdcate._output.plots.comparison import plot_comparison
from tests.designs import ROLES, confounded
from tests.drawn import band_ends, blank, figure_of, marks, points, rendered, texts

RANDOM = np.random.default_rng(0)
X, Z, NOISE = RANDOM.standard_normal((3, 1500))
GROUP = RANDOM.choice(list("abcde"), 1500)


def smooth(scores=X + NOISE, *, grid=None, bandwidth=None, **by):
    return hdcate.smooth(scores, pd.DataFrame(by), grid=grid, bandwidth=bandwidth, n_boot=200)


@pytest.fixture(scope="module")
def table():
    return confounded(0, p=3).eval("y = y + 10")


@pytest.fixture(scope="module")
def fit(table):
    return hdcate.estimate(table, **ROLES, controls=["x2"], first_stage="parametric", grid=31)


@pytest.fixture(scope="module")
def surface():
    return smooth(2 * X + NOISE, x=X, z=Z, grid={"x": np.linspace(-1, 1, 9), "z": [-1, 0, 0.5, 1]})


def assert_shows(ax, table, kind="uniform"):
    table = table.sort_values(table.columns[0])
    assert_allclose(points(ax), table.iloc[:, :2])
    assert_allclose(band_ends(ax, kind), table.iloc[:, [0, 3, 4]])


def test_a_curve_has_both_bands_the_average_and_zero(fit):
    ax, settings = blank(), dict(matplotlib.rcParams.copy())
    assert fit.plot(ax, level=0.9) is ax
    for kind in ("uniform", "pointwise"):
        assert_shows(ax, fit.band(0.9, kind=kind), kind)
        assert f"90% {kind} band" in texts(ax)
    assert set(points(ax, "average")[:, 1]) == {fit.ate.estimate}
    assert set(points(ax, "null")[:, 1]) == {0}
    assert ax.get_ylim()[0] < fit.band(0.9)["lower"].min()
    assert ax.get_ylim()[1] > fit.band(0.9)["upper"].max()
    assert not marks(ax, "cut")
    assert dict(matplotlib.rcParams.copy()) == settings


def test_the_histograms_are_each_arms_share_on_one_scale(fit, table):
    ax, drawn, shares = fit.plot(blank()), [], []
    for number, arm in enumerate(("untreated", "treated")):
        corners = marks(ax, arm)[0].get_paths()[0].vertices
        edges = np.unique(corners[:, 0])
        counts = np.histogram(table["x1"][table["d"] == number], edges)[0]
        steps = corners[1:][(np.diff(corners[:, 0]) != 0) & (corners[1:, 1] > 0)]
        drawn += steps[np.argsort(steps[:, 0]), 1].tolist()
        shares += (counts[counts > 0] / counts.sum()).tolist()
    assert_allclose(np.array(drawn) / max(drawn), np.array(shares) / max(shares))


def test_unevenly_spaced_values_have_their_counts_beneath_them():
    values, counts = [1.0, 2.0, 5.0, 11.5], [600, 300, 450, 150]
    ax = smooth(x=np.repeat(values, counts), bandwidth=0.1).plot(blank())
    corners = marks(ax, "rows")[0].get_paths()[0].vertices
    tops = np.unique(corners[corners[:, 1] > 0], axis=0).reshape(-1, 2, 2).mean(axis=1)
    assert_allclose(tops[:, 0], values)
    assert_allclose(tops[:, 1] / tops[0, 1], np.array(counts) / 600)


def test_a_ratio_has_a_log_axis_and_a_line_at_one(fit):
    ax = fit.ratio().plot(blank())
    assert_shows(ax, fit.ratio().band())
    assert ax.get_yscale() == "log"
    assert set(points(ax, "null")[:, 1]) == {1}
    assert not marks(ax, "average") + marks(ax, "treated")


def test_zero_is_in_view_for_an_effect_but_not_for_a_mean_outcome(fit):
    assert smooth(NOISE + 50, x=X, grid=5).plot(blank()).get_ylim()[0] < 0
    assert fit.potential_outcome("treated").plot(blank()).get_ylim()[0] > 0


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
def test_no_line_or_band_crosses_points_that_were_left_out():
    fit = smooth(x=np.where(X > 0, X + 3, X))
    for curve in (fit, fit.derivative()):
        ax, grid = curve.plot(blank()), curve.grid["x"]
        spans = [(grid.min(), grid[grid < 1.5].max()), (grid[grid > 1.5].min(), grid.max())]
        assert_allclose([line.get_xdata()[[0, -1]] for line in marks(ax, "estimate")], spans)
        shaded = [one.get_paths()[0].get_extents().intervalx for one in marks(ax, "uniform")]
        assert_allclose(shaded, spans)


def test_an_unsorted_uneven_grid_is_one_ascending_line():
    fit = smooth(x=X, grid=[1.0, -1.0, 0.1, 0.0, -0.9])
    ax = fit.plot(blank())
    assert len(marks(ax, "estimate")) == 1
    assert_shows(ax, fit.band())


def test_means_and_single_points_are_points_with_bars():
    means = smooth(x=np.round(X).clip(-2, 2))
    for curve in (means, means.derivative(), smooth(x=X, grid=[0.5])):
        ax = curve.plot(blank())
        assert [line.get_linestyle() for line in marks(ax, "estimate")] == ["None"]
        assert_shows(ax, curve.band())
        assert ax.get_xlim()[0] < curve.grid["x"].min() <= curve.grid["x"].max() < ax.get_xlim()[1]


@pytest.mark.parametrize("origin", [0, 2000])
def test_ticks_say_where_they_are(origin):
    ax = smooth(x=X + origin, grid=5).plot(blank())
    labels = [float(label.get_text().replace("−", "-")) for label in ax.get_xticklabels()]
    assert_allclose(labels, ax.get_xticks(), atol=1e-9)


def test_dates_lie_on_a_date_axis():
    fit = smooth(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(300 * X, unit="D"), grid=9)
    ax = fit.plot(blank())
    assert_allclose(points(ax)[:, 0], dates.date2num(fit.grid["day"]))
    assert "2020" in [label.get_text() for label in ax.get_xticklabels()]


def test_groups_stand_over_their_names():
    fit = smooth(group=GROUP)
    ax = fit.plot(blank())
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abcde")
    assert_allclose(points(ax), np.column_stack([ax.get_xticks(), fit.estimate]))


def test_few_groups_share_a_panel_and_many_get_their_own():
    fit, ax = smooth(group=GROUP, x=X, grid=7), blank()
    band = dict(iter(fit.band().groupby("group", observed=True)))
    assert fit.plot(ax) is ax
    panels = {one.get_title("left"): one for one in ax.figure.axes if one.axison}
    assert list(panels) == [f"group = {name}" for name in band]
    assert len({panel.get_ylim() for panel in panels.values()}) == 1
    for name, own in band.items():
        assert_shows(panels[f"group = {name}"], own.iloc[:, 1:])

    ax = fit.plot(blank(), at={"group": ["d", "a"]})
    assert texts(ax.get_legend())[:2] == ["group = d", "group = a"]
    assert_allclose(points(ax)[:, 1], pd.concat([band["d"], band["a"]])["estimate"])
    assert_shows(fit.difference("a", "b").plot(blank()), fit.difference("a", "b").band())


def test_groups_that_do_not_fit_are_named_as_missing():
    fit = smooth(group=pd.Categorical(np.arange(1500) % 13), x=X, grid=4)
    assert "Showing the first 12 of 13. Choose others with at=." in " ".join(texts(figure_of(fit)))


def test_a_surface_marks_where_the_band_excludes_zero(surface):
    ax, band = surface.plot(blank(), at={"z": [-1, 0.45]}), surface.band()
    cells = band.pivot(index="z", columns="x", values="estimate")
    assert_allclose(marks(ax, "surface")[0].get_array(), cells)
    for name, own in (("above", band["lower"] > 0), ("below", band["upper"] < 0)):
        assert 0 < own.sum() < len(band)
        drawn = np.vstack([one.get_offsets() for one in marks(ax, name)])
        assert sorted(drawn.tolist()) == sorted(band.loc[own, ["x", "z"]].to_numpy().tolist())
    slices = pd.concat([band[band["z"] == z] for z in (-1, 0.5)])
    assert_allclose(points(ax.figure.axes[1]), slices[["x", "estimate"]])
    assert {"z = -1", "z = 0.50"} <= set(texts(ax.figure))


def test_at_can_turn_a_surface(surface):
    slices, band = surface.plot(blank(), at={"x": 0}).figure.axes[1], surface.band()
    assert_shows(slices, band[band["x"] == 0].iloc[:, 1:])


def test_a_third_column_gives_a_surface_for_each_of_its_values():
    fit = smooth(w=NOISE, x=X, z=Z, grid=5, bandwidth=[0.8] * 3)
    figure, band = fit.plot(blank(), at={"w": [-1, 1]}).figure, fit.band()
    surfaces = [one for ax in figure.axes for one in marks(ax, "surface")]
    for drawn, w in zip(surfaces, np.unique(band["w"])[[1, 3]], strict=True):
        cells = band[band["w"] == w].pivot(index="z", columns="x", values="estimate")
        assert_allclose(drawn.get_array().filled(np.nan), cells)


def test_a_scattered_grid_is_drawn_as_its_points():
    fit = smooth(x=X, z=Z, grid=pd.DataFrame({"x": X[:60] / 3, "z": Z[:60] / 3}))
    (drawn,) = marks(fit.plot(blank()), "surface")
    assert_allclose(drawn.get_offsets(), fit.grid)
    assert_allclose(drawn.get_array(), fit.estimate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": [1]}, "must map by columns"),
        ({"at": {"zz": 1}}, "not in by"),
        ({"at": {"z": 7}}, "z = 7, which is not on the grid"),
        ({"at": {"z": []}}, "no values"),
        ({"at": {"z": 0, "x": 0}}, "leaves none"),
        ({"at": {"x": [-1, -0.5, 0, 0.5, 1]}}, "room for 4"),
        ({"level": 95}, "0.95"),
        ({"ax": 0.9}, "level=0.9"),
    ],
)
def test_bad_options_are_refused(surface, options, message):
    with pytest.raises(hdcate.InputError, match=message):
        surface.plot(**options)


@pytest.mark.filterwarnings("ignore::hdcate.InfluenceWarning")
def test_enormous_band_ends_are_cut_and_the_plot_says_so():
    scores = X + NOISE
    scores[np.abs(X - 1.6).argmin()] += 1e5
    fit = smooth(scores, x=X, bandwidth=0.03)
    ax, band = fit.plot(blank()), fit.band()
    assert np.ptp(ax.get_ylim()) < (band["upper"].max() - band["lower"].min()) / 100
    cut = np.unique(points(ax, "cut")[:, 0])
    assert f"The band is cut off at {len(cut)} grid points (triangles)." in texts(ax)
    whole = band[~band["x"].isin(cut)]
    assert len(whole) > 0.9 * len(band)
    assert ax.get_ylim()[0] < whole["lower"].min() < whole["upper"].max() < ax.get_ylim()[1]


def test_an_effect_of_exactly_zero_can_be_drawn():
    ax = smooth(np.zeros(1500), x=X, grid=5).plot(blank())
    assert ax.get_ylim()[0] < 0 < ax.get_ylim()[1]


def test_users_text_stays_text(table):
    odd = [r"$\bad{$", "_é $x_1$"]
    data = table.assign(_g=np.where(table["x3"] > 0, *odd)).rename(columns={"x1": r"$\x$ _"})
    fit = hdcate.estimate(data, "y", "d", [r"$\x$ _", "_g"], first_stage="parametric", grid=5)

    def words(figure):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            return {node.text for node in ElementTree.fromstring(rendered(figure)).iter()}

    assert {r"$\x$ _", *(f"_g = {name}" for name in odd)} <= words(figure_of(fit))
    assert set(odd) <= words(figure_of(fit.resmooth("_g")))
    assert r"$\x$ _" in words(figure_of(fit.diagnostics()))


def test_long_names_stay_inside_the_figure_and_apart():
    names = [f"The region {'with a very long name ' * 8}{group}" for group in GROUP]
    figure = figure_of(smooth(**{"a long name " * 30: names}))
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert len({label.get_text() for label in ax.get_xticklabels()}) == 5
    assert all(figure.bbox.contains(*corner) for corner in ax.get_tightbbox().corners())
    assert ax.get_position().height > 0.4


def test_panels_keep_to_the_place_of_the_given_axes(surface):
    figure = Figure()
    for ax in (figure.subplots(1, 2)[1], Figure().add_axes((0.55, 0.1, 0.4, 0.8))):
        others = [one for one in ax.figure.axes if one is not ax]
        surface.plot(ax)
        assert all(one.get_position().x0 > 0.5 for one in ax.figure.axes if one not in others)


def test_a_comparison_overlays_bands_with_gaps_at_missing_rows(fit):
    band = fit.band()
    other = band.assign(estimate=(band["estimate"] + 0.1).mask(band.index == 5))
    ax = plot_comparison({"_ours": band, "R": other[::-1]}, "age", "effect", blank())
    assert texts(ax.get_legend()) == ["_ours", "R"]
    assert [len(line.get_xdata()) for line in marks(ax, "estimate")] == [31, 5, 25]
    assert_allclose(points(ax), pd.concat([band, other.dropna()]).iloc[:, :2])


def test_files_need_no_pyplot_and_plot_alone_makes_a_pyplot_figure(tmp_path):
    script = """
import sys, numpy, hdcate
fit = hdcate.smooth(*numpy.random.default_rng(0).standard_normal((2, 300)), grid=5)
fit.report(sys.argv[1])
assert "matplotlib.pyplot" not in sys.modules
from matplotlib import pyplot
pyplot.switch_backend("agg")
assert fit.plot().figure is pyplot.gcf()
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
