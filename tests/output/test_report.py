"""The report's files, and the notebook's display."""

import base64
import itertools
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import hdcate
from hdcate._estimands import ESTIMANDS
from hdcate._output.first_stage import least_balanced
from hdcate._output.plots import figure_of
from hdcate._output.report import files
from hdcate._output.report.images import png, printed_images
from hdcate._output.report.methods import methods_paragraph
from hdcate._output.report.page import page
from hdcate._output.report.sources import references
from hdcate._output.saving.derived import as_saved
from hdcate._output.subject import Subject
from hdcate._results import hypotheses
from hdcate._threads import when_asked
from tests import designs
from tests.laws.support import NAMES, fit_of
from tests.saved_cases import CASES, case, estimate, table

FILES = ["band.csv", "figure.pdf", "figure.png", "fit.json", "report.html", "table.tex"]
NAME = r"<script>$x_{1$ & 50% \input{a}#"
GROUPS = ["=1+1", "[a]--b^^5c~", '</td><img src="x">']


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data] if data.strip() else []

    def after(self, text, count=1):
        return self.texts[self.texts.index(text) + 1 :][:count]


@pytest.fixture(scope="module")
def awkward():
    data = table().assign(**{NAME: np.resize(GROUPS, 400)}).rename(columns={"x2": "<b>$x^$"})
    return estimate(data, by=NAME, controls=["<b>$x^$"])


@pytest.fixture(scope="module")
def written(awkward, tmp_path_factory):
    return awkward.report(tmp_path_factory.mktemp("report") / "new" / "folder")


def test_a_folder_gets_the_page_and_its_companions(awkward, written):
    folder = written.parent
    assert written.name == "report.html"
    assert sorted(path.name for path in folder.iterdir()) == FILES
    assert (folder / "figure.pdf").read_bytes().startswith(b"%PDF")
    band = pd.read_csv(folder / "band.csv", converters=dict.fromkeys(range(1, 5), float))
    assert band.iloc[:, 1:].equals(awkward.band().iloc[:, 1:])
    assert set(band[NAME]) == {"'=1+1", *GROUPS[1:]}


def test_the_page_is_self_contained_and_keeps_names_as_text(written):
    found = Page(written.read_text("utf-8"))
    assert not found.tags & {"script", "b", "link", "a"}
    assert {NAME, "<b>$x^$", *GROUPS} <= set(found.texts)
    images = [base64.b64decode(s.removeprefix("data:image/png;base64,")) for s in found.sources]
    assert [image[:4] for image in images] == [b"\x89PNG"] * 2
    assert images[0] == (written.parent / "figure.png").read_bytes()
    assert "patient-" not in written.read_text("utf-8")


def test_a_loaded_result_writes_the_same_files_beside_a_named_page(written, tmp_path):
    (tmp_path / "births.csv").write_text("the data")
    path = hdcate.load(written.parent / "fit.json").report(tmp_path / "births.html")
    assert path == tmp_path / "births.html"
    for name in FILES:
        own = path if name == "report.html" else tmp_path / f"births-{name}"
        # But for the baseline table, which reads the data, and so the page's checksum.
        of_data = rb'(?s)<section id="baseline.*?</section>\n|<!-- Checksums.*'
        ours, theirs = (re.sub(of_data, b"", p.read_bytes()) for p in (own, written.parent / name))
        assert ours == theirs, name
    assert (tmp_path / "births.csv").read_text() == "the data"


def test_nothing_is_replaced_unless_everything_can_be(tmp_path, monkeypatch):
    drawn = {"band.csv": lambda: b"new"}, {"effect": lambda: b"image"}
    monkeypatch.setattr(files, "_drawn", lambda *_: drawn)
    (tmp_path / "band.csv").write_text("earlier")
    (tmp_path / "report.html").mkdir()
    with pytest.raises(hdcate.InputError, match="is a folder"):
        case("scores").report(tmp_path, overwrite=True)
    (tmp_path / "report.html").rmdir()
    monkeypatch.setattr(files, "page", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        case("scores").report(tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["band.csv"]
    assert (tmp_path / "band.csv").read_text() == "earlier"


def test_a_path_for_another_kind_of_file_is_refused(tmp_path):
    with pytest.raises(hdcate.InputError, match=r"folder, or a name that ends in \.html"):
        case("scores").report(tmp_path / "report.pdf")


def page_of(fit):
    """Without drawing its figures."""
    images = {"effect": b"", "diagnostics": b""}
    return Page(page(fit._record, 0.95, images, {}, hypotheses.Tester(fit._state)))


@pytest.mark.parametrize("name", CASES)
def test_the_page_states_the_fit(name):
    fit = hdcate.Fit(as_saved(case(name)._record, with_rows=False))
    found, test = page_of(fit), fit.test("zero")
    assert {f"{fit.overall}.", *fit.warnings, *fit.settings} <= set(found.texts)
    statistic, p_value = found.after(test.null, 2)
    assert float(statistic) == pytest.approx(test.statistic, abs=0.005)
    assert float(p_value.lstrip("< ")) == pytest.approx(test.p_value, abs=0.001)
    assert found.after("n_boot") == [str(fit.settings["n_boot"])]
    first = found.after("Upper", len(fit.by) + 4)[-4:]
    row = fit.band().iloc[0, -4:].tolist()
    assert list(map(float, first)) == pytest.approx(row, abs=np.median(fit.se) / 50)


def bars_in(text):
    return re.findall(r'<span class="([a-z ]*)" style="width: (.*?)%"', text)


@pytest.mark.parametrize("n_terms", [3, 20])
def test_the_balance_bars_show_the_worst_terms_to_one_scale(n_terms):
    table, controls = designs.confounded(0, 600, 20), designs.names(n_terms)
    fit = hdcate.estimate(table, **designs.ROLES, controls=controls, first_stage="lasso-ridge")
    text = page(fit._record, 0.95, {"effect": b""}, {}, hypotheses.Tester(fit._state))
    sizes = fit.diagnostics().balance.set_index("term").abs()
    shown = Page(text).after("Size", 3 * min(n_terms, 12))[::3]
    assert set(sizes.idxmax()) <= set(shown)
    widths = [float(width) for _, width in bars_in(text.partition('id="diagnostics"')[2])]
    expected = sizes.loc[shown].assign(rule=0.1)[["rule", "before", "after"]].to_numpy()
    assert widths == pytest.approx(100 * expected.ravel() / expected.max(), abs=0.05)
    assert ("Balance (20 rows)" in text) == (n_terms == 20)


def test_no_term_within_the_line_is_shown_in_place_of_one_beyond_it():
    before = [0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.25, -0.2, 0.15, *[0.03] * 10]
    after = [*[0.001] * 10, *np.linspace(0.01, 0.05, 10)]
    shown = least_balanced(pd.DataFrame({"before": before, "after": after}))
    assert sorted(shown.index) == [*range(10), 18, 19]


def test_the_screens_bars_follow_its_statistics():
    fit = hdcate.Fit(as_saved(case("default")._record, with_rows=False))
    tested, images = fit.screen(), {"effect": b""}
    text = page(fit._record, 0.95, images, {}, hypotheses.Tester(fit._state))
    kinds, widths = zip(*bars_in(text.partition('id="diagnostics"')[0]), strict=True)
    assert [kind == "bar dark" for kind in kinds] == (tested["p_value"] <= 0.05).tolist()
    assert len(set(kinds)) == 2
    shares = tested["statistic"] / tested["statistic"].max()
    assert list(map(float, widths)) == pytest.approx((100 * shares).tolist(), abs=0.05)
    assert Page(text).after("Evidence") == [tested["column"][0]]


def test_the_pdf_has_the_labels_where_the_png_has_them():
    fit = hdcate.smooth(table()["y"], table()[["x1", "x2"]], grid=15, n_boot=200)
    figure = figure_of(Subject(fit._state), 0.95)
    png(figure, when_asked)
    panels = [ax for outer in figure.axes if outer.axison for ax in (outer, *outer.child_axes)]
    labels = [
        ruler.label for ax in panels for ruler in (ax.xaxis, ax.yaxis) if ruler.label.get_text()
    ]

    def inches():
        return np.array([label.get_window_extent().extents for label in labels]) / figure.dpi

    before = inches()
    printed_images(figure)
    figure.draw_without_rendering()
    assert len(labels) == 5
    assert inches() == pytest.approx(before, abs=0.02)


def test_selected_terms_are_counted_by_model():
    fit = case("default")
    own = fit.selected[fit.selected["term"] == "x2"]["model"].tolist()
    texts = page_of(fit).texts
    counts = texts[texts.index("x2", texts.index("Selected controls")) + 1 :][:3]
    assert counts == [str(own.count(model)) for model in ("untreated", "treated", "propensity")]


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("default", ["4-fold", "ridge", "local quadratic", "200 draws", "Student"], ["cluster"]),
        ("paper", ["3-fold", "in each fold", "Mammen"], ["Student", "pooled"]),
        ("clusters", ["100 clusters", "2 random splits", "Sampling weights"], ["few events"]),
        ("binary", ["local constant", "Epanechnikov", "few events"], ["Gaussian kernel"]),
        ("groups", ["separately in each group", "at each value of site"], ["kernel"]),
        ("means", ["averaged the scores at each value of age"], ["bandwidth"]),
        ("jitter", ["±0.5 to age", "1 for age (set by us)", "Calonico"], ["then undersmoothed"]),
        ("dates", ["days for day"], ["noise"]),
        ("scores", ["400 supplied scores"], ["propensity", "causal"]),
        ("low", ["Okui", "probit", "analytic", "full sample"], ["Fan", "clipped", "Student"]),
        ("ahl", ["Abrevaya", "inverse-probability", "as known"], ["doubly", "mean outcome"]),
    ],
)
def test_the_methods_paragraph_follows_the_settings(name, said, unsaid):
    text = methods_paragraph(case(name)._record)
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []
    assert len(references(text)) == len(re.findall(r" \((?:19|20)\d\d\)", text))


@pytest.mark.filterwarnings("ignore::hdcate.FirstStageWarning")
def test_the_methods_paragraph_names_learners_and_given_values():
    fit = estimate(first_stage=hdcate.Learners(outcome=Ridge()), propensity=0.5, grid=3)
    text = methods_paragraph(fit._record)
    assert "taken to be 0.5" in text
    assert "the mean outcome in each arm by Ridge." in text


@pytest.mark.parametrize("name", NAMES)
def test_the_methods_cite_the_designs_source_and_name_only_its_models(name):
    text = methods_paragraph(fit_of(name, nonlinear=True)._record)
    author = re.match(r"\w+", ESTIMANDS[name].source)[0]
    assert any(reference.startswith(author) for reference in references(text))
    assert bool(re.search("[Pp]ropensit|probabilit", text)) == (
        name not in ("dose", "instrumented")
    )


def test_a_long_band_is_shown_at_the_same_points_in_each_group():
    cells = Page(estimate(by=["site", "x1"], grid=21)._repr_html_()).texts
    rows = list(itertools.pairwise(cells))
    north, south = ([row[1] for row in rows if row[0] == site] for site in ("north", "süd"))
    assert north == south
    assert len(north) == 11


def test_latex_escapes_names(written):
    text = (written.parent / "table.tex").read_text("utf-8")
    assert r"\textless{}script\textgreater{}\$x\_\{1\$ \& 50\% \textbackslash{}input\{a\}\#" in text
    assert "\n{[}a{]}-{}-b\\textasciicircum{}\\textasciicircum{}5c\\textasciitilde{} & " in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_table_compiles(written, tmp_path):
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        + (written.parent / "table.tex").read_text()
        + r"\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout


def test_a_notebook_shows_a_table(awkward):
    found = Page(awkward._repr_html_())
    assert "table" in found.tags
    assert not found.tags & {"script", "img"}
    assert {NAME, *GROUPS} <= set(found.texts)
    assert any(str(awkward.ate) in text for text in found.texts)
    slope = Page(case("default").derivative()._repr_html_())
    assert slope.texts[0] == "Change in the effect per unit of x1, by x1"
    assert not any("Average effect" in text for text in slope.texts)


def test_a_small_error_keeps_its_digits_beside_large_ones():
    fit = estimate(table().assign(y=lambda data: 1000 * data["y"]), grid=3)
    texts = page_of(fit).texts
    shown = texts[texts.index("propensity", texts.index("Model fit")) + 2]
    assert float(shown) == pytest.approx(fit.diagnostics().model_fit["rmse"].iloc[2], rel=0.01)
