"""With and without `by` and controls, every output of every estimand works."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import hdcate
from tests.cli_support import in_process
from tests.laws.support import NAMES, case
from tests.r_support import run_rscript

SHAPES = {
    "by and controls": ("v", ["x1"]),
    "by": ("v", []),
    "controls": (None, ["x1"]),
    "bare": (None, []),
}
IN_SHELL = {"compliers": "instrument=z", "instrumented": "instrument=z", "did": "unit=id time=t"}
IN_R = {"instrumented": "compliers('z')", "compliers": "compliers('z')", "did": "did('id', 't')"}
# These differ from the effect on the treated only in their weights.
REWEIGHTED = ("untreated", "overlap", "trimmed")
DESIGNS = [pytest.param(name, marks=[pytest.mark.slow] * (name in REWEIGHTED)) for name in NAMES]


def plain_fit(name, shape):
    by, controls = SHAPES[shape]
    return case(name).fit(by=by, controls=controls, folds=4, grid=5 if by else None)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", DESIGNS)
def test_the_summary_plot_saving_and_shell(name, shape, tmp_path):
    fit, (by, controls) = plain_fit(name, shape), SHAPES[shape]
    assert f"{fit.n_rows:,} {'units' if name == 'did' else 'rows'}" in fit.summary()
    assert fit.plot(Figure().add_subplot()).has_data()
    for rows in (False, True):
        fit.save(tmp_path / f"{rows}.json", rows=rows)
        loaded = hdcate.load(tmp_path / f"{rows}.json")
        assert loaded.band().equals(fit.band())
        assert loaded.summary() == fit.summary()
    case(name).table.to_csv(tmp_path / "table.csv", index=False)
    flags = f"--outcome y --treatment d --estimand {name} {IN_SHELL.get(name, '')} --n-boot 200"
    flags += " --by v --grid 5" * bool(by) + " --controls x1" * bool(controls)
    band = in_process("fit", tmp_path / "table.csv", flags, "--format csv").band()
    np.testing.assert_allclose(band["upper"], fit.band()["upper"], rtol=1e-7)


@pytest.mark.parametrize("shape", ["by and controls", "bare"])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_report(name, shape, tmp_path):
    page = plain_fit(name, shape).report(tmp_path).read_text(encoding="utf-8")
    assert "We estimated" in page
    assert " nan" not in page


@pytest.mark.r
def test_r(catebands, tmp_path):
    calls = []
    for name in NAMES:
        case(name).table.to_csv(tmp_path / name, index=False, float_format="%.17g")
        for by, controls in SHAPES.values():
            given = "by = 'v', grid = 5, " * bool(by) + "controls = 'x1', " * bool(controls)
            calls.append(f"fitted('{name}', {given}estimand = {IN_R.get(name, repr(name))})")
    (tmp_path / "session.R").write_text(f"""
    library(catebands)
    pdf(NULL)
    fitted <- function(name, ...) {{
      fit <- cate(read.csv(name), "y", "d", ..., n_boot = 200, seed = 0)
      print(fit)
      plot(fit)
      confint(fit)$upper
    }}
    writeBin(c({", ".join(calls)}), "upper")
    """)
    run_rscript("session.R", cwd=tmp_path, env=catebands["env"])
    expected = [plain_fit(name, shape).band()["upper"] for name in NAMES for shape in SHAPES]
    np.testing.assert_allclose(np.fromfile(tmp_path / "upper"), np.hstack(expected), rtol=1e-7)
