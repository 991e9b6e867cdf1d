"""The generators keep their word, and the study's figures do not depend on how it is run."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from distributed import LocalCluster

import hdcate
from hdcate._simulation import runner
from hdcate._simulation.designs import DESIGNS
from hdcate._simulation.replications import Batch, measure
from hdcate._simulation.summary import figures
from hdcate._simulation.tables import TABLES, Cell
from tests.cli_support import in_process, installed
from tests.designs import covers

CELL = Cell("dense", 10, 500)
WANTED = [(CELL, "LOW")]


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_has_the_curve_that_it_claims(design):
    drawn = hdcate.generate(design, n=200_000, p=6)
    data, x = drawn.data, sm.add_constant(drawn.data[drawn.controls])
    # Every design's propensity is a logit. No part of hdcate computes these scores.
    chance = sm.Logit(data["d"], x).fit(disp=False).predict()
    centred = data["y"] - sm.OLS(data["y"], x).fit().predict()
    errors = centred * (data["d"] - chance) / (chance * (1 - chance)) - drawn.effect(data["x1"])
    bins = errors.groupby(pd.qcut(data["x1"], 7))
    assert (bins.mean() / bins.sem()).abs().max() < 4
    assert bins.sem().median() < np.ptp(drawn.effect(data["x1"].quantile([0.1, 0.9]))) / 6 or (
        design == "random-sparse"
    )


@pytest.mark.parametrize("r_squared", [0.1, 0.5])
def test_the_second_design_has_its_r_squared(r_squared):
    drawn = hdcate.generate(f"dgp2-{r_squared}", n=100_000, p=8)
    data, x = drawn.data, drawn.data[drawn.controls]
    treated = data["d"] == 1
    outcome = x @ sm.OLS(data["y"][treated], x[treated]).fit().params
    index = x @ sm.Logit(data["d"], x).fit(disp=False).params
    assert outcome.var() / (outcome.var() + 1) == pytest.approx(r_squared, abs=0.01)
    assert index.var() / (index.var() + np.pi**2 / 3) == pytest.approx(r_squared, abs=0.01)


def test_a_seed_fixes_the_table_and_bad_requests_are_refused():
    first, again, other = (hdcate.generate("dgp1", 20, 4, seed).data for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    with pytest.raises(hdcate.InputError, match="dgp1"):
        hdcate.generate("dgp")
    with pytest.raises(hdcate.InputError, match="over the limit"):
        hdcate.generate("dgp1", n=10**9)


def test_a_replication_measures_what_a_user_would(monkeypatch):
    fits = []

    def remembered(*roles, **options):
        fits.append(hdcate.estimate(*roles, **options))
        return fits[-1]

    monkeypatch.setattr("hdcate._simulation.replications.estimate", remembered)
    found = measure(Batch(Cell("dense", 30, 500), "full-sample", range(8), 0, 300))
    truth = 10 + np.linspace(-1, 1, 201) / 30**0.5
    assert list(found["covers 0.9"]) == [covers(fit.band(0.9), truth) for fit in fits]
    assert 0 < found["covers 0.9"].sum() < 8
    assert list(found["error 0.5"]) == pytest.approx([f.estimate[150] - truth[150] for f in fits])


def test_figures_their_errors_and_the_papers():
    samples = measure(Batch(cell := TABLES["1"].cells[0], "full-sample", range(1), 0, 300))
    samples = pd.concat([samples] * 400, ignore_index=True)
    samples["covers 0.95"] = np.arange(400) < 360
    samples["error 0"] = np.tile([4.0, -2.0], 200)
    results = {(cell, "full-sample"): samples}
    coverage = figures("1", results).set_index(["level", "measure"]).loc[0.95, "EMP"]
    assert [*coverage[["value", "error", "paper"]]] == pytest.approx([0.9, 0.015, 0.944], abs=1e-4)
    accuracy = figures("2", results).set_index(["x", "measure"]).loc[0]
    assert [*accuracy["value"][["BIAS", "SD", "RMSE"]]] == pytest.approx([1, 3, 10**0.5], abs=0.01)
    assert accuracy["paper"].notna().all()


@pytest.mark.slow
def test_an_interrupted_study_resumes_and_any_division_gives_the_same(tmp_path, monkeypatch):
    def run(folder, **options):
        study = runner.Study(30, 3, 300, tmp_path / folder, **options)
        return runner.run_study(study, WANTED)[WANTED[0]]

    whole, started = measure(Batch(CELL, "LOW", range(30), 3, 300)), []
    pd.testing.assert_frame_equal(run("processes", jobs=2), whole, rtol=1e-9)
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        on_cluster = run("cluster", scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(on_cluster, whole, rtol=1e-9)

    def interrupted_once(batch):
        started.append(batch.numbers.start)
        if len(started) == 2:
            raise KeyboardInterrupt
        return measure(batch)

    monkeypatch.setattr(runner, "measure", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        run("resumed", jobs=1)
    pd.testing.assert_frame_equal(run("resumed", jobs=1), whole, rtol=1e-9)
    assert started == [0, 25, 25]

    next((tmp_path / "resumed").rglob("*-0-25.csv")).write_text("refused\n0\n")
    with pytest.raises(hdcate.InputError, match="damaged"):
        run("resumed", jobs=1)


@pytest.mark.slow
def test_the_command_prints_a_table_beside_the_papers(tmp_path):
    flags = ["simulate --table 7 --replications 2 --jobs 1 --out", tmp_path]
    printed = installed(*flags)
    assert printed.status == 0, printed.err
    assert (
        printed.out.strip()
        == (tmp_path / "table-7-tables.md").read_text("utf-8").split("<!--")[0].strip()
    )
    assert "[0.939]" in printed.out
    assert (tmp_path / "table-7-coverage.png").read_bytes().startswith(b"\x89PNG")
    found = pd.read_csv(io.StringIO(in_process(*flags, "--format csv").out))
    assert set(found["estimator"]) == {"cross-fitting", "full-sample", "LOW", "default", "hdm"}
    assert len(found.query("measure == 'EMP'").dropna(subset="value")) == 4 * 5 * 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--table 11", "not known"),
        ("--table 1 --estimators LOW", "have no LOW"),
        ("--table added --n-boot 900", "applies only"),
        ("--table 1 --replications 1", "too small"),
        ("--table 1 --jobs 2 --scheduler x", "only one"),
    ],
)
def test_the_command_refuses(flags, message, tmp_path):
    assert message in in_process("simulate", flags, "--out", tmp_path / "new").refusal()
    assert not (tmp_path / "new").exists()
