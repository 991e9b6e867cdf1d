"""What a trial reports: subgroups, the baseline table, known probabilities, risks and the lift."""

import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.oneway import anova_oneway

import hdcate
from hdcate import InputError
from tests.cli_support import assert_same_band, in_process

pytestmark = pytest.mark.filterwarnings("error::hdcate.HdcateWarning")

COLUMNS = ["age", "sex", "site"]
SHARES = {"none": 0.2, "mail": 0.3, "call": 0.5}


@cache
def trial(n=3000):
    """The effect differs by sex alone."""
    random = np.random.default_rng(0)
    age, sex = random.normal(60, 10, n), random.choice(["f", "m"], n)
    d, e = random.random(n) < 0.5, stats.norm.cdf(age, 60, 20)
    arm = random.choice(list(SHARES), n, p=list(SHARES.values()))
    y = random.random(n) < 0.3 + (age - 60) / 200 - 0.15 * d * (sex == "m")
    columns = {"age": age, "sex": sex, "site": random.choice([*"abc"], n), "d": d, "y": y, "e": e}
    spent = (arm == "call") + random.standard_normal(n)
    return pd.DataFrame(columns).assign(arm=arm, spent=spent, chose=random.random(n) < e)


@cache
def fit():
    return hdcate.estimate(trial(), "y", "d", None, COLUMNS, propensity=0.5)


def test_subgroups_have_the_counts_and_the_effects_of_a_fit_by_those_groups():
    table = fit().subgroups(COLUMNS, 0.9).table()
    quartiles = trial().groupby([pd.qcut(trial()["age"], 4), "d"], observed=True)["y"]
    counts = table.query("column == 'age'").filter(regex="_rows|_events")
    np.testing.assert_array_equal(counts, quartiles.agg(["size", "sum"]).unstack())
    by_site, site = fit().resmooth("site"), table.query("column == 'site'")
    numbers = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(site[numbers], by_site.band(0.9, kind="pointwise")[numbers])
    np.testing.assert_allclose(site["treated_mean"] - site["untreated_mean"], site["estimate"])
    ratios = fit().subgroups("site", ratio=True).table()
    np.testing.assert_allclose(ratios[numbers], by_site.ratio().band(kind="pointwise")[numbers])


def test_the_test_of_interaction_is_welchs_and_is_adjusted_for_the_list():
    tests = fit().subgroups(COLUMNS).table().groupby("column").first()
    welch = anova_oneway(fit().scores, trial()["site"], use_var="unequal").pvalue
    assert tests.loc["site", "p_value"] == pytest.approx(welch, rel=0.01)
    assert tests["adjusted_p_value"].lt(0.05).to_dict() == {
        "age": False,
        "sex": True,
        "site": False,
    }
    # Of the two that are left, the columns are independent, so the lesser p has Šidák's value.
    lesser = tests.drop("sex").sort_values("p_value").iloc[0]
    assert lesser["adjusted_p_value"] == pytest.approx(1 - (1 - lesser["p_value"]) ** 2, abs=0.04)


def test_a_copy_of_a_column_costs_no_adjustment():
    data = trial().assign(again=trial()["site"])
    result = hdcate.estimate(data, "y", "d", None, ["site", "again"], propensity=0.5)
    table = result.subgroups(["site", "again"]).table()
    np.testing.assert_allclose(table["adjusted_p_value"], table["p_value"], atol=0.04)


def test_missing_values_and_tiny_groups_are_shown_but_not_tested_nor_named_in_a_file():
    data = trial().assign(town=trial()["site"].mask(trial().index < 300))
    data.loc[data.index[data["d"]][-2:], "town"] = "Tiny"
    with pytest.warns(hdcate.MissingDataWarning):
        result = hdcate.estimate(
            data, "y", "d", None, ["town"], missing="indicator", propensity=0.5
        )
    with pytest.warns(hdcate.ThinDataWarning, match="no estimate for town 'Tiny'"):
        groups = result.subgroups("town")
    table = groups.table().set_index("level")
    assert table["estimate"].isna().to_dict() == {
        k: k == "Tiny" for k in ["Tiny", *"abc", "(missing)"]
    }
    tested = data["town"].isin([*"abc"])
    welch = anova_oneway(result.scores[tested], data["town"][tested], use_var="unequal").pvalue
    assert table["p_value"].iloc[0] == pytest.approx(welch, rel=0.01)
    baseline = result.diagnostics().baseline()
    assert baseline.iloc[-1].filter(regex="_rows").sum() == 300
    for shown in (groups, baseline):
        assert "Tiny" in str(shown)
        assert "Tiny" not in shown.to_latex()


def test_the_forest_plot_draws_the_table(tmp_path):
    groups = fit().subgroups(
        COLUMNS, ratio=True, labels={"age": "Age, $ & years", "treated": "Drug"}
    )
    ax, table = groups.plot(), groups.table()
    ax.figure.savefig(tmp_path / "forest.pdf")
    (intervals,) = ax.child_axes
    np.testing.assert_allclose(intervals.collections[1].get_offsets()[:, 0], table["estimate"])
    row = table.iloc[0]
    cell = f"{row['estimate']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})"
    assert {"Age, $ & years", "Drug", cell} <= {text.get_text() for text in ax.texts}
    assert r"Age, \$ \& years" in groups.to_latex(tmp_path / "table.tex")
    assert cell in (tmp_path / "table.tex").read_text("utf-8")
    pyplot.close("all")


def test_the_baseline_table_has_each_arms_means_before_and_after_weighting():
    data = trial()
    result = hdcate.estimate(data, "y", "chose", None, COLUMNS, propensity="e")
    table = result.diagnostics().baseline()
    age, by_arm = table.iloc[0], data.groupby("chose")["age"]
    np.testing.assert_allclose([age["untreated_sd"], age["treated_sd"]], by_arm.std())
    weights = 1 / data["e"].where(data["chose"], 1 - data["e"])
    weighted = by_arm.agg(lambda values: np.average(values, weights=weights[values.index]))
    for when, means in (("before", by_arm.mean()), ("after", weighted)):
        assert age[when] == pytest.approx(means.diff().iloc[1] / by_arm.var().mean() ** 0.5)
    sites = table.query("column == 'site'")[["untreated_rows", "treated_rows"]]
    np.testing.assert_array_equal(sites, pd.crosstab(data["site"], data["chose"]))
    assert f"{by_arm.mean()[True]:.1f} ({by_arm.std()[True]:.1f})" in table.to_latex()
    assert "SMD*" in str(table)
    assert "SMD*" not in str(fit().diagnostics().baseline())


def test_the_report_has_the_baseline_table_but_no_small_group(tmp_path):
    data = trial().assign(site=np.where(np.arange(3000) < 3, "Tiny", trial()["site"]))
    fitted = hdcate.estimate(data, "y", "d", None, COLUMNS, propensity=0.5)
    page = fitted.report(tmp_path, labels={"age": "Age <years>", "treated": "Drug"}).read_text()
    section = page.partition('id="baseline-characteristics"')[2].partition("</section>")[0]
    age, men = data.query("d")["age"], data.query("d")["sex"] == "m"
    assert f"{age.mean():.1f} ({age.std():.1f})" in section
    assert f"{men.sum()} ({100 * men.mean():.1f})" in section
    assert "Age &lt;years&gt;" in section
    assert ">Drug<" in section
    assert "Tiny" not in page


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_wide_and_long_tables_with_symbols_fit_their_pages(tmp_path):
    data = trial().assign(ward=[f"Ward {k % 60}" for k in range(3000)])
    labels = {"age": "β-blocker use, SpO₂ ≥ 90% & 10⁹ cells " * 3}
    arms = hdcate.estimate(data, "spent", "arm", None, COLUMNS, estimand="arms")
    tables = [
        arms.diagnostics().baseline([*COLUMNS, "ward"], labels=labels),
        fit().subgroups(COLUMNS, labels=labels),
    ]
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        + "".join(table.to_latex() for table in tables)
        + r"\end{document}",
        "utf-8",
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", timeout=60)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    assert "too large" not in done.stdout


def test_known_probabilities_of_several_arms_give_the_weighted_means():
    data, zero = trial(), np.zeros(len(trial()))
    options = {"estimand": hdcate.Arms("none"), "propensity": SHARES}
    result = hdcate.estimate(
        data, "spent", "arm", predictions=dict.fromkeys(SHARES, zero), **options
    )
    means = data.groupby("arm")["spent"].sum() / pd.Series(SHARES) / len(data)
    expected = means[["call", "mail"]] - means["none"]
    np.testing.assert_allclose(result.effects()["estimate"], expected)
    assert result.settings["propensity"] == SHARES
    age = result.diagnostics().baseline("age").iloc[0]
    assert age["none_weighted"] == pytest.approx(data.query("arm == 'none'")["age"].mean())
    with pytest.warns(hdcate.FirstStageWarning, match="50.0% of rows are assigned to arm 'none'"):
        hdcate.estimate(
            data, "y", "arm", **options | {"propensity": SHARES | {"none": 0.5, "call": 0.2}}
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity": 0.3}, "probability of each arm"),
        ({"propensity": {"none": 0.5, "mail": 0.5}}, "probability of each arm"),
        ({"propensity": SHARES | {"call": 0.3}}, "sum to 0.8"),
        ({"propensity": SHARES, "treatment": "d", "estimand": "everyone"}, 'needs estimand="arms"'),
        ({"missing": ["drop", "weight"]}, "rules that conflict"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        hdcate.estimate(trial(), "y", **{"treatment": "arm", "estimand": "arms"} | options)


def test_the_overall_ratio_and_the_summary_are_those_of_the_two_by_two_table(tmp_path):
    counts = pd.crosstab(trial()["d"], trial()["y"]).to_numpy()[::-1, ::-1]
    result, table = hdcate.estimate(trial(), "y", "d"), Table2x2(counts)
    ratio = result.ratio().overall
    assert ratio.estimate == pytest.approx(table.riskratio)
    assert ratio.interval(0.9) == pytest.approx(table.riskratio_confint(0.1), rel=1e-3)
    assert np.log(ratio.p_value) == pytest.approx(np.log(table.riskratio_pvalue()), rel=0.02)
    assert f"a lift of {table.riskratio - 1:.1%}" in str(result.ratio())
    (treated, untreated), rows = counts[:, 0], counts.sum(axis=1)
    text = " ".join(result.summary().split())
    assert f"{treated} of {rows[0]:,} treated, and {untreated} of {rows[1]:,} untreated" in text
    assert f"{100 * (treated / rows[0] - untreated / rows[1]):.1f} percentage points" in text
    by_age = fit().resmooth("age")
    by_age.save(tmp_path / "fit.json")
    assert hdcate.load(tmp_path / "fit.json").ratio().overall == fit().ratio().overall
    assert "percentage points" in " ".join(by_age.summary().split())


def test_outcomes_are_weighted_while_controls_are_filled_in():
    data = trial().assign(y=trial()["y"].astype(float).mask(trial().index % 7 == 0))
    data["age"] = data["age"].mask(data.index % 5 == 0)
    with pytest.raises(InputError, match=r'missing=\["weight", "indicator"\]'):
        hdcate.estimate(data, "y", "d", None, ["age"], missing="weight")
    options = {"first_stage": "parametric"}
    with pytest.warns(hdcate.MissingDataWarning, match="Filled in missing controls in 600"):
        both = hdcate.estimate(
            data, "y", "d", None, ["age"], missing=["indicator", "weight"], **options
        )
    by_hand = data.assign(gap=data["age"].isna(), age=data["age"].fillna(0))
    expected = hdcate.estimate(by_hand, "y", "d", None, ["age", "gap"], missing="weight", **options)
    assert both.overall.estimate == pytest.approx(expected.overall.estimate, rel=1e-6)
    assert both.settings["missing"] == ["weight", "indicator"]


def test_what_the_tables_lack_is_refused_by_name(tmp_path):
    arms = hdcate.estimate(trial(), "y", "arm", None, ["age"], estimand="arms")
    dose = hdcate.estimate(trial(), "y", "spent", None, ["age"], estimand="dose")
    fit().resmooth("sex").save(tmp_path / "rows.json", rows=True)
    fit().save(tmp_path / "bare.json")
    loaded = hdcate.load(tmp_path / "rows.json")
    pd.testing.assert_frame_equal(loaded.subgroups("sex").table(), fit().subgroups("sex").table())
    for ask, message in (
        (lambda: arms.subgroups("age"), r"Choose one with arm\(\)"),
        (lambda: arms.arm("mail").diagnostics().baseline(), "Ask the whole fit"),
        (lambda: arms.ratio().overall, "one arm"),
        (lambda: dose.subgroups("age"), r"has no subgroups\(\)"),
        (lambda: dose.diagnostics().baseline(), r"has no baseline\(\)"),
        (lambda: loaded.diagnostics().baseline(), "does not hold"),
        (lambda: hdcate.load(tmp_path / "bare.json").subgroups("sex"), "saved without them"),
        (lambda: fit().subgroups([]), "no columns"),
        (lambda: fit().subgroups("agee"), "Did you mean 'age'"),
        (lambda: fit().subgroups("age", labels={"agee": "Age"}), "Did you mean 'age'"),
    ):
        with pytest.raises(InputError, match=message):
            ask()


def test_the_shell_prints_the_tables_and_writes_their_files(tmp_path):
    trial().to_parquet(path := tmp_path / "trial.parquet")
    flags = "--outcome y --treatment d --controls age sex site --propensity 0.5 --format csv"
    out = ["--out", tmp_path / "paper", "--labels", "age=Age"]
    printed = in_process("fit", path, flags, "--subgroups age site --ratio", out).band()
    assert_same_band(printed, fit().subgroups(["age", "site"], ratio=True).table())
    assert len(list(tmp_path.glob("paper/subgroups.*"))) == 4
    printed = in_process("fit", path, flags, "--baseline", out).band()
    np.testing.assert_allclose(printed["before"], fit().diagnostics().baseline()["before"])
    assert "Age &" in (tmp_path / "paper/baseline.tex").read_text("utf-8")
    assert not list(tmp_path.glob("paper/subgroups.*"))
    flags = "--outcome y --treatment arm --controls age --estimand arms --missing weight indicator"
    flags += " --propensity none=0.2 mail=0.3 call=0.5 --arm mail --subgroups age --level 0.9"
    run = in_process("fit", path, flags)
    assert (run.status, run.err) == (0, "")
    assert "propensity given" in run.out
    assert "Risk difference (90% CI)" in run.out
