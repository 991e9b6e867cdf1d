"""A loaded result answers as the fit that was saved did."""

import dataclasses
import datetime as dt
import json
import warnings
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import hdcate
from hdcate._messages import Message
from hdcate._output.saving.derived import as_saved
from hdcate._output.saving.document import as_bytes, from_bytes
from hdcate._results import remembered
from hdcate._second_stage import draws
from tests.saved_cases import CASES, case, estimate, table


@pytest.fixture
def reloaded(tmp_path):
    def through_a_file(fit, **options):
        fit.save(tmp_path / "fit.json", **options)
        return hdcate.load(tmp_path / "fit.json")

    return through_a_file


def assert_same(a, b, skip=()):
    """Floats may differ by rounding, since only one triangle of a covariance is saved."""
    assert type(a) is type(b) or {type(a), type(b)} == {str, Message}
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            if field.name not in skip:
                assert_same(getattr(a, field.name), getattr(b, field.name), skip)
    elif isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b, rtol=1e-9, atol=1e-12)
    elif isinstance(a, pd.Index):
        pd.testing.assert_index_equal(a, b)
    elif isinstance(a, np.ndarray) and a.dtype.kind == "f":
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-15, strict=True)
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, list | tuple):
        for one, other in zip(a, b, strict=True):
            assert_same(one, other, skip)
    else:
        assert a == (pytest.approx(b, rel=1e-9) if isinstance(a, float) else b)


@dataclasses.dataclass
class Refusal:
    message: str


def answers(fit, questions):
    def answer(question):
        try:
            return question(fit)
        except hdcate.InputError as refusal:
            return Refusal(str(refusal))

    return {name: answer(question) for name, question in questions.items()}


def beside_the_rows(record):
    return dataclasses.replace(record, tables=shared(record.tables), rows=None, derived=None)


def shared(tables):
    return {name: one for name, one in tables.items() if name not in ("influential", "term_rows")}


WITHOUT_ROWS = {
    "state": lambda fit: fit._state,
    "facts": lambda fit: beside_the_rows(fit._record),
    "bound": lambda fit: fit.band(0.9, "lower"),
    "far level": lambda fit: fit.band(0.995),
    "gumbel": lambda fit: fit.band(kind="gumbel"),
    "constant": lambda fit: fit.test("constant"),
    "monotone": lambda fit: fit.test("monotone"),
    "summary": lambda fit: fit.summary(),
    "html": lambda fit: fit._repr_html_(),
    "histograms": lambda fit: [
        bins.set_index(["left", "right"]).sum(axis=1).to_frame() * 1.0
        for bins in remembered.distribution(fit._record).values()
    ],
    "slope": lambda fit: fit.derivative(*fit.by[-1:])._state,
    "treated": lambda fit: fit.potential_outcome("treated")._state,
    "untreated": lambda fit: fit.potential_outcome("untreated").band(),
    "ratio": lambda fit: fit.ratio()._state,
    "linear": lambda fit: fit.best_linear(level=0.8),
    "difference": lambda fit: fit.difference("north", "süd").band(),
    "checks": lambda fit: shared(fit.diagnostics().tables),
}
WITH_ROWS = {
    "scores": lambda fit: (fit.scores, fit.index),
    "propensity": lambda fit: (fit.propensity, fit.fold_ids),
    "influential": lambda fit: fit.diagnostics().tables,
    "other seed": lambda fit: fit.resmooth(seed=5)._state,
    "other by": lambda fit: beside_the_rows(
        fit.resmooth(fit.by[-1] if fit.by else None, n_boot=50)._record
    ),
    "off grid": lambda fit: fit.contrast(0.123, -0.4) if fit.by == ("x1",) else None,
}
# The cases that have no answer to a question. Every other pair must be answered.
REFUSED = {
    "far level": {"paper"},
    "gumbel": set(CASES)
    - {
        "default",
        "clusters",
        "dates",
        "scores",
        "low",
        "ahl",
        "not a control",
        "treated",
        "jitter",
    },
    "constant": {"overall"},
    "monotone": {"groups", "surface", "trimmed", "overall"},
    "slope": {"trimmed", "overall", "binary", "groups", "low", "ahl"},
    "treated": {"scores", "low"},
    "untreated": {"scores", "low"},
    "ratio": {"paper", "scores", "low"},
    "difference": set(CASES) - {"group curves"},
    "propensity": {"scores"},
    "other seed": {"low"},
    "other by": {"low"},
    "off grid": {"low"},
}


def assert_same_answers(name, loaded, questions):
    expected = answers(case(name), questions)
    refused = {question for question, found in expected.items() if isinstance(found, Refusal)}
    assert refused == {question for question in questions if name in REFUSED.get(question, ())}
    assert_same(expected, answers(loaded, questions))


@pytest.mark.filterwarnings("ignore::hdcate.ThinDataWarning")
@pytest.mark.parametrize("name", CASES)
def test_a_loaded_result_gives_the_same_answers_and_refusals(name, reloaded):
    fit = case(name)
    loaded = reloaded(fit)
    assert_same_answers(name, loaded, WITHOUT_ROWS)
    assert fit.band().equals(loaded.band())


@pytest.mark.parametrize("name", CASES)
def test_rows_bring_back_every_field_of_the_analysis(name, reloaded):
    fit = case(name)
    loaded = reloaded(fit, rows=True)
    # The user's table is never saved, so its warnings join those of the scores.
    assert_same(fit._record.rows, loaded._record.rows, skip=("source", "warnings"))
    assert_same_answers(name, loaded, WITH_ROWS)
    assert not loaded.scores.flags.writeable


def test_saving_a_loaded_result_gives_the_same_file(tmp_path):
    first, second, third = (tmp_path / name for name in "abc")
    case("clusters").save(first, rows=True)
    hdcate.load(first).save(second, rows=True)
    assert first.read_bytes() == second.read_bytes()
    case("clusters").save(first, overwrite=True)
    hdcate.load(second).save(third)
    assert first.read_bytes() == third.read_bytes()


@pytest.mark.parametrize("name", ["default", "clusters"])
def test_no_row_is_saved_unless_asked_for(name, tmp_path, reloaded):
    fit = case(name)
    fit.diagnostics()
    loaded = reloaded(fit)
    text = (tmp_path / "fit.json").read_text()
    assert "patient-" not in text
    assert "family-" not in text
    lengths = set()
    json.loads(text, object_hook=lambda part: lengths.update(part.get("shape", ())))
    assert lengths
    assert fit.n_rows not in lengths
    for request in (
        lambda: loaded.scores,
        lambda: loaded.diagnostics().influential,
        loaded.resmooth,
        lambda: loaded.save(tmp_path / "more.json", rows=True),
    ):
        with pytest.raises(hdcate.InputError, match="rows=True"):
            request()


def test_another_column_needs_the_table(reloaded):
    with pytest.raises(hdcate.InputError, match="does not hold the table"):
        reloaded(case("default"), rows=True).resmooth(by="x2")


def test_the_file_is_strict_json_where_values_are_infinite(tmp_path):
    case("paper").save(tmp_path / "fit.json", rows=True)
    document = json.loads((tmp_path / "fit.json").read_text("ascii"), parse_constant=pytest.fail)
    assert document["format"] == 3
    assert hdcate.load(tmp_path / "fit.json").ate.dof == np.inf


def test_saving_neither_raises_nor_uses_up_a_derived_warning(reloaded):
    fit = estimate(table().assign(y=lambda data: data["y"] - 10), grid=9)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        loaded = reloaded(fit)
    with pytest.warns(hdcate.ThinDataWarning, match="positive"):
        assert fit.ratio().warnings == loaded.ratio().warnings


def test_a_large_curve_leaves_its_derived_curves_to_the_rows(reloaded, tmp_path):
    fit = estimate(grid=101, n_boot=5000, multiplier="wild")
    with pytest.raises(hdcate.InputError, match=r"too many grid points or draws.*rows=True"):
        reloaded(fit).derivative()
    assert (tmp_path / "fit.json").stat().st_size < 6e6
    assert reloaded(fit, rows=True).derivative().band().equals(fit.derivative().band())


def test_other_random_streams_are_noticed_and_leave_the_band_alone(tmp_path, monkeypatch):
    fit, path = case("default"), tmp_path / "fit.json"
    fit.save(path)
    with monkeypatch.context() as patch:
        patch.setattr(draws, "generator", lambda *_: np.random.Generator(np.random.SFC64(0)))
        with pytest.warns(hdcate.HdcateWarning, match="random numbers"):
            loaded = hdcate.load(path)
        assert loaded.band().equals(fit.band())
        assert "random numbers" in loaded.warnings[-1]
        loaded.save(path)
    assert hdcate.load(path).warnings == fit.warnings


LABELS = [
    (3, 2**70),
    (False, True),
    (0.1, np.inf),
    ("1", "日本 é\n"),
    (("a", 1), ("b", (2.0, None))),
    (dt.date(2020, 1, 1), dt.date(2021, 2, 3)),
    (dt.time(9), dt.time(17, 30)),
    tuple(pd.to_datetime(["2020-01-01 00:00:00.000000001", "2020-07-01 00:00:00.0"])),
    tuple(pd.date_range("2020-01-01", periods=2, freq="200D", tz="Europe/Paris")),
    (pd.Timedelta(days=1), pd.Timedelta(1)),
    (pd.Period("2020Q1"), pd.Period("2020Q2")),
    (pd.Interval(0, 1.5), pd.Interval(1.5, 3)),
    (Decimal("1.10"), Decimal("2")),
    (b"a", b"\xff"),
    (UUID(int=1), UUID(int=2)),
]


@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: type(labels[0]).__name__)
def test_names_and_labels_keep_their_types(labels, reloaded):
    categories = pd.Index(labels, tupleize_cols=False)
    groups = pd.Categorical.from_codes(np.arange(40) % 2, categories)
    x = pd.DataFrame({"x": groups}, index=categories[np.arange(40) % 2])
    x.columns = pd.Index([labels[1]], dtype=object, tupleize_cols=False)
    fit = hdcate.smooth(np.sin(np.arange(40)), x, n_boot=50)
    loaded = reloaded(fit, rows=True)
    assert repr(loaded.by) == repr((labels[1],))
    assert repr(loaded._state.axes[0].levels) == repr(fit._state.axes[0].levels)
    assert_same(fit.band(), loaded.band())
    assert_same(fit.index, loaded.index)
    assert_same(fit.diagnostics().tables, loaded.diagnostics().tables)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100, 20, -2),
        pd.MultiIndex.from_product([["a", "b"], range(20)], names=["site", 7]),
        pd.CategoricalIndex(["b", "a"] * 20, categories=["b", "a"], ordered=True),
        pd.Index([1, None] * 20, dtype="Int64"),
        pd.Index([dt.datetime(2020, 1, 1, tzinfo=ZoneInfo("UTC")), dt.timedelta(1)] * 20),
    ],
    ids=["range", "levels", "categories", "nullable", "mixed"],
)
def test_row_labels_come_back(index, reloaded):
    fit = hdcate.smooth(pd.Series(np.sin(np.arange(40)), index), np.arange(40.0), grid=3, n_boot=50)
    assert_same(index, reloaded(fit, rows=True).index)


def test_a_label_that_cannot_be_saved_is_refused(tmp_path):
    fit = hdcate.smooth(np.sin(np.arange(40)), {frozenset("a"): np.arange(40.0)}, grid=3)
    with pytest.raises(hdcate.InputError, match=r"frozenset.*Convert it to text"):
        fit.save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())


def test_derived_curves_can_wait_for_the_rows():
    fit = estimate(grid=5)
    data = as_bytes(as_saved(fit._record, with_rows=True, derived=False))
    assert json.loads(data)["result"]["derived"]["curves"]["value"] == {}
    assert hdcate.Fit(from_bytes(data, "It")).ratio().band().equals(fit.ratio().band())


def test_a_read_only_file_is_not_replaced(tmp_path):
    (path := tmp_path / "final.json").write_text("kept")
    path.chmod(0o444)
    found = hdcate.smooth(np.sin(np.arange(50)), np.arange(50), n_boot=100)
    with pytest.raises(hdcate.InputError, match="read-only"):
        found.save(path)
    assert path.read_text() == "kept"
    assert list(tmp_path.iterdir()) == [path]
